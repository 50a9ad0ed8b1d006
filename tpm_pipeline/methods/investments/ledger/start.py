"""An investment's starting allocations, and the fixed rates at which a newcomer gains weight."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from statistics import fmean
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, some
from tpm_pipeline.methods.investments.benefit_factors import comparator_factor, group_factor
from tpm_pipeline.methods.investments.closures import shared_group
from tpm_pipeline.methods.investments.groups import GROUP
from tpm_pipeline.methods.investments.register import names_in
from tpm_pipeline.methods.investments.simple import ESTIMATED
from tpm_pipeline.methods.sums import share_of, total, totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .events import COLUMN_OF_MEASURE, Event

Areas = Mapping[str, Collection[str]]
"""The connection region and the island of each location."""


@dataclass(frozen=True)
class Start:
    """One investment's rows of the tables that publishing locks."""

    method: str
    measured_to: date
    """The last day of the data behind its allocators. Plant that came or went by then is in them already."""
    groups: pl.DataFrame
    members: pl.DataFrame
    factors: pl.DataFrame


class Gain(NamedTuple):
    weight: float
    working: str


def areas_by_location(regions: pl.DataFrame) -> Areas:
    """From the rows of regions.csv."""
    areas: dict[str, set[str]] = {}
    for location, region, island in regions.select(POINT_OF_CONNECTION, "region", "island").iter_rows():
        areas.setdefault(location, set()).update(name for name in (region, island) if name)
    return areas


def without_estimates(start: Start, newcomers: Collection[str]) -> Start:
    """Take newcomers' estimates in ira_overrides.csv back out of their groups, so that each counts only once.

    A simple method group's benefit was measured without them, so it goes back to the other members.
    """
    is_estimate = (pl.col("location") == ESTIMATED) & pl.col("customer").is_in(list(newcomers))
    staying = start.members.with_columns(group_npb=total("individual_npb").over(GROUP)).filter(~is_estimate)
    if staying.height == start.members.height or staying.is_empty():
        return start
    members = staying.with_columns(individual_npb=pl.col("group_npb") * share_of("ira", *GROUP))
    groups = start.groups.drop("ira").join(totals(members, GROUP, "ira"), on=GROUP)
    by_location = totals(members, ["customer", "location"], "individual_npb")
    allocations = by_location.select("customer", "location", allocation=share_of("individual_npb"))
    factors = (
        start.factors.filter(~is_estimate)
        .drop("allocation")
        .join(allocations, on=["customer", "location"], how="left")
    )
    return replace(
        start, members=members, groups=groups, factors=factors.with_columns(pl.col("allocation").fill_null(0))
    )


def _groups_at(start: Start, location: str, areas: Areas) -> pl.DataFrame:
    """The groups with a benefit that have a member at the location, or whose region it is in."""
    in_areas = {location, *areas.get(location, ())}
    names = {shared_group(name) for name in start.members.filter(location=location)["group_name"]}
    if start.method == "simple":
        names |= {f"{area} {side}" for area in in_areas for side in ("demand", "supply")}
    elif start.method == "resiliency":
        names |= {name for name in start.groups["group_name"] if in_areas.intersection(names_in(name))}
    return start.groups.filter(pl.col("group_name").is_in(list(names)), pl.col("final_group").is_not_null())


def _applies(event: Event, measure: str | None) -> bool:
    """Demand groups are for those that take power, and supply groups for those that inject it."""
    if measure == "injection":
        return bool(event.allocators.get("injection"))
    return any(amount for name, amount in event.allocators.items() if name != "injection")


def _check_market_group_is_clear(event: Event, groups: pl.DataFrame) -> None:
    rivals = groups.filter(benefit="market").filter(pl.col("measure").is_duplicated())
    if rivals.height:
        raise TpmError(
            f"{event.source}: {event.location} has customers in the groups {some(rivals['group_name'].sort())}. "
            "Say which it joins."
        )


def _gain_in_group(start: Start, event: Event, name: str, measure: str | None) -> Gain:
    """Paragraphs 359 and 360: it benefits as the group's other members do, for each unit of its allocator."""
    allocator = event.allocators.get(measure) if measure else event.annual_mwh
    if allocator is None:
        column = COLUMN_OF_MEASURE[measure or ""]
        raise TpmError(f"{event.source}: the group '{name}' is shared by {measure}. Give its {column}.")
    rate = group_factor(name, start.groups)
    return Gain(allocator * rate, f"{allocator:,.10g} × {rate:.6e} in {name}")


def _gain_by_comparators(start: Start, event: Event) -> Gain:
    """Paragraph 443."""
    try:
        rate = fmean(comparator_factor(name, start.factors) for name in event.comparators)
    except TpmError as error:
        raise TpmError(f"{event.source}: {error}") from None
    return Gain(
        event.annual_mwh * rate,
        f"{event.annual_mwh:,.10g} MWh × {rate:.6e}, like {', '.join(event.comparators)}",
    )


def _named_groups(start: Start, event: Event) -> pl.DataFrame:
    """A row for all investments may name groups that only some of them have."""
    known = set(start.groups["group_name"])
    if event.investment and (unknown := [name for name in event.joins if name not in known]):
        raise TpmError(f"{event.source}: it has no group '{unknown[0]}'.{nearest(unknown[0], known)}")
    return start.groups.filter(pl.col("group_name").is_in(list(event.joins)))


def _groups_joined(start: Start, event: Event, areas: Areas) -> pl.DataFrame:
    """Those that it names, and of each other kind of benefit, those of its location."""
    named = _named_groups(start, event)
    if not event.location or start.method == "given":
        return named
    at_location = _groups_at(start, event.location, areas).join(named, on="benefit", how="anti")
    at_location = at_location.filter(
        pl.Series([_applies(event, m) for m in at_location["measure"]], dtype=pl.Boolean)
    )
    _check_market_group_is_clear(event, at_location)
    return pl.concat([named, at_location])


def gain_of(start: Start, event: Event, areas: Areas) -> Gain:
    """The weight that an arriving customer, or new plant, brings."""
    groups = _groups_joined(start, event, areas).sort(GROUP)
    if groups.height:
        gains = [
            _gain_in_group(start, event, *group) for group in groups.select("group_name", "measure").rows()
        ]
        return Gain(sum(gain.weight for gain in gains), " + ".join(gain.working for gain in gains))
    is_new_location = event.location not in areas and event.location not in start.factors["location"]
    if event.comparators and (start.method == "given" or is_new_location):
        return _gain_by_comparators(start, event)
    if start.method == "given" and event.location:
        raise TpmError(f"{event.source}: given allocations have no groups to join. Name its comparators.")
    return Gain(0, f"{', '.join(event.joins) or event.location} has no benefit")
