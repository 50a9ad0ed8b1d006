"""The power system in one stage's linear programme. Its columns are GWh in a block."""

from typing import NamedTuple

import numpy as np

from .programme import ProgrammeWriter
from .system import System
from .units import MWH

SURPLUS_COST_PER_MWH = 1e-5
"""Supply may exceed demand. This cost only makes the model spill water, rather than generate and dump power."""
SIMULATED_LOSS_COST_PER_MWH = 1e-4
"""Where power is free, so are losses, and a solution may fill a line's worst tranche first or send power both ways.

This cost on what is lost stops that. It is above the surplus's, so that a surplus is not burnt in the lines. Training
does without it, since such ties change no cost and it would be counted in the bound.
"""


class Pools(NamedTuple):
    """Suppliers that differ only in size share one column, so that a tie is shared pro rata and not by chance."""

    members: np.ndarray
    """Positions among the system's plants, or among its shedding tranches."""
    columns: np.ndarray
    """Each member's pool's column, by block."""
    shares: np.ndarray
    """Each member's part of that column."""

    def gwh(self, values: np.ndarray) -> np.ndarray:
        """Each member's part of some solutions, by solution, member and block."""
        return values[:, self.columns] * self.shares


class Power(NamedTuple):
    balances: np.ndarray
    """The rows, by zone and block, whose duals are the prices."""
    surplus: np.ndarray
    plants: Pools
    shedding: Pools
    discharge: Pools
    charge: Pools
    lines: np.ndarray
    limits: np.ndarray
    """The rows, by constraint and block."""
    breaches: np.ndarray


class _Pooled(NamedTuple):
    members: np.ndarray
    pool_of_member: np.ndarray
    leaders: np.ndarray
    """One member of each pool, which stands for all."""
    gwh: np.ndarray
    shares: np.ndarray


def _pool(gwh: np.ndarray, *traits: np.ndarray) -> _Pooled:
    """Group those suppliers that have anything to give, by their traits."""
    members = np.flatnonzero(gwh.any(axis=1))
    _, first, pool_of_member = np.unique(
        np.column_stack(traits)[members], axis=0, return_index=True, return_inverse=True
    )
    pooled_gwh = np.zeros((len(first), gwh.shape[1]))
    np.add.at(pooled_gwh, pool_of_member, gwh[members])
    of_own_pool = pooled_gwh[pool_of_member]
    shares = np.divide(gwh[members], of_own_pool, out=np.zeros_like(of_own_pool), where=of_own_pool > 0)
    return _Pooled(members, pool_of_member, members[first], pooled_gwh, shares)


