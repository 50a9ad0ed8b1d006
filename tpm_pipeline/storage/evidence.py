"""What goes into a bundle, and putting a period back from one."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path, PurePosixPath
from typing import Any

import tomlkit

from .files import read_json, replacing
from .records import Partition, Record
from .study import Study


def _without_blanks(settings: Any) -> Any:
    if isinstance(settings, dict):
        return {name: _without_blanks(value) for name, value in settings.items() if value is not None}
    if isinstance(settings, list):
        return [_without_blanks(value) for value in settings]
    return settings


def settings_text(settings: Mapping[str, Any]) -> str:
    """Recorded settings as a tpm.toml."""
    return tomlkit.dumps(_without_blanks(dict(settings)))


def _facts_of_kind(records: Mapping[str, Record], kind: str) -> dict[str, Any]:
    return {
        name.removeprefix(f"{kind}:"): value
        for record in records.values()
        for name, value in record.made_from.items()
        if name.startswith(f"{kind}:") and value is not None
    }


def _reference_copies(study: Study, hashes: Mapping[str, str]) -> dict[str, bytes]:
    copies = {path: study.reference_copy(sha256) for path, sha256 in hashes.items()}
    return {path: copy.read_bytes() for path, copy in copies.items() if copy.is_file()}


def of_steps(study: Study, records: Mapping[str, Record]) -> dict[str, bytes]:
    """The steps' records, and the reference files and settings that they name."""
    members = {
        f"records/{step}.json": json.dumps(asdict(r), indent=1).encode() for step, r in records.items()
    }
    references = _facts_of_kind(records, "reference").values()
    members |= _reference_copies(study, {file["path"]: file["sha256"] for file in references})
    members["tpm.toml"] = settings_text(_facts_of_kind(records, "settings")).encode()
    return members


def of_period(study: Study, partition: Partition, records: Mapping[str, Record]) -> dict[str, bytes]:
    members = of_steps(study, records)
    for file in (file for record in records.values() for file in record.all_files):
        members[f"tables/{file}"] = (partition.folder(study) / file).read_bytes()
    if manifest := read_manifest(study, partition.name):  # it also covers what the months were made from
        members["manifest.json"] = study.manifest(partition.name).read_bytes()
        members["tpm.toml"] = settings_text(manifest["settings"]).encode()
        members |= _reference_copies(study, manifest["reference_files"])
    return members


def read_manifest(study: Study, period: str) -> dict[str, Any] | None:
    manifest = read_json(study.manifest(period))
    is_whole = isinstance(manifest, dict) and {"settings", "results", "reference_files"} <= manifest.keys()
    return manifest if is_whole else None


def periods_with_manifests(study: Study, besides: set[str]) -> dict[str, list[str]]:
    """The first and last months of each other period that has ever been worked out."""
    months = {}
    for name in {path.stem for path in study.root.glob("manifests/*.json")} - besides:
        if (manifest := read_manifest(study, name)) and (window := manifest["settings"]["periods"].get(name)):
            months[name] = [window["from"], window["to"]]
    return months


def _put(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)


def restore_period(study: Study, partition: Partition, members: Mapping[str, bytes]) -> None:
    """Tables go before records, so that a restore that is cut short leaves the period refused, not wrong."""
    folder = partition.folder(study)
    names = {member: PurePosixPath(member.replace("\\", "/")).name for member in members}
    for prefix in ("tables/", "records/"):
        for member in (member for member in members if member.startswith(prefix)):
            _put(folder / names[member], members[member])
    for record in folder.glob("*.json"):
        if f"records/{record.name}" not in members:
            record.unlink()
    if "manifest.json" in members:
        _put(study.manifest(partition.name), members["manifest.json"])
    for member in (member for member in members if member.startswith("reference/")):
        _put(study.reference_copy(hashlib.sha256(members[member]).hexdigest()), members[member])
