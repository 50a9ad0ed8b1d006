"""The simple method for benefit-based charges (Assumptions Book 3.5.2 to 3.5.4).

The Book cites clause 64(5) for the contributions and does not print it: `contributions` is our reconstruction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_CATEGORIES, AS_TEXT, codes
from tpm_pipeline.contracts.table import GROUPS
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.regions import Placement
from tpm_pipeline.methods.sums import mw_totals, share_of, total, totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION, owners

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DemandScaling = Literal["each_group", "overall"]
_GROUP = ["region", "customer_group"]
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

    def over_time(self, weight: np.ndarray, mw: "csr_array") -> tuple[pl.Series, pl.Series, np.ndarray]:
        """The sum of hours × weight × mw for each pair of regions, from a matrix with a row for each cell."""
        regions, cells = len(self.names), mw.tocoo()
        values = self.hours[cells.row // regions] * weight[cells.row] * cells.data
        sums = np.bincount(cells.row % regions * regions + cells.col % regions, values)
        first, second = np.divmod(found := np.flatnonzero(sums), regions)
        return self.names.gather(first), self.names.gather(second), sums[found] * 1.0


def netted(volumes: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 403: generation less load, in each interval, for each customer at each point of connection.

    `volumes` has interval_start, hours, node, region, offtake_mw and injection_mw. Names come back as categories.
    """
    starts = volumes.select("interval_start", "hours").filter(pl.col("interval_start").is_first_distinct())
    dates = starts.select("interval_start", trading_date=calendar.trading_date(pl.col("interval_start")))
    volumes = (
        volumes.drop_nulls("region")
        .cast(AS_CATEGORIES)
        .join(dates, on="interval_start", maintain_order="left")
    )
    days = ["trading_date", "node", "region"]
    owned = owners(volumes.select(days).unique().cast(AS_TEXT), customers).with_columns(
        point_of_connection=POINT_OF_CONNECTION
    )
    parties = owned.select(_PARTY).unique().sort(_PARTY).with_row_index("party")
    shares = owned.join(parties, on=_PARTY).select(*days, "share", "party").cast(AS_CATEGORIES)
    mw = (pl.col("injection_mw") - pl.col("offtake_mw")) * pl.col("share")
    net = mw_totals(volumes.join(shares, on=days), "party", parties.height, mw=mw)
    return net.join(starts, on="interval_start", maintain_order="left").select(
        "interval_start",
        "hours",
        *parties.select(_PARTY).cast(AS_CATEGORIES)[net["party"]],
        injection_mw=pl.col("mw").clip(0),
        offtake_mw=(-pl.col("mw")).clip(0),
    )


def customer_volumes(net_mw: pl.DataFrame) -> pl.DataFrame:
    energy = {f"{side}_mwh": pl.col(f"{side}_mw") * pl.col("hours") for side in ("offtake", "injection")}
    return totals(net_mw, _PARTY, **energy).cast(AS_TEXT)


def regional_flows(net: Network, placed: Placement, net_mw: pl.DataFrame) -> RegionalFlows:
    """Paragraphs 404 to 406. The HVDC link is a region between its two ends, with no injection or offtake."""
    from scipy.sparse import csr_array  # slow to import

    a, regions, count = net.arrays, len(placed.names), net.intervals.height
    interval = (
        net.intervals["interval_start"].search_sorted(net_mw["interval_start"]).to_numpy().astype(np.int64)
    )
    cell = interval * regions + codes(net_mw["region"], placed.names)
    injection, offtake = (
        np.bincount(cell, net_mw[side].to_numpy(), count * regions) for side in ("injection_mw", "offtake_mw")
    )
    start, end, link = placed.branch_from, placed.branch_to, net.branches["is_hvdc"].to_numpy()
    base, hvdc, crossing = net.interval_of(a.branch_start) * regions, np.full_like(start, regions - 1), []
    for crosses, sender, receiver in (
        (~link & (start != end), start, end),
        (link, start, hvdc),
        (link, hvdc, end),
    ):
        rows = np.flatnonzero(crosses & (sender >= 0) & (receiver >= 0))
        crossing.append((a.flow[rows], base[rows] + sender[rows], base[rows] + receiver[rows]))
    mw, *ends = map(np.concatenate, zip(*crossing, strict=True))
    gross = csr_array((mw, ends), shape=(count * regions,) * 2)
    return RegionalFlows(placed.names, a.hours, injection, offtake, _above(gross - gross.T, _NOISE))


def _above(matrix: "csr_array", least: float) -> "csr_array":
    """In place, without its cells of `least` or less."""
    matrix.data[matrix.data <= least] = 0
    matrix.eliminate_zeros()
    return matrix


def interface_energy(flows: RegionalFlows) -> pl.DataFrame:
    columns = flows.over_time(np.ones(len(flows.injection)), flows.flow)
    return pl.DataFrame(dict(zip(("from_region", "to_region", "mwh"), columns, strict=True)))


