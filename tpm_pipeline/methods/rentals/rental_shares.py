"""Branch rentals and their allocation ("Transmission Rentals", Transpower 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.selection import regions_of_branches
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.sums import share_of, to_cents, total, totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

# The column of rental_allocators.csv that each pooled portion is shared by.
MEASURES = {"hvdc": "hami_kw", "interconnection": "interconnection_charge"}


@dataclass(frozen=True)
class Priced:
    """For each branch row: its hours, the size of its flow, and the prices at its ends. Zero runs from → to."""

    hours: np.ndarray
    mw: np.ndarray
    sending: np.ndarray
    receiving: np.ndarray


def priced(net: Network) -> Priced:
    a, interval = net.arrays, net.interval_of(net.arrays.branch_start)
    price, base = net.buses["price"].to_numpy(), a.bus_start[interval]
    start, end, forward = price[base + a.from_bus], price[base + a.to_bus], a.flow >= 0
    return Priced(
        a.hours[interval], np.abs(a.flow), np.where(forward, start, end), np.where(forward, end, start)
    )


def rental(at: Priced, losses: np.ndarray) -> np.ndarray:
    """Section 2.1: what the power that arrives is worth, less what the power that was sent is worth."""
    return at.hours * (at.receiving * (at.mw - losses) - at.sending * at.mw)


def branch_rentals(net: Network, at: Priced, binding: pl.DataFrame) -> pl.DataFrame:
    """`binding` has interval_start, branch and the `price` that group constraints put on its flow.

    Section 2.2's constraint part is shadow price × flow. Where a source gives no shadow prices, it is what
    marginal losses, at twice the average (section 4.3), do not explain.
    """
    a, shadow = net.arrays, net.branches["shadow_price"].to_numpy()
    whole = rental(at, a.loss + net.branches["fixed_loss_mw"].to_numpy())
    constrained = at.hours * np.abs(shadow) * at.mw
    if np.isnan(shadow).any():
        constrained = np.where(np.isnan(shadow), rental(at, 2 * a.loss), constrained)
    if binding.height:
        rows = net.with_branch_rows(binding)
        index = rows["index"].to_numpy()
        # An estimate from the prices at a branch's ends already includes what group constraints add.
        price = np.where(np.isnan(shadow[index]), 0, rows["price"].to_numpy())
        constrained[index] += at.hours[index] * price * a.flow[index]
    count = len(net.branch_names)
    sums = [
        np.bincount(a.branch, values, count)
        for values in (whole, constrained, net.branches["is_hvdc"].to_numpy())
    ]
    return pl.DataFrame(
        {"branch": net.branch_names, "rental": sums[0], "constraint_rental": sums[1], "is_hvdc": sums[2] > 0}
    )


def reconciliation(net: Network, at: Priced, final_prices: pl.DataFrame) -> dict[str, float]:
    """Sums that add up over batches. The surplus over buses has half of each fixed loss at each end."""
    a, price = net.arrays, np.nan_to_num(net.buses["price"].to_numpy())
    interval = net.interval_of(a.node_start)
    mwh, paid = a.hours[interval] * (a.offtake - a.injection), price[a.bus_start[interval] + a.node_bus]
    sums = {
        "fixed_loss_difference": (
            at.hours * net.branches["fixed_loss_mw"].to_numpy() / 2 * (at.receiving - at.sending)
        ).sum(),
        "deficit_value": (a.hours[net.interval_of(a.bus_start)] * a.deficit * price).sum(),
        "bus_surplus": (mwh * paid).sum(),
        "turnover": np.abs(mwh * paid).sum(),
        "mwh": np.abs(mwh).sum(),
    }
    if final_prices.height:
        points = net.node_names.to_frame("node").select(POINT_OF_CONNECTION).to_series()
        rows = net.nodes.select(
            pl.col("interval_start").dt.truncate("30m"), point_of_connection=points.gather(a.node)
        )
        final = rows.join(final_prices, on=rows.columns, how="left", maintain_order="left")[
            "price"
        ].to_numpy()
        sums |= {
            "final_price_surplus": np.nansum(mwh * final),
            "final_mwh": np.abs(mwh)[~np.isnan(final)].sum(),
        }
    return {name: float(value) for name, value in sums.items()}


def portions(guides: pl.DataFrame, connection: pl.DataFrame) -> pl.DataFrame:
    """Section 3.1: each branch's class of asset. What is neither connection nor HVDC is interconnection."""
    listed = pl.col("branch").is_in(connection["branch"].implode())
    other = pl.when("is_hvdc").then(pl.lit("hvdc")).otherwise(pl.lit("interconnection"))
    return guides.with_columns(portion=pl.when(listed).then(pl.lit("connection")).otherwise(other))


