"""A draft of the modelled regions, their sides and their neighbours (Assumptions Book 306 to 316, and 346)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.market_model.case import HVDC_NORTH, HVDC_SOUTH, NORTH_ISLAND, SOUTH_ISLAND

from .factors import Grid, ModelledConstraint
from .placement import Place, Placement

UPSTREAM, PARALLEL, DOWNSTREAM = 1, 0, -1
SIDE_NAMES = {UPSTREAM: "upstream", DOWNSTREAM: "downstream"}
LIMIT_OUT_OF = {SOUTH_ISLAND: HVDC_NORTH, NORTH_ISLAND: HVDC_SOUTH}
_PARALLEL_WITHIN = 1 / 3
_LEAST_WEIGHT_MW = 1.0  # so that a place that was idle in the case still counts
Pairs = set[tuple[str, str]]


class Side(NamedTuple):
    constraint_name: str
    region: str
    side: str
    unless: str | None = None


class Divide(NamedTuple):
    """How a constraint divides its island."""

    constraint: ModelledConstraint
    zone: str
    positions: np.ndarray
    """By bus: 1 for the bulk of the grid upstream, and -1 for the bulk downstream."""


def positions_about(factors: np.ndarray, size_mw: np.ndarray) -> np.ndarray:
    """One island's factors, scaled so that the bulk upstream is at 1 and the bulk downstream at -1.

    Another reference adds one amount to all factors, so their signs say nothing; and the extremes are only the
    branch's own ends. The island's MW are split into the two groups whose factors differ most (the split with
    the most variance between groups), and each group's mean factor stands for its bulk.
    """
    factors = np.round(factors - factors.min(), 9)
    levels, level = np.unique(factors, return_inverse=True)
    weight = np.bincount(level, size_mw + _LEAST_WEIGHT_MW)
    weight_below, sum_below = np.cumsum(weight)[:-1], np.cumsum(weight * levels)[:-1]
    weight_above, sum_above = weight.sum() - weight_below, weight @ levels - sum_below
    low, high = sum_below / weight_below, sum_above / weight_above
    split = np.argmax(weight_below * weight_above * (high - low) ** 2)
    return (2 * factors - high[split] - low[split]) / (high[split] - low[split])


def side_at(position: float) -> int:
    """The middle third between the two bulks is parallel to the constraint (308(d)), and on neither side."""
    if abs(position) <= _PARALLEL_WITHIN:
        return PARALLEL
    return UPSTREAM if position > 0 else DOWNSTREAM


def divide(grid: Grid, constraint: ModelledConstraint, zone: str, island: str) -> Divide:
    positions, inside = np.zeros(grid.buses.height), grid.island == island
    positions[inside] = positions_about(grid.factors(constraint)[inside], grid.size_mw[inside])
    return Divide(constraint, zone, positions)


def draft_regions(grid: Grid, grid_islands: Mapping[str, str], divides: Sequence[Divide]) -> dict[int, str]:
    """Paragraph 308: each bus's region. Buses that are on the same side of every constraint share one.

    It rests on the grid alone, so every case and scenario has the same regions with the same names.
    """
    region_of: dict[int, str] = {}
    for zone, island in grid_islands.items():
        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for bus in np.flatnonzero(grid.island == island).tolist():
            alike[tuple(side_at(each.positions[bus]) for each in divides)].append(bus)
        for buses in sorted(alike.values(), key=lambda buses: -grid.size_mw[buses].sum()):
            name = zone if len(alike) == 1 else _name(grid, zone, buses, set(region_of.values()))
            region_of |= dict.fromkeys(buses, name)
    return region_of


def _name(grid: Grid, zone: str, buses: list[int], taken: set[str]) -> str:
    """After its largest site, since what is upstream of a branch in one direction is downstream in the other."""
    sizes = pl.DataFrame({"site": grid.buses["site"].gather(buses), "mw": grid.size_mw[buses]})
    sites = sizes.group_by("site").agg(pl.sum("mw").round(3)).sort(-pl.col("mw"), "site")["site"]
    choices = [*sites, f"{sites[0]} {len(taken) + 1}"]
    return next(name for choice in choices if (name := f"{zone} around {choice}") not in taken)


def sides_of_constraint(
    divide: Divide, reference: Place, members: Mapping[str, list[Place]], zone_of: Mapping[str, str]
) -> list[Side]:
    """A region is where the mean of its locations is. The other island is where the link ends (315, 316)."""
    sides = []
    for (name, sign), (region, zone) in product(divide.constraint.directions.items(), zone_of.items()):
        places = members[region] if zone == divide.zone else [reference]
        weights = [place.size_mw + _LEAST_WEIGHT_MW for place in places]
        side = sign * side_at(np.average([divide.positions[place.bus] for place in places], weights=weights))
        if side == PARALLEL:
            continue
        sending_zone = zone if side == UPSTREAM else divide.zone
        unless = None if zone == divide.zone else LIMIT_OUT_OF[sending_zone]
        sides.append(Side(name, region, SIDE_NAMES[side], unless))
    return sides


def sides_of_link(relieved_hvdc: Iterable[str], zone_of: Mapping[str, str]) -> list[Side]:
    """Paragraph 310: the sending island is upstream, and the other downstream."""
    return [
        Side(limit, region, SIDE_NAMES[UPSTREAM if LIMIT_OUT_OF[zone] == limit else DOWNSTREAM])
        for limit in relieved_hvdc
        for region, zone in zone_of.items()
    ]


def neighbours_on_grid(
    grid: Grid,
    placement: Placement,
    drafted: Mapping[int, str],
    region_of: Mapping[str, str],
    existing_regions: set[str],
) -> Pairs:
    """Paragraph 346(a): regions that a branch or the link joins, directly or through vacant buses.

    A bus is vacant if its region has no existing load or plant. New plant differs between scenarios, and so must
    not part two regions.
    """
    regions = set(region_of.values())
    regions_at = {bus: {region} & regions for bus, region in drafted.items()}
    for location, place in placement.places.items():
        regions_at[place.bus].add(region_of[location])
    joins = [(one, other) for one, other in _joins(grid, placement) if one in regions_at]
    vacant = {bus for bus, at_bus in regions_at.items() if at_bus.isdisjoint(existing_regions)}
    vacant_area_of = components(vacant, [join for join in joins if vacant.issuperset(join)])

    across_joins = []
    around_vacant_areas: dict[frozenset[int], set[str]] = defaultdict(set)
    for one, other in joins:
        at_ends = regions_at[one] | regions_at[other]
        across_joins.append(at_ends)
        for bus in vacant & {one, other}:
            around_vacant_areas[vacant_area_of[bus]] |= at_ends
    groups = [*across_joins, *around_vacant_areas.values()]
    return {pair for group in groups for pair in combinations(sorted(group), 2)}


def _joins(grid: Grid, placement: Placement) -> list[tuple[int, int]]:
    """The buses at the ends of each AC branch, and of the link."""
    terminals = [int(grid.reference(island).argmax()) for island in placement.grid_islands.values()]
    return [*zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True), *combinations(terminals, 2)]


def neighbour_rows(pairs: Pairs, zone_of: Mapping[str, str]) -> pl.DataFrame:
    rows = []
    for region, zone in zone_of.items():
        adjacent = [other for other in zone_of if (region, other) in pairs or (other, region) in pairs]
        rows.append({"region": region, "island": zone, "adjacent": ";".join(adjacent) or None})
    return pl.DataFrame(rows, infer_schema_length=None)
