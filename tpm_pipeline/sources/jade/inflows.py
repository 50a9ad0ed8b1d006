"""The record of inflows, and which of its years are not history but copies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import SEA, WEEKS_IN_A_YEAR

from .folder import Folder, Table
from .rows import Names
from .weeks import Week, by_week, in_stages

FILE = "inflows.csv"
NEAR_THE_MEAN = 0.02
"""A real week's inflows differ from their means by some tens of percent."""
COPIED_WEEKS = 13
"""So many weeks of a year are not alike by chance."""


class Record(NamedTuple):
    file: str
    years: list[int]
    catchments: list[str]
    cumecs: np.ndarray
    """By year, week and catchment."""

    def table(self) -> pl.DataFrame:
        """system_inflows."""
        year, week, catchment = np.indices(self.cumecs.shape).reshape(3, -1)
        return pl.DataFrame(
            {
                "year": np.array(self.years)[year],
                "week": week + 1,
                "catchment": pl.Series(self.catchments, dtype=pl.String).gather(catchment),
                "cumecs": self.cumecs.ravel(),
            }
        )


def read_inflows(folder: Folder, places: Names) -> Record:
    """The whole years on record. Only the first and the last year may be incomplete, and are then left out."""
    table = _table(folder)
    for heading in table.others:
        if places.find(heading) in (None, SEA):
            table.header.refuse(places.unknown(heading))
    rows = by_week(table.rows)
    if not rows:
        folder.stop(f"{table.file} has no weeks. Add at least a year of inflows.")
    first, last = min(rows), max(rows)
    years = sorted({year for year, _ in rows})
    weeks = [week for year in years for week in _weeks_of(year) if first <= week <= last]
    in_stages(folder, table.file, rows, weeks)
    whole_years = [year for year in years if first <= Week(year, 1) and Week(year, WEEKS_IN_A_YEAR) <= last]
    if part_years := [year for year in years if year not in whole_years]:
        folder.notes.append(
            f"{table.file}: {some(part_years)} is left out, since it lacks some of its 52 weeks."
        )

    cumecs = np.full((len(whole_years), WEEKS_IN_A_YEAR, len(table.others)), np.nan)
    for place, year in enumerate(whole_years):
        for week in _weeks_of(year):
            if week in rows:
                cumecs[place, week.week - 1] = [rows[week].signed_number(heading) for heading in table.others]
    if negative := [name for place, name in enumerate(table.others) if (cumecs[..., place] < 0).any()]:
        folder.notes.append(
            f"{table.file}: some inflows to {some(negative)} are under 0. As in JADE, they are raised to 0, "
            "and that week's other years are scaled down to keep its mean, unless that is under 0 too."
        )
    return Record(table.file, whole_years, [places.find(name) or name for name in table.others], cumecs)


def _weeks_of(year: int) -> list[Week]:
    return [Week(year, week) for week in range(1, WEEKS_IN_A_YEAR + 1)]


def _table(folder: Folder) -> Table:
    """The header is spread over three rows, of which CATCHMENT has the names. One plain row is also read."""
    lines = folder.lines(FILE)
    if lines and lines[0][1][0].upper() == "CATCHMENT":
        position, headings = lines[0]
        body = [
            (number, cells)
            for number, cells in lines[1:]
            if cells[0].upper() not in ("INFLOW_REGION", "YEAR")
        ]
        lines = [(position, ["YEAR", "WEEK", *headings[2:]]), *body]
    return folder.table_of(FILE, lines, ["YEAR", "WEEK"])


def check_years(folder: Folder, record: Record, sample_years: Sequence[int], known_week: Week | None) -> None:
    if missing := [year for year in sample_years if year not in record.years]:
        folder.problems.append(
            f"{record.file} lacks all or part of the sample year {some(missing)}. "
            "Add the missing weeks, or change first_sample_year and last_sample_year."
        )
    if known_week and known_week.year not in record.years and known_week.year not in missing:
        folder.problems.append(
            f"{record.file} lacks all or part of {known_week.year}, from which the first week takes its inflow. "
            "Add the missing weeks, or set first_inflow_known = false."
        )


def note_copies(folder: Folder, record: Record, sample_years: Sequence[int], known_week: Week | None) -> None:
    """Publishers fill the years that have not yet been measured with the mean, or with another year."""
    copies = _copies(record)
    for original in dict.fromkeys(original for original, _ in copies.values()):
        years = [year for year in copies if copies[year][0] == original]
        note = f"{record.file}: the inflows of {some(years)} are, wholly or in part, copies of {original}."
        if sampled := [year for year in years if year in sample_years]:
            note += f" Sampling {some(sampled)} misstates how much inflows vary."
        folder.notes.append(note)
    if known_week and known_week.year in copies:
        original, copied = copies[known_week.year]
        if copied[known_week.week - 1]:
            folder.notes.append(
                f"{record.file}: the first week's inflow is taken as known, but {known_week} is a copy of "
                f"{original}. Put in the real inflow, or set first_inflow_known = false."
            )


def _copies(record: Record) -> dict[int, tuple[str, np.ndarray]]:
    """For each year that is a copy: of what, and in which of its weeks."""
    if not record.years:
        return {}
    mean = record.cumecs.mean(axis=0)
    copies = {}
    for place, (year, cumecs) in enumerate(zip(record.years, record.cumecs, strict=True)):
        like_mean = np.abs(cumecs - mean).sum(axis=1) < NEAR_THE_MEAN * np.abs(mean).sum(axis=1)
        like_earlier = (record.cumecs[:place] == cumecs).all(axis=2) & cumecs.any(axis=1)
        weeks_alike = like_earlier.sum(axis=1)
        # Among a few years, one may well lie in the middle.
        if len(record.years) >= 5 and like_mean.sum() >= COPIED_WEEKS:
            copies[year] = ("the mean", like_mean)
        elif place and weeks_alike.max() >= COPIED_WEEKS:
            copies[year] = (str(record.years[weeks_alike.argmax()]), like_earlier[weeks_alike.argmax()])
    return copies