def scaled_guides(guides: pl.DataFrame, received: float, connection: pl.DataFrame) -> pl.DataFrame:
    """Section 3.1: each branch's rental scaled so that they sum to what was received, and its portion."""
    whole = guides.select(total("rental")).item()
    if abs(whole) < 0.005:
        raise TpmError("The month's branch rentals sum to zero, so they cannot guide an allocation.")
    return portions(guides, connection).select(
        "branch", "portion", amount=pl.col("rental") * received / whole, scaler=received / whole
    )


def allocators_in_force(allocators: pl.DataFrame, month: str) -> pl.DataFrame:
    """The rows of the last April year to have begun, and the undated rows of any other customers."""
    year = pl.col("pricing_year")
    dated = allocators.filter(year <= int(calendar.add_months(month, -3)[:4])).filter(year == year.max())
    return pl.concat([dated, allocators.filter(year.is_null()).join(dated, on="customer", how="anti")])


def connection_shares(connection: pl.DataFrame) -> pl.DataFrame:
    return connection.select("branch", "customer", share=share_of(pl.col("share").fill_null(1), "branch"))


def pool_shares(allocators: pl.DataFrame, portion: str) -> pl.DataFrame:
    """Each customer's share of the HVDC or the interconnection portion."""
    measure = MEASURES[portion]
    payers = allocators.filter(pl.col(measure) > 0).select("customer", share=share_of(measure))
    if not payers.height:
        raise TpmError(f"reference/rental_allocators.csv gives no {measure} for this month. Add it.")
    return payers


def regional_parts(
    places: pl.DataFrame, months: Sequence[str], month: str, allocations: pl.DataFrame
) -> pl.DataFrame:
    """The `part` of each branch in each region that has allocations, from branch_regions.

    A branch lies where it did in the period's months or, if it is newer, where it does in the month.
    """
    lies = places.filter(pl.col("month").is_in(list(months)))
    lies = pl.concat([lies, places.filter(month=month).join(lies, on="branch", how="anti")])
    parts = regions_of_branches(lies).filter(
        pl.col("region").is_in(allocations["investment_region"].implode())
    )
    return parts.select("branch", "region", part=share_of("part", "branch"))


def regional_shares(parts: pl.DataFrame, allocations: pl.DataFrame) -> pl.DataFrame:
    """Each customer's share of each branch, from the `part` of it in each region and the region's allocations."""
    rows = parts.join(allocations, left_on="region", right_on="investment_region")
    return totals(rows, ["branch", "customer"], share=pl.col("part") * pl.col("allocation"))


def allocate(
    scaled: pl.DataFrame,
    connection: pl.DataFrame,
    allocators: pl.DataFrame,
    by_branch: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Section 3.1. `by_branch` (branch, customer, share) shares the interconnection branches that it lists."""
    parts = [scaled.filter(portion="connection").join(connection_shares(connection), on="branch")]
    for portion in MEASURES:
        rows = scaled.filter(pl.col("amount") != 0, portion=portion)
        if by_branch is not None and portion == "interconnection":
            parts.append(rows.join(by_branch, on="branch"))
            rows = rows.join(by_branch, on="branch", how="anti")
        if rows.height:
            parts.append(
                totals(rows, ["portion"], "amount").join(pool_shares(allocators, portion), how="cross")
            )
    amounts = totals(
        pl.concat(parts, how="diagonal"), ["customer", "portion"], amount=pl.col("amount") * pl.col("share")
    )
    return amounts.with_columns(to_cents("amount"), scaler=scaled["scaler"][0])
