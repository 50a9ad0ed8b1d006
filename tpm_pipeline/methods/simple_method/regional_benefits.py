"""The simple method for benefit-based charges (Assumptions Book 3.5.2 to 3.5.4).

The Book cites clause 64(5) for the contributions and does not print it: `contributions` is our reconstruction.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_CATEGORIES, AS_TEXT, codes
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.regions import Placement
from tpm_pipeline.methods.sums import mw_totals, share_of, total, totals, worst_gap
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION, owners

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DemandScaling = Literal["each_group", "overall"]
_GROUP = ["region", "customer_group"]
_MEMBER = ["region", "customer_group", "customer"]
# A party is a customer at one point of connection, within which load and generation are netted.
_PARTY = ["region", "point_of_connection", "customer"]
_NOISE = 1e-9
_MOST_DOUBLINGS = 64


@dataclass(frozen=True)
class RegionalFlows:
    """MW in each region in each interval, region r of interval t being the cell t × regions + r.

    `flow` is a sparse matrix, from each cell to each other.
    """

    names: pl.Series
    hours: np.ndarray
    injection: np.ndarray
    offtake: np.ndarray
    flow: "csr_array"

    def over_time(self, weight: np.ndarray, matrix: "csr_array") -> pl.DataFrame:
        """The `sum` of hours × weight × matrix over the intervals, by `row_region` and `column_region`.

        `weight` has a value for each cell, and `matrix` a row and a column.
        """
        regions, entries = len(self.names), matrix.tocoo()
        values = self.hours[entries.row // regions] * weight[entries.row] * entries.data
        sums = np.bincount(entries.row % regions * regions + entries.col % regions, values)
        pairs = np.flatnonzero(sums)
        return pl.DataFrame(
            {
                "row_region": self.names.gather(pairs // regions),
                "column_region": self.names.gather(pairs % regions),
                "sum": sums[pairs].astype(np.float64),
            }
        )


def netted(volumes: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 403: generation less load, in each interval, for each customer at each point of connection.

    `volumes` has interval_start, hours, node, region, offtake_mw and injection_mw. Names come back as categories.
    """
    intervals = volumes.select("interval_start", "hours").filter(pl.col("interval_start").is_first_distinct())
    dates = intervals.select("interval_start", trading_date=calendar.trading_date(pl.col("interval_start")))
    volumes = volumes.drop_nulls("region").cast(AS_CATEGORIES)
    volumes = volumes.join(dates, on="interval_start", maintain_order="left")

    # Nodes change hands by the day, so owners are looked up for each day and not for each interval.
    node_day = ["trading_date", "node", "region"]
    node_owners = owners(volumes.select(node_day).unique().cast(AS_TEXT), customers)
    node_owners = node_owners.with_columns(point_of_connection=POINT_OF_CONNECTION)
    # Parties are numbered, because summing millions of rows by a number is much faster than by three names.
    parties = node_owners.select(_PARTY).unique().sort(_PARTY).with_row_index("party")
    shares = node_owners.join(parties, on=_PARTY).select(*node_day, "share", "party").cast(AS_CATEGORIES)

    mw = (pl.col("injection_mw") - pl.col("offtake_mw")) * pl.col("share")
    net_mw = mw_totals(volumes.join(shares, on=node_day), "party", parties.height, mw=mw)
    party_names = parties.select(_PARTY).cast(AS_CATEGORIES)[net_mw["party"]]
    return net_mw.join(intervals, on="interval_start", maintain_order="left").select(
        "interval_start",
        "hours",
        *party_names.get_columns(),
        injection_mw=pl.col("mw").clip(0),
        offtake_mw=(-pl.col("mw")).clip(0),
    )


def customer_volumes(net_mw: pl.DataFrame) -> pl.DataFrame:
    """The netted MW as MWh, for each customer at each point of connection."""
    return totals(
        net_mw,
        _PARTY,
        offtake_mwh=pl.col("offtake_mw") * pl.col("hours"),
        injection_mwh=pl.col("injection_mw") * pl.col("hours"),
    ).cast(AS_TEXT)


