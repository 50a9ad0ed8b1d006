"""tpm.toml. Every setting but the periods has a default; docs/settings.md is generated from this package."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError, nearest

from .models import Model
from .section import Month, Name, Section


class Period(Section):
    """A measurement period: a named range of months, usually five years."""

    first: Month | None = Field(None, alias="from", description="The first month.")
    last: Month | None = Field(None, alias="to", description="The last month, included.")
    last_months: int | None = Field(
        None, gt=0, le=600, description="In place of from and to: a rolling period, ending with last month."
    )
    min_coverage: float = Field(
        0.95, ge=0, le=1, description="The share of its half-hours that must have been traced; 0 for samples."
    )
    regions: Name = Field("regions", description="The file in reference/ that puts nodes in regions.")
    applies_from: Annotated[date, Field(strict=False)] | None = Field(
        None, description="From when it is the simple method period in force; by default, once it has ended."
    )
    only_for_comparison: bool = Field(False, description="It is never the simple method period in force.")
    frozen: bool = Field(False, description="Keep the figures as they are, whatever changes.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.last_months and (self.first or self.last or self.frozen):
            raise ValueError("a rolling period has no from or to and cannot be frozen; drop last_months")
        if not self.last_months and not (self.first and self.last):
            raise ValueError("give both from and to, or last_months")
        if self.first and self.last and self.first > self.last:
            raise ValueError("from is after to; swap them")
        return self

    @property
    def months(self) -> list[str]:
        last = self.last or calendar.add_months(calendar.this_month(), -1)
        first = self.first or calendar.add_months(last, 1 - (self.last_months or 1))
        return calendar.months_between(max(first, calendar.FIRST_MONTH), last)

    @property
    def region_map(self) -> str:
        return re.sub(r"\.(csv|xlsx)$", "", self.regions.lower())


class Market(Section):
    """Reading market results."""

    balance_tolerance_mw: float = Field(
        0.5, ge=0, description="An interval is rejected if any bus is out of balance by more than this."
    )
    hvdc_branches: list[str] = Field(
        ["BEN_HAY*", "HAY_BEN*"], description="The HVDC link's branches, in sources that do not mark them."
    )
    unreadable: Literal["stop", "set_aside"] = Field(
        "stop",
        description="What a file that cannot be read does: stop its months, or be named and left out of them.",
    )
    plain_minutes: int | None = Field(
        None,
        gt=0,
        le=1440,
        description="How long each interval of the plain format lasts, where its files have no such column.",
    )


class Volumes(Section):
    """Nodes' offtake and injection."""

    source: Literal["cases", "metered", "dispatch"] = Field(
        "cases", description="Where AMD, AMI and intra-regional allocators come from."
    )
    reconcile_share: float = Field(
        0.05,
        ge=0,
        description="A point of connection reconciles with the cases if it is within this share...",
    )
    reconcile_mw: float = Field(1.0, ge=0, description="...or within this many MW on average.")


Dataset = Literal["cases", "metered", "generation", "dispatch", "final_prices", "supply_points"]


class Fetch(Section):
    """Downloading from the Electricity Authority's EMI datasets."""

    enabled: bool = Field(
        False,
        description="Let Dagster download, in the asset downloads and each month. `tpm fetch` always may.",
    )
    url: str = Field(
        "https://emidatasets.blob.core.windows.net/publicdata", description="The Azure blob container."
    )
    datasets: list[Dataset] = Field(
        ["cases", "metered", "final_prices", "supply_points"],
        description='What to download. "dispatch" is added when it is the source of volumes.',
    )
    one_case_a_half_hour: bool = Field(
        False, description="Take one five-minute case for each half-hour, about a fifth of the size."
    )


class Schedule(Section):
    """The Dagster schedule that takes in the month just ended. It is turned on in the UI."""

    cron: str = Field(
        "0 6 3 * *",
        pattern=r"^\S+( \S+){4}$",
        description="When, in New Zealand time. Read when the UI starts.",
    )


class Tracing(Section):
    """Flow tracing."""

    measure: str = Field(
        "gross_and_net",
        description="The measure of use: gross_and_net, average_flows, shift_factors or minimum_distance.",
    )

    substations: Literal["count_once", "sum_of_buses"] = Field(
        "count_once", description="Count power once at a site, or sum over its buses as the Authority did."
    )


class DeeperConnection(Section):
    """The deeper connection charge."""

    hhi_lower: float = Field(4000, ge=0, le=10000, description="At or below this HHI, the factor is 0.")
    hhi_upper: float = Field(5000, ge=0, le=10000, description="At or above this HHI, the factor is 1.")
    usage_threshold: float = Field(
        0.03, ge=0, le=1, description="A node whose mean MW is under this part of its AMD or AMI is left out."
    )

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.hhi_lower > self.hhi_upper:
            raise ValueError(
                f"hhi_lower ({self.hhi_lower:g}) is above hhi_upper ({self.hhi_upper:g}); set both"
            )
        return self


