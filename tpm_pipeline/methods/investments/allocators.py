"""The intra-regional allocators (IRAs) of the standard methods (Assumptions Book 3.3.7.2)."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Literal

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, nearest, some
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import volumes as traced_volumes

from .register import Investment

Measure = Literal["offtake", "injection", "peak_offtake", "peak_kvar"]
AllocatorsAt = Callable[[Measure, Sequence[str]], pl.DataFrame]
"""How a method asks for allocators: by a measure and at some locations. It gets location, customer and ira."""

FUTURE_CUSTOMER = "(future)"
"""The customer that supplied_iras.csv names for a future group's notional allocator (paragraph 358)."""
MEASURED_YEARS = 5
RECENT_YEARS = 2
CUSTOMER_AT_LOCATION = ["location", "customer"]
_GROUP_OF_MEASURE = {"offtake": "demand", "injection": "supply"}


def demand_measure(investment: Investment) -> Measure:
    """Paragraph 353: demand groups are shared by coincident peak offtake if it is a peak investment."""
    return "peak_offtake" if investment.peak else "offtake"


def annual_energy(volumes: pl.DataFrame, months: Sequence[str]) -> pl.DataFrame:
    """From the months' volumes: mean annual MWh by region, location, customer and customer_group."""
    volumes = volumes.rename({"point_of_connection": "location"})
    if volumes.is_empty():
        return volumes.select(
            "region", "location", "customer", ira_mwh="offtake_mwh", customer_group="region"
        )
    energy = regional_benefits.intra_regional_allocators(volumes, months, ["region", "location"])
    return energy.filter(pl.col("ira_mwh") > 0)