def _drop_up_to(matrix: "csr_array", least: float) -> "csr_array":
    """The same matrix, changed in place, without its entries of `least` or less."""
    matrix.data[matrix.data <= least] = 0
    matrix.eliminate_zeros()
    return matrix


def _flows_between_regions(net: Network, placement: Placement) -> "csr_array":
    """The net flow from each cell to each other. Flow on the HVDC link goes into its region and out again."""
    from scipy.sparse import csr_array  # slow to import

    regions = len(placement.names)
    from_region, to_region = placement.branch_from, placement.branch_to
    hvdc_region = np.full_like(from_region, regions - 1)
    is_hvdc = net.branches["is_hvdc"].to_numpy()
    first_cell = net.interval_of(net.arrays.branch_start) * regions
    mw, from_cells, to_cells = [], [], []
    for crosses, sender, receiver in (
        (~is_hvdc & (from_region != to_region), from_region, to_region),
        (is_hvdc, from_region, hvdc_region),
        (is_hvdc, hvdc_region, to_region),
    ):
        rows = np.flatnonzero(crosses & (sender >= 0) & (receiver >= 0))
        mw.append(net.arrays.flow[rows])
        from_cells.append(first_cell[rows] + sender[rows])
        to_cells.append(first_cell[rows] + receiver[rows])
    cells = net.intervals.height * regions
    gross = csr_array(
        (np.concatenate(mw), (np.concatenate(from_cells), np.concatenate(to_cells))), shape=(cells, cells)
    )
    return _drop_up_to(gross - gross.T, _NOISE)


def regional_flows(net: Network, placement: Placement, net_mw: pl.DataFrame) -> RegionalFlows:
    """Paragraphs 404 to 406. The HVDC link is a region between its two ends, with no injection or offtake."""
    regions = len(placement.names)
    cells = net.intervals.height * regions
    interval = net.intervals["interval_start"].search_sorted(net_mw["interval_start"]).to_numpy()
    cell = interval.astype(np.int64) * regions + codes(net_mw["region"], placement.names)
    return RegionalFlows(
        names=placement.names,
        hours=net.arrays.hours,
        injection=np.bincount(cell, net_mw["injection_mw"].to_numpy(), cells),
        offtake=np.bincount(cell, net_mw["offtake_mw"].to_numpy(), cells),
        flow=_flows_between_regions(net, placement),
    )


def interface_energy(flows: RegionalFlows) -> pl.DataFrame:
    """The MWh that went from each region to each other."""
    energy = flows.over_time(np.ones(len(flows.injection)), flows.flow)
    return energy.select(from_region="row_region", to_region="column_region", mwh="sum")


def mean_interface_flows(monthly: pl.DataFrame, hours: float) -> pl.DataFrame:
    """The months' `interface_energy` as mean MW over a period's hours."""
    return totals(monthly, ["from_region", "to_region"], mw=pl.col("mwh") / hours)


def _reached_by_a_group(group_mw: np.ndarray, feeds: "csr_array") -> np.ndarray:
    """Whether each cell has a group with MW, or is fed by way of other cells from one that has."""
    reached = group_mw > 0
    while True:
        one_step_further = reached | (feeds @ reached > 0)
        if np.array_equal(one_step_further, reached):
            return reached
        reached = one_step_further


def _composition(group_mw: np.ndarray, feeds: "csr_array") -> "csr_array":
    """Paragraph 407: by proportional sharing, the part of what passes each cell that is each cell's group's.

    feeds[r, s] is what cell r gets from cell s.
    """
    from scipy.sparse import diags_array

    reached = _reached_by_a_group(group_mw, feeds)
    # A region that only loses power has no group behind it, so its flow is shared like the rest.
    feeds = feeds @ diags_array(reached.astype(np.float64))
    throughput = np.where(reached, group_mw + feeds.sum(axis=1), 1)
    parts = diags_array(group_mw / throughput).tocsr()
    onward = diags_array(1 / throughput).tocsr() @ feeds
    # Each round takes in paths twice as long. Those that go round a cycle dwindle to less than rounding.
    for _ in range(_MOST_DOUBLINGS):
        if not onward.nnz:
            break
        parts = parts + onward @ parts
        onward = _drop_up_to(onward @ onward, 1e-20)
    return _drop_up_to(parts, 1e-13)


