"""DuckDB over the stored files: for queries in memory, and as warehouse.duckdb."""

import glob
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from tpm_pipeline.contracts.analysis import YearlyFlows
from tpm_pipeline.contracts.calendar import TIME_ZONE
from tpm_pipeline.contracts.table import (
    Contract,
    IntervalTable,
    MonthTable,
    columns_of,
    description_of,
    empty,
    name_of,
)

from .files import put_in_place, scratch

MOST_ROWS_COPIED = 250_000
_WORKINGS = (IntervalTable, MonthTable, YearlyFlows)
Stored = Mapping[Contract, Sequence[Path]]
_CONFIG: dict[str, Any] = {"autoinstall_known_extensions": False, "preserve_insertion_order": True}
_OPENS_IN = {"storage_compatibility_version": "v1.0.0"}  # analysts' tools lag behind our DuckDB


def _relation(
    db: duckdb.DuckDBPyConnection, table: Contract, paths: Sequence[Path]
) -> duckdb.DuckDBPyRelation:
    if not paths:
        return db.from_arrow(empty(table).to_arrow())
    return db.read_parquet([glob.escape(path.as_posix()) for path in paths], hive_partitioning=False)


def connect(tables: Stored) -> duckdb.DuckDBPyConnection:
    """A database in memory that shows each table under its name. It takes no lock, so nothing can block it."""
    spills = (
        Path(tempfile.gettempdir()) / f"tpm-{uuid.uuid4().hex}"
    )  # DuckDB makes and removes it, if need be
    db = duckdb.connect(config=_CONFIG | {"temp_directory": str(spills)})
    db.execute("SET TimeZone = ?", [TIME_ZONE])
    db.execute("SET enable_progress_bar = false")
    for table, paths in tables.items():
        _relation(db, table, paths).create_view(name_of(table))
    return db


def as_frame(result: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """Polars cannot take DuckDB's INTERVAL, so those columns come as durations."""
    spans = [i for i, kind in enumerate(result.types) if str(kind) == "INTERVAL"]
    if spans:
        names = ['"' + name.replace('"', '""') + '"' for name in result.columns]
        shown = (f"epoch_us(#{i + 1})" if i in spans else f"#{i + 1}" for i in range(len(names)))
        result = result.project(
            ", ".join(f"{value} AS {name}" for value, name in zip(shown, names, strict=True))
        )
    return result.pl().with_columns(pl.nth(i).cast(pl.Duration("us")) for i in spans)


def run_sql(
    name: str, tables: Mapping[str, tuple[Contract, Sequence[Path]]], **parameters: Any
) -> pl.DataFrame:
    """The result of sql/<name>.sql. On one thread, so that sums come out the same to the last bit."""
    text = (files("tpm_pipeline.sql") / f"{name}.sql").read_text(encoding="utf-8")
    with connect({}) as db:
        for view, stored in tables.items():
            _relation(db, *stored).create_view(view)
        db.execute("SET threads = 1; SET memory_limit = '1GB'")
        return db.sql(text, params=parameters or None).pl()


def _quoted(text: str | None) -> str:
    return "'" + (text or "").replace("'", "''") + "'"


def write_warehouse(path: Path, tables: Stored, rows: Mapping[Contract, int]) -> None:
    """Results are copied in. Workings too large to copy after every run are views of their files."""
    with scratch(path.parent) as partial:
        with duckdb.connect(partial, config=_CONFIG | _OPENS_IN) as db:
            db.execute("SET enable_progress_bar = false; SET memory_limit = '1GB'; BEGIN")
            for table, paths in tables.items():
                name, relation = name_of(table), _relation(db, table, paths)
                large = issubclass(table, _WORKINGS) and rows[table] > MOST_ROWS_COPIED
                kind = "VIEW" if large else "TABLE"
                (relation.create_view if large else relation.create)(name)
                comments = [f"COMMENT ON {kind} {name} IS {_quoted(description_of(table))}"] + [
                    f'COMMENT ON COLUMN {name}."{column}" IS {_quoted(spec.description)}'
                    for column, spec in columns_of(table).items()
                ]
                db.execute(";".join(comments))
            db.execute("COMMIT; CHECKPOINT")
        put_in_place(partial, path)
    # The log of someone who was writing to the old file must not be replayed on the new one.
    path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
