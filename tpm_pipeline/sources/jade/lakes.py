"""Lakes: their contents at the start, their weekly limits, and the value of what is left at the end."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from .folder import Folder, Table
from .rows import Names, Repeats, Row
from .weeks import Week, by_week, in_stages

LIMITS_FILE = "reservoir_limits.csv"
_ROUNDING_MM3 = 1e-6
_LIMIT_COLUMN = re.compile(
    r"(?P<lake>.+) (MAX_LEVEL|MIN_(?P<tranche>[1-9]\d?)_(LEVEL|PENALTY))", re.IGNORECASE
)


class Lake(NamedTuple):
    row: Row
    name: str
    initial_mm3: float


class ContingentTranche(NamedTuple):
    size_mm3: float
    penalty_per_mm3: float


class Limits(NamedTuple):
    """A lake's limits in one week."""

    max_mm3: float
    contingent: list[ContingentTranche]

    @property
    def lowest_mm3(self) -> float:
        return 0 - sum(tranche.size_mm3 for tranche in self.contingent)


def read_lakes(folder: Folder, places: Names) -> list[Lake]:
    """The lakes, which are added to the places."""
    table = folder.table("reservoirs.csv", ["RESERVOIR", "INI_STATE"], ["INFLOW_REGION", "CAPACITY"])
    repeats = Repeats()
    lakes = [
        Lake(row, places.add(row.name("RESERVOIR")), row.signed_number("INI_STATE")) for row in table.rows
    ]
    return [lake for lake in lakes if repeats.is_new(lake.row, f"the lake {lake.name}")]