def contributions(flows: RegionalFlows) -> pl.DataFrame:
    """Paragraph 409, as the sum of contribution × hours.

    With D = G + L + imports + exports, the supply side (G + imports) ÷ D is shared among supply groups
    upstream, and the demand side (L + exports) ÷ D among demand groups downstream.
    """
    imports, exports = flows.flow.T.tocsr(), flows.flow
    supply_mw = flows.injection + imports.sum(axis=1)
    supply_parts = _composition(flows.injection, imports)
    demand_mw = flows.offtake + exports.sum(axis=1)
    demand_parts = _composition(flows.offtake, exports)
    # A side with no group behind it has no parts, and so is left out of D.
    both_sides = supply_mw * supply_parts.sum(axis=1) + demand_mw * demand_parts.sum(axis=1)
    # Dividing by infinity gives a region that carries nothing no contributions.
    denominator = np.where(both_sides > 0, both_sides, np.inf)

    supply = flows.over_time(supply_mw / denominator, supply_parts).with_columns(
        customer_group=pl.lit("supply")
    )
    demand = flows.over_time(demand_mw / denominator, demand_parts).with_columns(
        customer_group=pl.lit("demand")
    )
    return pl.concat([supply, demand]).rename(
        {"row_region": "investment_region", "column_region": "region", "sum": "smc_hours"}
    )


def _hours_with_power(flows: RegionalFlows, mw: np.ndarray) -> np.ndarray:
    """For each region, the hours in which its cell of `mw` is above 0."""
    return flows.hours @ (mw > 0).reshape(len(flows.hours), len(flows.names))


def contribution_gap(flows: RegionalFlows, smc: pl.DataFrame) -> float:
    """The largest gap between 1 and the mean sum of a region's contributions while it has load or generation."""
    local_mw = flows.injection + flows.offtake
    # A region that only passes power to a dead end has contributions from one side, or from none. So its
    # contributions may sum to anything between its hours with load or generation and its hours with any power.
    least = _hours_with_power(flows, local_mw)
    most = _hours_with_power(flows, local_mw + flows.flow.sum(axis=0) + flows.flow.sum(axis=1))
    summed = np.bincount(
        codes(smc["investment_region"], flows.names), smc["smc_hours"].to_numpy(), len(least)
    )
    return float(np.maximum(least - summed, summed - most).max() / flows.hours.sum())


def regional_npb(
    monthly: pl.DataFrame, demand_factor: float, scaling: DemandScaling = "each_group"
) -> pl.DataFrame:
    """Paragraphs 410 to 413. The mean is over the hours in which the investment region carried any power."""
    means = totals(monthly, ["investment_region", *_GROUP], "smc_hours").with_columns(
        mean_smc=share_of("smc_hours", "investment_region")
    )
    smc, demand = pl.col("mean_smc"), pl.col("customer_group") == "demand"
    balance = total(smc.filter(~demand)) / total(smc.filter(demand)) if scaling == "overall" else 1
    return means.with_columns(npb=pl.when(demand).then(smc * demand_factor * balance).otherwise(smc))


def _calendar_hours(months: Iterable[str]) -> float:
    return sum(calendar.half_hours_in(month) for month in months) / 2


def _annual_scale(volumes: pl.DataFrame, months: Sequence[str]) -> pl.Expr:
    """What each month's energy is multiplied by, so that the months sum to a mean capacity year.

    Each capacity year's energy is scaled from the hours with data to the whole year. A year that is only
    partly within `months` weighs that much less in the mean.
    """
    hours_with_data = dict(volumes.select("month", "hours").unique().iter_rows())
    scale_by_month: dict[str, float] = {}
    years = 0.0
    for first_month in sorted({calendar.capacity_year_start(month) for month in hours_with_data}):
        year = calendar.months_between(first_month, calendar.add_months(first_month, 11))
        hours_in_period = _calendar_hours(month for month in year if month in months)
        years += hours_in_period / _calendar_hours(year)
        scale = hours_in_period / sum(hours_with_data.get(month, 0) for month in year)
        scale_by_month |= dict.fromkeys(year, scale)
    return pl.col("month").replace_strict(scale_by_month, return_dtype=pl.Float64) / (years or 1)