class SimpleMethod(Section):
    """The simple method for benefit-based charges."""

    demand_factor: float = Field(
        1.67, gt=0, description="What demand groups' contributions are multiplied by."
    )
    demand_scaling: Literal["each_group", "overall"] = Field(
        "each_group",
        description="Apply the factor to each group, or scale so that total demand NPB is that many times supply's.",
    )


class IntervalTraces(Section):
    """Single intervals' traces to store, in the table interval_traces. With both lists, where they meet."""

    assets: list[str] = Field([], description="Branches and sites.")
    dates: list[Annotated[date, Field(strict=False)]] = Field([], description="Trading days.")


class Analysis(Section):
    """What would change the deeper connection charge."""

    scientia_grid: bool = Field(True, description="Include Scientia's nine scenarios of thresholds.")
    discount_rate: float = Field(0.07, ge=0, le=1, description="For the present value of a peak charge.")
    peak_years: int = Field(5, gt=0, le=100, description="The years for which a peak sets charges.")


class PeakChange(Section):
    customer: str | None = None
    node: str | None = None
    amd_scale: float | None = Field(None, ge=0)
    ami_scale: float | None = Field(None, ge=0)
    amd_mw: float | None = Field(None, ge=0)
    ami_mw: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _is_one_change(self) -> Self:
        names_one = bool(self.customer) != bool(self.node)
        has_more_than_a_name = len(self.model_fields_set) > 1
        if not (names_one and has_more_than_a_name):
            raise ValueError("give a customer or a node, with amd_scale, ami_scale, amd_mw or ami_mw")
        if self.customer and (self.amd_mw, self.ami_mw) != (None, None):
            raise ValueError("amd_mw and ami_mw are for a node; for a customer, use amd_scale or ami_scale")
        return self


class Scenario(Section):
    """An alternative deeper connection charge. What it leaves out is as in the base case."""

    hhi_lower: float | None = Field(None, ge=0, le=10000, description="As in [deeper_connection].")
    hhi_upper: float | None = Field(None, ge=0, le=10000, description="As in [deeper_connection].")
    usage_threshold: float | None = Field(None, ge=0, le=1, description="As in [deeper_connection].")
    peaks: list[PeakChange] = Field(
        [],
        description='Changes of AMD or AMI: `{customer = "X", amd_scale = 1.01}` or `{node = "Y", ami_mw = 420}`.',
    )
    period: str | None = Field(None, description="The one period that it is for; by default all.")


class Comparison(Section):
    """Other measures of use, to set beside the study's own."""

    measures: list[str] = Field([], description="Their names, as for measure in [tracing].")


class Measures(Section):
    """How the other measures of use work."""

    counter_flows: Literal["zero", "absolute"] = Field(
        "zero",
        description="Under shift factors, a flow against the branch's own counts as nothing, or in full.",
    )
    sample_every: int = Field(
        1, ge=1, description="The minimum power distance is solved for one interval in this many."
    )


class RegionDetermination(Section):
    """Determining connection regions from each period's flows."""

    enabled: bool = Field(
        False, description="Do so from proposed boundaries, even without reference/interfaces.csv."
    )
    book_interfaces: bool = Field(
        False, description="Do so from the Assumptions Book's interfaces, and show its verdicts beside ours."
    )


class StandardMethods(Section):
    """The resiliency and price-quantity methods."""

    high_value: float = Field(20_000_000, ge=0, description="Above this value, a standard method applies.")
    discount_rate: float = Field(0.07, ge=0, le=1, description="The standard method rate.")
    min_coverage: float = Field(
        0.95, ge=0, le=1, description="The share of the five capacity years that must have data."
    )
    peak_periods: int = Field(
        100, ge=1, le=100, description="T: the half-hours a year that make coincident peak offtake."
    )
    energy_deficit_cost: float = Field(600, gt=0, description="Per MWh. It also caps prices under clause 52.")
    capacity_deficit_cost: float = Field(10_000, gt=0, description="Per MWh, in a capacity shortage.")
    carbon_price: float = Field(0, ge=0, description="Per tonne, in the cost of self-supply by diesel.")


class Ftr(Section):
    """FTR rentals."""

    flow_decimals: int = Field(
        3, ge=0, le=12, description="Flows are rounded to this many decimals in the loss-block rentals."
    )
    hvdc_fixed_losses: bool = Field(
        False, description="Count fixed losses on the link, as was done in error until 2014."
    )
    unsigned_weights: bool = Field(
        False, description="Drop the signs of constraint weights, as was done in error until 2014."
    )


class ReverseMwMile(Section):
    """Generators' tariffs by the reverse MW-mile method."""

    intervals: list[str] = Field([], description="The intervals to use; by default, the period's peak load.")
    revenue: float | None = Field(
        None, ge=0, description="What to recover; by default, the circuits' revenue."
    )


