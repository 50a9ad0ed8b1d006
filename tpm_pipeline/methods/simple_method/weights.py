"""Weights for trading periods in the mean contributions (Assumptions Book 410 and its footnote).

A spell runs without a break from its first half-hour to its last. Half-hours in no spell weigh 1.
"""

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.sums import totals

_ONE_DAY = pl.duration(days=1)


def _half_hours_on(day: pl.Expr) -> pl.Expr:
    """46, 48 or 50."""
    return (calendar.day_start(day + _ONE_DAY) - calendar.day_start(day)).dt.total_minutes() // 30


def spells_of(rows: pl.DataFrame) -> pl.DataFrame:
    """The file's rows in time order, with blank trading periods filled in, and the instants `start` and `end`."""
    filled = rows.with_columns(
        pl.col("from_trading_period").fill_null(1),
        pl.col("to_trading_period").fill_null(_half_hours_on(pl.col("to_date"))),
    )
    return filled.with_columns(
        start=calendar.period_start(pl.col("from_date"), pl.col("from_trading_period")),
        end=calendar.period_start(pl.col("to_date"), pl.col("to_trading_period") + 1),
    ).sort("start", "row")


def for_period(spells: pl.DataFrame, name: str) -> pl.DataFrame:
    """The spells that name the measurement period, and those for every period."""
    return spells.filter(pl.col("measurement_period").fill_null(name) == name)


def missing_trading_periods(spells: pl.DataFrame, label: str) -> list[str]:
    """A problem for each trading period that its day does not have."""
    problems = []
    for side in ("from", "to"):
        day, period = pl.col(f"{side}_date"), pl.col(f"{side}_trading_period")
        ends = spells.select("row", day, period, most=_half_hours_on(day))
        problems += [
            f"{label}, row {row}: {date} has no trading period {number}. Give 1 to {most}."
            for row, date, number, most in ends.filter(period > pl.col("most")).iter_rows()
        ]
    return problems


def backward_spells(spells: pl.DataFrame, label: str) -> list[str]:
    rows = spells.filter(pl.col("end") <= pl.col("start"))["row"]
    return [f"{label}, row {row}: the spell ends before it starts. Swap its ends." for row in rows]


def _overlapping_rows(spells: pl.DataFrame) -> set[tuple[int, int]]:
    """Each spell that starts before an earlier one has ended, with the earlier one that ends last."""
    latest_end = pl.col("end").cum_max()
    row_ending_last = pl.when(pl.col("end") == latest_end).then("row").forward_fill()
    pairs = spells.with_columns(earlier=row_ending_last.shift()).filter(pl.col("start") < latest_end.shift())
    return {(min(pair), max(pair)) for pair in pairs.select("earlier", "row").iter_rows()}


def overlaps(spells: pl.DataFrame, label: str) -> list[str]:
    """A problem wherever one measurement period would have two weights for a half-hour."""
    pairs = _overlapping_rows(spells.filter(pl.col("measurement_period").is_null()))
    for name in spells["measurement_period"].drop_nulls().unique():
        pairs |= _overlapping_rows(for_period(spells, name))
    return [
        f"{label}, row {later}: the spell overlaps that of row {earlier}. Give each half-hour one weight."
        for earlier, later in sorted(pairs)
    ]


def with_weights(intervals: pl.DataFrame, spells: pl.DataFrame) -> pl.DataFrame:
    """The intervals in time order, each with its `weight` and the `row` of its spell, which is null for none."""
    latest_spell = intervals.sort("interval_start").join_asof(
        spells.select("start", "end", "row", "weight"), left_on="interval_start", right_on="start"
    )
    is_inside = pl.col("interval_start") < pl.col("end")
    return latest_spell.select(
        *intervals.columns,
        row=pl.when(is_inside).then("row"),
        weight=pl.when(is_inside).then("weight").otherwise(1.0),
    )


def spells_with_hours(spells: pl.DataFrame, weighted_intervals: pl.DataFrame) -> pl.DataFrame:
    """The spells that cover any of the intervals, each with those intervals' `traced_hours`."""
    hours = totals(weighted_intervals.drop_nulls("row"), ["row"], traced_hours="hours")
    return spells.join(hours, on="row", maintain_order="left")
