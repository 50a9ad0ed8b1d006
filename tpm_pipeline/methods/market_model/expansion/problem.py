"""The reduced system that the expansion's linear programme is written from."""

from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.market_model.case import Tables

from ..system import System
from .candidates import Candidates, Fleet, candidates_of, fleet_of
from .horizon import Horizon, horizon_of
from .inflow_years import InflowYears, choose_inflow_years
from .rivers import Rivers, equivalent_rivers, mw_per_cumec_to_sea
from .sites import Limits, in_classes, limits_of, sites_of


class Problem(NamedTuple):
    horizon: Horizon
    inflows: InflowYears
    rivers: Rivers
    existing: Fleet
    candidates: Candidates
    limits: Limits
    load_sites: np.ndarray

    @property
    def expected_hours(self) -> np.ndarray:
        """By inflow year, stage and block."""
        return self.inflows.weights[:, None, None] * self.horizon.system.hours

    @property
    def discounted_hours(self) -> np.ndarray:
        return self.expected_hours * self.horizon.discount_factors[self.horizon.year_of_stage, None]

    def yearly(self, per_hour: np.ndarray) -> np.ndarray:
        """The expected total in each year, of an array whose last axes are inflow year, stage and block."""
        return self.horizon.by_year((per_hour * self.expected_hours).sum(axis=(-3, -1)))


def _existing(system: System, fleet: Fleet, candidates: Candidates) -> Fleet:
    """All plant but the candidates. That which is dispatched has its shift factors in classes."""
    members = np.flatnonzero(~system.plants["plant"].is_in(candidates.options["plant"].to_list()))
    existing = fleet.take(members)
    dispatched = existing.of_kind("thermal", "intermittent")
    existing.sites[dispatched] = in_classes(
        existing.sites[dispatched], system.plant_zones[members[dispatched]]
    )
    return existing


def problem_of(tables: Tables) -> Problem:
    horizon = horizon_of(tables)
    system = horizon.system
    limits = limits_of(system)
    fleet = fleet_of(system, sites_of(system, limits, system.plants["plant"], system.plant_zones))
    candidates = candidates_of(tables, horizon, fleet)
    inflows = choose_inflow_years(system, mw_per_cumec_to_sea(system)[system.catchment_waters])
    return Problem(
        horizon,
        inflows,
        equivalent_rivers(system, inflows.cumecs, fleet.sites),
        _existing(system, fleet, candidates),
        candidates,
        limits,
        sites_of(system, limits, system.loads["load"], system.load_zones),
    )
