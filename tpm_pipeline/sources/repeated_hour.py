"""Telling apart the two passes through 02:00 and 02:30 on the day that daylight saving ends.

Frames come with `interval_start` set to the first pass, and `repeated` true where it may be the second.
They leave with `repeated` still true only where that could not be decided.
"""

from collections.abc import Sequence

import polars as pl

from tpm_pipeline.contracts.calendar import TIME_ZONE

AMBIGUOUS = "the time falls in the hour that daylight saving repeats, and nothing shows which pass it is"
_START, _REPEATED = pl.col("interval_start"), pl.col("repeated")


def decide(rows: pl.DataFrame, second: pl.Expr) -> pl.DataFrame:
    """Apply a verdict: true for the second pass, false for the first, null for undecided."""
    if not rows["repeated"].any():
        return rows
    later = pl.when(_REPEATED & second).then(_START + pl.duration(hours=1)).otherwise(_START)
    return rows.with_columns(interval_start=later, repeated=_REPEATED & second.is_null())


def _wall_clock(instant: pl.Expr) -> pl.Expr:
    return instant.dt.convert_time_zone(TIME_ZONE).dt.replace_time_zone(None)


def marked_files(rows: pl.DataFrame, file: str) -> pl.Series:
    """The files that mark the second pass. Until a verdict is applied, no other has a row in it."""
    times = rows.select(_START.rle().struct.field("value").alias("interval_start"))
    second_pass = times.filter(_wall_clock(_START) == _wall_clock(_START - pl.duration(hours=1)))
    return rows.select(file, _START).join(second_pass, on=_START, how="semi")[file].unique()


def by_mark(rows: pl.DataFrame, file: str) -> pl.DataFrame:
    """In a file that writes the second pass as 02;30, a colon is the first. Apply it before any other rule."""
    if not rows["repeated"].any():
        return rows
    return decide(rows, pl.when(pl.col(file).is_in(marked_files(rows, file).implode())).then(False))


def by_period(rows: pl.DataFrame) -> pl.DataFrame:
    """By a column `period` of labels such as TP7: the second pass is periods 7 and 8."""
    return decide(rows, pl.col("period").str.extract(r"(\d+)").cast(pl.Int64, strict=False) > 6)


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
