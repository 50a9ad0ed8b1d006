"""All that training has learnt so far, which is enough to carry on as if it had never stopped."""

import io
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .cuts import Cuts, Policy, end_cuts
from .system import System


class Iteration(NamedTuple):
    """A row of model_iterations. The simulated costs are NaN unless the policy was tested after it."""

    lower_bound: float
    path_cost: float
    simulated_cost: float = math.nan
    simulated_cost_low: float = math.nan
    simulated_cost_high: float = math.nan


@dataclass
class Learnt:
    cuts: list[Cuts]
    """Every cut made for each stage. One that is dominated today may be the highest at tomorrow's storage."""
    storages: list[np.ndarray]
    """Where each was made."""
    log: list[Iteration] = field(default_factory=list)

    @classmethod
    def nothing(cls, system: System) -> "Learnt":
        lakes, earlier_stages = system.lakes.height, system.stages.height - 1
        return cls([Cuts.none(lakes)] * earlier_stages, [np.zeros((0, lakes))] * earlier_stages)

    @property
    def bounds(self) -> list[float]:
        return [iteration.lower_bound for iteration in self.log]

    def add(self, stage: int, cuts: Cuts, storages: np.ndarray) -> None:
        self.cuts[stage] = self.cuts[stage].joined(cuts)
        self.storages[stage] = np.vstack([self.storages[stage], storages])

    def policy(self, system: System) -> Policy:
        """Without dominated cuts, so that late iterations stay quick."""
        stages = zip(self.cuts, self.storages, strict=True)
        return [*(cuts.without_dominated(storages) for cuts, storages in stages), end_cuts(system)]

    def to_bytes(self) -> bytes:
        """An array for each stage, with a row for each cut: its intercept, its slopes and where it was made."""
        stages = [
            np.column_stack([cuts.intercepts, cuts.slopes, storages])
            for cuts, storages in zip(self.cuts, self.storages, strict=True)
        ]
        stream = io.BytesIO()
        np.savez(stream, *stages, log=self.log)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, system: System, content: bytes) -> "Learnt":
        lakes = system.lakes.height
        with np.load(io.BytesIO(content)) as arrays:
            stages = [arrays[f"arr_{stage}"] for stage in range(system.stages.height - 1)]
            log = [Iteration(*row) for row in arrays["log"].tolist()]
        cuts = [Cuts(columns[:, 0], columns[:, 1 : 1 + lakes]) for columns in stages]
        return cls(cuts, [columns[:, 1 + lakes :] for columns in stages], log)