def read_limits(
    folder: Folder, lakes: list[Lake], weeks: Sequence[Week]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """system_lake_limits and system_contingent_storage."""
    has_capacities = [bool(lake.row.text("CAPACITY")) for lake in lakes]
    if not folder.has(LIMITS_FILE) and all(has_capacities):
        limits = _constant_limits(lakes, weeks)
    else:
        limits = _weekly_limits(folder, lakes, weeks)
        if any(has_capacities):
            folder.notes.append(
                f"{lakes[0].row.file}: CAPACITY is not used, since {LIMITS_FILE} gives the limits."
            )
    capacities = [
        {"stage": stage, "lake": lake, "max_mm3": limits[stage, lake].max_mm3} for stage, lake in limits
    ]
    contingent = [
        {"stage": stage, "lake": lake, "tranche": number, **tranche._asdict()}
        for stage, lake in limits
        for number, tranche in enumerate(limits[stage, lake].contingent, start=1)
    ]
    return pl.DataFrame(capacities), pl.DataFrame(contingent)


def _constant_limits(lakes: list[Lake], weeks: Sequence[Week]) -> dict[tuple[int, str], Limits]:
    limits = {lake.name: Limits(lake.row.number("CAPACITY"), []) for lake in lakes}
    for lake in lakes:
        _check_start(lake, [limits[lake.name]], "CAPACITY")
    return {(stage, lake): limits[lake] for stage in range(1, len(weeks) + 1) for lake in limits}


def _weekly_limits(folder: Folder, lakes: list[Lake], weeks: Sequence[Week]) -> dict[tuple[int, str], Limits]:
    table = folder.wide_table(LIMITS_FILE, ["YEAR", "WEEK"])
    tranche_counts = _tranche_counts(table, lakes)
    all_rows = by_week(table.rows)
    rows = in_stages(folder, table.file, all_rows, weeks)
    # The start is the end of the week before, so it may be within that week's limits instead.
    opening_rows = [all_rows[week] for week in (weeks[0].plus(-1), weeks[0]) if week in all_rows]
    for lake in lakes:
        if lake.name in tranche_counts and opening_rows:
            opening = [_limits(row, lake.name, tranche_counts[lake.name]) for row in opening_rows]
            _check_start(lake, opening, LIMITS_FILE)
    limits = {
        (stage, lake): _limits(row, lake, count)
        for stage, row in rows.items()
        for lake, count in tranche_counts.items()
    }
    for name in tranche_counts:
        _check_lowest_level(name, [(row, limits[stage, name].lowest_mm3) for stage, row in rows.items()])
    return limits


def _tranche_counts(table: Table, lakes: list[Lake]) -> dict[str, int]:
    """How many contingent tranches each lake has. One that lacks a column is refused and left out."""
    names = Names("lake", "reservoirs.csv", (lake.name for lake in lakes))
    counts = dict.fromkeys(names, 0)
    for heading in table.others:
        if not (match := _LIMIT_COLUMN.fullmatch(heading)):
            table.header.refuse(
                f"the column {heading} is not known. Write a lake's name, a space, "
                "and MAX_LEVEL, MIN_1_LEVEL or MIN_1_PENALTY."
            )
        elif lake := names.find(match["lake"]):
            counts[lake] = max(counts[lake], int(match["tranche"] or 0))
        else:
            table.header.refuse(names.unknown(match["lake"]))
    headings = {heading.upper() for heading in table.others}
    for lake in names:
        needed = [f"{lake} MAX_LEVEL"]
        needed += [
            f"{lake} MIN_{n}_{part}" for n in range(1, counts[lake] + 1) for part in ("LEVEL", "PENALTY")
        ]
        if missing := [heading for heading in needed if heading.upper() not in headings]:
            table.header.refuse(f"the header lacks {', '.join(missing)}. Add what is missing.")
            del counts[lake]
    return counts


def _limits(row: Row, lake: str, tranche_count: int) -> Limits:
    tranches, level_above, penalty_above = [], 0.0, 0.0
    for number in range(1, tranche_count + 1):
        level_column, penalty_column = f"{lake} MIN_{number}_LEVEL", f"{lake} MIN_{number}_PENALTY"
        level, penalty = row.number(level_column, -math.inf, 0), row.number(penalty_column)
        if level > level_above:
            row.refuse(f"{level_column} is above the level before it. Make each level lower than the last.")
        if level < level_above:
            if penalty < penalty_above:
                row.refuse(
                    f"{penalty_column} is below the penalty before it. Make deeper water cost no less."
                )
            penalty_above = penalty
        tranches.append(ContingentTranche(level_above - level, penalty))
        level_above = level
    return Limits(row.number(f"{lake} MAX_LEVEL"), tranches)


def _check_lowest_level(lake: str, levels: list[tuple[Row, float]]) -> None:
    """A policy cannot foresee a hard limit. It would draw the lake down, and a dry week could then not be solved."""
    for (_, before), (row, level) in pairwise(levels):
        if abs(level - before) > _ROUNDING_MM3:
            row.refuse(
                f"the lowest level of {lake} changes from {before:g} to {level:g}. Keep it the same in every "
                "week, and give a high penalty in the weeks when that water may not be used."
            )
            return


def _check_start(lake: Lake, opening: list[Limits], source: str) -> None:
    capacity = max(limits.max_mm3 for limits in opening)
    floor = min(limits.lowest_mm3 for limits in opening)
    start = f"{lake.name} starts at {lake.row.text('INI_STATE')} Mm³"
    if lake.initial_mm3 > capacity + _ROUNDING_MM3:
        lake.row.refuse(f"{start}, above its capacity of {capacity:g}. Correct INI_STATE, or {source}.")
    if lake.initial_mm3 < floor - _ROUNDING_MM3:
        lake.row.refuse(f"{start}, below its lowest level of {floor:g}. Correct INI_STATE, or {LIMITS_FILE}.")


def read_end_values(folder: Folder) -> pl.DataFrame:
    """system_end_values."""
    table = folder.table("terminal_water_value.csv", ["STORED_ENERGY", "VALUE"])
    if not table.rows:
        folder.notes.append(f"{table.file} has no rows, so water left at the end has no value.")
    tranches, energy_below, value_below = [], 0.0, math.inf
    for row in table.rows:
        energy, value = row.number("STORED_ENERGY"), row.number("VALUE")
        if energy <= energy_below:
            row.refuse(f"STORED_ENERGY is {energy:g}. It is cumulative: make it more than {energy_below:g}.")
        if value > value_below:
            row.refuse(f"VALUE rises from {value_below:g} to {value:g}. Make it fall as the lakes fill.")
        tranches.append({"stored_gwh": energy, "value_per_mwh": value})
        energy_below, value_below = energy, value
    return pl.DataFrame(tranches)
