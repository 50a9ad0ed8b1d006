"""The rivers and lakes in one stage's linear programme. Its columns are Mm³ in a block."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.case import MM3_IN_A_CUMEC_HOUR

from .programme import NO_ROW, ProgrammeWriter
from .stage_power import PowerWriter
from .system import System
from .units import DOLLARS, MWH


class Water(NamedTuple):
    """Columns. Those of the opening storage and the inflows are fixed anew for each solve."""

    opening: np.ndarray
    inflows: np.ndarray
    closing: np.ndarray
    turbines: np.ndarray
    spill: np.ndarray
    overspill: np.ndarray
    overspilling_stations: np.ndarray
    penalised: np.ndarray
    lake_balances: list[int]
    """The rows whose duals are the values of water."""


def gwh_per_mm3_of_stations(system: System) -> np.ndarray:
    return system.stations["mw_per_cumec"].to_numpy() / MM3_IN_A_CUMEC_HOUR / MWH


def _per_mm3(dollars_per_cumec_hour: pl.Series) -> np.ndarray:
    return dollars_per_cumec_hour.to_numpy()[:, None] / MM3_IN_A_CUMEC_HOUR / DOLLARS


class WaterWriter:
    def __init__(self, writer: ProgrammeWriter, system: System, stage: int, power: PowerWriter) -> None:
        self.writer, self.system, self.stage, self.power = writer, system, stage, power
        self.mm3_per_cumec = system.hours[stage] * MM3_IN_A_CUMEC_HOUR
        self.balances = self._balance_rows()
        self.penalised: list[np.ndarray] = []

    def _balance_rows(self) -> np.ndarray:
        """By place and block. A lake has one row for all blocks, a junction one for each, and the sea none."""
        system, blocks = self.system, len(self.system.blocks)

        def describe_lake(lake: int) -> str:
            return (
                f"the water in {system.waters[lake]} cannot be kept between its limits. "
                "Check those and its inflow"
            )

        def describe_junction(junction: int, _block: int) -> str:
            return (
                f"the water at {system.junctions[junction]} cannot balance. Check its inflow and its outlets"
            )

        lakes = self.writer.rows(np.zeros(system.lakes.height), 0, describe_lake)
        junctions = self.writer.rows(np.zeros((len(system.junctions), blocks)), 0, describe_junction)
        return np.vstack([np.repeat(lakes[:, None], blocks, axis=1), junctions, np.full(blocks, NO_ROW)])

    def _mm3(self, cumecs: pl.Series) -> np.ndarray:
        """A flow in each block, where null is no limit."""
        is_limited = cumecs.is_not_null().to_numpy()[:, None]
        return np.where(is_limited, cumecs.fill_null(0).to_numpy()[:, None] * self.mm3_per_cumec, np.inf)

    def _carry(self, reaches: pl.DataFrame, columns: np.ndarray, downstream: float = 1.0) -> np.ndarray:
        """The columns take water from each reach's head to its tail."""
        self.writer.add(self.balances[reaches["head_position"].to_numpy()], columns, -downstream)
        self.writer.add(self.balances[reaches["tail_position"].to_numpy()], columns, downstream)
        return columns

    def _beyond_limit(self, reaches: pl.DataFrame, penalty: str) -> np.ndarray:
        unlimited = np.full(len(self.system.blocks), np.inf)
        self.penalised.append(self.writer.columns(_per_mm3(reaches[penalty]), upper=unlimited))
        return self._carry(reaches, self.penalised[-1])

    def _rivers(self) -> None:
        """A flow is a part within its limits, plus any excess and less any shortfall, which are penalised."""
        rivers = self.system.rivers
        least, most = self._mm3(rivers["min_cumecs"]), self._mm3(rivers["max_cumecs"])
        self._carry(rivers, self.writer.columns(lower=least, upper=most))
        self._beyond_limit(rivers.drop_nulls("max_cumecs"), "over_penalty")
        with_least = rivers.filter(pl.col("min_cumecs") > 0)
        shortfall = self.writer.columns(
            _per_mm3(with_least["under_penalty"]), upper=self._mm3(with_least["min_cumecs"])
        )
        self.penalised.append(self._carry(with_least, shortfall, downstream=-1.0))

    def _turbines(self) -> np.ndarray:
        stations = self.system.stations
        plants = stations["plant_position"].to_numpy()
        gwh_per_mm3 = gwh_per_mm3_of_stations(self.system)[:, None]
        available_gwh = self.power.available_gwh[plants]
        at_capacity = np.divide(
            available_gwh, gwh_per_mm3, out=np.full_like(available_gwh, np.inf), where=gwh_per_mm3 > 0
        )
        columns = self.writer.columns(
            self.system.cost_per_mwh[self.stage, plants] * gwh_per_mm3,
            upper=np.minimum(at_capacity, self._mm3(stations["turbine_cumecs"])),
        )
        self.power.generate(plants, columns, gwh_per_mm3)
        return self._carry(stations, columns)

    def _lakes(self) -> tuple[np.ndarray, np.ndarray]:
        """Their opening and closing storage."""
        lakes = self.system.lakes.height
        opening = self.writer.columns(upper=np.zeros(lakes))
        closing = self.writer.columns(
            lower=-self.system.contingent_mm3[self.stage].sum(axis=1), upper=self.system.max_mm3[self.stage]
        )
        self.writer.add(self.balances[:lakes, 0], opening)
        self.writer.add(self.balances[:lakes, 0], closing, -1.0)
        return opening, closing

    def _contingent_storage(self, closing: np.ndarray) -> None:
        """Whatever a lake ends below its datum is drawn from its tranches."""
        sizes = self.system.contingent_mm3[self.stage]
        lakes = np.flatnonzero(sizes.any(axis=1))
        drawn = self.writer.columns(
            self.system.contingent_penalties[self.stage, lakes] / DOLLARS, upper=sizes[lakes]
        )
        waters = self.system.waters
        datums = self.writer.rows(
            np.zeros(len(lakes)), np.inf, lambda lake: f"{waters[lakes[lake]]} runs out of contingent storage"
        )
        self.writer.add(datums, closing[lakes])
        self.writer.add(datums[:, None], drawn)
        self.penalised.append(drawn)

    def _inflows(self) -> np.ndarray:
        """In cumecs."""
        columns = self.writer.columns(upper=np.zeros(len(self.system.catchments)))
        self.writer.add(self.balances[self.system.catchment_waters], columns[:, None], self.mm3_per_cumec)
        return columns

    def write(self) -> Water:
        stations = self.system.stations
        opening, closing = self._lakes()
        inflows = self._inflows()
        self._contingent_storage(closing)
        self._rivers()
        turbines = self._turbines()
        spill = self._carry(stations, self.writer.columns(upper=self._mm3(stations["spillway_cumecs"])))
        overspill = self._beyond_limit(stations.drop_nulls("spillway_cumecs"), "spill_penalty")
        overspilling_stations = np.flatnonzero(stations["spillway_cumecs"].is_not_null())
        penalised = np.concatenate([columns.ravel() for columns in self.penalised])
        lake_balances = self.balances[: len(closing), 0].tolist()
        return Water(
            opening,
            inflows,
            closing,
            turbines,
            spill,
            overspill,
            overspilling_stations,
            penalised,
            lake_balances,
        )
