"""All that training has learnt so far, which is enough to carry on as if it had never stopped."""

import io
from dataclasses import dataclass, field

import numpy as np

from .cuts import Cuts, Policy, end_cuts
from .system import System


@dataclass
class Learnt:
    cuts: list[Cuts]
    """Every cut made for each stage. One that is dominated today may be the highest at tomorrow's storage."""
    storages: list[np.ndarray]
    """Where each was made."""
    log: list[list[float]] = field(default_factory=list)
    """For each iteration: the bound, the cost of its paths, and the estimate if there was one, or else NaN."""

    @classmethod
    def nothing(cls, system: System) -> "Learnt":
        lakes, earlier_stages = system.lakes.height, system.stages.height - 1
        return cls([Cuts.none(lakes)] * earlier_stages, [np.zeros((0, lakes))] * earlier_stages)

    @property
    def bounds(self) -> list[float]:
        return [entry[0] for entry in self.log]

    def add(self, stage: int, cuts: Cuts, storages: np.ndarray) -> None:
        self.cuts[stage] = self.cuts[stage].joined(cuts)
        self.storages[stage] = np.vstack([self.storages[stage], storages])

    def policy(self, system: System) -> Policy:
        """Without dominated cuts, so that late iterations stay quick."""
        stages = zip(self.cuts, self.storages, strict=True)
        return [*(cuts.without_dominated(storages) for cuts, storages in stages), end_cuts(system)]

    def to_bytes(self) -> bytes:
        stages = zip(self.cuts, self.storages, strict=True)
        stream = io.BytesIO()
        np.savez(stream, *(np.column_stack([*cuts, storages]) for cuts, storages in stages), log=self.log)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, system: System, content: bytes) -> "Learnt":
        lakes = system.lakes.height
        with np.load(io.BytesIO(content)) as arrays:
            stages = [arrays[f"arr_{stage}"] for stage in range(system.stages.height - 1)]
            log = arrays["log"].tolist()
        cuts = [Cuts(columns[:, 0], columns[:, 1 : 1 + lakes]) for columns in stages]
        return cls(cuts, [columns[:, 1 + lakes :] for columns in stages], log)
