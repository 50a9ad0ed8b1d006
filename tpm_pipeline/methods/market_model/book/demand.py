"""Demand at each point of connection, from the base year's to the scenario's (Assumptions Book 41, 54 and 61)."""

from dataclasses import dataclass, replace

import numpy as np

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model import book as given
from tpm_pipeline.contracts.market_model.case import NORTH_ISLAND, SOUTH_ISLAND

from .metered import HiddenLoad
from .plant import Inputs

MWH_IN_A_TWH = 1e6
STEADY_LOAD = 0.9
"""A load is steady if its lowest stage has this part of its highest."""
_AC_LOSSES = {NORTH_ISLAND: "north_island_ac_losses", SOUTH_ISLAND: "south_island_ac_losses"}


@dataclass(frozen=True)
class Load:
    location: str
    island: str
    type: str
    base_mw: np.ndarray
    """The base year's shape, with AC losses."""
    at_peak_mw: float
    growth: np.ndarray
    """What multiplies both, by year."""


def grown_loads(inputs: Inputs, hidden: list[HiddenLoad]) -> list[Load]:
    """Industrial loads stay as they are (Assumptions Book 329), and all others grow alike."""
    loads = _base_loads(inputs, hidden)
    industrial = inputs.book.by_key(given.BookIndustrialLoads)
    if idle := sorted(set(industrial) - {load.location for load in loads}):
        inputs.notes.append(
            f"{inputs.book.labels[given.BookIndustrialLoads]}: {some(idle)} had no demand in {inputs.plan.base_year}."
        )
    _note_loads_outside_the_total(inputs, loads)
    growth = _growth(inputs, loads)
    return [
        replace(load, type="industrial") if load.location in industrial else replace(load, growth=growth)
        for load in loads
    ]


def _note_loads_outside_the_total(inputs: Inputs, loads: list[Load]) -> None:
    """No other load makes up for a dip in one of these, such as Tiwai's demand response in 2024."""
    outside = {row["location"] for row in inputs.book.rows(given.BookIndustrialLoads, outside_total=True)}
    for location in sorted(outside & {load.location for load in loads}):
        demand_mw = inputs.base.demand_mw(location)
        by_stage = inputs.base.stage_means(demand_mw)
        if by_stage.min() < STEADY_LOAD * by_stage.max():
            inputs.notes.append(
                f"{location} ran at between {by_stage.min():.0f} and {by_stage.max():.0f} MW in the stages of "
                f"{inputs.plan.base_year}, and {inputs.base.mean(demand_mw):.0f} MW on average. Every modelled "
                "year repeats that, so choose another base_year if it was unusual."
            )


def _base_loads(inputs: Inputs, hidden: list[HiddenLoad]) -> list[Load]:
    islands = {load.location: load.island for load in hidden}
    islands |= {row["location"]: row["island"] for row in inputs.base.loads}
    peaks = {row["location"]: row["at_peak_mw"] for row in inputs.base.loads}
    uplifts = {island: 1 + inputs.book.parameter(_AC_LOSSES[island]) for island in set(islands.values())}
    loads = []
    for location, island in sorted(islands.items()):
        hidden_mw = sum(load.load_mw for load in hidden if load.location == location)
        base_mw = (inputs.base.demand_mw(location) + hidden_mw) * uplifts[island]
        at_peak_mw = (peaks.get(location, 0.0) + hidden_mw) * uplifts[island]
        loads.append(Load(location, island, "non_industrial", base_mw, at_peak_mw, inputs.plan.always))
    return loads


def _growth(inputs: Inputs, loads: list[Load]) -> np.ndarray:
    """At a constant rate to the scenario's total, and level after it. Like the loads, that total has AC losses."""
    scenario, plan = inputs.scenario, inputs.plan
    where = inputs.book.where(given.BookScenarios, scenario)
    if scenario["demand_year"] <= plan.base_year:
        raise TpmError(f"{where}: give a demand_year after the base year, {plan.base_year}.")
    industrial = inputs.book.by_key(given.BookIndustrialLoads)
    growing_twh = steady_twh = 0.0
    for load in loads:
        twh = float(load.base_mw @ inputs.base.hours) / MWH_IN_A_TWH
        if load.location not in industrial:
            growing_twh += twh
        elif not industrial[load.location]["outside_total"]:
            steady_twh += twh
    if not growing_twh:
        inputs.notes.append(f"{where}: demand_twh is not used, since all demand is industrial.")
        return plan.always
    if scenario["demand_twh"] <= steady_twh:
        raise TpmError(f"{where}: give a demand_twh above industrial demand, which is {steady_twh:.3g} TWh.")
    whole_growth = (scenario["demand_twh"] - steady_twh) / growing_twh
    progress = (plan.all_years - plan.base_year) / (scenario["demand_year"] - plan.base_year)
    return whole_growth ** np.minimum(progress, 1)
