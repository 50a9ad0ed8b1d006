"""How long each interval of the plain format lasts, and the half-hours that it covers.

Everything downstream weighs half-hours, so a longer interval is repeated in each half-hour that it reaches.
Durations are elapsed time: an hour is an hour on the days when the clocks change too.
"""

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import MOST_PROBLEMS, refuse, some

from .layout import Field

FIELDS = [
    Field("hours", "number", False, ("hours", "duration_hours"), suggested=False),
    Field("duration_minutes", "number", False, ("duration_minutes", "minutes"), suggested=False),
]
_HALF_HOUR = pl.duration(minutes=30)
_START, _END, _MINUTES = pl.col("interval_start"), pl.col("interval_end"), pl.col("minutes")


def _refuse_intervals(intervals: pl.DataFrame, what: str) -> None:
    refuse(
        [
            f"{r['source']}, row {r['row']}: the interval at {calendar.show(r['interval_start'])} "
            + what.format(**r)
            for r in intervals.head(MOST_PROBLEMS).iter_rows(named=True)
        ]
    )


def _stated(rows: pl.DataFrame) -> pl.DataFrame:
    """The first row to give each interval each of its durations."""
    exact = pl.col("hours") * 60
    # Five minutes is written as 0.083 or 0.08 hours.
    from_hours = pl.when((exact - exact.round()).abs() < 0.25).then(exact.round()).otherwise(exact)
    columns = (
        rows.filter(minutes.is_not_null()).select(_START, "source", "row", minutes=minutes)
        for minutes in (from_hours, pl.col("duration_minutes"))
    )
    return pl.concat(columns).unique(["interval_start", "minutes"], keep="first", maintain_order=True)


def _check_lengths(stated: pl.DataFrame) -> None:
    wrong = stated.filter(~_MINUTES.is_between(1, 25 * 60))
    _refuse_intervals(wrong, "lasts {minutes:g} minutes. Give a duration between a minute and a day.")


def _check_rows_agree(stated: pl.DataFrame) -> None:
    firsts = stated.with_columns(
        pl.col("source", "row", "minutes").first().over(_START).name.prefix("first_")
    )
    _refuse_intervals(
        firsts.filter(pl.col("first_minutes") != _MINUTES),
        "lasts {minutes:g} minutes, but {first_minutes:g} in {first_source}, row {first_row}. Give one duration.",
    )


def _check_no_overlap(intervals: pl.DataFrame) -> None:
    spaced = intervals.with_columns(gap=(_START.shift(-1) - _START).dt.total_seconds() / 60)
    _refuse_intervals(
        spaced.filter(_START.shift(-1) < _END),
        "lasts {minutes:g} minutes, and overlaps the next, which starts after {gap:g}. "
        "Correct its duration, or plain_minutes under [market].",
    )


def _check_within_the_day(intervals: pl.DataFrame) -> None:
    """Days are read and stored apart, so the part after midnight could not be set against that day's cases."""
    last_day = calendar.trading_date(_END - pl.duration(microseconds=1))
    _refuse_intervals(
        intervals.filter(last_day != calendar.trading_date(_START)),
        "lasts {minutes:g} minutes, and runs past midnight in New Zealand. Split it in two at midnight.",
    )


def intervals(branches: pl.DataFrame, nodes: pl.DataFrame, minutes: int | None) -> pl.DataFrame:
    """Each `case` in time order, with its `interval_end`: by a column, else by the setting, else null."""
    stated = pl.concat([_stated(branches), _stated(nodes)])
    _check_lengths(stated)
    _check_rows_agree(stated)
    first_rows = branches.select("case", _START, "source", "row").unique("case", keep="first")
    timed = (
        first_rows.join(stated.select(_START, _MINUTES).unique(), on="interval_start", how="left")
        .with_columns(_MINUTES.fill_null(pl.lit(minutes, pl.Float64)))
        .with_columns(interval_end=_START + pl.duration(seconds=(_MINUTES * 60).round().cast(pl.Int64)))
        .sort(_START)
    )
    _check_no_overlap(timed)
    _check_within_the_day(timed)
    return timed


def pieces(timed: pl.DataFrame) -> pl.DataFrame:
    """A row for each half-hour that each interval reaches, starting no earlier than the interval does."""
    first = _START.dt.truncate("30m")
    count = ((_END - first).dt.total_seconds() / 1800).ceil().cast(pl.Int64).fill_null(1)
    numbered = timed.with_columns(number=pl.int_ranges(count)).explode("number")
    half_hour = first + pl.duration(minutes=30 * pl.col("number"))
    return numbered.with_columns(
        half_hour=half_hour,
        interval_start=pl.max_horizontal(_START, half_hour),
        interval_end=pl.when(_END.is_not_null()).then(pl.min_horizontal(_END, half_hour + _HALF_HOUR)),
    )


def note_on_wide_spacing(timed: pl.DataFrame) -> list[str]:
    untimed = timed.filter(_END.is_null())
    # A file may hold one interval or many, so the spacing is judged over all of them as well as in each.
    usual_gap = _START.diff().dt.total_minutes().quantile(0.5, "lower")
    wide = untimed.filter((usual_gap.over("source").fill_null(usual_gap)) > 30)
    if wide.is_empty():
        return []
    return [
        f"{some(wide['source'].unique().sort(), 3)}: the intervals are more than half an hour apart, and each "
        "was assumed to last half an hour. If they last longer, add a column hours, or set plain_minutes "
        "under [market]."
    ]


def note_on_part_cover(covering: pl.DataFrame) -> list[str]:
    seconds = (_END - _START).dt.total_seconds()
    short = covering.filter(
        (seconds.sum().over("half_hour") < 1800) & _END.is_not_null().all().over("half_hour")
    )
    if short.is_empty():
        return []
    return [
        f"{some(short['source'].unique().sort(), 3)}: the intervals cover only part of some half-hours. "
        "Each such half-hour counts in full, at the flows of the intervals in it."
    ]
