"""New Zealand trading time. Tables hold instants; months, days and trading periods are local."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import polars as pl

TIME_ZONE = "Pacific/Auckland"
NZ = ZoneInfo(TIME_ZONE)
INSTANT = pl.Datetime("us", "UTC")
FIRST_MONTH = "2009-07"


def _index(month: str) -> int:
    return int(month[:4]) * 12 + int(month[5:7]) - 1


def add_months(month: str, count: int) -> str:
    year, zero_based = divmod(_index(month) + count, 12)
    return f"{year:04d}-{zero_based + 1:02d}"


def months_between(first: str, last: str) -> list[str]:
    """The months from first to last, both included."""
    return [add_months(first, step) for step in range(_index(last) - _index(first) + 1)]


def month_runs(months: Iterable[str]) -> list[list[str]]:
    """The months, in runs without gaps."""
    numbered = enumerate(sorted(months))
    return [[m for _, m in run] for _, run in groupby(numbered, lambda pair: _index(pair[1]) - pair[0])]


def name_months(months: Iterable[str]) -> str:
    """Months as a reader would list them: '2016-09 to 2017-02, 2019-05'."""
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in month_runs(months))


def this_month() -> str:
    return datetime.now(NZ).strftime("%Y-%m")


def first_day(month: str) -> date:
    return date.fromisoformat(f"{month}-01")


def midnight(day: date) -> datetime:
    """The instant at which a trading day starts."""
    return datetime(day.year, day.month, day.day, tzinfo=NZ).astimezone(UTC)


def half_hours_in(month: str) -> int:
    span = midnight(first_day(add_months(month, 1))) - midnight(first_day(month))
    return span // timedelta(minutes=30)


def local_instant(wall: datetime) -> tuple[datetime, bool]:
    """The first instant at which clocks showed `wall`, and whether they showed it again an hour later."""
    first, second = (wall.replace(tzinfo=NZ, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:
        raise ValueError("falls in the hour that daylight saving skips")
    return first, first != second


def show(instant: datetime) -> str:
    return instant.astimezone(NZ).strftime("%Y-%m-%d %H:%M")


def trading_date(instant: pl.Expr) -> pl.Expr:
    return instant.dt.convert_time_zone(TIME_ZONE).dt.date()


def day_start(day: pl.Expr) -> pl.Expr:
    return day.cast(pl.Datetime("us")).dt.replace_time_zone(TIME_ZONE).dt.convert_time_zone("UTC")


def trading_period(instant: pl.Expr) -> pl.Expr:
    """1 to 46, 48 or 50: half-hours elapsed since local midnight."""
    return (instant - day_start(trading_date(instant))).dt.total_minutes() // 30 + 1


def period_start(day: pl.Expr, period: pl.Expr) -> pl.Expr:
    return day_start(day) + pl.duration(minutes=(period - 1) * 30)


def capacity_year_start(month: str) -> str:
    """The September in which a month's capacity year starts."""
    return f"{add_months(month, -8)[:4]}-09"


def capacity_year(month: str) -> str:
    year = int(capacity_year_start(month)[:4])
    return f"{year}/{(year + 1) % 100:02d}"


def name_pricing_year(year: int) -> str:
    return f"{year}/{(year + 1) % 100:02d}"


def first_pricing_year_from(day: date) -> int:
    """The first pricing year that starts on or after the day."""
    return day.year if day <= date(day.year, 4, 1) else day.year + 1
