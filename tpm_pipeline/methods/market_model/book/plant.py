"""A plant as the assembly sees it, and how a row of the Book's becomes one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import book as given

from .base import BaseYear
from .plan import Plan
from .tables import Book, Row, interpolated

TOKEN_COST_PER_MWH = 0.01
"""The least that any plant but a river's station costs. The solver pools a zone's plants of one cost, and shares
their curtailment pro rata. At 0, they would also tie with hydro that is spilling, and chance would decide."""
KINDS = {
    "thermal": "thermal",
    "geothermal": "thermal",  # flexible, by Assumptions Book 114
    "cogeneration": "fixed",
    "hydro": "intermittent",  # unless it is on one of JADE's rivers
    "wind": "intermittent",
    "solar": "intermittent",
    "battery": "battery",
}
TYPES = {
    "thermal": "thermal_peaker",
    "geothermal": "geothermal",
    "cogeneration": "generation_with_load",
    "hydro": "run_of_river",
    "wind": "wind",
    "solar": "solar",
    "battery": "battery",
}
"""Each technology's customer group (Assumptions Book 337), where no file gives one."""


@dataclass(frozen=True)
class Plant:
    name: str
    location: str
    island: str
    technology: str
    type: str
    kind: str
    capacity_mw: np.ndarray
    """Nominal, by year."""
    shape: np.ndarray
    """What each MW of that can give, after outages."""
    cost_per_mwh: np.ndarray
    """By year."""
    storage_hours: float | None = None
    efficiency: float | None = None
    is_new: bool = False
    is_placeholder: bool = False
    metered_plant: str | None = None
    """The metered plant that it stands for, wholly or in part."""


@dataclass
class Inputs:
    """What every step of the assembly draws on, and where it leaves its notes."""

    book: Book
    base: BaseYear
    plan: Plan
    notes: list[str] = field(default_factory=list)

    @cached_property
    def scenario(self) -> Row:
        return self.book.row(given.BookScenarios, self.plan.scenario)

    @cached_property
    def _carbon_prices(self) -> np.ndarray:
        return interpolated(self.book.rows(given.BookCarbonPrices), "price_per_tonne", self.plan.all_years, 0)

    def cost_per_mwh(self, row: Row) -> np.ndarray:
        """By year: the variable cost, with fuel and carbon (Assumptions Book 128 to 138)."""
        cost = (row["variable_cost_per_mwh"] or 0) + (row["tonnes_per_mwh"] or 0) * self._carbon_prices
        if fuel := row["fuel"]:
            rows = self.book.rows(given.BookFuelPrices, fuel=fuel)
            price = interpolated(rows, "price_per_gj", self.plan.all_years, 0)
            carbon = self.book.row(given.BookFuels, fuel)["tonnes_per_gj"] * self._carbon_prices
            cost = cost + row["gj_per_mwh"] * (price + carbon)
        return np.maximum(cost, TOKEN_COST_PER_MWH)

    def weather_shape(self, technology: str, island: str, wind_region: str | None = None) -> np.ndarray:
        """Of wind or solar plant. Wind of no region takes the mean of its island's regions."""
        if technology == "solar":
            return self.base.capacity_factors("solar", island)
        if wind_region:
            return self.base.capacity_factors("wind", wind_region)
        regions = self.book.rows(given.BookWindRegions, island=island)
        if not regions:
            raise TpmError(
                f"{self.book.labels[given.BookWindRegions]} has no region in {island}, which has wind plant. Add one."
            )
        return np.mean([self.base.capacity_factors("wind", row["region"]) for row in regions], axis=0)

    def _shape(self, row: Row, island: str) -> np.ndarray:
        """Outages are a constant deduction (Assumptions Book 69), and cogeneration may have its own output (76)."""
        available = 1 - (row["outage_rate"] or 0)
        if row["technology"] in ("wind", "solar"):
            return available * self.weather_shape(row["technology"], island, row["wind_region"])
        if row["technology"] == "cogeneration" and row["capacity_mw"]:
            months = self.book.rows(given.BookCogeneration, plant=row["plant"])
            if months:
                return self.base.from_months([month["output_mw"] for month in months]) / row["capacity_mw"]
        return self.base.flat(available)

    def plant(self, row: Row, location: str, island: str, customer_group: str | None = None) -> Plant:
        """A row of the Book's plants, candidates or placeholders, at its full capacity until any retirement."""
        return Plant(
            name=row["plant"],
            location=location,
            island=island,
            technology=row["technology"],
            type=customer_group or TYPES[row["technology"]],
            kind=KINDS[row["technology"]],
            capacity_mw=row["capacity_mw"] * self.plan.before(row.get("retirement_year")),
            shape=self._shape(row, island),
            cost_per_mwh=self.cost_per_mwh(row),
            storage_hours=row["storage_hours"],
            efficiency=row["efficiency"],
        )
