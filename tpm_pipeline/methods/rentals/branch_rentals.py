"""What each branch earns ("Transmission Rentals", Transpower 2008, section 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.sums import totals


@dataclass(frozen=True)
class PricedFlows:
    """For each of a network's branch rows: its hours, the size of its flow, and the prices at its ends."""

    hours: np.ndarray
    mw: np.ndarray
    sending_price: np.ndarray
    receiving_price: np.ndarray


def priced_flows(net: Network) -> PricedFlows:
    """A flow of zero is taken to run from the branch's from_bus to its to_bus."""
    arrays = net.arrays
    branch_counts = np.diff(arrays.branch_start)
    bus_price = net.buses["price"].to_numpy()
    first_bus = np.repeat(arrays.bus_start[:-1], branch_counts)
    from_price = bus_price.take(first_bus + arrays.from_bus)
    to_price = bus_price.take(first_bus + arrays.to_bus)
    forward = arrays.flow >= 0
    return PricedFlows(
        hours=np.repeat(arrays.hours, branch_counts),
        mw=np.abs(arrays.flow),
        sending_price=np.where(forward, from_price, to_price),
        receiving_price=np.where(forward, to_price, from_price),
    )


def first_unpriced_branch(net: Network, flows: PricedFlows) -> str | None:
    """The first branch that has no price at one of its ends, if there is one."""
    unpriced = np.isnan(flows.sending_price + flows.receiving_price)
    if not unpriced.any():
        return None
    return net.branches["branch"][int(unpriced.argmax())]


def rental(flows: PricedFlows, loss_mw: np.ndarray) -> np.ndarray:
    """Section 2.1: what the power that arrives is worth, less what the power that was sent is worth."""
    return flows.hours * (flows.receiving_price * (flows.mw - loss_mw) - flows.sending_price * flows.mw)


def _rental_after_all_losses(net: Network, flows: PricedFlows) -> np.ndarray:
    return rental(flows, net.arrays.loss + net.branches["fixed_loss_mw"].to_numpy())


def _group_constraint_prices(binding: pl.DataFrame) -> pl.DataFrame:
    """The price that all the binding group constraints together put on a branch's flow in an interval."""
    price = pl.col("sense") * pl.col("weight") * pl.col("shadow_price")
    return totals(binding, ["interval_start", "branch"], price=price)


def constraint_rental(net: Network, flows: PricedFlows, binding: pl.DataFrame) -> np.ndarray:
    """Section 2.2: flow × the shadow prices of a branch's own limit and of its group constraints.

    Where a source gives no shadow price, it is estimated as the part of the rental that marginal losses, at
    twice the average (section 4.3), do not explain.
    """
    shadow_price = net.branches["shadow_price"].to_numpy()
    estimated = np.isnan(shadow_price)
    rentals = flows.hours * np.abs(shadow_price) * flows.mw
    if estimated.any():
        rentals = np.where(estimated, rental(flows, 2 * net.arrays.loss), rentals)
    group_prices = _group_constraint_prices(binding)
    if group_prices.height:
        constrained = net.with_branch_rows(group_prices)
        rows = constrained["index"].to_numpy()
        # An estimate from the prices at a branch's ends already includes what group constraints add.
        price = np.where(estimated[rows], 0, constrained["price"].to_numpy())
        rentals[rows] += flows.hours[rows] * price * net.arrays.flow[rows]
    return rentals


def rentals_by_branch(net: Network, flows: PricedFlows, binding: pl.DataFrame) -> pl.DataFrame:
    """Each branch's rental over a batch of intervals, and the part of it that is due to constraints.

    `binding` has a row for each branch of each binding group constraint, with its sense, weight and shadow price.
    """

    def sum_by_branch(values: np.ndarray) -> np.ndarray:
        return np.bincount(net.arrays.branch, values, len(net.branch_names))

    return pl.DataFrame(
        {
            "branch": net.branch_names,
            "rental": sum_by_branch(_rental_after_all_losses(net, flows)),
            "constraint_rental": sum_by_branch(constraint_rental(net, flows, binding)),
            "is_hvdc": sum_by_branch(net.branches["is_hvdc"].to_numpy()) > 0,
        }
    )


def rentals_by_day(net: Network, flows: PricedFlows) -> pl.DataFrame:
    """Each branch's rental on each trading day of a batch on which it was in service."""
    dates = net.intervals.select(trading_date=calendar.trading_date(pl.col("interval_start"))).to_series()
    days = dates.unique().sort()
    day_of_row = (
        days.search_sorted(dates).to_numpy().astype(np.int64)[net.interval_of(net.arrays.branch_start)]
    )
    # Each day and branch is a cell of a table that has a row for each day and a column for each branch.
    cell = day_of_row * len(net.branch_names) + net.arrays.branch
    used = np.flatnonzero(np.bincount(cell))
    day, branch = np.divmod(used, max(len(net.branch_names), 1))
    rentals = np.bincount(cell, _rental_after_all_losses(net, flows))[used]
    return pl.DataFrame(
        {"branch": net.branch_names.gather(branch), "trading_date": days.gather(day), "rental": rentals}
    )


def monthly_rentals(batches: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The sum of a month's batches of `rentals_by_branch`. What is not due to constraints is due to losses."""
    hvdc_batches = pl.col("is_hvdc").cast(pl.Int64)
    rentals = totals(pl.concat(batches), ["branch"], "rental", "constraint_rental", is_hvdc=hvdc_batches)
    return rentals.with_columns(loss_rental=pl.col("rental") - pl.col("constraint_rental"))
