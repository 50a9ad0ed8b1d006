"""One pass over a month's intervals, for all the tables that are sums over them.

Reading a month costs about as much as any one of these calculations, so they share one asset. Each keeps its own
dependencies and version, and only those that are out of date take part: a changed customer retraces nothing.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

import dagster as dg

from tpm_pipeline.assets.common import MONTHS, reference, settings, stored_tables
from tpm_pipeline.assets.common.declare import as_step, in_one_asset
from tpm_pipeline.assets.common.inputs import MONTH_REGIONS
from tpm_pipeline.assets.common.running import for_each_partition_together
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.rentals.branch_rentals import RECONCILED, BranchRentalTotals
from tpm_pipeline.assets.rentals.ftr_rentals import HUBS, FtrRentalTotals
from tpm_pipeline.assets.simple_method.regional_contributions import (
    BUSES_HAVE_ONE_REGION,
    CONTRIBUTIONS_SUM_TO_1,
    RegionalContributing,
)
from tpm_pipeline.assets.tracing.flows import FlowTracing
from tpm_pipeline.assets.tracing.volumes import DailyVolumes
from tpm_pipeline.contracts.datasets import DraftCustomers, FinalPrices
from tpm_pipeline.contracts.market import Constraints, ConstraintWeights, LossBlocks, MarketFiles, Nodes
from tpm_pipeline.contracts.other_methods import BranchLengths
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.rentals import (
    BranchRentalDays,
    BranchRentals,
    FtrPatterns,
    FtrRentalDetail,
    FtrRentals,
    RentalReconciliation,
)
from tpm_pipeline.contracts.tracing import FlowTraces, NodeDays
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.regional_totals import REGIONAL_TABLES
from tpm_pipeline.settings import Ftr, Measures, Tracing
from tpm_pipeline.storage.work import Work


class Calculation(Protocol):
    """A sum over a month's intervals, which is given them a few days at a time."""

    def add(self, net: Network, /) -> None:
        """Take in a few days' intervals."""

    def write(self) -> None:
        """Store the month's tables."""


CALCULATIONS: dict[str, Callable[[Work], Calculation]] = {
    "flow_traces": FlowTracing,
    "node_days": DailyVolumes,
    "regional_contributions": RegionalContributing,
    "branch_rentals": BranchRentalTotals,
    "ftr_rentals": FtrRentalTotals,
}


_CALCULATIONS_AT_ONCE = 2  # each often waits for Polars or for Python's lock


def _add(net: Network, work: Work, calculation: Calculation) -> None:
    with work.attempt():
        calculation.add(net)


def _write(work: Work, calculation: Calculation) -> None:
    with work.attempt():
        calculation.write()


def _still_going(calculations: dict[Work, Calculation]) -> dict[Work, Calculation]:
    """The steps that have neither failed nor been skipped. One that stops leaves the others to finish."""
    return {work: calculation for work, calculation in calculations.items() if not work.has_stopped}


@dg.multi_asset(
    **in_one_asset(
        as_step(
            stored_tables(
                FlowTraces,
                deps=[*GRID, settings(Tracing), settings(Measures), reference(BranchLengths)],
                partitions_def=MONTHS,
            ),
            group_name="tracing",
            code_version="2",
        ),
        as_step(
            stored_tables(NodeDays, deps=GRID, partitions_def=MONTHS), group_name="tracing", code_version="1"
        ),
        as_step(
            stored_tables(
                *REGIONAL_TABLES,
                deps=[*GRID, Nodes, DraftCustomers, reference(Customers), reference(Regions), MONTH_REGIONS],
                partitions_def=MONTHS,
                checks=[CONTRIBUTIONS_SUM_TO_1, BUSES_HAVE_ONE_REGION],
            ),
            group_name="simple_method",
            code_version="2",
        ),
        as_step(
            stored_tables(
                BranchRentals,
                BranchRentalDays,
                RentalReconciliation,
                deps=[*GRID, Constraints, ConstraintWeights, FinalPrices, MarketFiles],
                partitions_def=MONTHS,
                checks=[RECONCILED],
            ),
            group_name="rentals",
            code_version="3",
        ),
        as_step(
            stored_tables(
                FtrRentals,
                FtrRentalDetail,
                deps=[
                    *GRID,
                    Constraints,
                    ConstraintWeights,
                    LossBlocks,
                    MarketFiles,
                    settings(Ftr),
                    reference(FtrPatterns),
                ],
                partitions_def=MONTHS,
                checks=[HUBS],
                optional=True,
            ),
            group_name="rentals",
            code_version="3",
        ),
    )
)
@for_each_partition_together
def interval_pass(works: Sequence[Work]) -> None:
    """Trace flows, and sum node volumes, regional contributions and rentals, reading each month once."""
    calculations: dict[Work, Calculation] = {}
    for work in works:
        with work.attempt():
            work.skip_without(*GRID)
            calculations[work] = CALCULATIONS[work.step.name](work)
    if not calculations:
        return
    any_work = next(iter(calculations))  # they all read the same month of the same tables
    with ThreadPoolExecutor(_CALCULATIONS_AT_ONCE) as threads:
        for net in networks(any_work):
            going = _still_going(calculations)
            list(threads.map(partial(_add, net), going, going.values()))
        going = _still_going(calculations)
        list(threads.map(_write, going, going.values()))
