"""One stage as a linear programme: its own cost, plus the cost to come that the policy's cuts bound."""

from typing import NamedTuple

import numpy as np

from .programme import Programme, ProgrammeWriter
from .stage_power import Power, PowerWriter
from .stage_water import Water, WaterWriter
from .system import System


class Stage(NamedTuple):
    position: int
    name: str
    programme: Programme
    power: Power
    water: Water
    cost_to_come: int
    """The column."""
    discount: float
    """What a dollar of the cost to come is worth in this stage."""
    fixed_cost: float
    """The dollars that fixed plant costs, which no decision changes."""


def stage_of(system: System, position: int, loss_cost_per_mwh: float) -> Stage:
    writer = ProgrammeWriter()
    power = PowerWriter(writer, system, position, loss_cost_per_mwh)
    water = WaterWriter(writer, system, position, power).write()
    factors = system.discount_factors
    # After the last stage comes the end cost, which is in that stage's own dollars.
    discount = factors[min(position + 1, len(factors) - 1)] / factors[position]
    # No cost is negative, so the cost to come is not either.
    cost_to_come = int(writer.columns(discount))
    power_columns = power.write()
    fixed_mwh = np.maximum(0, system.available_mw[position, system.fixed_plants]) * system.hours[position]
    fixed_cost = float((fixed_mwh * system.cost_per_mwh[position, system.fixed_plants]).sum())
    name = system.name_stage(position)
    return Stage(position, name, writer.finish(), power_columns, water, cost_to_come, discount, fixed_cost)


def stages_of(system: System, loss_cost_per_mwh: float) -> list[Stage]:
    return [stage_of(system, position, loss_cost_per_mwh) for position in range(system.stages.height)]
