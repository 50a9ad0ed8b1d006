"""The intra-regional allocators of the standard methods (Assumptions Book 3.3.7.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import simple_method, volumes
from tpm_pipeline.methods.customers import POINT_OF_CONNECTION
from tpm_pipeline.methods.investments.groups import coincident_peak
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import StandardMethods

from .customers import customers_of
from .ingest import TRACED
from .volumes import from_source

YEARS = 5


def years_before(decided: date) -> list[str]:
    """Paragraph 356: the months of the five complete capacity years before a decision."""
    end = calendar.capacity_year_start(f"{decided:%Y-%m}")
    return calendar.months_between(calendar.add_months(end, -12 * YEARS), calendar.add_months(end, -1))


def annual_energy(work: Work, months: Sequence[str], region_map: str = "regions") -> pl.DataFrame:
    """Mean annual MWh by region, location, customer and customer_group."""
    rows = work.read(
        from_source(work, CustomerVolumes), pl.col("month").is_in(months), pl.col("region_map") == region_map
    )
    found = simple_method.intra_regional_allocators(
        rows.rename({"point_of_connection": "location"}), months, ["region", "location"]
    )
    return found.filter(pl.col("ira_mwh") > 0)


@dataclass
class Allocators:
    """One investment's allocators: measured over its months, except where they are supplied."""

    work: Work
    months: list[str]
    supplied: pl.DataFrame

    @cached_property
    def annual(self) -> pl.DataFrame:
        rows = self.work.read(from_source(self.work, CustomerVolumes), pl.col("month").is_in(self.months))
        hours = dict(rows.select("month", "hours").unique().iter_rows())
        share, least = (
            sum(hours.values()) * 2 / sum(map(calendar.half_hours_in, self.months)),
            self.work.settings(StandardMethods).min_coverage,
        )
        if (not hours and not self.supplied.height) or share < least:
            missing = calendar.name_months(set(self.months) - set(hours))
            raise TpmError(
                f"its allocators need {calendar.name_months(self.months)}, and the study has {share:.1%} of that "
                f"(missing: {missing or 'parts of months'}). Add the files, or lower min_coverage in [standard_methods]."
            )
        return annual_energy(self.work, self.months)

    def _peak(self, locations: Sequence[str]) -> pl.DataFrame:
        intervals = self.work.read(Intervals, TRACED, pl.col("month").is_in(self.months))
        listed, halves = customers_of(self.work), []
        for (month,), own in intervals.group_by("month", maintain_order=True):
            first = calendar.first_day(month)
            span = pl.col("interval_start").is_between(
                *map(calendar.midnight, (first, first + timedelta(days=31)))
            )
            rows = volumes.half_hours(
                volumes.node_volumes(
                    own, self.work.read(NodeFlows, span, POINT_OF_CONNECTION.is_in(locations))
                )
            )
            netted = simple_method.netted(rows.with_columns(region=pl.lit("")), listed)
            year = pl.lit(calendar.capacity_year(month))
            halves.append(
                netted.select(
                    "interval_start",
                    "customer",
                    location="point_of_connection",
                    mwh=pl.col("offtake_mw") / 2,
                    capacity_year=year,
                )
            )
        return coincident_peak(pl.concat(halves), self.work.settings(StandardMethods).peak_periods)

    def __call__(self, measure: str, locations: Sequence[str]) -> pl.DataFrame:
        here, place = pl.col("location").is_in(locations), ["location", "customer"]
        group = {"offtake": "demand", "injection": "supply"}.get(measure, "")
        measured = totals(self.annual.filter(here, customer_group=group), place, ira="ira_mwh")
        if measure == "peak_offtake" and self.annual.filter(here).height:
            measured = self._peak(locations)
        given = self.supplied.filter(here, measure=measure).select(*place, "ira")
        return pl.concat([measured.join(given, on=place, how="anti"), given])
