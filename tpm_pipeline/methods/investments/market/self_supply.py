"""The cost of self-supply, which caps prices under clause 52 (Assumptions Book 2.3.7)."""

from dataclasses import dataclass

import polars as pl

# Paragraph 142: diesel generation.
_CAPITAL_PER_MW = 2_000_000
_LIFE_YEARS = 30
_FIXED_COST_PER_MW_YEAR = 18_200
_GJ_PER_MWH = 9
_VARIABLE_COST_PER_MWH = 13.8 + 24 * _GJ_PER_MWH  # operation, and fuel at $24 a GJ
_TONNES_PER_MWH = 0.074 * _GJ_PER_MWH


@dataclass(frozen=True)
class SelfSupply:
    energy_deficit_cost: float
    capacity_deficit_cost: float
    carbon_price: float
    discount_rate: float

    def cost(self, shortage: pl.Expr, hours: pl.Expr) -> pl.Expr:
        """In a shortage, the lower of its deficit cost and the cost of diesel. Otherwise the energy deficit cost."""
        deficit_cost = (
            pl.when(shortage == "capacity")
            .then(self.capacity_deficit_cost)
            .otherwise(self.energy_deficit_cost)
        )
        cheaper = pl.min_horizontal(deficit_cost, self._diesel_cost(hours))
        return pl.when(shortage.is_null()).then(deficit_cost).otherwise(cheaper)

    def _diesel_cost(self, hours: pl.Expr) -> pl.Expr:
        """The long-run cost of a MWh from plant that runs for `hours` a year."""
        annuity = sum((1 + self.discount_rate) ** -year for year in range(1, _LIFE_YEARS + 1))
        cost_per_mw_year = _CAPITAL_PER_MW / annuity + _FIXED_COST_PER_MW_YEAR
        return cost_per_mw_year / hours + _VARIABLE_COST_PER_MWH + _TONNES_PER_MWH * self.carbon_price
