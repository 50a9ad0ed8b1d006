"""Checking everything that is stored against its hash."""

import hashlib
import json
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError, refuse

from . import bundles, damage, evidence, integrity
from .files import sha256_of
from .frozen import bundle_fault, renaming_problems
from .ledger import Publication
from .records import WHOLE_STUDY, Partition, stored_partitions
from .state import State


def _period_problems(publication: Publication, members: dict[str, bytes]) -> list[str]:
    """The members agree with the bundle's own list. They must also be those that the period's manifest names."""
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
    problems = [
        f"tables/{file} is missing or has been altered."
        for files in publication.tables.values()
        for file in files
        if not integrity.is_named_for(file, hashes.get(f"tables/{file}", ""))
    ]
    if "manifest.json" in members:
        manifest = json.loads(members["manifest.json"])
        if {table: result["files"] for table, result in manifest["results"].items()} != publication.tables:
            problems.append("its tables are not those of its manifest.")
        problems += [
            f"{path} is missing, or is not the file in the manifest."
            for path, sha256 in manifest["reference_files"].items()
            if hashes.get(path) != sha256
        ]
    return problems


def read_bundle(path: Path) -> tuple[Publication, dict[str, bytes]]:
    """What a bundle is of, and its members, once all are found sound."""
    members = bundles.read_members(path)
    try:
        publication = Publication(**bundles.read_contents(path)["publication"])
        problems = _period_problems(publication, members) if publication.kind == "period" else []
    except (TypeError, KeyError, ValueError, AttributeError):
        raise TpmError(f"{path.name}: its list of contents or its manifest is damaged.") from None
    refuse([f"{path.name}: {problem}" for problem in problems])
    return publication, members


def _table_problems(state: State, partition: Partition) -> list[str]:
    records, folder = state.records(partition), partition.folder(state.study)
    problems = state.damage(partition)
    if not state.frozen(partition):
        problems = problems | damage.in_derived_tables(state.study, partition, records, thorough=True)
    unreadable = [
        f"{path.relative_to(state.study.root).as_posix()} is a damaged record."
        for path in sorted(folder.glob("*.json"))
        if path.stem not in records
    ]
    return [*unreadable, *dict.fromkeys(problems.values())]


def _manifest_problems(state: State, publication: Publication) -> list[str]:
    published = bundles.read_members(state.study.root / publication.file).get("manifest.json")
    if published is None or evidence.read_manifest(state.study, publication.name) == json.loads(published):
        return []
    return [
        f"manifests/{publication.name}.json is missing, or is not the published one. "
        f"`tpm restore STUDY {publication.name}` puts it back."
    ]


def _publication_problems(state: State, publication: Publication) -> list[str]:
    if fault := bundle_fault(state, publication):
        mend = "`tpm run` writes it again if the store is sound" if publication.in_force else "Use a backup"
        return [f"published/{fault} {mend}."]
    if publication.kind == "period" and publication.in_force:
        return _manifest_problems(state, publication)
    return []


def verify_study(state: State) -> tuple[int, list[str]]:
    """How many files were checked, and a line for each problem. The next run rebuilds damaged derived tables."""
    months = [Partition("month", month) for month in stored_partitions(state.study, "month")]
    months += [Partition("month", entry.name) for entry in state.ledger if entry.kind == "rentals"]
    partitions = [*sorted(set(months)), *state.partitions("period"), *state.model_partitions(), WHOLE_STUDY]
    problems = [problem for partition in partitions for problem in _table_problems(state, partition)]
    problems += renaming_problems(state)
    for publication in state.ledger:
        problems += _publication_problems(state, publication)
    copies = [
        path
        for folder in ("reference", "superseded")
        for path in state.study.store.glob(f"{folder}/[0-9a-f]*")
    ]
    problems += [
        f"store/{path.parent.name}/{path.name}, the copy of an earlier input, has been altered. Use a backup."
        for path in copies
        if not sha256_of(path).startswith(path.name)
    ]
    tables = sum(
        len(record.all_files) for partition in partitions for record in state.records(partition).values()
    )
    return tables + len(copies) + len(state.ledger), problems
