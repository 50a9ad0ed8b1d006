"""The years over which plant is chosen, and the system within them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.expansion import ExpansionYears
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES, SystemStages

from ..system import System, positions


class Horizon(NamedTuple):
    system: System
    years: pl.DataFrame
    year_of_stage: np.ndarray
    """Each stage's position among the years."""

    @property
    def discount_factors(self) -> np.ndarray:
        return self.years["discount_factor"].to_numpy()

    def by_year(self, by_stage: np.ndarray) -> np.ndarray:
        """Sum the last axis, which is the stage, within each year."""
        first_stages = np.searchsorted(self.year_of_stage, np.arange(self.years.height))
        return np.add.reduceat(by_stage, first_stages, axis=-1)


def stage_second(array: np.ndarray) -> np.ndarray:
    """One of the system's arrays, by plant, load or line, then stage and block."""
    return np.moveaxis(array, 0, 1)


def horizon_of(tables: Tables) -> Horizon:
    """Stages in other years than the expansion's are left out."""
    years = tables[ExpansionYears].sort("year")
    if years.is_empty():
        raise TpmError("expansion_years is empty. Give the years over which new plant is chosen.")
    stages = tables[SystemStages].filter(pl.col("year").is_in(years["year"].to_list()))
    every_year = range(years["year"][0], years["year"][-1] + 1)
    if missing := sorted(set(every_year) - set(stages["year"])):
        raise TpmError(
            f"The expansion needs stages and a row of expansion_years for {some(missing)}. Add them."
        )
    within = {table: tables[table] for table in SYSTEM_TABLES}
    for table, rows in within.items():
        if "stage" in rows.columns:
            within[table] = rows.filter(pl.col("stage").is_in(stages["stage"].to_list()))
    system = System(within)
    if not system.stages["year"].is_sorted():
        raise TpmError("system_stages goes back a year. Number the stages in order of time.")
    return Horizon(system, years, positions(system.stages["year"], years["year"]))
