"""What is in reference/. Results are made from a copy of each file, kept under its hash as the audit trail."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.table import Contract, empty, name_of
from tpm_pipeline.sources.reference import Reference, read_reference

from .files import digest, replacing
from .study import Study

SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
SHIPPED_REGIONS = "the shipped New Zealand regions"


@dataclass
class ShippedFile:
    """A reference file that comes with tpm-pipeline, and applies unless the study has its own."""

    table: Contract
    path: Path
    label: str
    fact: str
    """What records call its version."""
    replaces_empty_file: bool = False
    """Whether it also applies when the study's own file has no rows."""

    @cached_property
    def version(self) -> str:
        return digest(self.path.read_text(encoding="utf-8").splitlines())

    @cached_property
    def reference(self) -> Reference:
        return read_reference(self.table, self.path, self.label)

    def applies(self, own: Reference | None) -> bool:
        return own is None or (self.replaces_empty_file and own.rows.is_empty())


def _shipped_files() -> list[ShippedFile]:
    data = Path(str(files("tpm_pipeline.data")))
    shipped = [
        ShippedFile(
            Regions, data / "nz-regions.csv", SHIPPED_REGIONS, "shipped_regions", replaces_empty_file=True
        )
    ]
    for table in BOOK_TABLES:
        name = name_of(table)
        path = data / "book" / f"{name}.csv"
        shipped.append(ShippedFile(table, path, f"the shipped {name}.csv", f"shipped_book:{name}"))
    return shipped


SHIPPED = {name_of(file.table): file for file in _shipped_files()}
"""By the name of the study's file that would take its place."""


def shipped_book_file(table: Contract) -> Path:
    return SHIPPED[name_of(table)].path


def shipped_book(table: Contract) -> Reference:
    """One of the Assumptions Book's tables, as it is shipped."""
    return SHIPPED[name_of(table)].reference


class _File(NamedTuple):
    label: str
    content: bytes


def _is_of_a_vspd_run(name: str) -> bool:
    """Their names have factual_ or counterfactual_ in them."""
    return "factual_" in name


@lru_cache(maxsize=64)
def _read_copy(table: Contract, copy: Path, label: str) -> Reference:
    """A copy is named by its hash, so a notebook's next query or a sensor's next tick need not read it again."""
    return read_reference(table, copy, label)


class References:
    """The reference files as they were when first looked at."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._read: dict[str, Reference] = {}

    @cached_property
    def _paths(self) -> list[Path]:
        return [p for p in sorted(self.study.reference.glob("*")) if p.is_file() and p.name[0] not in ".~"]

    @cached_property
    def _files(self) -> dict[str, _File]:
        """By name, in lower case and without the suffix."""
        by_name: dict[str, _File] = {}
        for path in (p for p in self._paths if p.suffix.lower() in SUFFIXES):
            name, label = path.stem.lower(), f"reference/{path.name}"
            if name in by_name:
                raise TpmError(f"{by_name[name].label} and {label} both give {name}. Keep one.")
            try:
                by_name[name] = _File(label, path.read_bytes())
            except OSError as error:
                raise TpmError(f"{label}: cannot be read ({error.strerror}). Close it elsewhere.") from None
        return by_name

    def contents(self) -> dict[str, bytes]:
        """Each file's bytes, by its path in the study."""
        return {file.label: file.content for file in self._files.values()}

    def version(self, name: str) -> dict[str, str] | None:
        if name not in self._files:
            return None
        label, data = self._files[name]
        return {"path": label, "sha256": hashlib.sha256(data).hexdigest()}

    def versions_of_runs(self) -> list[dict[str, str] | None]:
        """Of the factual and counterfactual vSPD runs."""
        return [self.version(name) for name in self._files if _is_of_a_vspd_run(name)]

    def kept(self, name: str) -> tuple[Path, str] | None:
        """The copy of a file that results are made from, and the file's own name."""
        if not (version := self.version(name)):
            return None
        copy, content = self.study.reference_copy(version["sha256"]), self._files[name].content
        if not copy.exists() or copy.read_bytes() != content:
            with replacing(copy) as partial:
                partial.write_bytes(content)
        return copy, version["path"]

    def versions(self) -> list[dict[str, str] | None]:
        return [self.version(name) for name in self._files]

    def _own_or_shipped(self, table: Contract, name: str) -> Reference:
        kept = self.kept(name)
        own = _read_copy(table, *kept) if kept else None
        if name in SHIPPED and SHIPPED[name].applies(own):
            return SHIPPED[name].reference
        if own is not None:
            return own
        label = f"reference/{name}.csv"
        if name != name_of(table):
            raise TpmError(f"tpm.toml names {label}, which is not there.{nearest(name, self._files)}")
        return Reference(empty(table).with_row_index("row"), label, [])

    def read(self, table: Contract, name: str | None = None) -> Reference:
        """The study's own file, or else the shipped one, or else no rows. One that tpm.toml names must be there."""
        name = name or name_of(table)
        if name not in self._read:
            self._read[name] = self._own_or_shipped(table, name)
        return self._read[name]

    def strangers(self, known: set[str]) -> list[str]:
        """A line for each file that nothing reads, such as one whose name is misspelt."""
        lines, known_files = [], [f"{name}.csv" for name in known]
        for path in self._paths:
            name = path.stem.lower()
            is_read = path.suffix.lower() in SUFFIXES and (name in known or _is_of_a_vspd_run(name))
            if not is_read:
                lines.append(f"reference/{path.name} is not used.{nearest(path.name, known_files)}")
        return lines
