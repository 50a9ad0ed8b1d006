"""A calendar year of one metered dataset as an array, and the check that the year is whole."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import counted, some

HALF_HOUR = 0.5
HALF_HOURS_IN_A_DAY = 48
MOST_HALF_HOURS_LEFT_OUT = 24
# Meters come and go, so a half-hour is missing only if it lacks both this share of them and this many.
_SHARE_OF_METERS_ABSENT, _METERS_ABSENT = 0.2, 5


class Readings(NamedTuple):
    meters: pl.DataFrame
    """What each row of `mw` is of, in sorted order."""
    mw: np.ndarray
    """By meter and half-hour; NaN where there is no reading."""


def half_hours_of(year: int) -> pl.Series:
    """When each half-hour of the local year starts."""
    first, end = (calendar.midnight(date(each, 1, 1)) for each in (year, year + 1))
    return pl.datetime_range(first, end, timedelta(minutes=30), closed="left", time_unit="us", eager=True)


def local_days(starts: pl.Series) -> pl.Series:
    return starts.dt.convert_time_zone(calendar.TIME_ZONE).dt.date()


def as_readings(rows: pl.DataFrame, keys: Sequence[str], starts: pl.Series) -> Readings:
    """From rows with interval_start and mwh, all within the year, of which no two have the same keys and time."""
    meters = rows.select(keys).unique().sort(pl.col(keys).cast(pl.String))
    numbered = rows.select(keys).join(meters.with_row_index("meter"), on=keys, maintain_order="left")
    half_hour = np.searchsorted(
        starts.to_physical().to_numpy(), rows["interval_start"].to_physical().to_numpy()
    )
    mw = np.full((meters.height, len(starts)), np.nan)
    mw[numbered["meter"].to_numpy(), half_hour] = rows["mwh"].to_numpy() / HALF_HOUR
    return Readings(meters.cast(AS_TEXT), mw)


def summed_by(readings: Readings, keys: Sequence[str]) -> Readings:
    groups = readings.meters.with_row_index("rows").group_by(keys).agg("rows").sort(keys)
    mw = np.zeros((groups.height, readings.mw.shape[1]))
    for group, rows in enumerate(groups["rows"].to_list()):
        mw[group] = readings.mw[rows].sum(axis=0)
    return Readings(groups.drop("rows"), mw)


def missing_half_hours(readings: Readings) -> np.ndarray:
    """Those with no readings, or with far fewer than usual, as a file that was cut short leaves them."""
    count = np.isfinite(readings.mw).sum(axis=0)
    if not count.any():
        return count == 0
    usual = np.median(count[count > 0])
    return (count == 0) | (usual - count > max(_SHARE_OF_METERS_ABSENT * usual, _METERS_ABSENT))


def _name_days(days: pl.Series) -> str:
    """Whole months as months, and then the other days."""
    by_month = days.unique().sort().to_frame("day").with_columns(month=pl.col("day").dt.strftime("%Y-%m"))
    is_whole = pl.len().over("month") == pl.col("day").dt.month_end().dt.day()
    months = calendar.name_months(set(by_month.filter(is_whole)["month"]))
    return ", ".join(filter(None, [months, some(by_month.filter(~is_whole)["day"], 10)]))


def problems_with_coverage(missing: np.ndarray, starts: pl.Series, dataset: str, files: str) -> list[str]:
    if missing.sum() <= MOST_HALF_HOURS_LEFT_OUT:
        return []
    days = _name_days(local_days(starts.filter(missing)))
    return [
        f"The year's {dataset} is missing or incomplete for {days}. "
        f"Put EMI's whole {files} files in market/, or choose another year."
    ]


def notes_on_half_hours_left_out(missing: np.ndarray, starts: pl.Series) -> list[str]:
    if not missing.any():
        return []
    times = some(map(calendar.show, starts.filter(missing)), 4)
    return [
        f"Left out of the year, for lack of readings: {counted(int(missing.sum()), 'half-hour')} ({times})."
    ]


def notes_on_gaps(mw: np.ndarray, names: pl.Series, what: str) -> list[str]:
    """On the meters that have no readings for part of the year."""
    hours = np.isnan(mw).sum(axis=1) * HALF_HOUR
    gaps = pl.DataFrame({"name": names, "hours": hours}).filter(pl.col("hours") > 0)
    gaps = gaps.group_by("name").agg(pl.max("hours")).sort("hours", "name", descending=[True, False])
    if gaps.is_empty():
        return []
    listed = some((f"{name} ({hours:,g} h)" for name, hours in gaps.iter_rows()), 20)
    return [f"{what} counts as zero where it has no readings: {listed}."]
