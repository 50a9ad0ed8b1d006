"""A file in market/, as it was recognised."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from . import spd_archive


@dataclass(frozen=True)
class MarketFile:
    path: Path
    label: str
    """Its path within the study, by which messages name it."""
    kind: str
    sha256: str
    days: Sequence[date]
    rows: int
    staging: Path
    """The folder that holds a table's rows as Parquet, by month."""

    @property
    def is_archive(self) -> bool:
        return self.kind == spd_archive.KIND
