"""The Book's tables as a study has them, and whose each row is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market_model.book import BookParameters
from tpm_pipeline.contracts.table import Contract, columns_of, key_of

Row = dict[str, Any]


@dataclass(frozen=True)
class Book:
    tables: dict[Contract, pl.DataFrame]
    """In order of key. Each row also has its `row` in the file, and `whose` it is: book, ours or yours."""
    labels: dict[Contract, str]
    edited: set[Contract]
    """Those whose rows are not just the shipped ones."""

    def rows(self, table: Contract, **equal: Any) -> list[Row]:
        rows = self.tables[table]
        return (rows.filter(**equal) if equal else rows).to_dicts()

    def by_key(self, table: Contract) -> dict[str, Row]:
        (name,) = key_of(table)
        return {row[name]: row for row in self.rows(table)}

    def row(self, table: Contract, name: str) -> Row:
        """One that must be there."""
        rows = self.by_key(table)
        if name not in rows:
            raise TpmError(f"{self.labels[table]} has no row for {name}. Add one.{nearest(name, rows)}")
        return rows[name]

    def parameter(self, name: str) -> float:
        return self.row(BookParameters, name)["value"]

    def where(self, table: Contract, row: Row) -> str:
        return f"{self.labels[table]}, row {row['row']}"


def marked(table: Contract, rows: pl.DataFrame, shipped: pl.DataFrame) -> pl.DataFrame:
    """The rows in order of key, with `whose`. A row that was not shipped is the user's, whatever it cites."""
    columns = list(columns_of(table))
    is_ours = pl.col("source").str.starts_with("ours")
    owners = shipped.select(*columns, whose=pl.when(is_ours).then(pl.lit("ours")).otherwise(pl.lit("book")))
    rows = rows.join(owners, on=columns, how="left", nulls_equal=True)
    return rows.with_columns(pl.col("whose").fill_null("yours")).sort(key_of(table))


def interpolated(rows: list[Row], column: str, years: np.ndarray, absent: float) -> np.ndarray:
    """A column in each year: on straight lines between the rows' years, and held beyond them."""
    if not rows:
        return np.full(len(years), absent)
    return np.interp(years, [row["year"] for row in rows], [row[column] for row in rows])
