"""Writing files so that a crash or a full disk leaves either the old one or the new one."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tpm_pipeline.contracts.errors import TpmError

PARTIAL = ".partial"


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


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
    try:
        partial.replace(path)
    except PermissionError:  # Windows does not replace a file that is open
        raise TpmError(
            f"{path.name} cannot be replaced while another program has it open. The results are safely "
            "stored, and `tpm query` shows them: close that program, then `tpm run` again."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which takes the file's place if all goes well."""
    with scratch(path.parent) as partial:
        yield partial
        put_in_place(partial, path)


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(value, indent=1, default=str), encoding="utf-8")


def read_json(path: Path) -> Any:
    """The file's content; None if it is absent or damaged, for then it is simply made again."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
