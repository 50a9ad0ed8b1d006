"""The base year as arrays. A shape is a figure for each of its blocks, stage after stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import base_year as given
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.table import Contract

from .tables import Row

_DAYS_IN_MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


@dataclass
class BaseYear:
    tables: Tables

    @cached_property
    def blocks(self) -> pl.DataFrame:
        """Each has its `position` in a shape."""
        blocks = self.tables[given.BaseBlocks].select("week", "block", "weeks", "hours")
        return blocks.sort("week", "block").with_row_index("position")

    @cached_property
    def hours(self) -> np.ndarray:
        return self.blocks["hours"].to_numpy()

    def flat(self, value: float) -> np.ndarray:
        return np.full(len(self.hours), value, dtype=float)

    def mean(self, shape: np.ndarray) -> float:
        return float(np.average(shape, weights=self.hours))

    def stage_means(self, shape: np.ndarray) -> np.ndarray:
        _, stages = np.unique(self.blocks["week"].to_numpy(), return_inverse=True)
        return np.bincount(stages, shape * self.hours) / np.bincount(stages, self.hours)

    def from_months(self, by_month: list[float]) -> np.ndarray:
        """Each stage takes the mean over its days."""
        by_day = np.repeat(by_month, _DAYS_IN_MONTHS)
        stages = self.blocks.select("week", "weeks").iter_rows()
        return np.array([by_day[7 * (week - 1) : 7 * (week - 1 + weeks)].mean() for week, weeks in stages])

    def _shapes(self, table: Contract, value: str, *by: str) -> dict[tuple[str, ...], np.ndarray]:
        rows = self.tables[table].join(self.blocks, on=["week", "block"])
        shapes = {}
        for names, group in rows.group_by(by):
            shapes[names] = self.flat(0)
            shapes[names][group["position"].to_numpy()] = group[value].to_numpy()
        return shapes

    @cached_property
    def loads(self) -> list[Row]:
        return self.tables[given.BaseLoads].sort("location").to_dicts()

    @cached_property
    def _demand(self) -> dict[tuple[str, ...], np.ndarray]:
        return self._shapes(given.BaseDemand, "load_mw", "location")

    def demand_mw(self, location: str) -> np.ndarray:
        return self._demand.get((location,), self.flat(0))

    @cached_property
    def metered(self) -> dict[str, list[Row]]:
        """Each plant that ran, with a row for each point of connection at which it did."""
        ran = self.tables[given.BasePlants].filter(pl.col("generation_mwh") > 0)
        plants: dict[str, list[Row]] = {}
        for row in ran.sort("metered_plant", "location").to_dicts():
            plants.setdefault(row["metered_plant"], []).append(row)
        return plants

    @cached_property
    def _output(self) -> dict[tuple[str, ...], np.ndarray]:
        return self._shapes(given.BaseOutput, "output_mw", "metered_plant", "location")

    def output_mw(self, meter: Row) -> np.ndarray:
        return self._output.get((meter["metered_plant"], meter["location"]), self.flat(0))

    @cached_property
    def _weather(self) -> dict[tuple[str, ...], np.ndarray]:
        return self._shapes(given.BaseShapes, "capacity_factor", "technology", "region")

    def capacity_factors(self, technology: str, region: str) -> np.ndarray:
        if (technology, region) not in self._weather:
            file = "book_wind_shapes.csv" if technology == "wind" else "book_solar.csv"
            raise TpmError(f"The base year has no {technology} shape for {region}. Give it a row in {file}.")
        return self._weather[technology, region]
