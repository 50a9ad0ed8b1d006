"""The SQL that shows a stored table in today's columns, or that fails in place of a damaged one."""

import glob
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.table import Contract, types_of

_SQL_TYPES = {
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMPTZ",
    pl.Float32: "FLOAT",
    pl.Float64: "DOUBLE",
    pl.Int8: "TINYINT",
    pl.Int16: "SMALLINT",
    pl.Int32: "INTEGER",
    pl.Int64: "BIGINT",
    pl.String: "VARCHAR",
    pl.UInt8: "UTINYINT",
    pl.UInt16: "USMALLINT",
    pl.UInt32: "UINTEGER",
    pl.UInt64: "UBIGINT",
}


def quoted(text: str | None) -> str:
    return "'" + (text or "").replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal_pattern(path: Path) -> str:
    """DuckDB takes every path for a pattern, and a folder's name may have [ or * in it."""
    return glob.escape(path.as_posix())


def file_list(paths: Sequence[Path]) -> str:
    return "[" + ", ".join(quoted(literal_pattern(path)) for path in paths) + "]"


def sql_types(table: Contract) -> dict[str, str]:
    return {name: _SQL_TYPES[dtype.base_type()] for name, dtype in types_of(table).items()}


def every_column_as(table: Contract, value: str) -> str:
    return ", ".join(f'CAST({value} AS {kind}) AS "{name}"' for name, kind in sql_types(table).items())


def select_rows(table: Contract, paths: Sequence[Path]) -> str:
    """A column that a file was written without is null. Given the schema, DuckDB need not open every file first.

    DuckDB 1.0 cannot match a schema's columns by name, so the warehouse's views use `select_files` in its place.
    """
    if not paths:
        return f"SELECT {every_column_as(table, 'NULL')} WHERE false"
    schema = ", ".join(
        f"'{name}': {{name: '{name}', type: '{kind}', default_value: NULL}}"
        for name, kind in sql_types(table).items()
    )
    return f"FROM read_parquet({file_list(paths)}, hive_partitioning = false, schema = MAP {{{schema}}})"


def select_failure(table: Contract, message: str) -> str:
    """The error is in the filter and in every column, or DuckDB would skip it for count(*) or a WHERE clause."""
    error = f"CAST(error({quoted(message)}) AS VARCHAR)"
    return f"SELECT {every_column_as(table, 'fault')} FROM (SELECT {error} AS fault) WHERE length(fault) > 0"
