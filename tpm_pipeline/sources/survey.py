"""Recognising a file in market/ by its content, and finding the days that it covers.

A table is read once, in blocks, and left as Parquet files by month. A month's work then costs the same
whether its rows came in a file of their own or in one that holds five years.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import MOST_PROBLEMS, TpmError

from . import emi, gdx, plain, spd_archive, spd_packing, vspd
from .tables import Layout, open_table

UNRECOGNISED = "unrecognised"
UNREADABLE = "unreadable"
_LARGE_DAY = 60_000  # rows
_ROWS_IN_AN_INTERVAL = 850  # nearly the national grid's branches; it makes three batches of a month of days
LAYOUTS = [plain.BRANCHES, plain.NODES, *vspd.LAYOUTS, vspd.OFFERS, *emi.LAYOUTS]


@dataclass
class Survey:
    kind: str = UNREADABLE
    days: set[date] = field(default_factory=set)
    rows: int = 0
    problems: list[tuple[str | None, str]] = field(default_factory=list)
    """Each with the month that it spoils, or None for the whole file."""
    notes: list[str] = field(default_factory=list)


def survey(path: Path, label: str, staging: Path) -> Survey:
    """What the file is. Its problems are returned, not raised, so that they fail only its own months."""
    contents = Survey()
    try:
        _read(path, label, staging, contents)
    except TpmError as error:
        contents.problems += [(None, line) for line in str(error).splitlines()]
        if not contents.days and (begins := spd_archive.begins_by_name(path.name)):
            contents.kind, contents.days = spd_archive.KIND, {_day(begins)}
    last = calendar.add_months(calendar.this_month(), 1)
    if outside := {day for day in contents.days if not calendar.FIRST_MONTH <= f"{day:%Y-%m}" <= last}:
        what = f"has rows for {min(outside)}, and a study runs from {calendar.FIRST_MONTH} to next month"
        contents.problems.append((None, f"{label}: {what}. Correct the dates."))
        contents.days -= outside
    return contents


def _day(instant: datetime) -> date:
    return instant.astimezone(calendar.NZ).date()


def _read(path: Path, label: str, staging: Path, contents: Survey) -> None:
    try:
        with path.open("rb") as stream:
            magic = stream.read(40)
    except OSError as error:
        raise TpmError(f"{label}: cannot be read ({error.strerror}). Close it elsewhere.") from None
    if path.name.startswith((".", "~$")) or magic.startswith(b"\xd0\xcf\x11\xe0"):
        contents.kind = UNRECOGNISED
        return
    if gdx.MAGIC in magic:
        rows = gdx.read(path, label) if gdx.installed() else None
        contents.kind = vspd.NODE_BUSES.kind if rows is not None and rows.height else UNRECOGNISED
        if rows is None:
            contents.notes = [f"{label}: reading a GDX file needs the gdx extra."]
        else:
            _stage([rows], vspd.NODE_BUSES, staging, contents)
        return
    if spd_packing.is_loose_member(path):
        spd_packing.check_not_an_unzipped_case(path, label)
        contents.kind, contents.notes = UNRECOGNISED, [f"{label}: {spd_packing.LOOSE}"]
        return
    is_zip = magic.startswith(b"PK\x03") or path.suffix.lower() == ".zip"
    if is_zip and _read_archive(path, label, contents):
        return
    if file := open_table(path, label, LAYOUTS, contents.notes):
        contents.kind = file.layout.kind
        stage = _stage_undated if file.layout is emi.SUPPLY_POINTS else _stage
        stage(file.blocks(), file.layout, staging, contents)
        contents.notes = list(file.notes)
        if not contents.rows:
            contents.notes.append(f"{label}: has a header and no rows.")
    else:
        contents.kind = UNRECOGNISED


def _read_archive(path: Path, label: str, contents: Survey) -> bool:
    """Survey a zip file. False for a workbook, which is a zip file too but is read as a table."""
    try:
        archive = spd_packing.open_zip(path, label)
        if "xl/workbook.xml" in archive.namelist():
            return False
        spd_packing.check_not_an_archive_of_archives(archive, label)
        contents.kind = spd_archive.KIND
        case = spd_archive.Archive(path, label, archive)
    except spd_archive.NotUsed as reason:
        contents.kind, contents.notes = UNRECOGNISED, [str(reason)]
        return True
    contents.days = {_day(interval.start) for interval in case.intervals}
    contents.rows = _ROWS_IN_AN_INTERVAL * len(case.intervals)
    return True


def _stage(blocks: Iterable[pl.DataFrame], layout: Layout, staging: Path, contents: Survey) -> None:
    when = layout.fields[0]
    day = calendar.trading_date(pl.col(when.name)) if when.kind == "time" else pl.col(when.name)
    for number, block in enumerate(blocks):
        days = block.select(pl.col(when.name).unique()).with_columns(day=day)
        days = days.with_columns(month=pl.col("day").dt.strftime("%Y-%m"))
        contents.days.update(days["day"].drop_nulls().unique())
        contents.rows += block.height
        # Days so large are read one at a time, and a part that held two would be read twice.
        parts = ["month", "day"] if block.height > _LARGE_DAY * days["day"].n_unique() else ["month"]
        for (month, *_), times in days.group_by(parts, maintain_order=True):
            time = pl.col(when.name)
            within = (
                time.is_between(times[when.name].min(), times[when.name].max()) if month else time.is_null()
            )
            rows = block if times.height == days.height else block.filter(within)
            if sum(1 for spoilt, _ in contents.problems if spoilt == month) < MOST_PROBLEMS:
                contents.problems += [
                    (month, text) for text in rows["problem"].drop_nulls().head(MOST_PROBLEMS)
                ]
            if month and re.fullmatch(r"\d{4}-\d\d", month):
                staging.mkdir(parents=True, exist_ok=True)
                rows = rows if layout.keep is None else rows.filter(layout.keep)
                absent = [column.name for column in rows if column.null_count() == rows.height > 0]
                name = f"{month}.{number:06d}.{min(times['day'].unique()):%d}.{max(times['day'].unique()):%d}.parquet"
                rows.drop({"problem", *absent} - {when.name}).write_parquet(
                    staging / name, compression="lz4", statistics=False
                )


def _stage_undated(blocks: Iterable[pl.DataFrame], layout: Layout, staging: Path, contents: Survey) -> None:
    for number, block in enumerate(blocks):
        contents.rows += block.height
        contents.problems += [(None, text) for text in block["problem"].drop_nulls().head(MOST_PROBLEMS)]
        staging.mkdir(parents=True, exist_ok=True)
        block.drop("problem").write_parquet(staging / f"all.{number:06d}.parquet")
