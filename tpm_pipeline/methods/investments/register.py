"""A row of the investment register, and what the methods share in reading an investment's other files."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.contracts.table import Contract, conform, empty

Inputs = Mapping[Contract, pl.DataFrame]
"""One investment's rows in each of the register's other reference files."""
Tables = dict[Contract, pl.DataFrame]
"""Results, by the table that they are rows of."""

# No real discount rate is this high: 1 is a slip for 1%, and 0.7 for 0.07.
_IMPLAUSIBLE_RATE = 0.5


class Investment(NamedTuple):
    """A row of investment_register.csv. The contract InvestmentRegister describes its columns."""

    name: str
    row: int
    """Its row number in the file, for messages."""
    value: float
    commissioned: date
    decided: date | None = None
    cascade_failure: bool | None = None
    return_period_years: float | None = None
    unserved_gwh: float | None = None
    regions: str | None = None
    life_years: int | None = None
    peak: bool | None = None
    clause: int | None = None
    vspd_runs: str | None = None
    discount_rate: float | None = None
    model: str | None = None


def investments_in(register: pl.DataFrame) -> list[Investment]:
    rows = register.rename({"investment": "name"}).select(Investment._fields)
    return [Investment(*row) for row in rows.iter_rows()]


def applies_to(investment: Investment) -> pl.Expr:
    """A row that names no investment is for all of them."""
    return (pl.col("investment") == investment.name).fill_null(True)


def as_rows_of(investment: Investment, tables: Tables) -> Tables:
    """With the investment's name, and only the contracts' columns, so that all investments' rows fit together."""
    name = pl.lit(investment.name)
    return {table: conform(table, rows.with_columns(investment=name)) for table, rows in tables.items()}


def stacked(tables: Iterable[Contract], parts: Sequence[Tables]) -> Tables:
    """Each table with the rows of all the parts that have any."""
    return {
        table: pl.concat([empty(table), *(part[table] for part in parts if table in part)])
        for table in tables
    }


def problem_of(investment: Investment, register_label: str, error: TpmError) -> str:
    """The methods' errors speak of "it", so each of their lines is put after the investment's row and name."""
    place = f"{register_label}, row {investment.row}: {investment.name}"
    return "\n".join(f"{place}: {line}" for line in str(error).splitlines())


def standard_method_rate(investment: Investment, default: float) -> float:
    """Paragraph 24: the rate of its investment test, if the register gives one, and otherwise the study's."""
    if investment.discount_rate is None:
        return default
    _check_rate_is_plausible(investment.discount_rate)
    return investment.discount_rate


def _check_rate_is_plausible(rate: float) -> None:
    if rate >= _IMPLAUSIBLE_RATE:
        raise TpmError(f"its discount_rate reads as {rate:.0%} a year. Write seven percent as 0.07 or 7%.")


def names_in(cell: str | None) -> list[str]:
    """The names in a cell that separates them by semicolons."""
    return [name.strip() for name in (cell or "").split(";") if name.strip()]


def check_rows_name_what_is_known(
    rows: pl.DataFrame, column: str, known: pl.Series, *, used_in: str, listed_in: str
) -> None:
    """As check_names_are_known, for rows that have their `row` in the file."""
    unknown = rows.filter(~pl.col(column).is_in(known.to_list()))
    first_rows = unknown.unique(column, keep="first", maintain_order=True)
    refuse(
        [
            f"{used_in}, row {row}: {column} '{name}' is not in {listed_in}. "
            f"Correct the name, or add it there.{nearest(name, known)}"
            for row, name in first_rows.select("row", column).iter_rows()
        ]
    )


def check_names_are_known(names: pl.Series, known: pl.Series, *, used_in: str, listed_in: str) -> None:
    """A name that matches nothing would drop out of a join, and silently make a benefit smaller."""
    unknown = sorted(set(names.drop_nulls().unique()) - set(known))
    refuse([f"'{name}' is in {used_in} but not in {listed_in}.{nearest(name, known)}" for name in unknown])
