"""Groups whose locations the user lists, as for reliability and other benefits, and who their members are."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import refuse
from tpm_pipeline.methods.sums import total

from .allocators import AllocatorsAt, Measure
from .groups import MEMBER_COLUMNS, Groups
from .register import names_in

# What is left of benefits and disbenefits that cancel, as a part of their size, is rounding below this.
_ROUNDING = 1e-12


class ListedGroup(NamedTuple):
    benefit: str
    group_name: str
    locations: str
    """Points of connection, separated by semicolons."""
    measure: Measure
    npb: float
    source: str
    """The file and its first row there, for messages."""


def with_standard_locations(rows: pl.DataFrame, file: str) -> pl.DataFrame:
    """With `locations` in one order and spacing, so that a group is the same group however it is written."""
    standard = {cell: ";".join(sorted(set(names_in(cell)))) for cell in rows["locations"].unique()}
    rows = rows.with_columns(pl.col("locations").replace(standard))
    _check_locations_are_named(rows, file)
    return rows


def net_benefit(present_value: pl.Expr) -> pl.Expr:
    """Paragraphs 268 and 280: a group's benefits less its disbenefits, for use in `agg`.

    Where they cancel it is exactly zero, since the least positive remainder could be allocated the whole cost.
    """
    net = total(present_value)
    return pl.when(net.abs() > _ROUNDING * total(present_value.abs())).then(net).otherwise(0.0)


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


def _check_locations_are_named(rows: pl.DataFrame, file: str) -> None:
    unnamed = rows.filter(locations="")["row"]
    refuse([f"{file}, row {row}: locations is empty. Give its points of connection." for row in unnamed])


def _check_each_location_has_a_customer(group: ListedGroup, allocators: pl.DataFrame) -> None:
    vacant = sorted(set(names_in(group.locations)) - set(allocators["location"]))
    refuse(
        [
            f"{group.source}: no customer has {group.measure} at {location}. "
            "Correct the name, or give it in supplied_iras.csv."
            for location in vacant
        ]
    )
