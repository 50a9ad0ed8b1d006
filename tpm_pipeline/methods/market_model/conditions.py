"""The conditions by which a comparison is summed: what binds in the counterfactual, and who is short.

Within one condition the register's formulas are linear in energy and money, so summing loses nothing.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.market_model.case import HVDC_NORTH, HVDC_SOUTH, NORTH_ISLAND, SOUTH_ISLAND
from tpm_pipeline.contracts.market_model.system import SystemSheddingTranches

from .dispatch import Dispatch
from .simulation import NEGLIGIBLE
from .system import System
from .units import MWH

LEAST_BINDING_PRICE = 0.1
"""In dollars a MWh. A smaller dual comes only from the token costs that break ties between free plant."""
SHORTAGES = [None, "energy", "capacity"]
_ENERGY, _CAPACITY = 1, 2
_NEAR_THE_CAP = 0.8
"""Losses can leave a price this far below that of the deficit which sets it."""
_NEARLY_EMPTY = 0.1
"""Of the energy that the lakes can hold, with their contingent storage."""
_LINK = {HVDC_NORTH: (SOUTH_ISLAND, NORTH_ISLAND), HVDC_SOUTH: (NORTH_ISLAND, SOUTH_ISLAND)}


class Condition(NamedTuple):
    binding: tuple[str, ...]
    shortages: bytes
    """For each case and then each node, a position in SHORTAGES."""

    @property
    def name(self) -> str:
        binding = " and ".join(self.binding) or "nothing binds"
        if not any(self.shortages):
            return binding
        return f"{binding}, shortage {hashlib.sha256(self.shortages).hexdigest()[:8]}"


def price_cap(system: System) -> float:
    """Assumptions Book 141: the deficit cost, which is the first tranche's."""
    return float(system.tables[SystemSheddingTranches]["cost_per_mwh"].to_numpy().min())


def constraint_names(system: System) -> list[str]:
    return [*_LINK, *system.constraints["constraint_name"]]


def _link_price(dispatch: Dispatch, from_zone: str, to_zone: str) -> np.ndarray:
    """What one more MW of the link's limit would save: the margin of its last tranche."""
    system = dispatch.system
    tranches = system.line_tranches.filter(from_zone=from_zone, to_zone=to_zone)["line_tranche"].to_numpy()
    if not len(tranches):
        return np.zeros_like(dispatch.prices[:, 0])
    in_service = tranches[system.line_capacity_mw[dispatch.stage, tranches].any(axis=1)]
    return dispatch.line_margins[:, in_service[-1] if len(in_service) else tranches[0]]


def binding(dispatch: Dispatch) -> np.ndarray:
    """By sequence, constraint and block, in the order of `constraint_names`."""
    of_link = np.stack([_link_price(dispatch, *ends) for ends in _LINK.values()], axis=1)
    return np.concatenate([of_link, dispatch.constraint_prices], axis=1) > LEAST_BINDING_PRICE


def _water_is_scarce(dispatch: Dispatch, cap: float) -> np.ndarray:
    """By sequence: whether the largest lake's water is worth near the deficit cost, or any lake's is in a drought.

    A small lake can run dry in any year. And in a drought the largest one's water can be cheap, if the stations
    below it are already running in full.
    """
    system, stage = dispatch.system, dispatch.stage
    capacity_gwh = system.max_mm3[stage] * system.gwh_per_mm3
    if not capacity_gwh.any():
        return np.zeros(len(dispatch.values), bool)
    mwh_per_mm3 = system.gwh_per_mm3 * MWH
    is_dear = (mwh_per_mm3 > 0) & (-dispatch.step.solutions.slopes >= _NEAR_THE_CAP * cap * mwh_per_mm3)
    return is_dear[:, capacity_gwh.argmax()] | (is_dear.any(axis=1) & _lakes_are_nearly_empty(dispatch))


def _lakes_are_nearly_empty(dispatch: Dispatch) -> np.ndarray:
    """By sequence: all of them together, at the end of the stage."""
    system = dispatch.system
    lowest_mm3 = -system.contingent_mm3[dispatch.stage].sum(axis=1)
    usable_gwh = (system.max_mm3[dispatch.stage] - lowest_mm3) @ system.gwh_per_mm3
    left_gwh = (dispatch.step.closing - lowest_mm3) @ system.gwh_per_mm3
    return left_gwh < _NEARLY_EMPTY * usable_gwh


def shortages(dispatch: Dispatch, prices: np.ndarray, cap: float) -> np.ndarray:
    """Assumptions Book 144. By sequence, node and block: the kind of deficit that sets the price, if one does.

    Which of several equally costly loads is shed is chance, so the price says who is short.
    """
    sheds = dispatch.shed_mwh.sum(axis=1, keepdims=True) > NEGLIGIBLE
    kind = np.where(_water_is_scarce(dispatch, cap), _ENERGY, _CAPACITY)[:, None, None]
    return np.where(sheds & (prices >= _NEAR_THE_CAP * cap), kind, 0).astype(np.uint8)


def conditions(names: list[str], binds: np.ndarray, short: np.ndarray) -> list[Condition]:
    """One for each sequence and block, in that order. `short` is by sequence, each case's nodes, and block."""
    each_binds = binds.swapaxes(1, 2).reshape(-1, len(names))
    each_short = short.swapaxes(1, 2).reshape(len(each_binds), -1)
    return [
        Condition(tuple(names[at] for at in np.flatnonzero(is_binding)), kinds.tobytes())
        for is_binding, kinds in zip(each_binds, each_short, strict=True)
    ]
