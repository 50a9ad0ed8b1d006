"""A low-value investment's benefits, from the simple method's results (Assumptions Book 423 to 426)."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.methods.sums import share_of, totals

from .allocators import energy_by_location
from .groups import Benefits, individual_npb

ESTIMATED = "(estimated)"
"""The location of a customer that has an allocator in ira_overrides.csv and no volumes."""
_GROUP = ["region", "customer_group"]
_MEMBER = [*_GROUP, "customer"]
_GROUP_NAME = pl.format("{} {}", "region", "customer_group")


class PeriodResults(NamedTuple):
    """What the simple method gave for one measurement period."""

    name: str
    regional_npb: pl.DataFrame
    factors: pl.DataFrame
    allocations: pl.DataFrame
    annual_energy: pl.DataFrame


def simple_benefits(cost_by_region: pl.DataFrame, period: PeriodResults) -> Benefits:
    groups = _groups(cost_by_region, period)
    members = _members(period)
    energy = energy_by_location(members.with_columns(ira_mwh="ira"))
    return Benefits(groups, individual_npb(groups, members), energy, f"period {period.name} applies")


def _groups(cost_by_region: pl.DataFrame, period: PeriodResults) -> pl.DataFrame:
    """Each group's NPB is its share of the whole investment, over all the regions that the cost is in."""
    # An investment with no cost is taken to be in each of its regions equally.
    part = share_of("covered_cost").fill_nan(1 / pl.len())
    parts = cost_by_region.select(investment_region="region", part=part)
    everyones_npb = totals(period.allocations, ["investment_region"], everyones_npb="individual_npb")
    rows = period.regional_npb.join(parts, on="investment_region").join(everyones_npb, on="investment_region")
    shares = totals(rows, _GROUP, npb=pl.col("part") * pl.col("npb") / pl.col("everyones_npb"))
    groups = shares.join(totals(period.factors, _GROUP, ira="ira_mwh"), on=_GROUP).filter(pl.col("npb") > 0)
    return groups.with_columns(
        benefit=pl.lit("simple"),
        group_name=_GROUP_NAME,
        final_group=_GROUP_NAME,
        future=False,
        measure=pl.col("customer_group").replace({"demand": "offtake", "supply": "injection"}),
    )


def _members(period: PeriodResults) -> pl.DataFrame:
    """A customer's allocator is spread over its locations by its energy there. An estimate has no location."""
    locations = period.annual_energy.select(*_MEMBER, "location", part=share_of("ira_mwh", *_MEMBER))
    return period.factors.join(locations, on=_MEMBER, how="left").with_columns(
        pl.col("location").fill_null(ESTIMATED),
        ira=pl.col("ira_mwh") * pl.col("part").fill_null(1),
        benefit=pl.lit("simple"),
        group_name=_GROUP_NAME,
    )