def annual_allocators(annual: pl.DataFrame, measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
    """Paragraph 353: mean annual offtake or injection. Annual energy gives no rows for the other measures."""
    customer_group = _GROUP_OF_MEASURE.get(measure, "")
    energy = annual.filter(pl.col("location").is_in(locations), customer_group=customer_group)
    return totals(energy, CUSTOMER_AT_LOCATION, ira="ira_mwh")


def half_hourly_offtake(
    month: str, intervals: pl.DataFrame, node_flows: pl.DataFrame, customers: pl.DataFrame
) -> pl.DataFrame:
    """Each customer's net offtake at each location in each half-hour of a month."""
    half_hours = traced_volumes.half_hours(traced_volumes.node_volumes(intervals, node_flows))
    netted = regional_benefits.netted(half_hours.with_columns(region=pl.lit("")), customers)
    return netted.cast(AS_TEXT).select(
        "interval_start",
        "customer",
        location="point_of_connection",
        mwh=pl.col("offtake_mw") / 2,
        capacity_year=pl.lit(calendar.capacity_year(month)),
    )


def coincident_peak(offtake: pl.DataFrame, periods: int) -> pl.DataFrame:
    """Paragraphs 353 and 354: mean MWh in each capacity year's highest half-hours of the region's offtake."""
    half_hour = ["capacity_year", "interval_start"]
    highest_first = totals(offtake, half_hour, "mwh").sort("mwh", descending=True, maintain_order=True)
    peaks = highest_first.group_by("capacity_year", maintain_order=True).head(periods).drop("mwh")
    weight = 1 / pl.len().over("capacity_year") / pl.col("capacity_year").n_unique()
    at_peaks = offtake.join(peaks.with_columns(weight=weight), on=half_hour)
    return totals(at_peaks, CUSTOMER_AT_LOCATION, ira=pl.col("mwh") * pl.col("weight"))


def years_before(decided: date) -> list[str]:
    """Paragraph 356: the months of the five complete capacity years before a decision."""
    year_start = calendar.capacity_year_start(f"{decided:%Y-%m}")
    first_month = calendar.add_months(year_start, -12 * MEASURED_YEARS)
    return calendar.months_between(first_month, calendar.add_months(year_start, -1))


def supplied_allocators(supplied: pl.DataFrame, measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
    """Paragraph 357: the estimates in supplied_iras.csv, each of which replaces what was measured."""
    estimates = supplied.filter(pl.col("location").is_in(locations), measure=measure)
    return estimates.select(*CUSTOMER_AT_LOCATION, "ira")


def without_customers(allocators: pl.DataFrame, left_out: pl.DataFrame) -> pl.DataFrame:
    """Less the customers in `left_out`, each at the location given there."""
    return allocators.join(left_out, on=CUSTOMER_AT_LOCATION, how="anti")


def energy_by_location(annual: pl.DataFrame) -> pl.DataFrame:
    """Each customer's annual_mwh at each location: the larger of its offtake and its injection."""
    sides = totals(annual, ["customer", "location", "customer_group"], annual_mwh="ira_mwh")
    return sides.group_by("customer", "location").agg(pl.max("annual_mwh"))


def energy_with_estimates(annual: pl.DataFrame, supplied: pl.DataFrame) -> pl.DataFrame:
    """As energy_by_location, with any supplied offtake or injection in place of what was measured."""
    customer_group = pl.col("measure").replace_strict(_GROUP_OF_MEASURE, default=None)
    estimates = supplied.select("customer", "location", customer_group=customer_group, ira_mwh="ira")
    estimates = estimates.drop_nulls()
    measured = annual.join(estimates, on=["customer", "location", "customer_group"], how="anti")
    return energy_by_location(pl.concat([measured.select(estimates.columns), estimates]))


# Checks and notes


def check_coverage(
    what: str, hours: Mapping[str, float], months: Sequence[str], min_coverage: float, any_supplied: bool
) -> None:
    """`hours` are those with data, by month. With none at all, some allocators must have been supplied."""
    coverage = sum(hours.values()) * 2 / sum(calendar.half_hours_in(month) for month in months)
    if coverage < min_coverage or not (hours or any_supplied):
        missing = calendar.name_months(set(months) - set(hours)) or "parts of months"
        raise TpmError(
            f"its allocators need {what} for {calendar.name_months(months)}, and the study has "
            f"{coverage:.1%} of that (missing: {missing}). Add the files, or lower min_coverage in [standard_methods]."
        )


def check_estimates_include_peaks(supplied: pl.DataFrame, locations: Sequence[str]) -> None:
    """A customer whose offtake had to be estimated has no trustworthy measured peak either."""
    offtake = supplied_allocators(supplied, "offtake", locations)
    peaks = supplied_allocators(supplied, "peak_offtake", locations)
    if (lacking := without_customers(offtake, peaks)).height:
        raise TpmError(
            f"supplied_iras.csv gives {lacking['customer'][0]}'s offtake at {lacking['location'][0]}, "
            "but demand is shared by peak_offtake. Give that too."
        )


def _of_real_customers(supplied: pl.DataFrame) -> pl.DataFrame:
    return supplied.filter(pl.col("customer") != FUTURE_CUSTOMER)


def check_estimates_are_used(supplied: pl.DataFrame, group_locations: set[str]) -> None:
    if unused := sorted(set(_of_real_customers(supplied)["location"]) - group_locations):
        raise TpmError(
            f"supplied_iras.csv names {unused[0]}, which is in none of its groups."
            + nearest(unused[0], group_locations)
        )


def notes_on_new_customers(supplied: pl.DataFrame, annual: pl.DataFrame) -> list[str]:
    """A supplied name with no volumes may be a new customer, or a slip that makes one customer pay twice."""
    known = set(annual["customer"])
    return [
        f"'{name}' of supplied_iras.csv has no volumes, so it counts as a new customer.{nearest(name, known)}"
        for name in sorted(set(_of_real_customers(supplied)["customer"]) - known)
    ]


def notes_on_recent_customers(
    volumes: pl.DataFrame, months: Sequence[str], group_locations: set[str], measured_customers: set[str]
) -> list[str]:
    """Paragraph 357: customers who were measured, though they were connected for under two capacity years."""
    in_groups = volumes.filter(pl.col("point_of_connection").is_in(sorted(group_locations)))
    first_months = in_groups.group_by("customer").agg(pl.min("month"))
    # A customer that is there when the study's data begin may have been connected long before.
    cutoff = max(months[-12 * RECENT_YEARS], min(volumes["month"], default=""))
    recent = measured_customers.intersection(first_months.filter(pl.col("month") > cutoff)["customer"])
    if not recent:
        return []
    return [
        "connected for under two capacity years, so the measured allocator is "
        f"too low: {some(sorted(recent))}. Give estimates in supplied_iras.csv (Assumptions Book 357)."
    ]
