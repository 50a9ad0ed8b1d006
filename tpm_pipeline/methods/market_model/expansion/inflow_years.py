"""A few historical years that stand for the whole record of inflows."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR
from tpm_pipeline.contracts.market_model.system import SystemRuns, SystemStages

from ..inflows import historical_sequences, sample_years
from ..system import System
from ..units import MWH

BAND_ENDS = (0.05, 0.25, 0.65)
"""Where the record is cut, from dry to wet. The dry bands are narrow, because they decide what is built."""
SEASONS = 4
HOURS_IN_A_WEEK = 168


class InflowYears(NamedTuple):
    years: np.ndarray
    weights: np.ndarray
    cumecs: np.ndarray
    """By year, week and catchment."""
    gwh: np.ndarray


def _weekly_record(system: System) -> np.ndarray:
    """By sample year, week and catchment, as the simulation sees it."""
    weeks = np.arange(1, WEEKS_IN_A_YEAR + 1)
    one_year = {
        SystemStages: pl.DataFrame({"stage": weeks, "year": 0, "week": weeks, "weeks": 1}),
        SystemRuns: system.tables[SystemRuns].with_columns(first_inflow_known=False),
    }
    return np.stack(historical_sequences(System(system.tables | one_year)), axis=1)


def _by_season(weekly: np.ndarray) -> np.ndarray:
    return np.stack([season.mean(axis=1) for season in np.split(weekly, SEASONS, axis=1)], axis=1)


def _bands(energy: np.ndarray) -> list[np.ndarray]:
    """The years in each band. Those of a short record each have their own."""
    driest_first = np.argsort(energy, kind="stable")
    if len(energy) <= len(BAND_ENDS) + 1:
        return np.split(driest_first, len(energy))
    # The first band has at least one year, the first two at least two, and so on.
    ends = [max(least, round(end * len(energy))) for least, end in enumerate(BAND_ENDS, start=1)]
    return np.split(driest_first, ends)


def _most_typical(seasonal_energy: np.ndarray) -> int:
    """The year that is nearest to the mean in its running total, which is what the lakes feel."""
    running = seasonal_energy.cumsum(axis=1)
    return int(np.square(running - running.mean(axis=0)).sum(axis=1).argmin())


def _scaled_to(seasonal_mean: np.ndarray, weekly: np.ndarray) -> np.ndarray:
    """One year's inflows, scaled to these means by season and catchment."""
    weeks = WEEKS_IN_A_YEAR // SEASONS
    wanted = np.repeat(seasonal_mean, weeks, axis=0)
    actual = np.repeat(_by_season(weekly[None])[0], weeks, axis=0)
    return wanted * np.divide(weekly, actual, out=np.ones_like(weekly), where=actual > 0)


def choose_inflow_years(system: System, mw_per_cumec: np.ndarray) -> InflowYears:
    """One year from each band, with the band's mean in every season and catchment, and so the record's too.

    `mw_per_cumec` is what each catchment's water gives on its way to the sea.
    """
    record = _weekly_record(system)
    seasonal = _by_season(record)
    energy = (seasonal * mw_per_cumec).sum(axis=2)
    bands = _bands(energy.sum(axis=1)) if system.catchments else [np.arange(len(record))]
    chosen = [band[_most_typical(energy[band])] for band in bands]
    cumecs = np.stack(
        [
            _scaled_to(seasonal[band].mean(axis=0), record[year])
            for band, year in zip(bands, chosen, strict=True)
        ]
    )
    return InflowYears(
        years=np.array(sample_years(system))[chosen],
        weights=np.array([len(band) / len(record) for band in bands]),
        cumecs=cumecs,
        gwh=(cumecs * mw_per_cumec).sum(axis=(1, 2)) * HOURS_IN_A_WEEK / MWH,
    )
