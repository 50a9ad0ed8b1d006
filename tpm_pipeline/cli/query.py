"""`tpm query`."""

import csv
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.queries import names_in, open_query
from tpm_pipeline.storage.study import Study

from .results import warn_if_absent, warn_if_stale
from .terminal import say, table

_MOST_SHOWN = 100


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
    if isinstance(value, datetime):
        return value.isoformat(" ", "minutes")
    return "" if value is None else str(value)


def _print_csv(names: list[str], result: duckdb.DuckDBPyConnection) -> None:
    rows = result.fetchmany(10_000)  # before the header, so that a query that fails leaves a pipe empty
    sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    while rows:
        writer.writerows(rows)
        rows = result.fetchmany(10_000)


def _print_table(names: list[str], result: duckdb.DuckDBPyConnection) -> None:
    rows = result.fetchmany(_MOST_SHOWN + 1)
    table(names, ([_cell(value) for value in row] for row in rows[:_MOST_SHOWN]))
    if len(rows) > _MOST_SHOWN:
        say(f"Only the first {_MOST_SHOWN} rows are shown. Add --csv for all.")


def run_query(folder: Path, sql: str, as_csv: bool) -> None:
    """Reads the stored files and not warehouse.duckdb, so it works while someone else has that open."""
    study = Study.open(folder)
    print_rows = _print_csv if as_csv else _print_table
    with study.working():
        state = state_of(study, look_only=True)
        warn_if_stale(state)
        warn_if_absent(state, names_in(sql))
        try:
            with open_query(state, sql) as (db, last_statement):
                result = db.execute(last_statement)
                print_rows([column[0] for column in result.description], result)
        except duckdb.Error as error:
            raise TpmError(str(error)) from None
