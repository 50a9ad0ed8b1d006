"""Who has each connection asset when. A spell is a run of days in one month in which a branch keeps its customers."""

from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.sums import totals

SPELL = ["branch", "from_date"]


class Spells(NamedTuple):
    guides: pl.DataFrame
    """Each branch's rental and is_hvdc, from from_date to to_date. Most have one row, for the whole month."""
    connection: pl.DataFrame
    """Each customer and share in each spell. A branch has none in a spell in which it is no connection asset."""


def _first_and_last_day(month: str) -> tuple[date, date]:
    return calendar.first_day(month), calendar.first_day(calendar.add_months(month, 1)) - timedelta(days=1)


def _holds_within(first: date | pl.Expr, last: date | pl.Expr) -> pl.Expr:
    """A blank date is open."""
    return (pl.col("from_date") <= last).fill_null(True) & (pl.col("to_date") >= first).fill_null(True)


def holds_in(month: str) -> pl.Expr:
    """Picks the rows of connection_assets.csv that hold on some day of the month."""
    return _holds_within(*_first_and_last_day(month))


def _divided_months(connection: pl.DataFrame, month: str) -> pl.DataFrame:
    """The spells of the branches that have a row which starts or ends within the month."""
    first, last = _first_and_last_day(month)
    listed = connection.filter(holds_in(month))
    day_after = pl.col("to_date").clip(upper_bound=last).dt.offset_by("1d")
    changes = pl.concat([listed.select(SPELL), listed.select("branch", from_date=day_after)])
    changes = changes.filter(pl.col("from_date").is_between(first, last, closed="right"))
    starts = pl.concat([changes, changes.with_columns(from_date=first)]).unique().sort(SPELL)
    next_start = pl.col("from_date").shift(-1).over("branch")
    return starts.with_columns(to_date=next_start.dt.offset_by("-1d").fill_null(last))


def _guides_by_spell(
    guides: pl.DataFrame, days: pl.DataFrame, connection: pl.DataFrame, month: str
) -> pl.DataFrame:
    first, last = _first_and_last_day(month)
    guides = guides.select("branch", "rental", "is_hvdc")
    divided = _divided_months(connection, month)
    in_spell = divided.join(days, on="branch").filter(
        pl.col("trading_date").is_between("from_date", "to_date")
    )
    parts = totals(in_spell, [*SPELL, "to_date"], "rental").join(guides.drop("rental"), on="branch")
    whole = guides.join(parts, on="branch", how="anti").with_columns(from_date=first, to_date=last)
    return pl.concat([whole, parts], how="diagonal").sort(SPELL)


def spells_of(month: str, guides: pl.DataFrame, days: pl.DataFrame, connection: pl.DataFrame) -> Spells:
    """Divide the month's branch rentals wherever a connection asset changes hands, by what it earned each day.

    `guides` and `days` are the month's branch_rentals and branch_rental_days.
    """
    by_spell = _guides_by_spell(guides, days, connection, month)
    start = pl.col("start")
    in_force = by_spell.select("branch", start="from_date").join(connection, on="branch")
    in_force = in_force.filter(_holds_within(start, start)).with_columns(from_date=start)
    return Spells(by_spell, totals(in_force, [*SPELL, "customer"], share=pl.col("share").fill_null(1)))


def without_customers(spells: Spells, connection: pl.DataFrame) -> pl.DataFrame:
    """The spells in which a branch that is a connection asset at other times has no customer."""
    listed = spells.guides.join(connection, on="branch", how="semi")
    return listed.join(spells.connection, on=SPELL, how="anti").sort(SPELL)


def is_whole_month(first: date, last: date) -> bool:
    return (first, last) == _first_and_last_day(f"{first:%Y-%m}")
