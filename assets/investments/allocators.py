"""Reading the volumes and cases in which an investment's intra-regional allocators are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from tpm_pipeline.assets.raw.grid import TRACED
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.adjustments import AdjustmentEvents
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investment_inputs import NewCustomers, SuppliedIras
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.methods.investments import allocators, coincident_peak, stays
from tpm_pipeline.methods.investments.allocators import CUSTOMER_AT_LOCATION, Measure
from tpm_pipeline.methods.investments.method_choice import decision_date
from tpm_pipeline.methods.investments.register import Inputs, Investment, applies_to
from tpm_pipeline.methods.investments.stays import CustomerHistory
from tpm_pipeline.methods.simple_method.own_months import Stay
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.storage.work import Work


@dataclass
class Allocators:
    """One investment's allocators: measured over its months or estimated, except where they are supplied.

    It remembers what it was asked for, so that `review` can tell what no group used.
    """

    work: Work
    investment: Investment
    months: list[str]
    supplied: pl.DataFrame
    group_locations: set[str] = field(default_factory=set)
    """The locations of all the groups so far."""
    group_energy: list[pl.DataFrame] = field(default_factory=list)
    """The annual energy behind each of those groups."""
    notes: list[str] = field(default_factory=list)

    def at_locations(self, measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
        """The location, customer and ira of each customer that has this measure at these locations.

        One that has left is listed with an ira of 0, so that its location is not taken for a slip.
        """
        group_stays = self.history.stays(set(locations))
        energy = allocators.mean_annual_energy(self.history, group_stays)
        energy = energy.filter(pl.col("location").is_in(locations))
        supplied = allocators.supplied_allocators(self.supplied, measure, locations)
        measured = self._measure(measure, locations, energy, group_stays)
        measured = allocators.without_customers(measured, supplied)
        self.group_locations.update(locations)
        self.group_energy.append(energy)
        if measure != "peak_kvar":
            self.notes += allocators.notes_on_estimates(self.history, group_stays, measured, self.supplied)
        both = pl.concat([measured, supplied])
        self.notes += allocators.notes_on_departures(self.history, both)
        return both.with_columns(ira=pl.when(allocators.has_gone(self.history)).then(0.0).otherwise("ira"))

    def energy_by_location(self) -> pl.DataFrame:
        """Within the groups, this is the energy that their allocators rest on."""
        elsewhere = set(self.history.volumes["point_of_connection"]) - self.group_locations
        energy = allocators.mean_annual_energy(self.history, self.history.stays(elsewhere))
        parts = [energy.filter(pl.col("location").is_in(sorted(elsewhere))), *self.group_energy]
        annual = pl.concat(parts).unique(["region", *CUSTOMER_AT_LOCATION, "customer_group"], keep="last")
        return allocators.energy_with_estimates(annual, self.supplied).filter(
            ~allocators.has_gone(self.history)
        )

    def review(self) -> None:
        """Once the groups are known: refuse supplied allocators that none used, and note each estimate."""
        allocators.check_estimates_are_used(self.supplied, self.group_locations)
        if self.history.months_with_data:
            notes = allocators.notes_on_new_customers(self.supplied, self.history.metered)
        else:
            notes = ["there are no volumes, so only the customers in supplied_iras.csv pay."]
        self.work.note(f"{self.investment.name}: {note}" for note in dict.fromkeys(notes + self.notes))

    @cached_property
    def history(self) -> CustomerHistory:
        """The years before a decision are not a measurement period, so they are read month by month."""
        decided = decision_date(self.investment)
        in_months = pl.col("month").is_in(self.months + stays.later_months(self.months, decided))
        table = from_source(self.work, CustomerVolumes)
        volumes = self.work.read(table, in_months, pl.col("region_map") == "regions")
        in_five_years = volumes.filter(pl.col("month").is_in(self.months))
        self._check_coverage("volumes", in_five_years.select("month", "hours").unique())
        # Drafted customers are left out, because their dates are only those of the months that were drafted.
        customers = self.work.reference(Customers).rows
        events = self.work.reference(AdjustmentEvents).rows.filter(applies_to(self.investment))
        new_customers = self.work.reference(NewCustomers).rows.filter(applies_to(self.investment))
        return CustomerHistory(
            self.months,
            decided,
            customers,
            volumes,
            left_to_ledger=stays.brought_in_by_events(events, new_customers, customers, self.months, decided),
            plant_changes=stays.first_plant_changes(events, self.months),
        )

    def _measure(
        self, measure: Measure, locations: Sequence[str], energy: pl.DataFrame, group_stays: Sequence[Stay]
    ) -> pl.DataFrame:
        if measure == "peak_offtake":
            allocators.check_estimates_include_peaks(self.supplied, locations)
            # Locations without volumes have nothing to measure, and so need no cases.
            if energy.height:
                offtake = self._half_hourly_offtake(locations, group_stays)
                annual = allocators.annual_allocators(energy, "offtake", locations)
                periods = self.work.settings(StandardMethods).peak_periods
                return coincident_peak.peak_allocators(offtake, periods, self.history, group_stays, annual)
        return allocators.annual_allocators(energy, measure, locations)

    def _half_hourly_offtake(self, locations: Sequence[str], group_stays: Sequence[Stay]) -> pl.DataFrame:
        last_month = max([self.months[-1], *(stay.last_month for stay in group_stays)])
        in_months = pl.col("month").is_between(pl.lit(self.months[0]), pl.lit(last_month))
        intervals = self.work.read(Intervals, TRACED, in_months)
        self._check_cases(intervals.filter(pl.col("month").is_in(self.months)))
        customers = customers_of(self.work)
        offtake = []
        # Five years of node flows are too many to hold at once.
        for (month,), in_month in intervals.group_by("month", maintain_order=True):
            node_flows = self._node_flows(in_month, locations)
            offtake.append(coincident_peak.half_hourly_offtake(month, in_month, node_flows, customers))
        return pl.concat(offtake)

    def _check_cases(self, intervals: pl.DataFrame) -> None:
        self._check_coverage("cases", totals(intervals, ["month"], "hours"))
        if intervals.is_empty():
            raise TpmError(
                "its coincident peak offtake is measured in the cases, and there are none. Add them."
            )

    def _node_flows(self, intervals: pl.DataFrame, locations: Sequence[str]) -> pl.DataFrame:
        starts = intervals["interval_start"].sort()
        in_intervals = pl.col("interval_start").is_between(starts[0], starts[-1])
        return self.work.read(NodeFlows, in_intervals, POINT_OF_CONNECTION.is_in(locations))

    def _check_coverage(self, what: str, hours_by_month: pl.DataFrame) -> None:
        min_coverage = self.work.settings(StandardMethods).min_coverage
        hours = dict(hours_by_month.iter_rows())
        allocators.check_coverage(what, hours, self.months, min_coverage, not self.supplied.is_empty())


def allocators_of(work: Work, investment: Investment, inputs: Inputs) -> Allocators:
    months = allocators.years_before(decision_date(investment))
    return Allocators(work, investment, months, inputs[SuppliedIras])
