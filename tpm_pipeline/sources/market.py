"""A month of market files, read into the canonical tables a few days at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.table import Contract

from . import plain, spd, spd_archive
from .cases import Cases, settle
from .tables import Layout

BATCH_ROWS = 600_000
CASE_KINDS = (spd_archive.KIND, plain.BRANCHES.kind, plain.NODES.kind)
_ANCHORS = (spd_archive.KIND, plain.BRANCHES.kind)


@dataclass(frozen=True)
class MarketFile:
    path: Path
    label: str
    kind: str
    sha256: str
    days: Sequence[date]
    rows: int
    staging: Path


def staged(files: Sequence[MarketFile], layout: Layout, days: Sequence[date]) -> pl.DataFrame:
    """The rows that the files of one layout have for a run of days within a month, each with its `source`."""
    when, start, end = layout.fields[0], days[0], days[-1] + timedelta(days=1)
    bounds = (calendar.midnight(start), calendar.midnight(end)) if when.kind == "time" else (start, end)
    frames = [
        pl.scan_parquet(part, glob=False)
        .filter(pl.col(when.name).is_between(*bounds, closed="left"))
        .collect(engine="in-memory")
        .with_columns(source=pl.lit(file.label))
        for file in files
        if file.kind == layout.kind and not set(days).isdisjoint(file.days)
        for part in sorted(file.staging.glob(f"{start:%Y-%m}.*.parquet"))
    ]
    return pl.concat([layout.empty(), *frames], how="diagonal")


def days_of(month: str, files: Sequence[MarketFile]) -> list[date]:
    return sorted(day for day in {day for file in files for day in file.days} if f"{day:%Y-%m}" == month)


def _batches(month: str, files: Sequence[MarketFile]) -> Iterator[list[date]]:
    rows: Counter[date] = Counter()
    for file in (file for file in files if file.kind in _ANCHORS):
        rows.update(dict.fromkeys(file.days, file.rows // len(file.days)))
    batch: list[date] = []
    for day in days_of(month, files):
        if batch and sum(rows[d] for d in [*batch, day]) > BATCH_ROWS:
            yield batch
            batch = []
        batch.append(day)
    if batch:
        yield batch


def _cases(
    files: Sequence[MarketFile], days: Sequence[date], hvdc_patterns: Sequence[str]
) -> Iterator[Cases]:
    archives = [f for f in files if f.kind == spd_archive.KIND and not set(days).isdisjoint(f.days)]
    for part in spd.read((file.path, file.label) for file in archives):
        part.cases = part.cases.filter(calendar.trading_date(pl.col("interval_start")).is_in(days))
        yield part
    branches, nodes = staged(files, plain.BRANCHES, days), staged(files, plain.NODES, days)
    if branches.height or nodes.height:
        yield plain.read(branches, nodes, hvdc_patterns)


def read_month(
    month: str, files: Sequence[MarketFile], tolerance_mw: float, hvdc_patterns: Sequence[str]
) -> Iterator[tuple[dict[Contract, pl.DataFrame], list[str]]]:
    """Batches of canonical tables, in time order, each with its notes for the user."""
    for days in _batches(month, files):
        if parts := list(_cases(files, days, hvdc_patterns)):
            yield settle(parts, tolerance_mw), [note for part in parts for note in part.notes]


def without_copies(files: Sequence[MarketFile]) -> tuple[list[MarketFile], list[str]]:
    """Each file once, however many copies of it there are, and a note on each copy."""
    first: dict[str, MarketFile] = {}
    copies = [file for file in files if first.setdefault(file.sha256, file) is not file]
    notes = [f"{file.label} is a copy of {first[file.sha256].label}, and was read once." for file in copies]
    return list(first.values()), notes
