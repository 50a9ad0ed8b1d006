"""What the store knows of an asset, in order to say whether its results are out of date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from tpm_pipeline.contracts.table import Contract, name_of

from .records import Scope

HALF_A_CENT = 0.005
"""The tolerance of a check on sums of money."""


class Skip(Exception):
    """Raised by an asset that lacks its inputs. The message says why, and the run succeeds."""


@dataclass(frozen=True)
class Check:
    """A failure stops the asset's tables being stored, unless it only warns."""

    name: str
    description: str
    warns: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """Tables, or a file, that are made together and have one record. It is derived from the Dagster asset."""

    name: str
    scope: Scope
    version: int
    group: str
    makes: Sequence[Contract]
    inputs: Mapping[str, str | None]
    """The fact for each of its dependencies, with the step that makes it, if one does."""
    checks: Sequence[Check]
    file: str | None
    shows_stale: bool
    optional: bool

    @cached_property
    def assets(self) -> list[str]:
        return [name_of(table) for table in self.makes] or [self.name]

    @cached_property
    def after(self) -> list[str]:
        """The steps that it depends on."""
        return list(dict.fromkeys(step for step in self.inputs.values() if step))
