"""Groups whose locations the user lists, as for reliability and other benefits, and who their members are."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from .allocators import AllocatorsAt, Measure
from .groups import MEMBER_COLUMNS, Groups
from .register import names_in


class ListedGroup(NamedTuple):
    benefit: str
    group_name: str
    locations: str
    """Points of connection, separated by semicolons."""
    measure: Measure
    npb: float


def listed_groups(benefits: pl.DataFrame) -> list[ListedGroup]:
    return [ListedGroup(**row) for row in benefits.iter_rows(named=True)]


def with_members(group: ListedGroup, allocators_at: AllocatorsAt) -> Groups:
    """Its members are the customers with an allocator at its locations. It is never amalgamated."""
    allocators = allocators_at(group.measure, names_in(group.locations))
    _check_each_location_has_a_customer(group, allocators)
    members = allocators.with_columns(benefit=pl.lit(group.benefit), group_name=pl.lit(group.group_name))
    row = {
        "benefit": group.benefit,
        "group_name": group.group_name,
        "npb": group.npb,
        "ira": float(allocators["ira"].sum()),
        "final_group": group.group_name,
        "future": False,
        "measure": group.measure,
    }
    return Groups(pl.DataFrame([row]), members.select(MEMBER_COLUMNS))


def _check_each_location_has_a_customer(group: ListedGroup, allocators: pl.DataFrame) -> None:
    if vacant := sorted(set(names_in(group.locations)) - set(allocators["location"])):
        raise TpmError(
            f"no customer has {group.measure} at {vacant[0]}. Correct the name, or give it in supplied_iras.csv."
        )
