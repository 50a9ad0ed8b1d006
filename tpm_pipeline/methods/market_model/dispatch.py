"""What a stage's solutions mean. Arrays are by sequence, then by plant, load, zone or line, then by block."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .passes import Step
from .stage_power import SIMULATED_LOSS_COST_PER_MWH
from .stage_water import gwh_per_mm3_of_stations
from .system import System
from .units import DOLLARS, MWH


def summed_by(groups: np.ndarray, count: int, amounts: np.ndarray) -> np.ndarray:
    """Sum along the second axis, whose members are each in one of `count` groups."""
    members = np.arange(len(groups))
    membership = sparse.csr_array((np.ones(len(groups)), (groups, members)), shape=(count, len(groups)))
    by_member = amounts.swapaxes(0, 1)
    others = by_member.shape[1:]
    sums = membership @ by_member.reshape(len(groups), math.prod(others))
    return sums.reshape(count, *others).swapaxes(0, 1)


@dataclass
class Dispatch:
    system: System
    step: Step

    def __post_init__(self) -> None:
        self.stage = self.step.stage.position
        self.power, self.water = self.step.stage.power, self.step.stage.water
        self.values = self.step.solutions.values
        self.hours = self.system.hours[self.stage]
        self.year: int = self.system.stages["year"][self.stage]

    @cached_property
    def prices(self) -> np.ndarray:
        """By zone. A dual that comes only from the token costs of losses and surplus is a price of zero."""
        duals = self.step.solutions.row_duals[:, self.power.balances]
        return np.where(np.abs(duals) < SIMULATED_LOSS_COST_PER_MWH, 0.0, duals)

    @cached_property
    def constraint_prices(self) -> np.ndarray:
        """What one more MWh of each constraint's limit would save."""
        return -self.step.solutions.row_duals[:, self.power.limits]

    def prices_at(self, zones: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """A node's price is its zone's, less what its injection costs in each constraint."""
        return self.prices[:, zones] - np.einsum("nc,scb->snb", factors, self.constraint_prices)

    @cached_property
    def line_margins(self) -> np.ndarray:
        """What a MWh in each loss tranche is worth where it arrives, less where it leaves."""
        tranches, half_loss = self.system.line_tranches, self.system.loss_fractions[self.stage] / 2
        sending = self.prices[:, tranches["from_position"].to_numpy()]
        receiving = self.prices[:, tranches["to_position"].to_numpy()]
        return receiving * (1 - half_loss) - sending * (1 + half_loss)

    @cached_property
    def rentals(self) -> np.ndarray:
        """By sequence: those of the lines and the constraints, from their own flows and duals."""
        of_lines = self.line_margins * self.values[:, self.power.lines] * MWH
        limits_mwh = self.system.constraints["limit_mw"].to_numpy()[:, None] * self.hours
        of_constraints = self.constraint_prices * (limits_mwh + self.values[:, self.power.breaches] * MWH)
        return of_lines.sum(axis=(1, 2)) + of_constraints.sum(axis=(1, 2))

    @cached_property
    def output_mwh(self) -> np.ndarray:
        system, fixed = self.system, self.system.fixed_plants
        mwh = np.zeros((len(self.values), system.plants.height, len(self.hours)))
        mwh[:, fixed] = system.available_mw[self.stage, fixed] * self.hours
        for pools in (self.power.plants, self.power.discharge):
            mwh[:, pools.members] = pools.gwh(self.values) * MWH
        hydro_gwh = self.values[:, self.water.turbines] * gwh_per_mm3_of_stations(system)[:, None]
        mwh[:, system.stations["plant_position"].to_numpy()] = hydro_gwh * MWH
        return mwh

    @cached_property
    def charging_mwh(self) -> np.ndarray:
        mwh = np.zeros_like(self.output_mwh)
        mwh[:, self.power.charge.members] = self.power.charge.gwh(self.values) * MWH
        return mwh

    @cached_property
    def generation_mwh(self) -> np.ndarray:
        """A battery's is less what it takes."""
        return self.output_mwh - self.charging_mwh

    @cached_property
    def generation_cost(self) -> np.ndarray:
        return np.maximum(0, self.output_mwh) * self.system.cost_per_mwh[self.stage]

    def _shed_by_load(self, weights: np.ndarray) -> np.ndarray:
        pools, tranches = self.power.shedding, self.system.shedding_tranches
        loads = tranches["load_position"].to_numpy()[pools.members]
        amounts = pools.gwh(self.values) * MWH * weights[pools.members, None]
        return summed_by(loads, self.system.loads.height, amounts)

    @cached_property
    def shed_mwh(self) -> np.ndarray:
        return self._shed_by_load(np.ones(self.system.shedding_tranches.height))

    @cached_property
    def shedding_cost(self) -> np.ndarray:
        return self._shed_by_load(self.system.shedding_tranches["cost_per_mwh"].to_numpy())

    @cached_property
    def surplus_mwh(self) -> np.ndarray:
        return self.values[:, self.power.surplus] * MWH

    def _between_zones(self, by_tranche: np.ndarray) -> np.ndarray:
        """By sequence, sending zone, receiving zone and block."""
        tranches, zones = self.system.line_tranches, len(self.system.zones)
        pairs = (tranches["from_position"] * zones + tranches["to_position"]).to_numpy()
        return summed_by(pairs, zones * zones, by_tranche).reshape(-1, zones, zones, len(self.hours))

    @cached_property
    def flow_mwh(self) -> np.ndarray:
        """On a line with no losses, a solution may send power both ways at once. Only the net flow is real."""
        sent = self._between_zones(self.values[:, self.power.lines] * MWH)
        return np.maximum(0, sent - sent.swapaxes(1, 2))

    @cached_property
    def loss_mwh(self) -> np.ndarray:
        lost = self.values[:, self.power.lines] * MWH * self.system.loss_fractions[self.stage]
        return self._between_zones(lost)

    @cached_property
    def spill_mm3(self) -> np.ndarray:
        """By station, over all blocks."""
        spill = self.values[:, self.water.spill].sum(axis=2)
        spill[:, self.water.overspilling_stations] += self.values[:, self.water.overspill].sum(axis=2)
        return spill

    @cached_property
    def penalty_cost(self) -> np.ndarray:
        columns = np.concatenate([self.water.penalised, self.power.breaches.ravel()])
        return (self.values[:, columns] * self.step.stage.programme.cost[columns]).sum(axis=1) * DOLLARS
