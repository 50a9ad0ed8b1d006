"""Reading the volumes and cases in which an investment's intra-regional allocators are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from tpm_pipeline.assets.raw.grid import TRACED
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.methods.investments import allocators
from tpm_pipeline.methods.investments.allocators import Measure
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.storage.work import Work


@dataclass
class Allocators:
    """One investment's allocators: measured over its months, except where they are supplied.

    It remembers what it was asked for, so that `review` can tell what no group used.
    """

    work: Work
    investment: str
    months: list[str]
    supplied: pl.DataFrame
    group_locations: set[str] = field(default_factory=set)
    """The locations of all the groups so far."""
    measured_customers: set[str] = field(default_factory=set)
    """The customers whose allocators in them were measured."""

    def at_locations(self, measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
        """The location, customer and ira of each customer that has this measure at these locations."""
        supplied = allocators.supplied_allocators(self.supplied, measure, locations)
        measured = allocators.without_customers(self._measure(measure, locations), supplied)
        self.group_locations.update(locations)
        self.measured_customers.update(measured["customer"])
        return pl.concat([measured, supplied])

    def energy_by_location(self) -> pl.DataFrame:
        return allocators.energy_with_estimates(self.annual_energy, self.supplied)

    def review(self) -> None:
        """Once the groups are known: refuse supplied allocators that none used, and note doubtful ones."""
        allocators.check_estimates_are_used(self.supplied, self.group_locations)
        if self.annual_energy.is_empty():
            notes = ["there are no volumes, so only the customers in supplied_iras.csv pay."]
        else:
            notes = allocators.notes_on_new_customers(self.supplied, self.annual_energy)
            notes += allocators.notes_on_recent_customers(
                self._volumes, self.months, self.group_locations, self.measured_customers
            )
        self.work.note(f"{self.investment}: {note}" for note in notes)

    @cached_property
    def annual_energy(self) -> pl.DataFrame:
        self._check_coverage("volumes", self._volumes.select("month", "hours").unique())
        return allocators.annual_energy(self._volumes, self.months)

    @cached_property
    def _volumes(self) -> pl.DataFrame:
        """The years before a decision are not a measurement period, so they are read month by month."""
        table = from_source(self.work, CustomerVolumes)
        return self.work.read(table, pl.col("month").is_in(self.months), pl.col("region_map") == "regions")

    def _measure(self, measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
        annual_energy = self.annual_energy
        if measure == "peak_offtake":
            allocators.check_estimates_include_peaks(self.supplied, locations)
            # Locations without volumes have nothing to measure, and so need no cases.
            if annual_energy["location"].is_in(locations).any():
                return self._coincident_peak(locations)
        return allocators.annual_allocators(annual_energy, measure, locations)

    def _coincident_peak(self, locations: Sequence[str]) -> pl.DataFrame:
        intervals = self.work.read(Intervals, TRACED, pl.col("month").is_in(self.months))
        self._check_coverage("cases", totals(intervals, ["month"], "hours"))
        if intervals.is_empty():
            raise TpmError(
                "its coincident peak offtake is measured in the cases, and there are none. Add them."
            )
        customers = customers_of(self.work)
        offtake = []
        # Five years of node flows are too many to hold at once.
        for (month,), in_month in intervals.group_by("month", maintain_order=True):
            node_flows = self._node_flows(in_month, locations)
            offtake.append(allocators.half_hourly_offtake(month, in_month, node_flows, customers))
        return allocators.coincident_peak(
            pl.concat(offtake), self.work.settings(StandardMethods).peak_periods
        )

    def _node_flows(self, intervals: pl.DataFrame, locations: Sequence[str]) -> pl.DataFrame:
        starts = intervals["interval_start"].sort()
        in_intervals = pl.col("interval_start").is_between(starts[0], starts[-1])
        return self.work.read(NodeFlows, in_intervals, POINT_OF_CONNECTION.is_in(locations))

    def _check_coverage(self, what: str, hours_by_month: pl.DataFrame) -> None:
        min_coverage = self.work.settings(StandardMethods).min_coverage
        hours = dict(hours_by_month.iter_rows())
        allocators.check_coverage(what, hours, self.months, min_coverage, not self.supplied.is_empty())
