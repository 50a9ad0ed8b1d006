"""What a step reads and writes through, so that everything it was made from is on record."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from tpm_pipeline.contracts.codes import AS_CATEGORIES, in_order
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.table import Contract, IntervalTable, key_of, name_of, validate
from tpm_pipeline.settings import Period, Section, Settings
from tpm_pipeline.sources.market import batches
from tpm_pipeline.sources.market_file import MarketFile
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.sources.tables import Layout, all_rows, open_table
from tpm_pipeline.sources.unreadable import CarefulReader, Rows, Unreadable, refuse_unreadable
from tpm_pipeline.storage import archiving, warehouse
from tpm_pipeline.storage.records import Partition, Record
from tpm_pipeline.storage.references import SHIPPED_REGIONS
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Check, Skip, Step
from tpm_pipeline.storage.tables import scan_rows, store_rows

S = TypeVar("S", bound=Section)
_PARTITION_COLUMN = {"month": "month", "period": "measurement_period"}


def _scan(table: Contract, paths: Sequence[Path], *only: pl.Expr) -> pl.LazyFrame:
    rows = scan_rows(table, paths)
    return (rows.filter(*only) if only else rows).cast(AS_CATEGORIES)


class Work:
    def __init__(self, state: State, step: Step, partition: Partition, shared: dict[Any, Any]) -> None:
        self.state, self.step, self.partition = state, step, partition
        self.shared = shared
        """What the steps of one build of a partition keep in memory for each other."""
        self.record = Record()
        self.sources: pl.DataFrame | None = None
        """The market files that the step was given."""
        self.fact("code")

    def fact(self, name: str) -> Any:
        if name not in self.record.made_from:
            self.record.made_from[name] = self.state.fact(name, self.step, self.partition)
        return self.record.made_from[name]

    def settings(self, section: type[S]) -> S:
        name = next(name for name, field in Settings.model_fields.items() if field.annotation is section)
        self.fact(f"settings:{name}")
        return getattr(self.state.settings, name)

    @property
    def period(self) -> Period:
        self.fact("period")
        return self.state.settings.period(self.partition.name)

    def reference(self, table: Contract, name: str | None = None, needed: bool = False) -> Reference:
        self.fact(f"reference:{name or name_of(table)}")
        found = self.state.references.read(table, name)
        if found.label == SHIPPED_REGIONS:
            self.fact("shipped_regions")
        if needed and not found.rows.height:
            raise Skip(f"{found.label} is absent or has no rows")
        return found

    def reference_rows(self, name: str, layout: Layout) -> pl.DataFrame | None:
        """A file in reference/ that is in a market layout; None if it is absent."""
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
        self.fact(fact)
        if gone := self.state.gone_files(self.step.name, self.partition, fact):
            raise archiving.needs_files(self.partition, gone)
        if replaced := self.state.absent_files(self.step.name, self.partition):
            self.note([f"Gone, and other files now cover their days: {some(replaced)}."])
        self.sources = self.state.present_files(self.partition, fact)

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
        assert table in [*self.step.needs, *self.step.uses], f"{self.step.name} must declare {name_of(table)}"
        self.fact(f"table:{name_of(table)}")
        return self.state.files(table, self.partition)

    def read(self, table: Contract, *only: pl.Expr) -> pl.DataFrame:
        """A table's rows for this partition: for a period, those of all its months."""
        self.files(table)
        rows = self.state.scan(table, self.partition)
        if self.partition.scope == "period":
            rows = rows.drop("measurement_period", strict=False)
        return (rows.filter(*only) if only else rows).collect(engine="in-memory")

    def batches(self, table: Contract, *others: Contract) -> Iterator[list[pl.DataFrame]]:
        """Tables by interval, a few days at a time and with names as categories, so that any month fits in memory."""
        beside = {other: self.files(other) for other in others}
        return (self.batch(table, path, beside) for path in self.files(table))

    def batch(
        self, table: Contract, path: Path, others: Mapping[Contract, Sequence[Path]]
    ) -> list[pl.DataFrame]:
        """One of a table's files, and the rows for the same intervals in the files of other tables.

        Another thread may call it, so it must not look at the state.
        """
        if (rows := self.shared.get(path)) is None:
            rows = _scan(table, [path]).collect()
        first, last = rows["interval_start"][0], rows["interval_start"][-1]
        return [rows, *(self._between(*other, first, last) for other in others.items())]

    def _between(
        self, table: Contract, paths: Sequence[Path], first: datetime, last: datetime
    ) -> pl.DataFrame:
        for kept in (rows for path in paths if (rows := self.shared.get(path)) is not None):
            if (kept["interval_start"][0], kept["interval_start"][-1]) == (first, last):
                return kept
        return _scan(table, paths, pl.col("interval_start").is_between(first, last)).collect()

    def sql(self, name: str, **given: Any) -> pl.DataFrame:
        """The result of sql/<name>.sql, given the tables that it reads and its parameters, each by name."""
        tables = {k: (v, self.files(v)) for k, v in given.items() if isinstance(v, type)}
        return warehouse.run_sql(name, tables, **{k: v for k, v in given.items() if k not in tables})

    def write(self, table: Contract, rows: pl.DataFrame, keep: bool = False) -> None:
        """Validate and store rows. They are published when the step ends well.

        Tables by interval come in batches. With `keep`, later steps of this build find a batch in memory.
        """
        name = name_of(table)
        assert table in self.step.makes and (issubclass(table, IntervalTable) or name not in self.record.rows)
        self.record.rows[name] = self.record.rows.get(name, 0) + rows.height
        if rows.height:
            if column := _PARTITION_COLUMN.get(self.partition.scope):
                rows = rows.with_columns(pl.lit(self.partition.name).alias(column))
            try:
                rows = validate(table, rows)
            except TpmError as error:
                self.record.checks[f"contract:{name}"] = {"passed": False, "detail": str(error)}
                raise
            rows = rows if issubclass(table, IntervalTable) else in_order(rows, key_of(table))
            rows, folder = rows.rechunk(), self.partition.folder(self.state.study)
            stored = store_rows(folder, name, rows)
            self.record.files.setdefault(name, []).append(stored)
            if keep:
                self.shared[folder / stored] = rows.cast(AS_CATEGORIES)
        self.record.checks[f"contract:{name}"] = {
            "passed": True,
            "detail": f"{self.record.rows[name]:,} rows.",
        }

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