class PowerWriter:
    def __init__(self, writer: ProgrammeWriter, system: System, stage: int, loss_cost_per_mwh: float) -> None:
        self.writer, self.system, self.stage = writer, system, stage
        self.loss_cost_per_mwh = loss_cost_per_mwh
        self.gwh_per_mw = system.hours[stage] / MWH
        self.available_gwh = system.available_mw[stage] * self.gwh_per_mw
        self.demand_gwh = system.demand_mw[stage] * self.gwh_per_mw
        self.balances = self._balance_rows()
        self.limits = self._limit_rows()

    def _balance_rows(self) -> np.ndarray:
        """In each zone and block, supply meets the demand that fixed plant leaves."""
        system, fixed = self.system, self.system.fixed_plants
        needed = np.zeros((len(system.zones), len(system.blocks)))
        np.add.at(needed, system.load_zones, self.demand_gwh)
        np.subtract.at(needed, system.plant_zones[fixed], self.available_gwh[fixed])

        def describe(zone: int, block: int) -> str:
            return (
                f"supply cannot meet demand at {system.zones[zone]} in the block {system.blocks[block]}. "
                "Let more of that load be shed"
            )

        return self.writer.rows(needed, needed, describe)

    def _limit_rows(self) -> np.ndarray:
        """Each constraint has the room that demand and fixed plant leave (Assumptions Book 287)."""
        system, fixed = self.system, self.system.fixed_plants
        limit = system.constraints["limit_mw"].to_numpy()[:, None] * self.gwh_per_mw
        of_demand = np.einsum("lc,lb->cb", system.load_factors, -self.demand_gwh)
        of_fixed = np.einsum("pc,pb->cb", system.plant_factors[fixed], self.available_gwh[fixed])

        def describe(constraint: int, _block: int) -> str:
            return f"the constraint {system.constraints['constraint_name'][int(constraint)]} cannot be met"

        return self.writer.rows(-np.inf, limit - of_demand - of_fixed, describe)

    def _inject(
        self, zones: np.ndarray, factors: np.ndarray, columns: np.ndarray, gwh: np.ndarray | float
    ) -> None:
        self.writer.add(self.balances[zones], columns, gwh)
        for rows, of_constraint in zip(self.limits, factors.T, strict=True):
            self.writer.add(rows, columns, of_constraint[:, None] * gwh)

    def generate(self, plants: np.ndarray, columns: np.ndarray, gwh: np.ndarray | float = 1.0) -> None:
        """Each unit of the columns has these plants put so many GWh into the grid."""
        self._inject(self.system.plant_zones[plants], self.system.plant_factors[plants], columns, gwh)

    def _plants(self) -> Pools:
        """Thermal and intermittent plant."""
        plants = self.system.dispatched_plants
        cost = self.system.cost_per_mwh[self.stage, plants]
        zones, factors = self.system.plant_zones[plants], self.system.plant_factors[plants]
        pooled = _pool(self.available_gwh[plants], zones, cost, factors)
        columns = self.writer.columns(cost[pooled.leaders], upper=pooled.gwh)
        self.generate(plants[pooled.leaders], columns)
        return Pools(plants[pooled.members], columns[pooled.pool_of_member], pooled.shares)

    def _shedding(self) -> Pools:
        tranches = self.system.shedding_tranches
        loads, cost = tranches["load_position"].to_numpy(), tranches["cost_per_mwh"].to_numpy()
        gwh = tranches["share"].to_numpy()[:, None] * np.maximum(0, self.demand_gwh[loads])
        zones, factors = self.system.load_zones[loads], self.system.load_factors[loads]
        pooled = _pool(gwh, zones, cost, factors)
        columns = self.writer.columns(cost[pooled.leaders, None], upper=pooled.gwh)
        self._inject(zones[pooled.leaders], factors[pooled.leaders], columns, 1.0)
        return Pools(pooled.members, columns[pooled.pool_of_member], pooled.shares)

    def _batteries(self) -> tuple[Pools, Pools]:
        """A battery gives back what it takes within the stage, less its losses, and cycles once a day at most."""
        batteries = self.system.batteries
        plants = batteries["plant_position"].to_numpy()
        efficiency, storage_hours = batteries["efficiency"].to_numpy(), batteries["storage_hours"].to_numpy()
        cost = self.system.cost_per_mwh[self.stage, plants]
        zones, factors = self.system.plant_zones[plants], self.system.plant_factors[plants]
        pooled = _pool(self.available_gwh[plants], zones, efficiency, storage_hours, cost, factors)
        leaders = pooled.leaders
        discharge = self.writer.columns(cost[leaders], upper=pooled.gwh)
        charge = self.writer.columns(upper=pooled.gwh)
        self.generate(plants[leaders], discharge)
        self.generate(plants[leaders], charge, -1.0)

        def describe(pool: int) -> str:
            return f"the battery {batteries['plant'][int(leaders[pool])]} cannot balance"

        round_trips = self.writer.rows(np.zeros(len(leaders)), 0, describe)
        self.writer.add(round_trips[:, None], discharge)
        self.writer.add(round_trips[:, None], charge, -efficiency[leaders, None])
        cycles = self.writer.rows(-np.inf, pooled.gwh.sum(axis=1) * storage_hours[leaders] / 24, describe)
        self.writer.add(cycles[:, None], discharge)
        members, pools = plants[pooled.members], pooled.pool_of_member
        return Pools(members, discharge[pools], pooled.shares), Pools(members, charge[pools], pooled.shares)

    def _lines(self) -> np.ndarray:
        """A flow is measured at the line's middle, and half of its loss falls at each end."""
        tranches = self.system.line_tranches
        loss = self.system.loss_fractions[self.stage]
        capacity_gwh = self.system.line_capacity_mw[self.stage] * self.gwh_per_mw
        columns = self.writer.columns(loss * self.loss_cost_per_mwh, upper=capacity_gwh)
        self.writer.add(self.balances[tranches["from_position"].to_numpy()], columns, -1 - loss / 2)
        self.writer.add(self.balances[tranches["to_position"].to_numpy()], columns, 1 - loss / 2)
        return columns

    def _surplus(self) -> np.ndarray:
        columns = self.writer.columns(np.full(self.balances.shape, SURPLUS_COST_PER_MWH))
        self.writer.add(self.balances, columns, -1.0)
        return columns

    def _breaches(self) -> np.ndarray:
        penalties = self.system.constraints["penalty_per_mwh"].to_numpy()[:, None]
        columns = self.writer.columns(penalties, upper=np.full(self.limits.shape, np.inf))
        self.writer.add(self.limits, columns, -1.0)
        return columns

    def write(self) -> Power:
        """All but the hydro stations, which are written with their rivers."""
        surplus, plants, shedding = self._surplus(), self._plants(), self._shedding()
        discharge, charge = self._batteries()
        lines, breaches = self._lines(), self._breaches()
        return Power(
            self.balances, surplus, plants, shedding, discharge, charge, lines, self.limits, breaches
        )
