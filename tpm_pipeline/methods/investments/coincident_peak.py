"""Mean historical coincident peak offtake (Assumptions Book 353 and 354)."""

from collections.abc import Sequence

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.simple_method.own_months import Stay
from tpm_pipeline.methods.sums import total, totals
from tpm_pipeline.methods.tracing import volumes as traced_volumes

from .connections import Place, is_at, with_history_handed_over
from .stays import CustomerHistory

_HALF_HOUR = ["capacity_year", "interval_start"]
_HALF_HOURS_IN_A_YEAR = 2 * 24 * 365.25


def half_hourly_offtake(
    month: str, intervals: pl.DataFrame, node_flows: pl.DataFrame, customers: pl.DataFrame
) -> pl.DataFrame:
    """Each customer's net offtake at each location in each half-hour of a month."""
    half_hours = traced_volumes.half_hours(traced_volumes.node_volumes(intervals, node_flows))
    netted = regional_benefits.netted(half_hours.with_columns(region=pl.lit("")), customers)
    return netted.cast(AS_TEXT).select(
        "interval_start",
        "customer",
        "point_of_connection",
        mwh=pl.col("offtake_mw") / 2,
        month=pl.lit(month),
        capacity_year=pl.lit(calendar.capacity_year(month)),
    )


def at_peaks(offtake: pl.DataFrame, periods: int) -> pl.DataFrame:
    """The rows of each capacity year's highest half-hours, with a `weight` by which the years count alike."""
    highest_first = totals(offtake, _HALF_HOUR, "mwh").sort("mwh", descending=True, maintain_order=True)
    peaks = highest_first.group_by("capacity_year", maintain_order=True).head(periods).drop("mwh")
    weight = 1 / pl.len().over("capacity_year") / pl.col("capacity_year").n_unique()
    return offtake.join(peaks.with_columns(weight=weight), on=_HALF_HOUR)


def _mean_at_peaks(peaks: pl.DataFrame, place: Place) -> float:
    weight = peaks.unique("interval_start").select(total("weight")).item()
    return peaks.filter(is_at(place)).select(total(pl.col("mwh") * pl.col("weight"))).item() / weight


def _peak_of_stay(
    stay: Stay, peaks: pl.DataFrame, offtake: pl.DataFrame, periods: int, annual: pl.DataFrame
) -> float:
    """Paragraph 357, as we read it: from the best data that the customer has."""
    place = Place(stay.location, stay.customer)
    is_since = pl.col("interval_start") >= calendar.midnight(stay.first_day)
    if (peaks_since := peaks.filter(is_since)).height:
        return _mean_at_peaks(peaks_since, place)
    if (offtake_since := offtake.filter(is_since, pl.col("month") <= stay.last_month)).height:
        return _mean_at_peaks(at_peaks(offtake_since, periods), place)
    # It has volumes from another source but no cases, so its load is taken to be flat.
    annual_mwh = annual.filter(location=stay.location, customer=stay.customer)["ira"].sum()
    return float(annual_mwh) / _HALF_HOURS_IN_A_YEAR


def peak_allocators(
    offtake: pl.DataFrame, periods: int, history: CustomerHistory, stays: Sequence[Stay], annual: pl.DataFrame
) -> pl.DataFrame:
    """Each customer's mean MWh in the peak half-hours of its own time. `annual` has its annual offtake as `ira`."""
    peaks = at_peaks(offtake.filter(pl.col("month").is_in(history.months)), periods)
    peaks = with_history_handed_over(peaks, history.late_hand_overs, ["mwh"])
    peaks_by_location = peaks.rename({"point_of_connection": "location"})
    measured = totals(peaks_by_location, ["location", "customer"], ira=pl.col("mwh") * pl.col("weight"))
    estimates = [
        (stay.location, stay.customer, _peak_of_stay(stay, peaks, offtake, periods, annual))
        for stay in stays
        if history.has_volumes(stay)
    ]
    estimated = pl.DataFrame(estimates, measured.schema, orient="row")
    return pl.concat([measured.join(estimated, on=["location", "customer"], how="anti"), estimated])
