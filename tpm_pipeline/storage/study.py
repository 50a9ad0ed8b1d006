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

FORMAT = 1


@dataclass(frozen=True)
class Study:
    root: Path

    @classmethod
    def open(cls, folder: str | Path) -> "Study":
        study = cls(Path(folder).expanduser().resolve())
        if not study.settings_file.is_file():
            raise TpmError(f"{folder} is not a study: it has no tpm.toml. Make one with `tpm init {folder}`.")
        marker = study.store / "format.json"
        if not marker.exists():
            write_json(marker, {"format": FORMAT, "made_by": f"tpm-pipeline {__version__}"})
        stored = read_json(marker)
        if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
            raise TpmError("store/format.json is damaged. Restore it from a backup of the study.")
        if stored["format"] > FORMAT:
            raise TpmError(
                f"{folder} was written by a newer tpm-pipeline (storage format {stored['format']}; this "
                f"version reads up to {FORMAT}). Upgrade tpm-pipeline. Nothing was changed."
            )
        return study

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
