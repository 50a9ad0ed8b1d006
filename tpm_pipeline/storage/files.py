"""Writing files so that a crash or a full disk leaves either the old one or the new one."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError

PARTIAL = ".partial"
_HASHED_AT_ONCE = 4 << 20  # bytes. After each piece, a thread has to wait for Python's lock
_WAITS = (0.05, 0.2, 0.5, 1, 0)  # seconds: time enough for another run or a virus scanner to close a file


class InUse(TpmError):
    """Windows does not replace a file that is open."""


def sha256_of(path: Path) -> str:
    sha256 = hashlib.sha256()
    with path.open("rb") as stream:
        while piece := stream.read(_HASHED_AT_ONCE):
            sha256.update(piece)
    return sha256.hexdigest()


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """An unused name in the folder. Whatever still has that name afterwards is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".{uuid.uuid4().hex[:16]}{PARTIAL}"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def put_in_place(partial: Path, path: Path) -> None:
    with partial.open("r+b") as stream:
        os.fsync(stream.fileno())
    for wait in _WAITS:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(wait)
    raise InUse(
        f"{path.name} cannot be replaced while another program has it open. Close that, and try again."
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which takes the file's place if all goes well."""
    with scratch(path.parent) as partial:
        yield partial
        put_in_place(partial, path)


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(value, indent=1, default=str), encoding="utf-8")


def write_csv(path: Path, rows: pl.DataFrame) -> None:
    """For spreadsheets: marked as UTF-8, with an apostrophe before whatever they would take for a formula."""
    with replacing(path) as partial:
        safe = pl.col(pl.String).str.replace(r"^([=+@\t\r-])", "'$1")
        rows.with_columns(safe).write_csv(partial, include_bom=True)


def read_json(path: Path) -> Any:
    """The file's content; None if it is absent or damaged, for then it is simply made again."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
