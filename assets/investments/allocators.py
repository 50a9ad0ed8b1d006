"""The intra-regional allocators of the standard methods (Assumptions Book 3.3.7.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import polars as pl

from tpm_pipeline.assets.raw.grid import TRACED
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, nearest, some
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.methods.investments.groups import coincident_peak
from tpm_pipeline.methods.investments.price_quantity import FUTURE
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.storage.work import Work

YEARS, RECENT_YEARS = 5, 2


def years_before(decided: date) -> list[str]:
    """Paragraph 356: the months of the five complete capacity years before a decision."""
    end = calendar.capacity_year_start(f"{decided:%Y-%m}")
    return calendar.months_between(calendar.add_months(end, -12 * YEARS), calendar.add_months(end, -1))


def annual_energy(rows: pl.DataFrame, months: Sequence[str]) -> pl.DataFrame:
    """From the months' volumes: mean annual MWh by region, location, customer and customer_group."""
    rows = rows.rename({"point_of_connection": "location"})
    if not rows.height:
        return rows.select("region", "location", "customer", ira_mwh="offtake_mwh", customer_group="region")
    found = regional_benefits.intra_regional_allocators(rows, months, ["region", "location"])
    return found.filter(pl.col("ira_mwh") > 0)


@dataclass
class Allocators:
    """One investment's allocators: measured over its months, except where they are supplied."""

    work: Work
    investment: str
    months: list[str]
    supplied: pl.DataFrame
    asked: set[str] = field(default_factory=set)
    """The locations of all the groups so far."""
    measured: set[str] = field(default_factory=set)
    """The customers whose allocators in them were measured."""

    def _refuse_gaps(self, hours: dict[str, float], what: str) -> None:
        share = sum(hours.values()) * 2 / sum(map(calendar.half_hours_in, self.months))
        if share < self.work.settings(StandardMethods).min_coverage or not (hours or self.supplied.height):
            missing = calendar.name_months(set(self.months) - set(hours)) or "parts of months"
            raise TpmError(
                f"its allocators need {what} for {calendar.name_months(self.months)}, and the study has "
                f"{share:.1%} of that (missing: {missing}). Add the files, or lower min_coverage in [standard_methods]."
            )

    @cached_property
    def _volumes(self) -> pl.DataFrame:
        """The years before a decision are no measurement period, so these are the months' own rows."""
        table = from_source(self.work, CustomerVolumes)
        return self.work.read(table, pl.col("month").is_in(self.months), pl.col("region_map") == "regions")

    @cached_property
    def annual(self) -> pl.DataFrame:
        self._refuse_gaps(dict(self._volumes.select("month", "hours").unique().iter_rows()), "volumes")
        return annual_energy(self._volumes, self.months)

    def _peak(self, locations: Sequence[str]) -> pl.DataFrame:
        intervals = self.work.read(Intervals, TRACED, pl.col("month").is_in(self.months))
        self._refuse_gaps(dict(totals(intervals, ["month"], "hours").iter_rows()), "cases")
        if not intervals.height:
            raise TpmError(
                "its coincident peak offtake is measured in the cases, and there are none. Add them."
            )
        listed, halves = customers_of(self.work), []
        for (month,), own in intervals.group_by("month", maintain_order=True):
            span = pl.col("interval_start").is_between(*own["interval_start"].sort().gather([0, -1]))
            rows = volumes.half_hours(
                volumes.node_volumes(
                    own, self.work.read(NodeFlows, span, POINT_OF_CONNECTION.is_in(locations))
                )
            )
            netted = regional_benefits.netted(rows.with_columns(region=pl.lit("")), listed)
            year = pl.lit(calendar.capacity_year(month))
            halves.append(
                netted.cast(AS_TEXT).select(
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
        given = self.supplied.filter(here, measure=measure).select(*place, "ira")
        self.asked.update(locations)
        if measure == "peak_offtake":
            estimated = self.supplied.filter(here, measure="offtake").join(given, on=place, how="anti")
            for location, customer in estimated.select(place).iter_rows():
                raise TpmError(
                    f"supplied_iras.csv gives {customer}'s offtake at {location}, but demand is shared by "
                    "peak_offtake. Give that too."
                )
            if self.annual.filter(here).height:
                measured = self._peak(locations)
        measured = measured.join(given, on=place, how="anti")
        self.measured.update(measured["customer"])
        return pl.concat([measured, given])

    def review(self) -> None:
        """Once the groups are known: refuse supplied allocators that none used, and note doubtful ones."""
        supplied = self.supplied.filter(pl.col("customer") != FUTURE)
        for location in sorted(set(supplied["location"]) - self.asked):
            raise TpmError(
                f"supplied_iras.csv names {location}, which is in none of its groups.{nearest(location, self.asked)}"
            )
        if not (known := set(self.annual["customer"])):
            return self.work.note(
                [f"{self.investment}: there are no volumes, so only the customers in supplied_iras.csv pay."]
            )
        self.work.note(
            f"{self.investment}: '{name}' of supplied_iras.csv has no volumes, so it counts as a new customer."
            + nearest(name, known)
            for name in sorted(set(supplied["customer"]) - known)
        )
        rows = self._volumes.filter(pl.col("point_of_connection").is_in(sorted(self.asked)))
        since = rows.group_by("customer").agg(pl.min("month"))
        latest = max(self.months[-12 * RECENT_YEARS], min(self._volumes["month"], default=""))
        if recent := sorted(self.measured.intersection(since.filter(pl.col("month") > latest)["customer"])):
            self.work.note(
                [
                    f"{self.investment}: connected for under two capacity years, so the measured allocator is "
                    f"too low: {some(recent)}. Give estimates in supplied_iras.csv (Assumptions Book 357)."
                ]
            )
