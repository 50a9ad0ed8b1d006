"""Where things are in a study folder, and how processes that share one keep out of each other's way."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from tpm_pipeline import __version__
from tpm_pipeline.contracts.errors import TpmError

from .files import read_json, write_json

FORMAT = 2


@dataclass(frozen=True)
class Study:
    root: Path

    @classmethod
    def open(cls, folder: str | Path) -> "Study":
        study = cls(Path(folder).expanduser().resolve())
        if not study.settings_file.is_file():
            raise TpmError(f"{folder} is not a study: it has no tpm.toml. Make one with `tpm init {folder}`.")
        if not study.format_file.exists():
            study.mark_format()
        stored = read_json(study.format_file)
        if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
            raise TpmError("store/format.json is damaged. Restore it from a backup of the study.")
        if stored["format"] > FORMAT:
            raise TpmError(
                f"{folder} was written by a newer tpm-pipeline (storage format {stored['format']}; this "
                f"version reads up to {FORMAT}). Upgrade tpm-pipeline. Nothing was changed."
            )
        return study

    def mark_format(self) -> None:
        """Before anything is stored that an earlier release would misread. Reading leaves the format as it is."""
        if (read_json(self.format_file) or {}).get("format", 0) < FORMAT:
            write_json(self.format_file, {"format": FORMAT, "made_by": f"tpm-pipeline {__version__}"})

    @property
    def format_file(self) -> Path:
        return self.store / "format.json"

    @property
    def published(self) -> Path:
        return self.root / "published"

    def manifest(self, period: str) -> Path:
        return self.root / "manifests" / f"{period}.json"

    def reference_copy(self, sha256: str) -> Path:
        """Where each version of a reference file is kept once it has been used."""
        return self.store / "reference" / sha256[:32]

    @property
    def settings_file(self) -> Path:
        return self.root / "tpm.toml"

    @property
    def market(self) -> Path:
        return self.root / "market"

    @property
    def mirror(self) -> Path:
        """The folder that stands for the container that files are fetched from."""
        return self.market / "emi"

    @property
    def reference(self) -> Path:
        return self.root / "reference"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    def holds(self, path: Path) -> bool:
        """Whether a path is one of the study's inputs or results, which only a run may write."""
        folders = [self.market, self.reference, self.store, self.published]
        folders += [self.root / name for name in ("manifests", "report", "drafts")]
        return any(
            path.resolve().is_relative_to(p.resolve()) for p in [*folders, self.settings_file, self.warehouse]
        )

    def superseded(self, sha256: str) -> Path:
        """Where a market file is kept, by its hash, once a republished one has taken its place."""
        return self.store / "superseded" / sha256

    def lock(self, name: str, wait: bool = True) -> FileLock:
        """The operating system lets go of these when a process dies, so none is ever left held."""
        return FileLock(self.store / "locks" / f"{name}.lock", timeout=-1 if wait else 0, thread_local=False)

    @contextmanager
    def working(self, name: str = "") -> Iterator[None]:
        """Announce a process that reads or writes stored files, so that none is tidied away from under it."""
        mine = self.lock(f"worker-{name or uuid.uuid4().hex}")
        with self.lock("workers"):
            mine.acquire()
        try:
            yield
        finally:
            mine.release()

    @contextmanager
    def workers(self) -> Iterator[set[str]]:
        """The names of those at work. No more can start until this ends."""
        with self.lock("workers"):
            alive = set()
            for path in (self.store / "locks").glob("worker-*.lock"):
                try:
                    with self.lock(path.stem, wait=False):
                        pass
                    path.unlink(missing_ok=True)
                except Timeout:
                    alive.add(path.stem.removeprefix("worker-"))
            yield alive
