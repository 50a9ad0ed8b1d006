"""DuckDB over the stored files: for queries in memory, and as warehouse.duckdb."""

import tempfile
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from tpm_pipeline.contracts.analysis import YearlyFlows
from tpm_pipeline.contracts.calendar import TIME_ZONE
from tpm_pipeline.contracts.market_model.case import CaseTable, ComparisonTable
from tpm_pipeline.contracts.table import (
    Contract,
    IntervalTable,
    MonthTable,
    columns_of,
    description_of,
    name_of,
)

from . import warehouse_views
from .absences import absences
from .files import put_in_place, scratch
from .selects import identifier, quoted, select_failure, select_rows
from .state import State

MOST_ROWS_COPIED = 250_000
_WORKINGS = (IntervalTable, MonthTable, YearlyFlows, CaseTable, ComparisonTable)
"""The kinds of table that become views above that size. Any other is always copied in."""
_CONFIG: dict[str, Any] = {"autoinstall_known_extensions": False, "preserve_insertion_order": True}
_OPENS_IN = {"storage_compatibility_version": "v1.0.0"}  # analysts' tools lag behind our DuckDB


def _hide_progress(db: duckdb.DuckDBPyConnection) -> None:
    """In Jupyter without ipywidgets DuckDB's progress bar is already off, and setting it at all is an error."""
    if db.execute("SELECT current_setting('enable_progress_bar')").fetchall() == [(True,)]:
        db.execute("SET enable_progress_bar = false")


def connect() -> duckdb.DuckDBPyConnection:
    """An empty database in memory. It takes no lock, so nothing can block it."""
    # DuckDB makes and removes this folder, if need be.
    spills = Path(tempfile.gettempdir()) / f"tpm-{uuid.uuid4().hex}"
    db = duckdb.connect(config=_CONFIG | {"temp_directory": str(spills)})
    db.execute("SET TimeZone = ?", [TIME_ZONE])
    _hide_progress(db)
    return db


def as_frame(result: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """Polars cannot take DuckDB's INTERVAL, so those columns come as durations."""
    durations = [i for i, kind in enumerate(result.types) if str(kind) == "INTERVAL"]
    if not durations:
        return result.pl()
    columns = []
    for i, name in enumerate(result.columns):
        by_position = f"#{i + 1}"  # two columns may have one name
        value = f"epoch_us({by_position})" if i in durations else by_position
        columns.append(f"{value} AS {identifier(name)}")
    rows = result.project(", ".join(columns)).pl()
    return rows.with_columns(pl.nth(i).cast(pl.Duration("us")) for i in durations)


def run_sql(
    name: str, tables: Mapping[str, tuple[Contract, Sequence[Path]]], **parameters: Any
) -> pl.DataFrame:
    """The result of sql/<name>.sql. On one thread, so that sums come out the same to the last bit."""
    text = (files("tpm_pipeline.sql") / f"{name}.sql").read_text(encoding="utf-8")
    with connect() as db:
        for view, stored in tables.items():
            db.execute(f'CREATE VIEW "{view}" AS {select_rows(*stored)}')
        db.execute("SET threads = 1; SET memory_limit = '1GB'")
        return db.sql(text, params=parameters or None).pl()


def _definition(state: State, table: Contract) -> tuple[str, str]:
    """TABLE or VIEW, and its SQL. Workings too large to copy after every run are views of their files."""
    if fault := state.fault_of(table):
        return "VIEW", select_failure(table, fault)
    if issubclass(table, _WORKINGS) and state.rows(table) > MOST_ROWS_COPIED:
        return "VIEW", warehouse_views.select_files(state.study, table, state.files(table))
    return "TABLE", select_rows(table, state.files(table))


def _create_table(state: State, table: Contract, absence: str) -> str:
    """The SQL that makes it, with its comments."""
    name, (kind, select) = name_of(table), _definition(state, table)
    description = f"{description_of(table)} {absence}".strip()
    statements = [f"CREATE {kind} {name} AS {select}", f"COMMENT ON {kind} {name} IS {quoted(description)}"]
    for column, spec in columns_of(table).items():
        statements.append(f'COMMENT ON COLUMN {name}."{column}" IS {quoted(spec.description)}')
    return ";".join(statements)


def _execute_side_by_side(db: duckdb.DuckDBPyConnection, scripts: Sequence[str]) -> None:
    """In two halves at once, since DuckDB gives each small table only one core."""

    def execute(half: Sequence[str]) -> None:
        with db.cursor() as cursor:
            _hide_progress(cursor)
            cursor.execute(";".join(["BEGIN", *half, "COMMIT"]))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(execute, [scripts[0::2], scripts[1::2]]))


def _add_cautions(db: duckdb.DuckDBPyConnection, state: State, out_of_date: Sequence[str]) -> None:
    db.execute("CREATE TABLE out_of_date AS SELECT unnest(?::VARCHAR[]) AS results", [list(out_of_date)])
    changed_inputs = warehouse_views.select_changed_inputs(state)
    db.execute(f"CREATE VIEW changed_inputs AS {changed_inputs}")
    db.execute("""
        COMMENT ON TABLE out_of_date IS 'What was out of date when this warehouse was written.';
        COMMENT ON COLUMN out_of_date.results IS 'A month, a period or the whole study. `tpm status` says why.';
        COMMENT ON VIEW changed_inputs IS 'Settings, reference files and JADE files changed since this was written.';
        COMMENT ON COLUMN changed_inputs.file IS 'Its path in the study.';
        COMMENT ON COLUMN changed_inputs.change IS 'added, edited or removed.';
    """)


def write_warehouse(state: State, out_of_date: Sequence[str]) -> None:
    """Replace warehouse.duckdb whole. `out_of_date` names the partitions that a run would change."""
    path, absent = state.study.warehouse, absences(state)
    scripts = [_create_table(state, table, absent.get(name_of(table), "")) for table in state.maker]
    with scratch(path.parent) as partial:
        with duckdb.connect(partial, config=_CONFIG | _OPENS_IN) as db:
            _hide_progress(db)
            # Trying FSST on each column of text takes longer than the little room that it saves is worth.
            db.execute("SET memory_limit = '1GB'; SET disabled_compression_methods = 'fsst'")
            _add_cautions(db, state, out_of_date)
            _execute_side_by_side(db, scripts)
            db.execute("CHECKPOINT")
        put_in_place(partial, path)
    # The log of someone who was writing to the old file must not be replayed on the new one.
    path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
