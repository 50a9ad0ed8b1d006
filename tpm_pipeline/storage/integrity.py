"""Checking stored tables against their hashes. A table's file has the start of its SHA-256 in its name.

Five years of tables are too large to hash before every command. So each folder notes the size and times that
its files had when they were last found sound, and a quick check hashes only those that differ.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .files import read_json, scratch, sha256_of

HASH_DIGITS = 20
_STAMPS = "sound.stamps"


def is_named_for(name: str, sha256: str) -> bool:
    return name.endswith(f".{sha256[:HASH_DIGITS]}.parquet")


def fault_of(path: Path) -> str | None:
    """What is wrong with a table's file, or None if it is sound."""
    try:
        return None if is_named_for(path.name, sha256_of(path)) else "has been altered or cut short"
    except FileNotFoundError:
        return "is missing"


def _stamp(path: Path) -> list[int] | None:
    try:
        stat = path.stat()
    except FileNotFoundError:
        return None
    return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]


def _read_stamps(folder: Path) -> dict[str, list[int] | None]:
    stamps = read_json(folder / _STAMPS)
    return stamps if isinstance(stamps, dict) else {}


def _write_stamps(folder: Path, stamps: dict[str, list[int] | None]) -> None:
    with suppress(OSError), scratch(folder) as partial:  # losing them costs only some hashing
        present = {name: stamp for name, stamp in stamps.items() if (folder / name).exists()}
        partial.write_text(json.dumps(present), encoding="utf-8")
        partial.replace(folder / _STAMPS)


def note_as_sound(folder: Path, names: Iterable[str]) -> None:
    """For files that have just been written, and so hashed."""
    if stamps := {name: _stamp(folder / name) for name in names}:
        _write_stamps(folder, _read_stamps(folder) | stamps)


def faults_in(folder: Path, names: Iterable[str], thorough: bool) -> dict[str, str]:
    """What is wrong with each of the files that is not sound. `thorough` hashes every one."""
    before = _read_stamps(folder)
    stamps, faults = dict(before), {}
    for name in names:
        stamp = _stamp(folder / name)
        if stamp and stamp == before.get(name) and not thorough:
            continue
        if fault := fault_of(folder / name):
            faults[name] = fault
            stamps.pop(name, None)
        else:
            stamps[name] = stamp
    if stamps != before:
        _write_stamps(folder, stamps)
    return faults
