"""The list of what has been published. Each entry has a bundle of evidence in published/.

The list is in store/ and the bundles are outside it, so that either alone shows that something was published.
"""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from tpm_pipeline.contracts.errors import TpmError

from . import bundles
from .files import digest, read_json, write_json
from .study import Study

Kind = Literal["period", "rentals", "pricing_year", "investment"]
_TITLES = {
    "period": "period {}",
    "rentals": "rentals for {}",
    "pricing_year": "pricing year {}",
    "investment": "starting allocations of {}",
}


@dataclass(frozen=True)
class Publication:
    kind: Kind
    name: str
    version: int
    published: str
    """The day on which it was recorded."""
    months: list[str]
    """A period's first and last months."""
    tables: dict[str, list[str]]
    """For a period, each table's files. Otherwise, a digest of each table's frozen rows."""
    in_force: bool = True
    """False once it has been unfrozen."""

    @property
    def file(self) -> str:
        name = self.name
        if self.kind == "investment":
            # Its name may hold anything, and may differ from another's only in case.
            name = f"{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40]}-{digest(name)[:8]}"
        return f"published/{self.kind}-{name}.v{self.version}.zip"

    def __str__(self) -> str:
        return _TITLES[self.kind].format(self.name)


def _path(study: Study) -> Path:
    return study.store / "published.json"


def _listed(study: Study) -> list[Publication]:
    try:
        return [Publication(**entry) for entry in read_json(_path(study))]
    except TypeError:  # lost or damaged: the bundles take its place
        return []


def _from_bundle(study: Study, file: str) -> Publication:
    try:
        return Publication(**bundles.read_contents(study.root / file)["publication"])
    except (TpmError, TypeError, KeyError):
        raise TpmError(
            f"{file} is damaged or is no bundle of this study, and store/published.json does not list it. "
            "Restore either from a backup, or move the file out of published/."
        ) from None


def read_ledger(study: Study) -> list[Publication]:
    """Oldest first. Only the latest version of anything can be in force."""
    entries = {publication.file: publication for publication in _listed(study)}
    for path in sorted(study.published.glob("*-*.v*.zip")):
        if (file := f"published/{path.name}") not in entries:
            publication = _from_bundle(study, file)
            entries.setdefault(publication.file, publication)
    ordered = sorted(entries.values(), key=lambda publication: publication.version)
    latest = {(publication.kind, publication.name): publication for publication in ordered}
    return [p if p is latest[p.kind, p.name] else replace(p, in_force=False) for p in ordered]


def enter(study: Study, publication: Publication) -> None:
    """Add an entry, or replace that of the same version. The caller holds the lock `published`."""
    others = [entry for entry in read_ledger(study) if entry.file != publication.file]
    write_json(_path(study), [asdict(entry) for entry in [*others, publication]])
