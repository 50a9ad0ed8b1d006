"""What an asset is given as the resource `study`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tpm_pipeline.storage.outcome import Outcome
from tpm_pipeline.storage.state import State

from .inputs import Input


@dataclass
class Session:
    """A hold on a study, for one Dagster run or for the series of runs that brings it up to date."""

    state: State
    inputs: Sequence[Input]
    outcomes: list[Outcome] = field(default_factory=list)
    has_observed: bool = False

    def look_again(self) -> None:
        """For after files have been downloaded."""
        self.state, self.has_observed = self.state.afresh(), False
