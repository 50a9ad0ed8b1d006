"""A table's Parquet files: stored under the hash of their content, and read in today's columns."""

import io
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.table import Contract, empty, types_of

from .files import put_in_place, scratch, sha256_of
from .integrity import HASH_DIGITS, fault_of


def _metadata_of_text(rows: pl.DataFrame) -> dict[str, str] | None:
    """With this metadata, categories are written as the very bytes that text would be, but sooner."""
    if pl.Categorical not in rows.dtypes:
        return None
    sample = io.BytesIO()
    rows.clear().cast(AS_TEXT).write_parquet(sample)
    return pl.read_parquet_metadata(sample.getvalue())


def store_rows(folder: Path, table: str, rows: pl.DataFrame) -> str:
    """Write the rows, and return their file's name."""
    with scratch(folder) as partial:
        rows.write_parquet(
            partial, compression="lz4", row_group_size=1 << 20, metadata=_metadata_of_text(rows)
        )
        name = f"{table}.{sha256_of(partial)[:HASH_DIGITS]}.parquet"
        if fault_of(folder / name):  # a sound twin is left alone, since someone may have it open
            put_in_place(partial, folder / name)
    return name


def scan_rows(table: Contract, files: Sequence[Path] | Sequence[bytes]) -> pl.LazyFrame:
    """The files' rows, whichever release wrote them. A column that they were written without is null."""
    if not files:
        return empty(table).lazy()
    return pl.scan_parquet(
        list(files),  # type: ignore[arg-type]
        schema=types_of(table),
        missing_columns="insert",
        extra_columns="ignore",
        cast_options=pl.ScanCastOptions(integer_cast=["upcast", "allow-float"], float_cast="upcast"),
        glob=False,
        hive_partitioning=False,
    )
