"""How a step of the pipeline is declared. Each table that it makes is a Dagster asset."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.storage.records import Scope

Run = Callable[[Any], Iterator[None] | None]


class Skip(Exception):
    """Raised by a step that lacks its inputs. The message says why, and the run succeeds."""


@dataclass(frozen=True)
class Check:
    """Shown on the step's first asset. A failure stops the step's tables being stored, unless it only warns."""

    name: str
    description: str
    warns: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    run: Run
    """If it yields after each batch of intervals, it takes turns with neighbours that do, and they read it once."""
    scope: Scope
    group: str
    makes: Sequence[Contract] = ()
    needs: Sequence[Contract] = ()
    """Tables without which the step is skipped."""
    uses: Sequence[Contract] = ()
    """Tables that it can do without."""
    checks: Sequence[Check] = ()
    file: str | None = None
    """A file in the study that it writes in place of tables; {} stands for the partition."""
    after: Sequence["Step"] = ()
    """Steps whose whole records it reads."""
    shows_stale: bool = False
    """It presents whatever is stored, so it runs even when that is out of date."""
    only_with: Contract | None = None
    """A reference file without whose rows it is skipped, and depends on no other step."""
    quiet: bool = False
    """Most studies have no use for it, so that it was skipped is not worth a line in the summary."""
    version: int = 1
    """Raised whenever the step's figures can change. tests/versions.json pins what each version gives."""

    @property
    def name(self) -> str:
        return self.run.__name__

    @property
    def assets(self) -> list[str]:
        return [name_of(table) for table in self.makes] or [self.name]
