"""The rentals that go to the FTR account (the Authority's 2014 enquiry, equations 1, 3 and 6).

Each `_component` function gives rows of ftr_rental_detail for a batch of intervals.
"""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.rentals import COMPONENTS
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals.branch_rentals import PricedFlows, rental
from tpm_pipeline.methods.rentals.ftr_patterns import PatternFlows
from tpm_pipeline.methods.rentals.loss_blocks import loss_excess_by_row
from tpm_pipeline.methods.sums import total, totals

_DETAIL = pl.Schema(
    {"name": pl.String(), "rental": pl.Float64(), "assigned_mwh": pl.Float64(), "component": pl.String()}
)

_ROUNDING = 1e-9
"""A rental of fewer dollars an hour is the rounding of one that is zero, and differs from machine to machine."""


def _interval_of_rows(net: Network, branch_rows: np.ndarray) -> np.ndarray:
    return np.searchsorted(net.arrays.branch_start, branch_rows, "right") - 1


def _by_branch(
    net: Network, component: str, rows: np.ndarray, hourly_rental: np.ndarray, assigned_mw: np.ndarray
) -> pl.DataFrame:
    """Sums for each branch, from values for some of the network's branch rows. Only hours that earn are counted."""
    hours = np.where(np.abs(hourly_rental) > _ROUNDING, net.arrays.hours[_interval_of_rows(net, rows)], 0)

    def sum_over_hours(values: np.ndarray) -> np.ndarray:
        # Without any rows, bincount gives whole numbers.
        return np.bincount(net.arrays.branch[rows], hours * values, len(net.branch_names)).astype(float)

    sums = pl.DataFrame(
        {
            "name": net.branch_names,
            "rental": sum_over_hours(hourly_rental),
            "assigned_mwh": sum_over_hours(assigned_mw),
        }
    )
    return sums.filter(pl.col("rental") != 0).with_columns(component=pl.lit(component))


def hvdc_component(net: Network, flows: PricedFlows, with_fixed_losses: bool = False) -> pl.DataFrame:
    """Equation 1, with variable losses only (paragraph 2.2). An interval in which the link loses counts as 0."""
    rows = np.flatnonzero(net.branches["is_hvdc"].to_numpy())
    loss_mw = net.arrays.loss[rows]
    if with_fixed_losses:
        loss_mw = loss_mw + net.branches["fixed_loss_mw"].to_numpy()[rows]
    for_one_hour = PricedFlows(
        np.ones(len(rows)), flows.mw[rows], flows.sending_price[rows], flows.receiving_price[rows]
    )
    hourly_rental = rental(for_one_hour, loss_mw)
    interval = _interval_of_rows(net, rows)
    link_gains = np.bincount(interval, hourly_rental) > 0  # over all of its poles together
    return _by_branch(net, "hvdc", rows, np.where(link_gains[interval], hourly_rental, 0), flows.mw[rows])


def assigned_capacity(loading: np.ndarray | float, limit: np.ndarray | float) -> np.ndarray:
    """The participation loading, at most the limit and at least 0."""
    return np.maximum(np.fmin(loading, limit), 0)


def constraint_loading(weights: np.ndarray, flows: np.ndarray, unsigned: bool = False) -> float:
    """Equation 3, from a row of pattern flows for each weight. `unsigned` gives the mistaken equation 4."""
    if unsigned:
        weights = np.abs(weights)
    return float((weights @ flows).max())


def constraint_component(
    net: Network, patterns: PatternFlows, binding: pl.DataFrame, unsigned: bool
) -> pl.DataFrame:
    """Each binding group constraint's assigned capacity × its shadow price.

    `binding` has a row for each branch of each binding constraint, with weight, sense, limit and shadow price.
    """
    constraints = net.with_branch_rows(binding).group_by(
        "interval_start", "constraint_name", "sense", "limit_mw", "shadow_price", maintain_order=True
    )
    rentals = []
    for (_, name, sense, limit_mw, shadow_price), terms in constraints:
        rows = terms["index"].to_numpy()
        interval = int(_interval_of_rows(net, rows)[0])
        flows = patterns.flows[interval][rows - net.arrays.branch_start[interval]]
        # The sense is -1 for a lower limit, which multiplying by it turns into an upper one.
        loading = constraint_loading(sense * terms["weight"].to_numpy(), flows, unsigned)
        assigned_mwh = net.arrays.hours[interval] * assigned_capacity(loading, sense * limit_mw)
        rentals.append((name, float(assigned_mwh * shadow_price), float(assigned_mwh), "ac_constraint"))
    return pl.DataFrame(rentals, _DETAIL, orient="row").filter(pl.col("rental") != 0)


def branch_components(
    net: Network,
    flows: PricedFlows,
    patterns: PatternFlows,
    blocks: pl.DataFrame,
    decimals: int,
    without_curves: np.ndarray | None = None,
) -> pl.DataFrame:
    """The limit and loss-block rentals of each AC branch. Intervals flagged `without_curves` have only the first."""
    capacity = net.branches["capacity_mw"].fill_null(0).to_numpy()
    shadow_price = net.branches["shadow_price"].fill_null(0).to_numpy()
    assigned_mw = assigned_capacity(np.concatenate(patterns.loading), capacity)
    excess_mw = loss_excess_by_row(net, flows.mw, assigned_mw, blocks, decimals, without_curves)
    hourly_rentals = {
        "ac_limit": assigned_mw * np.abs(shadow_price),
        "ac_loss": flows.receiving_price * excess_mw,
    }
    components = []
    for component, hourly_rental in hourly_rentals.items():
        rows = np.flatnonzero(hourly_rental)
        components.append(_by_branch(net, component, rows, hourly_rental[rows], assigned_mw[rows]))
    return pl.concat(components)


def missing_inputs(net: Network, skipped_sources: pl.Series) -> dict[str, set[str]]:
    """The AC branches that may have earned a rental, by the blank column that makes it count as 0.

    Intervals from `skipped_sources` are passed over: a blank leaves them out, and they are reported apart.
    """
    skipped = net.intervals.filter(pl.col("source").cast(pl.String).is_in(skipped_sources.implode()))
    is_skipped = pl.col("interval_start").is_in(skipped["interval_start"].implode())
    ac_rows = net.branches.lazy().filter(~pl.col("is_hvdc"), ~is_skipped)

    def branches_without(column: str, where: pl.Expr) -> set[str]:
        blank = ac_rows.filter(pl.col(column).is_null(), where)
        return set(blank.select("branch").unique().collect()["branch"])

    at_its_limit = pl.col("flow_mw").abs() >= pl.col("capacity_mw") - 1e-3
    return {
        "shadow_price": branches_without("shadow_price", where=at_its_limit),
        "resistance_pu": branches_without("resistance_pu", where=pl.col("loss_mw") > 0),
    }


def monthly_detail(batches: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The sum of a month's batches, by component and by branch or constraint."""
    return totals(pl.concat(batches), ["component", "name"], "rental", "assigned_mwh")


def component_totals(detail: pl.DataFrame, worked_out: Collection[str]) -> pl.DataFrame:
    """A row for each component that was worked out. Any other has none, because 0 would pass for a result."""
    components = [name for name in COMPONENTS if name in worked_out]
    rentals = [detail.filter(component=name).select(total("rental")).item() for name in components]
    return pl.DataFrame({"component": components, "rental": rentals})
