"""A month of market files, read into the canonical tables a few days at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.table import Contract

from . import plain, spd, spd_archive, vspd
from .cases import Cases, settle
from .market_file import MarketFile
from .tables import Layout

BATCH_ROWS = 450_000
_COMPANIONS = [layout.kind for layout in (vspd.NODES, vspd.BUSES, vspd.NODE_BUSES, vspd.OFFERS)]
CASE_KINDS = (spd_archive.KIND, plain.BRANCHES.kind, plain.NODES.kind, vspd.BRANCHES.kind, *_COMPANIONS)


def staged(
    files: Sequence[MarketFile], layout: Layout, days: Sequence[date], names: Any = pl.String
) -> pl.DataFrame:
    """The rows that the files of one layout have for a run of days within a month, each with its `source`."""
    when, start, end = layout.fields[0], days[0], days[-1] + timedelta(days=1)
    bounds = (calendar.midnight(start), calendar.midnight(end)) if when.kind == "time" else (start, end)
    frames = []
    for file in (f for f in files if f.kind == layout.kind and not set(days).isdisjoint(f.days)):
        for part in sorted(file.staging.glob(f"{start:%Y-%m}.*.parquet")):
            first, last = map(int, part.name.split(".")[2:4])  # a part is named after its first and last days
            if first <= days[-1].day and last >= start.day:
                rows = pl.scan_parquet(part, glob=False, hive_partitioning=False).cast({pl.String: names})
                if first < start.day or last > days[-1].day:
                    rows = rows.filter(pl.col(when.name).is_between(*bounds, closed="left"))
                frames.append(rows.collect().with_columns(source=pl.lit(file.label, names)))
    return pl.concat([layout.empty().cast({pl.String: names}), *frames], how="diagonal", rechunk=True)


def days_of(month: str, files: Sequence[MarketFile]) -> list[date]:
    return sorted(day for day in {day for file in files for day in file.days} if f"{day:%Y-%m}" == month)


def batches(month: str, files: Sequence[MarketFile]) -> Iterator[list[date]]:
    """The days of the month that the files cover, in runs small enough to hold in memory."""
    rows: Counter[date] = Counter()
    for file in (file for file in files if file.days and file.kind not in _COMPANIONS):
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
    files: Sequence[MarketFile], days: Sequence[date], hvdc_patterns: Sequence[str], plain_minutes: int | None
) -> Iterator[Cases]:
    archives = [f for f in files if f.kind == spd_archive.KIND and not set(days).isdisjoint(f.days)]
    for part in spd.read((file.path, file.label) for file in archives):
        part.cases = part.cases.filter(calendar.trading_date(pl.col("interval_start")).is_in(days))
        yield part
    branches, nodes = staged(files, plain.BRANCHES, days), staged(files, plain.NODES, days)
    if branches.height or nodes.height:
        yield plain.read(branches, nodes, hvdc_patterns, plain_minutes)
    tables = {layout.kind: staged(files, layout, days, pl.Categorical) for layout in vspd.LAYOUTS}
    if tables[vspd.BRANCHES.kind].height or tables[vspd.NODES.kind].height:
        part = vspd.read(tables, hvdc_patterns)
        offers = staged(files, vspd.OFFERS, days).unique("node", keep="last")
        part.traders = dict(offers.select("node", "trader").iter_rows())
        yield part


def read_days(
    files: Sequence[MarketFile],
    days: Sequence[date],
    tolerance_mw: float,
    hvdc_patterns: Sequence[str],
    plain_minutes: int | None = None,
) -> tuple[dict[Contract, pl.DataFrame], list[Cases]]:
    """The days' canonical tables, and the cases that they were chosen from. Both are empty without cases."""
    parts = list(_cases(files, days, hvdc_patterns, plain_minutes))
    return (settle(parts, tolerance_mw) if parts else {}), parts


def without_copies(files: Sequence[MarketFile]) -> tuple[list[MarketFile], list[str]]:
    """Each file once, however many copies of it there are, and a note on each copy."""
    first: dict[str, MarketFile] = {}
    # Two vSPD runs may each have the same companion file beside them.
    copies = [f for f in files if f.kind not in _COMPANIONS and first.setdefault(f.sha256, f) is not f]
    notes = [f"{file.label} is a copy of {first[file.sha256].label}, and was read once." for file in copies]
    labels = {file.label for file in copies}
    return [file for file in files if file.label not in labels], notes
