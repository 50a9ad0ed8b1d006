"""JADE's calendar of 52 weeks, and the ways in which its files say when a row applies."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR

from .folder import Folder
from .rows import Names, Repeats, Row

LAST_YEAR = 9999


class Week(NamedTuple):
    year: int
    week: int

    def __str__(self) -> str:
        return f"week {self.week} of {self.year}"

    def plus(self, weeks: int) -> "Week":
        years, week = divmod(self.week - 1 + weeks, WEEKS_IN_A_YEAR)
        return Week(self.year + years, week + 1)


def week_of(row: Row) -> Week | None:
    year = row.whole_number("YEAR", 1, LAST_YEAR)
    week = row.whole_number("WEEK", 1, WEEKS_IN_A_YEAR)
    return Week(year, week) if year and week else None


def by_week(rows: Iterable[Row]) -> dict[Week, Row]:
    repeats = Repeats()
    return {week: row for row in rows if (week := week_of(row)) and repeats.is_new(row, str(week))}


def in_stages(folder: Folder, file: str, rows: dict[Week, Row], weeks: Sequence[Week]) -> dict[int, Row]:
    """The row for each stage, whose weeks these are."""
    if missing := [week for week in dict.fromkeys(weeks) if week not in rows]:
        earlier = [week for week in rows if week < missing[0]]
        place = f" after row {rows[max(earlier)].position}" if earlier else ""
        folder.problems.append(
            f"{file} has no row for {some(missing, 3)}. Add it{place}, or model other weeks."
        )
    return {stage: rows[week] for stage, week in enumerate(weeks, start=1) if week in rows}


def chosen_stages(row: Row, weeks: Sequence[Week]) -> list[int]:
    """The stages that the row's YEAR and WEEK choose."""
    years = _chosen(row, "YEAR", range(1, LAST_YEAR + 1), None)
    weeks_of_year = _chosen(row, "WEEK", range(1, WEEKS_IN_A_YEAR + 1), None)
    return [
        stage for stage, (year, week) in enumerate(weeks, start=1) if year in years and week in weeks_of_year
    ]


def chosen_names(row: Row, column: str, names: Names) -> list[str]:
    listed = list(names)
    chosen = _chosen(row, column, range(len(listed)), names)
    return [listed[place] for place in sorted(chosen)]


def _chosen(row: Row, column: str, everything: range, names: Names | None) -> set[int]:
    """The numbers, or the places among the names, that a list such as all;!3-5 chooses."""
    chosen: set[int] = set()
    for item in row.name(column).split(";"):
        span = _span(item.strip().removeprefix("!"), everything, names)
        if not span:
            allowed = some(names) if names else f"numbers from {everything[0]} to {everything[-1]}"
            if row.text(column):
                row.refuse(
                    f"{column} has '{item}'. Write all, or use {allowed}, with - for a range, "
                    "; between items and ! to leave one out."
                )
            return set()
        if item.strip().startswith("!"):
            chosen.difference_update(span)
        else:
            chosen.update(span)
    if not chosen:
        row.refuse(
            f"{column} is '{row.text(column)}', which chooses nothing. Start it with all; or remove the row."
        )
    return chosen


def _span(item: str, everything: range, names: Names | None) -> range | None:
    if item.lower() == "all":
        return everything
    ends = [item] if names and names.find(item) else item.split("-")
    places = [_place(end.strip(), names) for end in ends]
    first, last = places[0], places[-1]
    if len(places) > 2 or first is None or last is None or first not in everything or last not in everything:
        return None
    return range(first, last + 1)


def _place(item: str, names: Names | None) -> int | None:
    if names is None:
        number = item.removesuffix(".0")
        return int(number) if number.isdecimal() else None
    name = names.find(item)
    return list(names).index(name) if name else None
