"""The intra-regional allocators (IRAs) of the standard methods (Assumptions Book 3.3.7.2)."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Literal

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.simple_method.own_months import Stay, with_earlier_months_filled
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import UNMAPPED

from .connections import Place
from .register import Investment
from .stays import CustomerHistory, note_on_departure, note_on_hand_over, note_on_stay

Measure = Literal["offtake", "injection", "peak_offtake", "peak_kvar"]
AllocatorsAt = Callable[[Measure, Sequence[str]], pl.DataFrame]
"""How a method asks for allocators: by a measure and at some locations. It gets location, customer and ira."""

FUTURE_CUSTOMER = "(future)"
"""The customer that supplied_iras.csv names for a future group's notional allocator (paragraph 358)."""
MEASURED_YEARS = 5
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


def mean_annual_energy(history: CustomerHistory, stays: Sequence[Stay]) -> pl.DataFrame:
    """Paragraphs 356 and 357: as annual_energy for the five years, but over each of these stays' own months."""
    volumes = with_earlier_months_filled(history.volumes, stays)
    return annual_energy(volumes.filter(pl.col("month").is_in(history.months)), history.months)


def has_gone(history: CustomerHistory) -> pl.Expr:
    """Whether a row's customer had left its location by the decision."""
    each_place = [
        (pl.col("location") == location) & (pl.col("customer") == customer)
        for location, customer in sorted(history.gone)
    ]
    return pl.any_horizontal(pl.lit(False), *each_place)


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
    lacking = without_customers(offtake, peaks).select(CUSTOMER_AT_LOCATION).sort(CUSTOMER_AT_LOCATION)
    refuse(
        [
            f"supplied_iras.csv gives {customer}'s offtake at {location}, "
            "but demand is shared by peak_offtake. Give that too."
            for location, customer in lacking.iter_rows()
        ]
    )


def _of_real_customers(supplied: pl.DataFrame) -> pl.DataFrame:
    return supplied.filter(pl.col("customer") != FUTURE_CUSTOMER)


def check_estimates_are_used(supplied: pl.DataFrame, group_locations: set[str]) -> None:
    unused = sorted(set(_of_real_customers(supplied)["location"]) - group_locations)
    refuse(
        [
            f"supplied_iras.csv names {location}, which is in none of its groups.{nearest(location, group_locations)}"
            for location in unused
        ]
    )


def notes_on_new_customers(supplied: pl.DataFrame, volumes: pl.DataFrame) -> list[str]:
    """A supplied name with no volumes may be a new customer, or a slip that makes one customer pay twice."""
    known = set(volumes["customer"])
    return [
        f"'{name}' of supplied_iras.csv has no volumes, so it counts as a new customer.{nearest(name, known)}"
        for name in sorted(set(_of_real_customers(supplied)["customer"]) - known)
    ]


def _places(allocators: pl.DataFrame) -> set[Place]:
    return {Place(*row) for row in allocators.select(CUSTOMER_AT_LOCATION).iter_rows()}


def notes_on_estimates(
    history: CustomerHistory, stays: Sequence[Stay], measured: pl.DataFrame, supplied: pl.DataFrame
) -> list[str]:
    """Paragraph 357: each of a group's allocators that is not a plain mean of the five years, or is missing."""
    with_allocator, with_estimate = _places(measured.filter(pl.col("ira") > 0)), _places(supplied)
    notes = [note_on_hand_over(each) for each in history.late_hand_overs if each.taker in with_allocator]
    for stay in stays:
        place = Place(stay.location, stay.customer)
        needs_estimate = place not in with_estimate and not stay.customer.startswith(UNMAPPED)
        if place in with_allocator or (needs_estimate and not history.has_volumes(stay)):
            notes.append(note_on_stay(history, stay))
    return notes


def notes_on_departures(history: CustomerHistory, allocators: pl.DataFrame) -> list[str]:
    return [note_on_departure(place) for place in sorted(history.gone & _places(allocators))]
