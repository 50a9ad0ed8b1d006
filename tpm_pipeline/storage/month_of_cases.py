"""Reading a month's cases and storing their large tables, a few days at a time so that any month fits in memory."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.sources.cases import Cases
from tpm_pipeline.sources.market import batches
from tpm_pipeline.sources.market_file import MarketFile
from tpm_pipeline.sources.sites import Sites
from tpm_pipeline.sources.unreadable import CarefulReader

from . import workers
from .records import Record
from .writer import Writer

Tables = dict[Contract, pl.DataFrame]
ReadDays = Callable[[Sequence[MarketFile], Sequence[date]], tuple[Tables, list[Cases]]]
_WORTH_A_WORKER = 400_000
"""Rows of archives, which is about ten days. A worker takes about as long to start as those take to read."""


@dataclass
class MonthOfCases:
    """What was stored, and the makings of the tables that need all of the month's days."""

    record: Record
    reader: CarefulReader
    intervals: list[pl.DataFrame] = field(default_factory=list)
    sites: Sites = field(default_factory=Sites)
    traders: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: TpmError | None = None
    """It is returned and not raised, so that the record, with any failed check, comes back from a worker."""

    def nodes(self) -> pl.DataFrame:
        trader = pl.col("node").replace_strict(self.traders, default=None, return_dtype=pl.String)
        return self.sites.of_nodes().with_columns(trader=trader)


def _large_tables(month: MonthOfCases, read_days: ReadDays, name: str) -> Iterator[Tables]:
    """A few days at a time. What else the days have is kept in `month`."""
    for days in batches(name, month.reader.files):
        yield from _read_days(month, days, read_days)


def _read_days(month: MonthOfCases, days: Sequence[date], read_days: ReadDays) -> Iterator[Tables]:
    for tables, parts in month.reader.read(days, read_days):
        if not parts:
            continue
        month.intervals.append(tables.pop(Intervals))
        for part in parts:
            month.notes += part.notes
            month.traders |= part.traders
        parts.clear()  # frees the rows as each file gave them, before writing takes more memory
        del part
        month.sites.add(tables[BranchFlows], tables[NodeFlows], tables[Buses])
        yield tables


def _write(tables: Tables, writer: Writer) -> None:
    """Each table is let go once it is written."""
    for table in list(tables):
        writer.write(table, tables.pop(table))


def _write_while_reading(some_days: Iterator[Tables], writer: Writer) -> None:
    """Each batch is written while the next is read, so that no core waits for the disk."""
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(_write, {}, writer)
        try:
            for tables in some_days:
                writing.result()
                writing = thread.submit(_write, tables, writer)
        except TpmError:
            writing.result()  # a fault in earlier days is the one to tell of
            raise
        writing.result()


def _store(reader: CarefulReader, read_days: ReadDays, writer: Writer) -> MonthOfCases:
    month = MonthOfCases(writer.record, reader)
    try:
        _write_while_reading(_large_tables(month, read_days, writer.partition.name), writer)
    except TpmError as error:
        month.error = error
    return month


def is_for_a_worker(files: Sequence[MarketFile]) -> bool:
    rows = sum(file.rows for file in files if file.is_archive)
    return rows > _WORTH_A_WORKER and workers.may_have_workers()


def start_workers() -> None:
    workers.start_for(_store)


def store_month(reader: CarefulReader, read_days: ReadDays, writer: Writer) -> MonthOfCases:
    if is_for_a_worker(reader.files):
        return workers.in_a_worker(_store, reader, read_days, writer)
    return _store(reader, read_days, writer)
