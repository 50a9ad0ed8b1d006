"""A system's tables as arrays. Everything is in order of name, so the order of a file's rows changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model import system as given
from tpm_pipeline.contracts.market_model.case import SEA, Tables
from tpm_pipeline.contracts.table import Contract, key_of, name_of

Names = Sequence[Any] | pl.Series


def positions(values: pl.Series, names: Names) -> np.ndarray:
    """Where each value stands among the names."""
    names = list(names)
    if values.is_empty():
        return np.zeros(0, np.int64)
    if unknown := sorted(set(values.unique()) - set(names)):
        raise TpmError(f"The market model has no {values.name} {some(unknown)}. Add it, or correct the name.")
    return values.replace_strict(names, list(range(len(names))), return_dtype=pl.Int64).to_numpy()


def as_array(rows: pl.DataFrame, value: str, absent: float = 0.0, **axes: Names) -> np.ndarray:
    """A column as an array with an axis for each of the named key columns."""
    array = np.full([len(names) for names in axes.values()], absent)
    cells = tuple(positions(rows[column], names) for column, names in axes.items())
    array[cells] = rows[value].to_numpy()
    return array


def _distinct(*columns: pl.Series) -> list[Any]:
    return sorted({value for column in columns for value in column.unique()})


@dataclass
class System:
    """Arrays through time have the stage as their first axis, and the block as their last."""

    tables: Tables

    def rows(self, table: Contract) -> pl.DataFrame:
        rows = self.tables[table]
        return rows.sort([name for name in key_of(table) if name in rows.columns])

    @cached_property
    def run(self) -> dict[str, Any]:
        return self.tables[given.SystemRuns].row(0, named=True)

    # Time

    @cached_property
    def stages(self) -> pl.DataFrame:
        return self.rows(given.SystemStages)

    @cached_property
    def blocks(self) -> list[str]:
        return _distinct(self.tables[given.SystemBlocks]["block"])

    def _through_time(self, table: Contract, value: str, **axes: Names) -> np.ndarray:
        rows = self.tables[table]
        try:
            return as_array(rows, value, 0.0, stage=self.stages["stage"], **axes, block=self.blocks)
        except TpmError as error:
            raise TpmError(f"{name_of(table)}: {error}") from None

    @cached_property
    def hours(self) -> np.ndarray:
        return self._through_time(given.SystemBlocks, "hours")

    @cached_property
    def discount_factors(self) -> np.ndarray:
        return self.stages["discount_factor"].to_numpy()

    def name_stage(self, stage: int) -> str:
        year, week, weeks = self.stages.select("year", "week", "weeks").row(stage)
        return f"week {week} of {year}" if weeks == 1 else f"weeks {week} to {week + weeks - 1} of {year}"

    # Power

    @cached_property
    def zones(self) -> list[str]:
        lines = self.tables[given.SystemLines]
        return _distinct(self.loads["zone"], self.plants["zone"], lines["from_zone"], lines["to_zone"])

    @cached_property
    def loads(self) -> pl.DataFrame:
        return self.rows(given.SystemLoads)

    @cached_property
    def load_zones(self) -> np.ndarray:
        return positions(self.loads["zone"], self.zones)

    @cached_property
    def demand_mw(self) -> np.ndarray:
        return self._through_time(given.SystemDemand, "load_mw", load=self.loads["load"])

    @cached_property
    def shedding_tranches(self) -> pl.DataFrame:
        tranches = self.rows(given.SystemSheddingTranches)
        return tranches.with_columns(load_position=positions(tranches["load"], self.loads["load"]))

    @cached_property
    def plants(self) -> pl.DataFrame:
        return self.rows(given.SystemPlants)

    @cached_property
    def plant_zones(self) -> np.ndarray:
        return positions(self.plants["zone"], self.zones)

    @cached_property
    def fixed_plants(self) -> np.ndarray:
        return np.flatnonzero(self.plants["kind"] == "fixed")

    @cached_property
    def dispatched_plants(self) -> np.ndarray:
        """Those that the model turns up and down, and that need no water or charging."""
        return np.flatnonzero(self.plants["kind"].is_in(["thermal", "intermittent"]))

    @cached_property
    def available_mw(self) -> np.ndarray:
        return self._through_time(given.SystemOffers, "available_mw", plant=self.plants["plant"])

    @cached_property
    def cost_per_mwh(self) -> np.ndarray:
        return self._through_time(given.SystemOffers, "cost_per_mwh", plant=self.plants["plant"])

    @cached_property
    def batteries(self) -> pl.DataFrame:
        batteries = self.rows(given.SystemBatteries)
        return batteries.with_columns(plant_position=positions(batteries["plant"], self.plants["plant"]))

    @cached_property
    def _line_rows(self) -> pl.DataFrame:
        ranked = pl.struct("from_zone", "to_zone", "tranche").rank("dense").cast(pl.Int64) - 1
        return self.tables[given.SystemLines].with_columns(line_tranche=ranked)

    @cached_property
    def line_tranches(self) -> pl.DataFrame:
        """A row for each loss tranche of each line."""
        tranches = (
            self._line_rows.select("line_tranche", "from_zone", "to_zone").unique().sort("line_tranche")
        )
        return tranches.with_columns(
            from_position=positions(tranches["from_zone"], self.zones),
            to_position=positions(tranches["to_zone"], self.zones),
        )

    def _of_line_tranches(self, value: str) -> np.ndarray:
        tranches = self.line_tranches["line_tranche"]
        return as_array(
            self._line_rows, value, stage=self.stages["stage"], line_tranche=tranches, block=self.blocks
        )

    @cached_property
    def line_capacity_mw(self) -> np.ndarray:
        return self._of_line_tranches("capacity_mw")

    @cached_property
    def loss_fractions(self) -> np.ndarray:
        return self._of_line_tranches("loss_fraction")

    @cached_property
    def constraints(self) -> pl.DataFrame:
        return self.rows(given.SystemConstraints)

    @cached_property
    def _factors(self) -> np.ndarray:
        nodes = [*self.loads["load"], *self.plants["plant"]]
        rows, constraints = self.tables[given.SystemShiftFactors], self.constraints["constraint_name"]
        return as_array(rows, "factor", node=nodes, constraint_name=constraints)

    @property
    def load_factors(self) -> np.ndarray:
        """Shift factors, by load and constraint."""
        return self._factors[: self.loads.height]

    @property
    def plant_factors(self) -> np.ndarray:
        return self._factors[self.loads.height :]

    # Water

    @cached_property
    def lakes(self) -> pl.DataFrame:
        return self.rows(given.SystemLakes)

    @cached_property
    def initial_mm3(self) -> np.ndarray:
        return self.lakes["initial_mm3"].to_numpy()

    @cached_property
    def gwh_per_mm3(self) -> np.ndarray:
        return self.lakes["gwh_per_mm3"].to_numpy()

    @cached_property
    def max_mm3(self) -> np.ndarray:
        limits = self.tables[given.SystemLakeLimits]
        return as_array(limits, "max_mm3", stage=self.stages["stage"], lake=self.lakes["lake"])

    def _of_contingent_storage(self, value: str) -> np.ndarray:
        rows = self.tables[given.SystemContingentStorage]
        tranches = _distinct(rows["tranche"])
        return as_array(rows, value, stage=self.stages["stage"], lake=self.lakes["lake"], tranche=tranches)

    @cached_property
    def contingent_mm3(self) -> np.ndarray:
        return self._of_contingent_storage("size_mm3")

    @cached_property
    def contingent_penalties(self) -> np.ndarray:
        return self._of_contingent_storage("penalty_per_mm3")

    @cached_property
    def junctions(self) -> list[str]:
        reaches = (self.tables[table] for table in (given.SystemStations, given.SystemRivers))
        ends = _distinct(*(rows[end] for rows in reaches for end in ("head", "tail")))
        return [name for name in ends if name != SEA and name not in self.lakes["lake"]]

    @cached_property
    def waters(self) -> list[str]:
        """Everywhere that water can be: the lakes, then the junctions, then the sea."""
        return [*self.lakes["lake"], *self.junctions, SEA]

    def _with_ends(self, reaches: pl.DataFrame) -> pl.DataFrame:
        return reaches.with_columns(
            head_position=positions(reaches["head"], self.waters),
            tail_position=positions(reaches["tail"], self.waters),
        )

    @cached_property
    def stations(self) -> pl.DataFrame:
        stations = self._with_ends(self.rows(given.SystemStations))
        return stations.with_columns(plant_position=positions(stations["plant"], self.plants["plant"]))

    @cached_property
    def rivers(self) -> pl.DataFrame:
        return self._with_ends(self.rows(given.SystemRivers))

    @cached_property
    def catchments(self) -> list[str]:
        return _distinct(self.tables[given.SystemInflows]["catchment"])

    @cached_property
    def catchment_waters(self) -> np.ndarray:
        return positions(pl.Series("lake or junction", self.catchments, pl.String), self.waters)
