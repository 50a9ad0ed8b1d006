"""How a table is declared, and what is derived from the declaration."""

import math
from functools import cache
from inspect import cleandoc
from typing import Annotated, Any

import pandera.polars as pa
import polars as pl
from pandera.engines.polars_engine import DateTime
from pandera.errors import SchemaError

from .codes import all_different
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


def _descendants(table: Contract) -> list[Contract]:
    return [each for child in table.__subclasses__() for each in (child, *_descendants(child))]


@cache
def contract_named(name: str) -> Contract:
    """Among those that have been imported."""
    return next(table for table in _descendants(Table) if name_of(table) == name and table.__name__[0] != "_")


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


def conform(table: Contract, frame: pl.DataFrame, keep_categories: bool = False) -> pl.DataFrame:
    """The table's columns in its order and types. A column that may be null may be left out."""
    types: dict[Any, Any] = dict(types_of(table))
    absent = [name for name in types if name not in frame.columns]
    if required := [name for name in absent if not columns_of(table)[name].nullable]:
        raise TpmError(f"{name_of(table)} lacks the column {', '.join(required)}.")
    if keep_categories:
        types |= {
            name: kind for name, kind in frame.schema.items() if name in types and kind == pl.Categorical
        }
    return frame.with_columns(pl.lit(None).alias(name) for name in absent).select(list(types)).cast(types)


def all_finite(numbers: pl.Series) -> bool:
    return math.isfinite(numbers.sum())


@cache
def _schema(table: Contract, categories: tuple[str, ...]) -> pa.DataFrameSchema:
    numbers = [name for name, dtype in types_of(table).items() if dtype.is_float()]

    def finite(data: pa.PolarsData) -> bool:
        return all(map(all_finite, data.lazyframe.select(numbers).collect(engine="in-memory")))

    checks = [pa.Check(finite, error="a number is not finite")]
    schema = pa.DataFrameSchema(columns_of(table), checks=checks, strict=True)
    return schema.update_columns({name: {"dtype": pl.Categorical} for name in categories})


def validate(table: Contract, frame: pl.DataFrame) -> pl.DataFrame:
    """The conformed frame, or an error that says how it breaks the contract. Large tables keep their categories."""
    frame = conform(table, frame, keep_categories=issubclass(table, IntervalTable))
    broken = f"{name_of(table)} breaks its contract and was not stored"
    if not all_different(frame, key_of(table)):
        raise TpmError(f"{broken}: two rows have one key")
    try:
        return _schema(
            table, tuple(n for n, kind in frame.schema.items() if kind == pl.Categorical)
        ).validate(frame)
    except SchemaError as error:
        raise TpmError(f"{broken}: {' '.join(str(error).split())[:300]}") from None


def in_time_order(rows: pl.DataFrame) -> pl.DataFrame:
    if rows["interval_start"].is_sorted():
        return rows.with_columns(rows["interval_start"].set_sorted())  # which spares later steps the search
    return rows.sort("interval_start", maintain_order=True)
