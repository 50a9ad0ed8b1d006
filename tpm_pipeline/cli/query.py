"""`tpm query`."""

import csv
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb

from tpm_pipeline.assets.pipeline import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.warehouse import connect

from .terminal import say, table

_MOST_SHOWN = 100


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
    return (
        ""
        if value is None
        else value.isoformat(" ", "minutes")
        if isinstance(value, datetime)
        else str(value)
    )


def run_query(folder: Path, sql: str, as_csv: bool) -> None:
    """Reads the stored files and not warehouse.duckdb, so it works while someone else has that open."""
    study = Study.open(folder)
    with study.working(), connect(state_of(study).tables()) as db:
        try:
            result = db.execute(sql)
            names = [column[0] for column in result.description or []] if result else []
            if not names:
                raise TpmError("The SQL is empty. Try: SHOW TABLES")
            if as_csv:
                sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
                writer = csv.writer(sys.stdout, lineterminator="\n")
                writer.writerow(names)
                while rows := result.fetchmany(10_000):
                    writer.writerows(rows)
                return
            rows = result.fetchmany(_MOST_SHOWN + 1)
        except duckdb.Error as error:
            raise TpmError(str(error)) from None
    table(names, ([_cell(value) for value in row] for row in rows[:_MOST_SHOWN]))
    if len(rows) > _MOST_SHOWN:
        say(f"Only the first {_MOST_SHOWN} rows are shown. Add --csv for all.")
