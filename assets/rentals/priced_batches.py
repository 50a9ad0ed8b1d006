"""What branch rentals and FTR rentals share: pricing each batch of a month, and saying what had to be left out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.contracts.market import Constraints, ConstraintWeights, MarketFiles
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals import rental_gaps
from tpm_pipeline.methods.rentals.branch_rentals import PricedFlows, first_unpriced_branch, priced_flows
from tpm_pipeline.sources import spd_archive
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


@dataclass(frozen=True)
class PricedBatch:
    """A few days' intervals, in which every branch has a price at both ends."""

    net: Network
    flows: PricedFlows
    span: pl.Expr
    """A filter for other tables' rows of the same days."""


class Gaps:
    """Counts the intervals for which a result was skipped or estimated because their SPD case lacks an input."""

    def __init__(self, work: Work) -> None:
        self.archives = work.read(MarketFiles).filter(kind=spd_archive.KIND)["path"]
        self._intervals = Counter[str]()
        self._first_source: dict[str, str] = {}

    def count(self, net: Network, lacking: np.ndarray, effect: str) -> None:
        """`lacking` has a flag for each interval, and `effect` tells the user what became of those flagged."""
        if lacking.any():
            self._intervals[effect] += int(lacking.sum())
            self._first_source.setdefault(effect, net.intervals["source"][int(lacking.argmax())])

    def notes(self) -> list[str]:
        return [
            f"{effect}: {counted(count, 'interval')}, the first in {self._first_source[effect]}."
            for effect, count in self._intervals.items()
        ]


def priced_batch(net: Network, gaps: Gaps) -> PricedBatch | None:
    """The intervals that have prices, or None if there are none.

    An SPD interval without prices is left out. In other sources a blank price is a slip, which skips the month.
    """
    unpriced = rental_gaps.without_prices(net, gaps.archives)
    gaps.count(net, unpriced, "The rentals leave out SPD cases that give no bus prices")
    if unpriced.all():
        return None
    net = rental_gaps.leaving_out(net, unpriced)
    flows = priced_flows(net)
    if (branch := first_unpriced_branch(net, flows)) is not None:
        raise Skip(f"a bus of {branch} has no price")
    # Final prices are by half-hour, so the span opens with the half-hour of the first interval.
    starts = net.intervals["interval_start"]
    span = pl.col("interval_start").is_between(starts.dt.truncate("30m")[0], starts[-1])
    return PricedBatch(net, flows, span)


def skip_without_prices(rentals_by_batch: list[pl.DataFrame]) -> None:
    if not rentals_by_batch:
        raise Skip("the cases give no bus prices")


def binding_constraints(work: Work, batch: PricedBatch) -> pl.DataFrame:
    """A row for each branch of each group constraint that has a shadow price."""
    constraints = work.read(Constraints, batch.span, pl.col("shadow_price") != 0)
    weights = work.read(ConstraintWeights, batch.span)
    return constraints.join(weights, on=["interval_start", "constraint_name"])
