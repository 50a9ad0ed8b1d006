"""What an asset reads and writes through, so that everything that it was made from is on record."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from tpm_pipeline.contracts.codes import AS_CATEGORIES
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.market_model.comparison import ComparedResults
from tpm_pipeline.contracts.market_model.results import SIMULATION_TABLES
from tpm_pipeline.contracts.table import Contract, IntervalTable, name_of
from tpm_pipeline.settings import Model, Period, Section, name_of_section
from tpm_pipeline.sources.market import batches
from tpm_pipeline.sources.market_file import MarketFile
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.sources.tables import Layout, all_rows, open_table
from tpm_pipeline.sources.unreadable import CarefulReader, Rows, Unreadable, refuse_unreadable

from . import archiving, frozen, model_files, records, warehouse
from .checkpoints import Checkpoint
from .files import InUse, digest
from .month_of_cases import MonthOfCases, ReadDays, store_month
from .records import Partition, Record, name_partitions
from .references import SHIPPED_REGIONS
from .state import State
from .step import Check, Skip, Step
from .tables import scan_rows
from .writer import Writer

SomeSection = TypeVar("SomeSection", bound=Section)
FAILURES = (Exception, pl.exceptions.PanicException)
_IN_BATCHES: tuple[Contract, ...] = (IntervalTable, *SIMULATION_TABLES, ComparedResults)
"""Each batch is of other intervals or years than the rest, so that no key is repeated."""
_SAFE = "The results are safely stored, and `tpm query` shows them."


class InputOutOfDate(TpmError):
    """An asset was asked for before one that it depends on."""


def read_batch(table: Contract, path: Path, others: Mapping[Contract, Sequence[Path]]) -> list[pl.DataFrame]:
    """One file of a table by interval, and the other tables' rows for the same intervals. Names are categories."""
    rows = scan_rows(table, [path]).cast(AS_CATEGORIES).collect()
    same_intervals = pl.col("interval_start").is_between(
        rows["interval_start"][0], rows["interval_start"][-1]
    )
    scans = (
        scan_rows(other, paths).filter(same_intervals).cast(AS_CATEGORIES) for other, paths in others.items()
    )
    return [rows, *(scan.collect() for scan in scans)]


