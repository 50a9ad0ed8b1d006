"""How a table is declared, and what is derived from the declaration."""

from collections.abc import Sequence
from functools import cache
from inspect import cleandoc
from typing import Annotated, Any

import numpy as np
import pandera.polars as pa
import polars as pl
from pandera.engines.polars_engine import DateTime
from pandera.errors import SchemaError

from .errors import TpmError

Instant = Annotated[DateTime, False, "UTC", "us"]
DIRECTIONS = ["upstream", "downstream"]
GROUPS = ["supply", "demand"]
_SHARE_SLACK = 1e-9


def column(description: str, **checks: Any) -> Any:
    """A column. Its name ends in its unit; money is in the study's currency."""
    return pa.Field(description=description, **checks)


def key(description: str, **checks: Any) -> Any:
    """A column of the table's key."""
    return column(description, metadata={"key": True}, **checks)


def fraction(description: str, **checks: Any) -> Any:
    return column(description, ge=0, le=1 + _SHARE_SLACK, **checks)


class Table(pa.DataFrameModel):
    """The base of every contract. A table is named after its class, in snake case."""


class IntervalTable(Table):
    """A table with rows for each traced interval: large, and stored in time order."""

    interval_start: Instant = key("When the interval starts.")


class MonthTable(Table):
    month: str = key("The local month, as YYYY-MM.")


class PeriodTable(Table):
    measurement_period: str = key("The period's name in tpm.toml.")


Contract = type[Table]


@cache
def name_of(table: Contract) -> str:
    return "".join(f"_{c.lower()}" if c.isupper() else c for c in table.__name__).lstrip("_")


def description_of(table: Contract) -> str:
    return " ".join(cleandoc(table.__doc__ or "").split())


@cache
def columns_of(table: Contract) -> dict[str, pa.Column]:
    return dict(table.to_schema().columns)


@cache
def types_of(table: Contract) -> pl.Schema:
    return pl.Schema({name: spec.dtype.type for name, spec in columns_of(table).items()})


def key_of(table: Contract) -> list[str]:
    return [name for name, spec in columns_of(table).items() if (spec.metadata or {}).get("key")]


def empty(table: Contract) -> pl.DataFrame:
    return pl.DataFrame(schema=types_of(table))


def conform(table: Contract, frame: pl.DataFrame) -> pl.DataFrame:
    """The table's columns in its order and types. A column that may be null may be left out."""
    absent = [name for name in types_of(table) if name not in frame.columns]
    if required := [name for name in absent if not columns_of(table)[name].nullable]:
        raise TpmError(f"{name_of(table)} lacks the column {', '.join(required)}.")
    filled = frame.with_columns(pl.lit(None).alias(name) for name in absent)
    return filled.select(pl.col(name).cast(dtype) for name, dtype in types_of(table).items())


def all_different(rows: pl.DataFrame, keys: Sequence[str]) -> bool:
    """Whether no two rows have the same keys. Hashes settle the usual case at a fraction of the cost."""
    hashes = np.sort(rows.select(keys).hash_rows().to_numpy())
    return bool((hashes[1:] != hashes[:-1]).all()) or not rows.select(keys).is_duplicated().any()


@cache
def _schema(table: Contract) -> pa.DataFrameSchema:
    numbers = [name for name, dtype in types_of(table).items() if dtype.is_float()]

    def finite(data: pa.PolarsData) -> bool:
        return all(
            column.is_finite().all() for column in data.lazyframe.select(numbers).collect(engine="in-memory")
        )

    def unique(data: pa.PolarsData) -> bool:
        return all_different(data.lazyframe.collect(engine="in-memory"), key_of(table))

    checks = [
        pa.Check(finite, error="a number is not finite"),
        pa.Check(unique, error="two rows have one key"),
    ]
    return pa.DataFrameSchema(columns_of(table), checks=checks, strict=True)


def validate(table: Contract, frame: pl.DataFrame) -> pl.DataFrame:
    """The conformed frame, or an error that says how it breaks the contract."""
    frame = conform(table, frame)
    try:
        _schema(table).validate(frame)
    except SchemaError as error:
        reason = " ".join(str(error).split())[:300]
        raise TpmError(f"{name_of(table)} breaks its contract and was not stored: {reason}") from None
    return frame


def in_time_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows["interval_start"].is_sorted() else rows.sort("interval_start", maintain_order=True)
