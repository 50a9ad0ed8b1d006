"""A stage's dispatch at each load and plant of a model of an investment. Arrays are by sequence, node and block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from .dispatch import Dispatch
from .system import System, positions


class NodeDispatch(NamedTuple):
    price: np.ndarray
    load_mwh: np.ndarray
    """The load that is supplied, or what a battery takes."""
    generation_mwh: np.ndarray
    cost: np.ndarray
    plants: np.ndarray
    """The positions of the nodes that are not loads."""

    def injection_mw(self, hours: np.ndarray) -> np.ndarray:
        return (self.generation_mwh - self.load_mwh) / np.where(hours > 0, hours, np.inf)


class Nodes:
    """The loads and plants of all cases, in order of name. A case that lacks one has no energy there."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.names = sorted({name for system in systems for name in _names(system)})
        self.zones = np.zeros(len(self.names), int)
        self.factors = np.zeros((len(self.names), systems[0].constraints.height))
        for system in systems:
            of_system = positions(_names(system), self.names)
            self.zones[of_system] = np.concatenate([system.load_zones, system.plant_zones])
            self.factors[of_system] = np.vstack([system.load_factors, system.plant_factors])

    def dispatch(self, dispatch: Dispatch) -> NodeDispatch:
        system = dispatch.system
        loads, plants = np.split(positions(_names(system), self.names), [system.loads.height])
        price = dispatch.prices_at(self.zones, self.factors)
        load_mwh, generation_mwh, cost = (np.zeros(price.shape) for _ in range(3))
        load_mwh[:, loads] = system.demand_mw[dispatch.stage] * dispatch.hours - dispatch.shed_mwh
        load_mwh[:, plants] = dispatch.charging_mwh
        generation_mwh[:, plants] = dispatch.output_mwh
        cost[:, plants] = dispatch.generation_cost
        return NodeDispatch(price, load_mwh, generation_mwh, cost, plants)


def _names(system: System) -> pl.Series:
    return pl.concat([system.loads["load"], system.plants["plant"]])