class Work:
    """One step's work on one partition."""

    def __init__(self, state: State, step: Step, partition: Partition, may_be_stale: bool = False) -> None:
        """`may_be_stale` is for showing how stored results came about, which needs no current inputs."""
        self.state, self.step, self.partition = state, step, partition
        self.may_be_stale = may_be_stale or step.shows_stale
        self.record = Record()
        self.error: BaseException | None = None
        self._sources: pl.DataFrame | None = None
        self.fact("code")

    @property
    def has_stopped(self) -> bool:
        return bool(self.error or self.record.skipped)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep a skip or a failure to this step and this partition."""
        try:
            yield
        except Skip as skip:
            self.record = replace(self.record, files={}, rows={}, checks={}, skipped=str(skip))
        except InUse as error:
            self.error = InUse(f"{error} {_SAFE}") if self.step.shows_stale else error
        except FAILURES as error:
            self.error = error

    # Inputs

    def fact(self, name: str) -> Any:
        """A fact's value, which goes on the record."""
        if name not in self.record.made_from:
            self.record.made_from[name] = self.state.fact(name, self.step, self.partition)
        return self.record.made_from[name]

    def dependency(self, fact: str) -> Any:
        """The same for a fact that must be among the asset's deps, and up to date."""
        if fact not in self.step.inputs:
            raise LookupError(f"The asset {self.step.name} reads {fact}. Add that to its deps.")
        if fact not in self.record.made_from and (maker := self.step.inputs[fact]) and not self.may_be_stale:
            self._refuse_if_stale(self.state.step(maker))
        return self.fact(fact)

    def _refuse_if_stale(self, earlier: Step) -> None:
        if stale := self.state.stale_partitions(earlier, self.partition):
            where = "" if stale == [self.partition] else f" for {name_partitions(stale)}"
            raise InputOutOfDate(
                f"{self.step.assets[0]} needs {earlier.assets[0]}, which is missing or out of date{where}. "
                "Materialise that too, or use `tpm run` or the job run_period, which do."
            )

    def settings(self, section: type[SomeSection]) -> SomeSection:
        name = name_of_section(section)
        self.dependency(f"settings:{name}")
        return getattr(self.state.settings, name)

    @property
    def period(self) -> Period:
        self.dependency("period")
        return self.state.settings.period(self.partition.name)

    @property
    def region_map_names(self) -> list[str]:
        """The regions files that a month is worked out under: the default, and those that its periods name."""
        return self.fact("region_maps")

    @property
    def model(self) -> Model:
        self.dependency("model")
        return self.state.model_of(self.partition)

    @contextmanager
    def model_folder(self) -> Iterator[Path]:
        """The model's JADE folder, to be read within the block. Its files must be those that go on the record."""
        study, model, recorded = self.state.study, self.model, self.dependency("model_files")
        yield model_files.folder_of(study, model)
        if model_files.hashes(study, model) != recorded:
            raise TpmError(f"{model.jade} has changed since this run began. Run again.")

    def reference(self, table: Contract, name: str | None = None, needed: bool = False) -> Reference:
        """A reference file. `name` is for a regions file of another name; `needed` skips the asset without rows."""
        if name is None or name == name_of(table):
            self.dependency(f"reference:{name_of(table)}")
        else:
            self.dependency("region_files")
            self.fact(f"reference:{name}")
        file = self.state.references.read(table, name)
        if file.label == SHIPPED_REGIONS:
            self.fact("shipped_regions")
        if table in BOOK_TABLES:  # even beside the study's own file, which is compared with it
            self.fact(f"shipped_book:{name_of(table)}")
        if needed and not file.rows.height:
            raise Skip(f"{file.label} is absent or has no rows")
        return file

    def reference_rows(self, name: str, layout: Layout) -> pl.DataFrame | None:
        """A vSPD run's file in reference/; None if it is absent."""
        self.dependency("vspd_runs")
        self.fact(f"reference:{name.lower()}")
        kept = self.state.references.kept(name.lower())
        file = open_table(*kept, [layout]) if kept else None
        if file is None:
            return None
        rows = all_rows(file)
        self.note(file.notes)
        return rows

    def market_files(self, kinds: Sequence[str]) -> list[MarketFile]:
        """The month's files of these kinds. One that cannot be read stops the step, or is set aside."""
        self._take_sources(f"market:{','.join(kinds)}")
        market, month = self.state.market, self.partition.name
        unreadable = market.unreadable(month, kinds)
        if unreadable and not self.state.sets_aside:
            refuse_unreadable(market.problems(month, kinds))
        self._set_aside(unreadable)
        left_out = {file.path for file in unreadable}
        return [file for file in market.files_of(month, kinds) if file.label not in left_out]

    def undated_files(self, kind: str) -> list[MarketFile]:
        self._take_sources(f"undated:{kind}")
        return self.state.market.files_of_kind(kind)

    def _take_sources(self, fact: str) -> None:
        self.dependency(fact)
        if gone := self.state.gone_files(self.step.name, self.partition, fact):
            raise archiving.needs_files(self.partition, gone)
        if replaced := self.state.absent_files(self.step.name, self.partition):
            self.note([f"Gone, and other files now cover their days: {some(replaced)}."])
        self._sources = self.state.present_files(self.partition, fact)

    def read_market(
        self, files: Sequence[MarketFile], read_days: Callable[[Sequence[MarketFile], Sequence[date]], Rows]
    ) -> Iterator[Rows]:
        """What `read_days` makes of the files, a few days at a time and in time order."""
        reader = CarefulReader(files, self.state.sets_aside)
        for days in batches(self.partition.name, files):
            yield from reader.read(days, read_days)
        self._set_aside(reader.unreadable)

    def _set_aside(self, files: Sequence[Unreadable]) -> None:
        if files:
            self.fact("unreadable")  # only a month with such files depends on the setting
            self.record.unreadable += map(asdict, files)

    def files(self, table: Contract) -> list[Path]:
        self.dependency(f"table:{name_of(table)}")
        return self.state.files(table, self.partition)

    def skip_without(self, *tables: Contract) -> None:
        """Skip the asset if one of these tables is empty, for the reason that its own asset was skipped."""
        for table in tables:
            if not self.files(table):
                maker = self.state.maker[table]
                self.fact(f"step:{maker.name}")
                reasons = [
                    record.skipped for _, record in self.state.made(maker, self.partition) if record.skipped
                ]
                raise Skip(reasons[-1] if reasons else f"{name_of(table)} has no rows")

    def read(self, table: Contract, *only: pl.Expr) -> pl.DataFrame:
        """A table's rows for this partition: for a period, those of all its months.

        Only a month keeps the columns that say which partition it is.
        """
        self.files(table)
        rows = self.state.scan(table, self.partition)
        if self.partition.scope != "month":
            rows = rows.drop(*self.partition.key, strict=False)
        return (rows.filter(*only) if only else rows).collect(engine="in-memory")

    def read_part(self, table: Contract, part: Partition, *only: pl.Expr) -> pl.DataFrame:
        """A table's rows for one of the partitions that this one draws on, with all of its columns."""
        self.dependency(f"table:{name_of(table)}")
        rows = self.state.scan(table, part)
        return (rows.filter(*only) if only else rows).collect(engine="in-memory")

    def batches(self, table: Contract, *others: Contract) -> Iterator[list[pl.DataFrame]]:
        """Tables by interval, a few days at a time and with names as categories, so that any month fits in memory."""
        beside = {other: self.files(other) for other in others}
        return (read_batch(table, path, beside) for path in self.files(table))

    def sql(self, name: str, **given: Any) -> pl.DataFrame:
        """The result of sql/<name>.sql, given the tables that it reads and its parameters, each by name."""
        tables, parameters = {}, {}
        for name_in_sql, value in given.items():
            if isinstance(value, type):  # a table's contract
                tables[name_in_sql] = (value, self.files(value))
            else:
                parameters[name_in_sql] = value
        return warehouse.run_sql(name, tables, **parameters)

    # Results

    @property
    def path(self) -> Path:
        """Where an asset that makes a file writes it."""
        return self.state.file_of(self.step, self.partition)

    def checkpoint(self, inputs: Any, part: str = "") -> Checkpoint:
        """Where the step keeps unfinished work. It is of use only to the same version, with the same `inputs`."""
        path = self.partition.folder(self.state.study) / f"{self.step.name}{part}.checkpoint"
        return Checkpoint(path, digest([self.step.version, inputs]))

    def write(self, table: Contract, rows: pl.DataFrame) -> None:
        """Validate and store rows, which are published when the asset ends well. Large tables come in batches."""
        name = name_of(table)
        assert table in self.step.makes and (issubclass(table, _IN_BATCHES) or name not in self.record.rows)
        self._writer.write(table, rows)

    @property
    def _writer(self) -> Writer:
        return Writer(self.partition, self.partition.folder(self.state.study), self.record)

    def store_cases(self, files: Sequence[MarketFile], read_days: ReadDays) -> MonthOfCases:
        """Read the files, and write the tables that have rows for each interval."""
        month = store_month(CarefulReader(files, self.state.sets_aside), read_days, self._writer)
        self.record = month.record
        self.note(month.notes)
        if month.error:
            raise month.error
        self._set_aside(month.reader.unreadable)
        return month

    def check(self, check: Check, passed: bool, detail: str, otherwise: str = "") -> None:
        """Record a check's result. `otherwise` is the error, for a failure that the user can mend."""
        assert check in self.step.checks
        self.record.checks[check.name] = {"passed": bool(passed), "detail": detail}
        if not passed and not check.warns:
            raise TpmError(otherwise or f"{self.step.name} failed {check.name} and was not stored: {detail}")

    def check_sums(self, check: Check, gap: float, tolerance: float = 1e-9) -> None:
        self.check(check, gap < tolerance, f"The largest gap is {gap:.1e}.")

    def note(self, lines: Iterable[str]) -> None:
        """Tell the user of something left out, assumed or unmatched."""
        self.record.notes = list(dict.fromkeys([*self.record.notes, *lines]))

    def _record_every_dependency(self) -> None:
        """Those that it did not read too, so that the store finds out of date whatever Dagster finds stale."""
        for fact in self.step.inputs:
            self.dependency(fact)
            if fact.startswith("reference:"):
                self.state.references.kept(fact.removeprefix("reference:"))

    def _list_sources(self) -> None:
        if self._sources is not None:
            set_aside = [file["path"] for file in self.record.unreadable if not file["day"]]
            sources = self._sources.with_columns(used=~pl.col("path").is_in(set_aside))
            archiving.write_sources(self.state.study, self.partition, self.step.name, sources)

    def publish(self) -> None:
        """Unless it failed, its new results take the place of the old, all at once."""
        if self.error:
            return
        with self.attempt():
            if not self.record.skipped:
                self._record_every_dependency()
            damaged = [name for name in self.step.assets if name in self.state.damage(self.partition)]
            self.note(
                f"The stored table {name} was damaged or missing, and has been rebuilt." for name in damaged
            )
            frozen.put_back_frozen_rows(self.state, self.step, self.partition, self.record)
            self._list_sources()
            self.record.finished = datetime.now(UTC).isoformat(timespec="seconds")
            records.publish(self.state.study, self.partition, self.step.name, self.record)
            self.state.forget(self.partition)
