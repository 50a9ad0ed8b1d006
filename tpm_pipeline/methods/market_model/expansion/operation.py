"""How the system runs, in the expansion's linear programme.

Its columns are MW, by supplier, inflow year, stage and block. Its costs are expected, discounted $1,000.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..programme import ProgrammeWriter
from ..units import DOLLARS, MWH
from .batteries import write_batteries
from .candidates import Fleet
from .horizon import stage_second
from .problem import Problem
from .sites import group_alike, in_classes, sum_by_group

MOST_LOSS_TRANCHES = 4
"""Of one line, one way."""
LEAST_WATER_PENALTY = 10_000.0
"""Dollars for a MWh of water that a minimum flow lacks, unless some shedding costs more."""


class Priced(NamedTuple):
    columns: np.ndarray
    cost_per_mwh: np.ndarray


class Operation(NamedTuple):
    grid: np.ndarray
    """The zones' balances and then the modelled constraints, by inflow year, stage and block."""
    generation: list[Priced]
    shedding: Priced
    shedding_zones: np.ndarray
    overloads: np.ndarray


def _pool_offers(plants: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pools' sites and costs, and each plant's pool.

    Plants at one site share a pool if their costs are equal whenever both offer anything.
    """
    costs = np.where(plants.available_mw > 0, plants.cost_per_mwh, np.nan)

    def can_share(plant: int, leader: int) -> bool:
        costs_differ = np.abs(costs[plant] - costs[leader]) > 0  # False where either offers nothing
        return np.array_equal(plants.sites[plant], plants.sites[leader]) and not costs_differ.any()

    leaders: list[int] = []
    pools = np.zeros(len(costs), np.int64)
    for plant in range(len(costs)):
        leader = next((leader for leader in leaders if can_share(plant, leader)), plant)
        if leader == plant:
            leaders.append(plant)
        # The leader's row becomes the pool's cost, wherever any member offers.
        costs[leader] = np.fmax(costs[leader], costs[plant])
        pools[plant] = leaders.index(leader)
    return plants.sites[leaders], np.nan_to_num(costs[leaders]), pools


class OperationWriter:
    def __init__(self, writer: ProgrammeWriter, problem: Problem, capacity: np.ndarray) -> None:
        self.writer, self.problem, self.system = writer, problem, problem.horizon.system
        self.capacity = capacity[:, problem.horizon.year_of_stage]
        self.weights = problem.discounted_hours / DOLLARS
        self.zones = len(self.system.zones)
        self.demand_mw = stage_second(self.system.demand_mw)
        self.generation: list[Priced] = []
        self.grid = self._grid_rows()

    def _grid_rows(self) -> np.ndarray:
        """Supply is at least the demand that fixed plant leaves, and flows are within their limits (156)."""
        fixed = self.problem.existing.take(self.problem.existing.of_kind("fixed"))
        withdrawn = np.einsum("ng,ntb->gtb", self.problem.load_sites, self.demand_mw)
        withdrawn -= np.einsum("ng,ntb->gtb", fixed.sites, fixed.available_mw)
        withdrawn = withdrawn[:, None] + np.zeros_like(self.weights)
        limits = self.problem.limits
        least, most = (
            mw[:, None, None, None] + withdrawn[self.zones :] for mw in (limits.least_mw, limits.most_mw)
        )
        needed = np.where(self.weights > 0, withdrawn[: self.zones], -np.inf)
        balances = self.writer.rows(needed, np.inf, lambda *_: "supply cannot meet demand")
        flows = self.writer.rows(least, most, lambda *_: "a flow is over its limit")
        return np.concatenate([balances, flows])

    def _inject(self, sites: np.ndarray, columns: np.ndarray, mw: ArrayLike = 1.0) -> None:
        """Each unit of the columns puts so many MW into the grid, at its supplier's site."""
        suppliers, rows = np.nonzero(sites)
        each = np.broadcast_to(mw, np.broadcast_shapes(np.shape(mw), columns.shape))[suppliers]
        self.writer.add(self.grid[rows], columns[suppliers], each * sites[suppliers, rows, None, None, None])

    def _generate(self, cost_per_mwh: np.ndarray, most_mw: ArrayLike = np.inf) -> np.ndarray:
        columns = self.writer.columns(cost_per_mwh * self.weights, upper=most_mw)
        self.generation.append(Priced(columns, cost_per_mwh))
        return columns

    def _existing_plant(self) -> None:
        """Thermal and intermittent plant, pooled by site and cost."""
        plants = self.problem.existing.take(self.problem.existing.of_kind("thermal", "intermittent"))
        sites, cost_per_mwh, pools = _pool_offers(plants)
        available = sum_by_group(plants.available_mw, pools)
        self._inject(sites, self._generate(cost_per_mwh[:, None], available[:, None]))

    def _new_plant(self) -> None:
        """Thermal and intermittent candidates, pooled by site and cost whatever their shapes."""
        members = self.problem.candidates.designs.of_kind("thermal", "intermittent")
        designs = self.problem.candidates.designs.take(members)
        sites, cost_per_mwh, pools = _pool_offers(designs)
        output = self._generate(cost_per_mwh[:, None])
        self._inject(sites, output)
        # What a pool can give is summed once, for all inflow years.
        available = self.writer.columns(np.zeros(output[:, 0].shape))
        sums = self.writer.rows(np.zeros(available.shape), 0, lambda *_: "offers do not add up")
        self.writer.add(sums, available, -1.0)
        self.writer.add(sums[pools], self.capacity[members, :, None], designs.available_mw)
        limits = self.writer.rows(
            -np.inf, np.zeros(output.shape), lambda *_: "new plant is over its capacity"
        )
        self.writer.add(limits, output)
        self.writer.add(limits, available[:, None], -1.0)

    def _new_fixed_plant(self) -> None:
        """It must run, so it pays its variable cost on all that it offers."""
        members = self.problem.candidates.designs.of_kind("fixed")
        designs = self.problem.candidates.designs.take(members)
        hourly_cost = (np.maximum(0, designs.available_mw) * designs.cost_per_mwh)[:, None]
        capacity = self.capacity[members]
        running = self.writer.columns((hourly_cost * self.weights).sum(axis=(1, 3)))
        same = self.writer.rows(np.zeros(running.shape), 0, lambda *_: "fixed plant must run")
        self.writer.add(same, running)
        self.writer.add(same, capacity, -1.0)
        self.generation.append(Priced(running[:, None, :, None], hourly_cost))
        self._inject(designs.sites, running[:, None, :, None], designs.available_mw[:, None])

    def _batteries(self, batteries: Fleet, sizes: np.ndarray) -> None:
        discharge = self._generate(batteries.cost_per_mwh[:, None])
        charge = self.writer.columns(np.zeros(discharge.shape))
        self._inject(batteries.sites, discharge)
        self._inject(batteries.sites, charge, -1.0)
        write_batteries(self.writer, batteries, self.system.hours, discharge, charge, sizes)

    def _existing_batteries(self) -> None:
        batteries = self.problem.existing.take(self.problem.existing.of_kind("battery"))
        leaders, pools = group_alike(
            batteries.sites, batteries.cost_per_mwh, batteries.storage_hours, batteries.efficiency
        )
        pooled = batteries.take(leaders)._replace(available_mw=sum_by_group(batteries.available_mw, pools))
        self._batteries(pooled, self.writer.columns(lower=np.ones((len(leaders), 1)), upper=1))

    def _new_batteries(self) -> None:
        members = self.problem.candidates.designs.of_kind("battery")
        self._batteries(self.problem.candidates.designs.take(members), self.capacity[members])

    def _storage(self) -> tuple[np.ndarray, np.ndarray]:
        """Opening and closing GWh, by river, inflow year and stage.

        A year ends with what it began with. That level is the same in all of its inflow years, since nobody
        knows in January which of them is coming.
        """
        rivers, year_of_stage = self.problem.rivers, self.problem.horizon.year_of_stage
        ends_year = np.diff(year_of_stage, append=-1) != 0
        max_gwh = rivers.max_mwh[:, None] / MWH
        closing = np.zeros(rivers.stored_mw.shape, np.int64)
        closing[..., ends_year] = self.writer.columns(upper=max_gwh[..., ends_year])
        closing[..., ~ends_year] = self.writer.columns(
            upper=np.broadcast_to(max_gwh, closing.shape)[..., ~ends_year]
        )
        opening = np.roll(closing, 1, axis=-1)
        opening[..., np.roll(ends_year, 1)] = closing[..., ends_year]
        return opening, closing

    def _rivers(self) -> None:
        """Storage may fall by more than is generated, which is spill."""
        rivers, gwh_per_mw = self.problem.rivers, self.system.hours / MWH
        output = self._generate(rivers.cost_per_mwh[..., None], rivers.mw[..., None])
        self.writer.add(self.grid, output[:, None], rivers.sites[..., None])
        opening, closing = self._storage()
        stored_gwh = rivers.stored_mw * gwh_per_mw.sum(axis=1)
        balances = self.writer.rows(-np.inf, stored_gwh, lambda *_: "a river runs dry")
        self.writer.add(balances, closing)
        self.writer.add(balances, opening, -1.0)
        self.writer.add(
            balances[rivers.river_of_tranche, ..., None], output, rivers.drawn_per_mwh[..., None] * gwh_per_mw
        )
        self._water_shortages(balances, np.maximum(0, -stored_gwh))

    def _water_shortages(self, balances: np.ndarray, released_gwh: np.ndarray) -> None:
        """Minimum flows are soft. Where the lakes cannot feed them, the water that they lack is priced as shedding."""
        dearest_shedding = self.system.shedding_tranches["cost_per_mwh"].to_numpy().max(initial=0)
        stage_gwh_per_mw = (self.system.hours / MWH).sum(axis=1)
        weight_per_gwh = self.weights.sum(axis=-1) / np.maximum(stage_gwh_per_mw, np.finfo(float).tiny)
        cost = max(dearest_shedding, LEAST_WATER_PENALTY) * weight_per_gwh
        self.writer.add(balances, self.writer.columns(cost, upper=released_gwh), -1.0)

    def _lines(self) -> None:
        """Neighbouring loss tranches are merged, at their mean loss. Half of a loss falls at each end."""
        tranches = self.system.line_tranches
        starts, ends = tranches["from_position"].to_numpy(), tranches["to_position"].to_numpy()
        first_tranches, lines = group_alike(starts, ends)
        place_in_line = np.arange(len(lines)) - first_tranches[lines]
        parts = place_in_line * MOST_LOSS_TRANCHES // np.bincount(lines)[lines]
        leaders, merged = group_alike(lines, parts)
        capacity = stage_second(self.system.line_capacity_mw)
        merged_capacity = sum_by_group(capacity, merged)
        lost = sum_by_group(capacity * stage_second(self.system.loss_fractions), merged)
        half_loss = np.divide(lost, 2 * merged_capacity, out=np.zeros_like(lost), where=merged_capacity > 0)
        flows = self.writer.columns(np.zeros_like(self.weights), upper=merged_capacity[:, None])
        self.writer.add(self.grid[starts[leaders]], flows, -1 - half_loss[:, None])
        self.writer.add(self.grid[ends[leaders]], flows, 1 - half_loss[:, None])

    def _shedding(self) -> tuple[Priced, np.ndarray]:
        """Tranches pooled by site and cost, and each pool's zone."""
        tranches = self.system.shedding_tranches
        loads, cost = tranches["load_position"].to_numpy(), tranches["cost_per_mwh"].to_numpy()
        sites = in_classes(self.problem.load_sites, self.system.load_zones)[loads]
        leaders, pools = group_alike(sites, cost)
        mw = tranches["share"].to_numpy()[:, None, None] * np.maximum(0, self.demand_mw[loads])
        cost_per_mwh = cost[leaders, None, None, None]
        columns = self.writer.columns(cost_per_mwh * self.weights, upper=sum_by_group(mw, pools)[:, None])
        self._inject(sites[leaders], columns)
        return Priced(columns, cost_per_mwh), self.system.load_zones[loads[leaders]]

    def _overloads(self) -> np.ndarray:
        """The MW by which each modelled constraint is broken, either way, at its penalty."""
        limits, flows = self.problem.limits, self.grid[self.zones :]
        has_least = np.isfinite(limits.least_mw)
        over = self.writer.columns(limits.over_penalty[:, None, None, None] * self.weights)
        under = self.writer.columns(limits.under_penalty[has_least, None, None, None] * self.weights)
        self.writer.add(flows, over, -1.0)
        self.writer.add(flows[has_least], under)
        return np.concatenate([over, under])

    def write(self) -> Operation:
        self._existing_plant()
        self._existing_batteries()
        self._new_plant()
        self._new_fixed_plant()
        self._new_batteries()
        self._rivers()
        self._lines()
        return Operation(self.grid, self.generation, *self._shedding(), self._overloads())
