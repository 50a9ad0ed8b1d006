"""What is in reference/. Results are made from a copy of each file, kept under its hash as the audit trail."""

import hashlib
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.table import Contract, empty, name_of
from tpm_pipeline.sources.reference import Reference, read_reference

from .files import digest, replacing
from .study import Study

_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
SHIPPED_REGIONS = "the shipped New Zealand regions"


def _shipped_regions() -> Path:
    return Path(str(files("tpm_pipeline.data") / "nz-regions.csv"))


@cache
def shipped_regions_version() -> str:
    return digest(_shipped_regions().read_text(encoding="utf-8").splitlines())


def shipped_book_file(table: Contract) -> Path:
    return Path(str(files("tpm_pipeline.data.book") / f"{name_of(table)}.csv"))


@cache
def shipped_book_version(table: Contract) -> str:
    return digest(shipped_book_file(table).read_text(encoding="utf-8").splitlines())


@cache
def shipped_book(table: Contract) -> Reference:
    """One of the Assumptions Book's tables, as it is shipped."""
    return read_reference(table, shipped_book_file(table), f"the shipped {name_of(table)}.csv")


class References:
    """The reference files as they were when first looked at."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._read: dict[str, Reference] = {}

    @cached_property
    def _paths(self) -> list[Path]:
        return [p for p in sorted(self.study.reference.glob("*")) if p.is_file() and p.name[0] not in ".~"]

    @cached_property
    def _files(self) -> dict[str, tuple[str, bytes]]:
        files: dict[str, tuple[str, bytes]] = {}
        for path in (p for p in self._paths if p.suffix.lower() in _SUFFIXES):
            name, label = path.stem.lower(), f"reference/{path.name}"
            if name in files:
                raise TpmError(f"{files[name][0]} and {label} both give {name}. Keep one.")
            try:
                files[name] = label, path.read_bytes()
            except OSError as error:
                raise TpmError(f"{label}: cannot be read ({error.strerror}). Close it elsewhere.") from None
        return files

    def version(self, name: str) -> dict[str, str] | None:
        if name not in self._files:
            return None
        label, data = self._files[name]
        return {"path": label, "sha256": hashlib.sha256(data).hexdigest()}

    def versions_of_runs(self) -> list[dict[str, str] | None]:
        """Of the factual and counterfactual vSPD runs."""
        return [self.version(name) for name in self._files if "factual_" in name]

    def kept(self, name: str) -> tuple[Path, str] | None:
        """The copy of a file that results are made from, and the file's own name."""
        if not (version := self.version(name)):
            return None
        copy = self.study.reference_copy(version["sha256"])
        if not copy.exists() or copy.read_bytes() != self._files[name][1]:
            with replacing(copy) as partial:
                partial.write_bytes(self._files[name][1])
        return copy, version["path"]

    def versions(self) -> list[dict[str, str] | None]:
        return [self.version(name) for name in self._files]

    def read(self, table: Contract, name: str | None = None) -> Reference:
        """The file's rows; none if it is absent. Without rows of the user's, the regions are the shipped ones.

        So is a table of the Assumptions Book's without a file of the user's, which may have no rows.
        """
        name = name or name_of(table)
        if name not in self._read:
            reference = Reference(empty(table).with_row_index("row"), f"reference/{name}.csv", [])
            if kept := self.kept(name):
                reference = read_reference(table, *kept)
            elif table in BOOK_TABLES:
                reference = shipped_book(table)
            elif name != name_of(table):
                raise TpmError(
                    f"tpm.toml names {reference.label}, which is not there.{nearest(name, self._files)}"
                )
            if name == name_of(Regions) and not reference.rows.height:
                reference = read_reference(Regions, _shipped_regions(), SHIPPED_REGIONS)
            self._read[name] = reference
        return self._read[name]

    def strangers(self, known: set[str]) -> list[str]:
        """A line for each file that nothing reads, such as one whose name is misspelt."""
        names = [f"{name}.csv" for name in known]
        return [
            f"reference/{path.name} is not used.{nearest(path.name, names)}"
            for path in self._paths
            if (path.stem.lower() not in known and "factual_" not in path.stem)
            or path.suffix.lower() not in _SUFFIXES
        ]
