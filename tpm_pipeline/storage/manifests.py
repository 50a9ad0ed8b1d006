"""A period's manifest, gathered from the records of the steps behind its figures."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from tpm_pipeline import __version__

from . import archiving
from .records import Partition, Record
from .study import FORMAT, Study
from .work import Work

_LIBRARIES = ["dagster", "duckdb", "numba", "numpy", "pandera", "polars", "scipy"]


class _StepRecord(NamedTuple):
    step: str
    partition: Partition
    record: Record


def _records_behind(work: Work) -> list[_StepRecord]:
    """The record of each step that the manifest depends on, for the period or for each of its months."""
    records = []
    for name in work.step.after:
        step = work.state.step(name)
        # The first refuses a step that is out of date. Both go on the manifest's own record, so that it is
        # written again whenever the step's results or inputs change.
        work.dependency(f"table:{step.assets[0]}")
        work.fact(f"step:{step.name}")
        for partition, record in work.state.made(step, work.partition):
            records.append(_StepRecord(step.name, partition, record))
    return records


def _facts_of_kind(records: Sequence[_StepRecord], kind: str) -> dict[str, Any]:
    """The facts that the records call `<kind>:<name>`, by name."""
    facts = {}
    for entry in records:
        for fact, value in entry.record.made_from.items():
            fact_kind, _, name = fact.partition(":")
            if fact_kind == kind and name and value is not None:
                facts[name] = value
    return facts


def _settings(work: Work, records: Sequence[_StepRecord]) -> dict[str, Any]:
    settings = _facts_of_kind(records, "settings")
    if work.fact("set_aside"):
        # The period cannot be reproduced unless the same unreadable files are set aside again.
        settings["market"] = settings.get("market", {}) | {"unreadable": "set_aside"}
    settings["periods"] = {work.partition.name: work.dependency("period")}
    return settings


def _versions(records: Sequence[_StepRecord]) -> dict[str, Any]:
    return {
        "tpm-pipeline": __version__,
        "storage_format": FORMAT,
        "python": platform.python_version(),
        **{library: version(library) for library in _LIBRARIES},
        **_facts_of_kind(records, "measure"),
        "code": {entry.step: entry.record.made_from["code"] for entry in records},
    }


def _results(records: Sequence[_StepRecord], period: Partition) -> dict[str, Any]:
    """The row count and stored files of each of the period's own tables."""
    results = {}
    for entry in records:
        if entry.partition == period:
            for table, files in entry.record.files.items():
                results[table] = {"rows": entry.record.rows[table], "files": files}
    return results


def _reference_hashes(records: Sequence[_StepRecord]) -> dict[str, str]:
    return {file["path"]: file["sha256"] for file in _facts_of_kind(records, "reference").values()}


def _market_hashes(study: Study, records: Sequence[_StepRecord]) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for entry in records:
        sources = archiving.read_sources(study, entry.partition, entry.step)
        if sources is not None:
            hashes |= dict(sources.select("path", "sha256").iter_rows())
    return dict(sorted(hashes.items()))


def build_manifest(work: Work) -> dict[str, Any]:
    """The content of manifests/<period>.json."""
    records = _records_behind(work)
    return {
        "measurement_period": work.partition.name,
        "settings": _settings(work, records),
        "versions": _versions(records),
        "results": _results(records, work.partition),
        "reference_files": _reference_hashes(records),
        "market_files": _market_hashes(work.state.study, records),
        "set_aside": work.fact("set_aside"),
    }
