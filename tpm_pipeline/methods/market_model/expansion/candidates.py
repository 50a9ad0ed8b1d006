"""The plant that may be built (Assumptions Book 158 to 182)."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import refuse
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.expansion import ExpansionCandidates

from ..system import System, positions
from .horizon import Horizon, stage_second
from .sites import group_alike, in_classes

NOTHING_MW = 1e-6
MOST_BATTERY_CLASSES = 2
"""Of shift factors, in one zone. Each class of battery adds several times the rows that other plant does."""


class Fleet(NamedTuple):
    """Plant, with its offers by stage and block."""

    kinds: np.ndarray
    sites: np.ndarray
    available_mw: np.ndarray
    cost_per_mwh: np.ndarray
    storage_hours: np.ndarray
    efficiency: np.ndarray

    def take(self, members: np.ndarray) -> "Fleet":
        return Fleet(*(array[members] for array in self))

    def of_kind(self, *kinds: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self.kinds, kinds))


class Candidates(NamedTuple):
    options: pl.DataFrame
    """A row for each candidate and each year in which it may be built."""
    designs: Fleet
    """A MW of each kind of candidate that runs differently. Those of one design differ only in what they cost."""
    design_of_option: np.ndarray
    running: np.ndarray
    """By option and year, whether it would be running."""
    factor_error: np.ndarray
    """By option."""


def fleet_of(system: System, sites: np.ndarray) -> Fleet:
    storage_hours, efficiency = np.zeros((2, system.plants.height))
    batteries = system.batteries["plant_position"].to_numpy()
    storage_hours[batteries] = system.batteries["storage_hours"].to_numpy()
    efficiency[batteries] = system.batteries["efficiency"].to_numpy()
    offers = stage_second(system.available_mw), stage_second(system.cost_per_mwh)
    return Fleet(system.plants["kind"].to_numpy(), sites, *offers, storage_hours, efficiency)


def _check_plants(system: System, options: pl.DataFrame) -> None:
    kinds = dict(system.plants.select("plant", "kind").iter_rows())
    problems = []
    for plant in options["plant"].unique(maintain_order=True):
        if plant not in kinds:
            problems.append(f"The candidate {plant} is not in system_plants. Add it, or correct the name.")
        elif kinds[plant] == "hydro":
            problems.append(f"The candidate {plant} is a station on a river. Make it intermittent.")
        elif kinds[plant] == "battery" and plant not in system.batteries["plant"]:
            problems.append(f"The candidate {plant} is not in system_batteries. Add it.")
    refuse(problems)


def _check_sizes(options: pl.DataFrame) -> None:
    sizes = options.group_by("plant", maintain_order=True).agg(
        least=pl.min("max_mw"), most=pl.max("max_mw"), committed=pl.sum("committed_mw")
    )
    problems = []
    for plant, least, most, committed in sizes.iter_rows():
        if least != most:
            problems.append(
                f"The candidate {plant} has a max_mw of both {least:g} and {most:g}. Give it one."
            )
        elif committed > most + NOTHING_MW:
            problems.append(
                f"The candidate {plant} has {committed:g} MW committed, over its max_mw of {most:g}. "
                "Raise that, or commit less."
            )
    refuse(problems)


def _check_years(horizon: Horizon, options: pl.DataFrame) -> None:
    years = horizon.years["year"]
    outside = options.filter(~pl.col("year").is_in(years.to_list()))
    refuse(
        [
            f"The candidate {plant} has a row for {year}. Keep to the expansion's years, {years[0]} to {years[-1]}."
            for plant, year in outside.select("plant", "year").iter_rows()
        ]
    )


def _pooled_sites(plants: Fleet, zones: np.ndarray) -> np.ndarray:
    sites, is_battery = plants.sites.copy(), plants.kinds == "battery"
    sites[is_battery] = in_classes(sites[is_battery], zones[is_battery], MOST_BATTERY_CLASSES)
    sites[~is_battery] = in_classes(sites[~is_battery], zones[~is_battery])
    return sites


def candidates_of(tables: Tables, horizon: Horizon, fleet: Fleet) -> Candidates:
    system = horizon.system
    options = tables[ExpansionCandidates].sort("plant", "year")
    _check_plants(system, options)
    _check_sizes(options)
    _check_years(horizon, options)
    options = options.with_columns(last_year=pl.col("year") + pl.col("life_years") - 1)
    plants, plant_of_option = np.unique(
        positions(options["plant"], system.plants["plant"]), return_inverse=True
    )
    exact = fleet.take(plants)
    pooled = exact._replace(sites=_pooled_sites(exact, system.plant_zones[plants]))
    leaders, design_of_plant = group_alike(np.unique(pooled.kinds, return_inverse=True)[1], *pooled[1:])
    years = horizon.years["year"].to_numpy()
    first, last = (options[name].to_numpy()[:, None] for name in ("year", "last_year"))
    return Candidates(
        options,
        designs=pooled.take(leaders),
        design_of_option=design_of_plant[plant_of_option],
        running=(first <= years) & (years <= last),
        factor_error=np.abs(pooled.sites - exact.sites).max(axis=1)[plant_of_option],
    )


def discounted_annuities(horizon: Horizon, candidates: Candidates) -> np.ndarray:
    """For a MW of each option. Years past the horizon bring it neither costs nor earnings."""
    discounted_years = (candidates.running * horizon.discount_factors).sum(axis=1)
    return candidates.options["annuity_per_mw"].to_numpy() * discounted_years