def _composition(own: np.ndarray, feeds: "csr_array") -> "csr_array":
    """Paragraph 407: by proportional sharing, the part of what passes each cell that is each cell's group's.

    feeds[r, s] is what cell r gets from cell s.
    """
    from scipy.sparse import diags_array

    reaches = own > 0
    while ((grown := reaches | (feeds @ reaches > 0)) != reaches).any():
        reaches = grown
    # A region that only loses power has no group behind it, so its flow is shared like the rest.
    feeds = feeds @ diags_array(reaches * 1.0)
    through = np.where(reaches, own + feeds.sum(axis=1), 1)
    parts, onward = diags_array(own / through).tocsr(), diags_array(1 / through).tocsr() @ feeds
    # Each round takes in paths twice as long. Those that go round a cycle dwindle to less than rounding.
    for _ in range(_MOST_DOUBLINGS):
        if not onward.nnz:
            break
        parts, onward = parts + onward @ parts, _above(onward @ onward, 1e-20)
    return _above(parts, 1e-13)


def contributions(flows: RegionalFlows) -> pl.DataFrame:
    """Paragraph 409, as the sum of contribution × hours.

    With D = G + L + imports + exports, the supply side (G + imports) ÷ D is shared among supply groups
    upstream, and the demand side (L + exports) ÷ D among demand groups downstream.
    """
    sides = [
        (own + feeds.sum(axis=1), _composition(own, feeds))
        for own, feeds in ((flows.injection, flows.flow.T.tocsr()), (flows.offtake, flows.flow))
    ]
    d = sum(mw * parts.sum(axis=1) for mw, parts in sides)
    frames = []
    for group, (mw, parts) in zip(GROUPS, sides, strict=True):
        columns = flows.over_time(mw / np.where(d > 0, d, np.inf), parts)
        rows = pl.DataFrame(dict(zip(("investment_region", "region", "smc_hours"), columns, strict=True)))
        frames.append(rows.with_columns(customer_group=pl.lit(group)))
    return pl.concat(frames)


def unshared(flows: RegionalFlows, shared: pl.DataFrame) -> float:
    """The largest gap between 1 and the mean sum of a region's contributions while it has load or generation."""
    own = flows.injection + flows.offtake
    busy, carrying = (
        flows.hours @ (mw > 0).reshape(len(flows.hours), len(flows.names))
        for mw in (own, own + flows.flow.sum(axis=0) + flows.flow.sum(axis=1))
    )
    given = np.bincount(
        codes(shared["investment_region"], flows.names), shared["smc_hours"].to_numpy(), len(busy)
    )
    # A region that only passes power to a dead end has contributions from one side, or from none.
    return float(np.maximum(busy - given, given - carrying).max() / flows.hours.sum())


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


def intra_regional_allocators(
    volumes: pl.DataFrame, months: Sequence[str], by: Sequence[str] = ("region",)
) -> pl.DataFrame:
    """Paragraphs 419 and 420: mean annual offtake and injection, from monthly customer volumes.

    Each capacity year's energy is scaled from the hours with data to the whole year. A year that lies only
    partly within `months` weighs that much less in the mean.
    """
    hours = dict(volumes.select("month", "hours").unique().iter_rows())
    scale: dict[str, float] = {}
    weights = 0.0
    for year in sorted({calendar.capacity_year_start(month) for month in hours}):
        whole = calendar.months_between(year, calendar.add_months(year, 11))
        within = sum(calendar.half_hours_in(month) for month in whole if month in months) / 2
        weights += within / (sum(map(calendar.half_hours_in, whole)) / 2)
        scale |= dict.fromkeys(whole, within / sum(hours.get(month, 0) for month in whole))
    annual = pl.col("month").replace_strict(scale, return_dtype=pl.Float64) / (weights or 1)
    return pl.concat(
        totals(volumes, [*by, "customer"], ira_mwh=pl.col(energy) * annual).with_columns(
            customer_group=pl.lit(group)
        )
        for group, energy in zip(GROUPS, ("injection_mwh", "offtake_mwh"), strict=True)
    )


def simple_method_factors(allocators: pl.DataFrame, overrides: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 421 and 422. An override replaces a customer's allocator, or adds a new customer."""
    keys = [*_GROUP, "customer"]
    measured = allocators.join(overrides, on=keys, how="anti")
    both = pl.concat(
        rows.select(*keys, "ira_mwh", overridden=pl.lit(rows is overrides)) for rows in (measured, overrides)
    )
    return both.filter(pl.col("ira_mwh") > 0).with_columns(smf=share_of("ira_mwh", *_GROUP))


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
    parts = investments.with_columns(
        part=share_of("covered_cost", "investment").fill_nan(1 / pl.len().over("investment"))
    ).join(allocations, left_on="region", right_on="investment_region")
    allocation = pl.col("allocation")
    return totals(
        parts,
        ["investment", "customer"],
        allocation=allocation * pl.col("part"),
        charge=allocation * pl.col("covered_cost"),
    )
