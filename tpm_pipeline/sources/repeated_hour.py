"""Telling apart the two passes through 02:00 and 02:30 on the day that daylight saving ends.

Frames come with `interval_start` set to the first pass, and `repeated` true where it may be the second.
They leave with `repeated` still true only where that could not be decided.
"""

from collections.abc import Sequence

import polars as pl

AMBIGUOUS = "the time falls in the hour that daylight saving repeats, and nothing shows which pass it is"
_START, _REPEATED = pl.col("interval_start"), pl.col("repeated")


def decide(rows: pl.DataFrame, second: pl.Expr) -> pl.DataFrame:
    """Apply a verdict: true for the second pass, false for the first, null for undecided."""
    if not rows["repeated"].any():
        return rows
    later = pl.when(_REPEATED & second).then(_START + pl.duration(hours=1)).otherwise(_START)
    return rows.with_columns(interval_start=later, repeated=_REPEATED & second.is_null())


def by_stamp(rows: pl.DataFrame, stamp: pl.Expr) -> pl.DataFrame:
    """By the instant at which the row's case begins: the interval cannot be before that."""
    ahead = (stamp - _START).dt.total_minutes()
    return decide(rows, pl.when(ahead < 90).then(ahead >= 30))


def by_row_order(rows: pl.DataFrame, file: str, entity: Sequence[str]) -> pl.DataFrame:
    """By the clock stepping back once within a file, or else by each entity appearing exactly twice."""
    if not rows["repeated"].any():
        return rows
    hour: list[str | pl.Expr] = [file, "repeated", _START.dt.date()]
    steps = (_START.shift() > _START).fill_null(False).cum_sum().over(hour)
    rows = rows.with_columns(_steps=steps, _copies=pl.len().over(*hour, "interval_start", *entity))
    straddles = pl.col("_steps").n_unique().over(*hour, *entity) > 1
    rows = rows.with_columns(_straddles=straddles, _copy=pl.int_range(pl.len()).over(*hour, _START, *entity))
    verdict = (
        pl.when(((pl.col("_steps").max() == 1) & pl.col("_straddles").any()).over(hour))
        .then(pl.col("_steps") == 1)
        .when((pl.col("_copies") == 2).all().over(*hour, "interval_start"))
        .then(pl.col("_copy") == 1)
    )
    return decide(rows, verdict).drop("_steps", "_copies", "_straddles", "_copy")
