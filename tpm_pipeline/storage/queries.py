"""A reader's own SQL, on a study's tables. It shows no damaged table, and writes none of the study's files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import name_of

from .selects import select_failure, select_rows
from .state import State
from .warehouse import connect
from .write_guard import Parameters, lock_settings, refuse_harmful_writes


def names_in(sql: str) -> set[str]:
    """Every word that could be a table's name."""
    return set(re.findall(r"\w+", sql.lower()))


def _add_views(db: duckdb.DuckDBPyConnection, state: State) -> None:
    for table, paths in state.tables().items():
        db.execute(f"CREATE VIEW {name_of(table)} AS {select_rows(table, paths)}")
    for table, fault in state.damaged_tables().items():
        db.execute(f"CREATE VIEW {name_of(table)} AS {select_failure(table, fault)}")


def _run_all_but_last(db: duckdb.DuckDBPyConnection, state: State, sql: str, parameters: Parameters) -> str:
    """Each statement is checked just before its turn, since an earlier one may set the name of its file."""
    statements = db.extract_statements(sql)
    if not statements:
        raise TpmError("The SQL is empty. Try: SHOW TABLES")
    for statement in statements[:-1]:
        refuse_harmful_writes(db, state.study, statement, None)
        db.execute(statement.query)
    refuse_harmful_writes(db, state.study, statements[-1], parameters)
    return statements[-1].query


@contextmanager
def open_query(
    state: State, sql: str, parameters: Parameters = None
) -> Iterator[tuple[duckdb.DuckDBPyConnection, str]]:
    """A database on which all but the last statement have been run, and that statement, for the caller to run."""
    with connect() as db:
        _add_views(db, state)
        lock_settings(db)
        try:
            yield db, _run_all_but_last(db, state, sql, parameters)
        except (duckdb.Error, OSError) as error:  # Arrow passes on an error in later rows as an OSError
            if faults := [fault for fault in state.damaged_tables().values() if fault in str(error)]:
                raise TpmError(faults[0]) from None
            raise
