"""Final regional customer groups: potential ones that benefit alike are merged (Assumptions Book 3.3.6.13)."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from tpm_pipeline.methods.investments.register import names_in

from .model import IS_ON_HVDC_LINK, MarketModel

SIMILAR = 0.8
_ROUNDING = 1e-12
AreAdjacent = Callable[[str, str], bool]


class PotentialGroup(NamedTuple):
    group_name: str
    region: str
    side: str
    ratio: float
    """Paragraph 347: its NPB ÷ its IRA."""


def with_final_groups(groups: pl.DataFrame, model: MarketModel) -> pl.DataFrame:
    """Only existing groups with a benefit and an allocator can merge. Any other is its own `final_group`."""
    candidates = groups.filter(pl.col("npb") > 0, pl.col("ira") > 0, ~pl.col("future"))
    final_names = amalgamate(candidates, _adjacency(model))
    return groups.with_columns(final_group=pl.col("group_name").replace(final_names))


def _adjacency(model: MarketModel) -> AreAdjacent:
    """Paragraph 346: which regions' groups may merge. A constraint on the HVDC link keeps the islands apart."""
    island_of = dict(model.regions.select("region", "island").iter_rows())
    neighbours = {
        frozenset((region, neighbour))
        for region, adjacent in model.regions.select("region", "adjacent").iter_rows()
        for neighbour in names_in(adjacent)
    }
    link_is_constrained = any(rows.filter(IS_ON_HVDC_LINK).height for rows in (model.binding, model.sides))

    def are_adjacent(one: str, other: str) -> bool:
        if one == other:
            return True
        if link_is_constrained and island_of.get(one) != island_of.get(other):
            return False
        return frozenset((one, other)) in neighbours

    return are_adjacent


def amalgamate(groups: pl.DataFrame, are_adjacent: AreAdjacent) -> dict[str, str]:
    """Paragraph 348: each group's final group, named after the one with the highest NPB ÷ IRA in it."""
    ratios = groups.select("group_name", "region", "side", ratio=pl.col("npb") / pl.col("ira"))
    waiting = [
        PotentialGroup(*row) for row in ratios.sort("ratio", "group_name", descending=True).iter_rows()
    ]
    final_names: dict[str, str] = {}
    while waiting:
        highest = waiting[0]
        similar = [group for group in waiting[1:] if _is_similar(group, highest)]
        merged = _reachable_from(highest, similar, are_adjacent)
        final_names |= {group.group_name: highest.group_name for group in merged}
        waiting = [group for group in waiting if group not in merged]
    return final_names


def _is_similar(group: PotentialGroup, highest: PotentialGroup) -> bool:
    return group.side == highest.side and group.ratio >= SIMILAR * highest.ratio - _ROUNDING


def _reachable_from(
    first: PotentialGroup, candidates: list[PotentialGroup], are_adjacent: AreAdjacent
) -> list[PotentialGroup]:
    """`first`, and the candidates that are next to it, directly or through others that have merged."""
    merged = [first]
    to_visit = deque([first])
    while to_visit:
        region = to_visit.popleft().region
        neighbours = [
            group for group in candidates if group not in merged and are_adjacent(region, group.region)
        ]
        merged.extend(neighbours)
        to_visit.extend(neighbours)
    return merged