def intra_regional_allocators(
    volumes: pl.DataFrame, months: Sequence[str], by: Sequence[str] = ("region",)
) -> pl.DataFrame:
    """Paragraphs 419 and 420: mean annual offtake and injection, from monthly customer volumes."""
    scale = _annual_scale(volumes, months)
    supply = totals(volumes, [*by, "customer"], ira_mwh=pl.col("injection_mwh") * scale)
    demand = totals(volumes, [*by, "customer"], ira_mwh=pl.col("offtake_mwh") * scale)
    return pl.concat(
        [
            supply.with_columns(customer_group=pl.lit("supply")),
            demand.with_columns(customer_group=pl.lit("demand")),
        ]
    )


def most_specific_overrides(overrides: pl.DataFrame) -> pl.DataFrame:
    """One override for each customer in each group: a row that names the period comes before one for all periods."""
    return overrides.sort("measurement_period", nulls_last=True).unique(_MEMBER, keep="first")


def simple_method_factors(allocators: pl.DataFrame, overrides: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 421 and 422. An override replaces a customer's allocator, or adds a new customer."""
    measured = allocators.join(overrides, on=_MEMBER, how="anti").select(
        *_MEMBER, "ira_mwh", overridden=False
    )
    overridden = overrides.select(*_MEMBER, "ira_mwh", overridden=True)
    both = pl.concat([measured, overridden])
    return both.filter(pl.col("ira_mwh") > 0).with_columns(smf=share_of("ira_mwh", *_GROUP))


def groups_without_customers(npb: pl.DataFrame, factors: pl.DataFrame) -> pl.DataFrame:
    """The region and customer_group of each group that has a benefit, but nobody to share it among."""
    return npb.join(factors, on=_GROUP, how="anti").select(_GROUP).unique().sort(_GROUP)


def overrides_without_effect(npb: pl.DataFrame, factors: pl.DataFrame) -> pl.DataFrame:
    """The region, customer_group and customer of each override in a group that has no benefit."""
    return factors.filter("overridden").join(npb, on=_GROUP, how="anti").select(_MEMBER).sort(_MEMBER)


def customer_allocations(npb: pl.DataFrame, factors: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 423 and 424: individual NPB, and its part of the sum over customers."""
    individual = totals(
        npb.join(factors, on=_GROUP),
        ["investment_region", "customer"],
        individual_npb=pl.col("npb") * pl.col("smf"),
    )
    benefiting = individual.filter(pl.col("individual_npb") > 0)
    return benefiting.with_columns(allocation=share_of("individual_npb", "investment_region"))


def benefit_based_charges(allocations: pl.DataFrame, investments: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 425 and 426: each region's part of the covered cost goes by that region's allocations."""
    # An investment that costs nothing still has allocations, for which its regions count equally.
    part = share_of("covered_cost", "investment").fill_nan(1 / pl.len().over("investment"))
    parts = investments.with_columns(part=part).join(
        allocations, left_on="region", right_on="investment_region"
    )
    allocation = pl.col("allocation")
    return totals(
        parts,
        ["investment", "customer"],
        allocation=allocation * pl.col("part"),
        charge=allocation * pl.col("covered_cost"),
    )


def covered_cost_gap(charges: pl.DataFrame, investments: pl.DataFrame) -> float:
    """The most dollars by which an investment's charges miss its covered cost."""
    owed = investments.group_by("investment").agg(charge=-total("covered_cost"))
    return worst_gap(
        pl.concat([charges.select("investment", "charge"), owed]), ["investment"], "charge", target=0
    )
