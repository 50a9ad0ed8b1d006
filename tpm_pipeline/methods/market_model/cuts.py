"""A policy: for each stage, planes below the expected cost to come as a function of the closing storage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.system import SystemEndValues

from .system import System
from .units import MWH

_NO_LAKE = ""
_STORAGES_AT_ONCE = 1024


class Cuts(NamedTuple):
    """The cost to come, in dollars, is at least intercept + slopes · storage for each cut, and at least zero."""

    intercepts: np.ndarray
    slopes: np.ndarray

    @classmethod
    def none(cls, lakes: int) -> "Cuts":
        return cls(np.zeros(0), np.zeros((0, lakes)))

    @property
    def size(self) -> int:
        return len(self.intercepts)

    def joined(self, more: "Cuts") -> "Cuts":
        return Cuts(np.concatenate([self.intercepts, more.intercepts]), np.vstack([self.slopes, more.slopes]))

    def only(self, which: np.ndarray | slice) -> "Cuts":
        return Cuts(self.intercepts[which], self.slopes[which])

    def heights(self, storages: np.ndarray) -> np.ndarray:
        """By storage and cut. Not a matrix product, whose last digits can depend on the number of cores."""
        return self.intercepts + np.einsum("sl,cl->sc", storages, self.slopes)

    def cost_to_come(self, storages: np.ndarray) -> np.ndarray:
        return self.heights(storages).max(axis=1, initial=0)

    def without_dominated(self, storages: np.ndarray) -> "Cuts":
        """Those that are the highest at one or more of the storages that training has visited."""
        if not self.size:
            return self
        parts = (
            storages[first : first + _STORAGES_AT_ONCE]
            for first in range(0, len(storages), _STORAGES_AT_ONCE)
        )
        return self.only(np.unique(np.concatenate([self.heights(part).argmax(axis=1) for part in parts])))


Policy = list[Cuts]


def end_cuts(system: System) -> Cuts:
    """After the last stage, the cost is the full value of the end tranches less that of the stored energy."""
    tranches = system.rows(SystemEndValues)
    tops, dollars_per_gwh = tranches["stored_gwh"].to_numpy(), tranches["value_per_mwh"].to_numpy() * MWH
    worth = np.diff(tops, prepend=0) * dollars_per_gwh
    worth_above = worth.sum() - np.cumsum(worth)
    return Cuts(worth_above + dollars_per_gwh * tops, -np.outer(dollars_per_gwh, system.gwh_per_mm3))


def as_rows(system: System, policy: Sequence[Cuts]) -> pl.DataFrame:
    """The rows of model_cuts."""
    lakes = system.lakes["lake"].to_list() or [_NO_LAKE]
    frames = []
    for stage, cuts in zip(system.stages["stage"], policy, strict=True):
        slopes = cuts.slopes if system.lakes.height else np.zeros((cuts.size, 1))
        columns = {
            "stage": np.full(slopes.size, stage),
            "cut": np.repeat(np.arange(1, cuts.size + 1), len(lakes)),
            "lake": pl.Series(lakes * cuts.size, dtype=pl.String),
            "intercept": np.repeat(cuts.intercepts, len(lakes)),
            "slope_per_mm3": slopes.ravel(),
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def from_rows(system: System, rows: pl.DataFrame) -> Policy:
    lakes = system.lakes.height
    by_stage = rows.sort("stage", "cut", "lake").partition_by("stage", as_dict=True)
    policy = []
    for stage in system.stages["stage"]:
        of_stage = by_stage.get((stage,), rows.clear())
        intercepts = of_stage["intercept"].to_numpy().reshape(-1, max(lakes, 1))[:, 0]
        slopes = of_stage["slope_per_mm3"].to_numpy().reshape(-1, max(lakes, 1))[:, :lakes]
        policy.append(Cuts(intercepts, slopes))
    return policy