class IrishTariff(Section):
    """The rest of the Irish tariff. With wires_revenue or non_wires_revenue, rates come from forecasts."""

    bandwidth: float = Field(
        0, ge=0, le=1, description="How far below its MIC an account's charged capacity may fall."
    )
    unauthorised_capacity_rate: float = Field(0, ge=0, description="Per MWh taken above the MIC.")
    wires_revenue: float = Field(0, ge=0, description="The year's network revenue.")
    non_wires_revenue: float = Field(0, ge=0, description="The year's cost of system services.")
    interconnector_receipts: float = Field(0, ge=0, description="They offset the wires revenue.")
    trip_receipts: float = Field(0, ge=0, description="They offset the non-wires revenue.")
    energy_mwh: float = Field(0, ge=0, description="The forecast of all demand.")
    mic_dts_t_mw: float = Field(0, ge=0, description="The forecast sum of DTS-T accounts' MICs.")
    mic_dts_d1_mw: float = Field(0, ge=0, description="The same for DTS-D1.")
    day_dts_d2_mwh: float = Field(0, ge=0, description="The forecast of DTS-D2 demand in day hours.")

    @model_validator(mode="after")
    def _has_forecasts(self) -> Self:
        if self.wires_revenue and not (
            self.energy_mwh and self.mic_dts_t_mw + self.mic_dts_d1_mw + self.day_dts_d2_mwh
        ):
            raise ValueError("with wires_revenue, give energy_mwh and the forecasts of capacity")
        return self


class Frozen(Section):
    """Invoiced figures to keep as they are. A period is frozen in its own section."""

    rental_months: list[Month] = Field([], description='Months of rentals, like ["2025-01", "2025-02"].')
    pricing_years: list[Annotated[int, Field(ge=1900, le=2200)]] = Field(
        [], description="Pricing years of the register's charges, each by the April in which it starts."
    )
    investments: list[str] = Field(
        [],
        description="Investments in the register whose starting allocations are published. Events still apply.",
    )


class Settings(Section):
    title: str = ""
    periods: dict[Name, Period] = Field({})
    frozen: Frozen = Frozen()
    market: Market = Market()
    volumes: Volumes = Volumes()
    fetch: Fetch = Fetch()
    schedule: Schedule = Schedule()
    tracing: Tracing = Tracing()
    deeper_connection: DeeperConnection = DeeperConnection()
    simple_method: SimpleMethod = SimpleMethod()
    interval_traces: IntervalTraces = IntervalTraces()
    analysis: Analysis = Analysis()
    scenarios: dict[Name, Scenario] = Field({})
    region_determination: RegionDetermination = RegionDetermination()
    standard_methods: StandardMethods = StandardMethods()
    ftr: Ftr = Ftr()
    comparison: Comparison = Comparison()
    measures: Measures = Measures()
    reverse_mw_mile: ReverseMwMile = ReverseMwMile()
    irish_tariff: IrishTariff = IrishTariff()
    models: dict[Name, Model] = Field({})

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({name.lower() for name in self.periods}) < len(self.periods):
            raise ValueError("two periods' names differ only in case; rename one")
        if len({name.lower() for name in self.models}) < len(self.models):
            raise ValueError("two models' names differ only in case; rename one")
        for name, scenario in self.scenarios.items():
            if scenario.period and scenario.period not in self.periods:
                raise ValueError(f"scenarios.{name} is for '{scenario.period}', which is not a period")
        return self

    def period_in_force(self, day: date) -> str | None:
        """The simple method period on a day: the last to begin applying. Rolling and comparison periods never do."""
        starts = {
            name: period.applies_from or calendar.first_day(calendar.add_months(period.months[-1], 1))
            for name, period in self.periods.items()
            if not (period.last_months or period.only_for_comparison)
        }
        begun = {name: start for name, start in starts.items() if start <= day}
        latest = [name for name, start in begun.items() if start == max(begun.values())]
        if len(latest) > 1:
            raise TpmError(
                f"periods {' and '.join(latest)} both apply on {day}. In tpm.toml, set applies_from, "
                "or only_for_comparison = true."
            )
        return latest[0] if latest else None

    def period(self, name: str) -> Period:
        if name not in self.periods:
            mend = nearest(name, self.periods) or f" It has {', '.join(self.periods) or 'none'}."
            raise TpmError(f"tpm.toml has no period '{name}'.{mend}")
        return self.periods[name]

    def model(self, name: str) -> Model:
        if name not in self.models:
            mend = nearest(name, self.models) or f" It has {', '.join(self.models) or 'none'}."
            raise TpmError(f"tpm.toml has no model '{name}'.{mend}")
        return self.models[name]


def name_of_section(section: type[Section]) -> str:
    return next(name for name, field in Settings.model_fields.items() if field.annotation is section)
