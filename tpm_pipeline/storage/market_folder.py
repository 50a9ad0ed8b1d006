"""Listing the files in market/, and hashing the new ones while `tpm run` is still starting.

Importing Dagster keeps one core busy for seconds. Meanwhile another process runs this module, which is why it
imports only the standard library.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

INDEX_FILE = "market_index.parquet"
"""In store/."""
_MOST_SECONDS = 10  # so that the process ends by itself if `tpm run` is killed


class SeenFile(NamedTuple):
    """A file whose size and times are as they were is taken to be unchanged."""

    path: str
    size: int
    modified: int
    changed: int


Hashes = dict[SeenFile, str]


def _walk(folder: str, label: str, above: frozenset[str]) -> Iterator[SeenFile]:
    real = os.path.realpath(folder)
    if real in above:  # a link back to a folder that holds this one
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _walk(entry.path, f"{label}/{entry.name}", above | {real})
            elif entry.is_file() or entry.is_symlink():
                with suppress(FileNotFoundError):
                    stat = entry.stat(follow_symlinks=entry.is_file())
                    yield SeenFile(f"{label}/{entry.name}", stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)


def market_files(study_folder: Path) -> Iterator[SeenFile]:
    """With paths from the study's folder."""
    if (study_folder / "market").is_dir():
        yield from _walk(str(study_folder / "market"), "market", frozenset())


def _print_hashes_of_new_files(study_folder: Path) -> None:
    index, give_up_at = study_folder / "store" / INDEX_FILE, time.monotonic() + _MOST_SECONDS
    last_scan = index.stat().st_mtime_ns if index.exists() else 0
    for file in market_files(study_folder):
        if time.monotonic() > give_up_at:
            return
        path = study_folder / file.path
        if max(file.modified, file.changed) > last_scan and path.is_file():
            with suppress(OSError), path.open("rb") as stream:
                print(json.dumps([*file, hashlib.file_digest(stream, "sha256").hexdigest()]), flush=True)


def _hashes_in(printed: bytes) -> Hashes:
    whole_lines = printed.split(b"\n")[:-1]
    return {SeenFile(*file): sha256 for *file, sha256 in map(json.loads, whole_lines)}


@contextmanager
def hashing_meanwhile(study_folder: Path) -> Iterator[Hashes]:
    """After the block, it holds the hashes that there was time for.

    Nothing depends on how far the other process gets: the scan hashes the rest, and reports any fault.
    """
    hashes: Hashes = {}
    with ExitStack() as stack:
        try:
            output = stack.enter_context(tempfile.TemporaryFile())
            command = [sys.executable, "-I", "-S", __file__, str(study_folder)]
            process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        except OSError:
            yield hashes
            return
        try:
            yield hashes
        finally:
            process.kill()
            process.wait()
        output.seek(0)
        hashes |= _hashes_in(output.read())


if __name__ == "__main__":
    _print_hashes_of_new_files(Path(sys.argv[1]))
