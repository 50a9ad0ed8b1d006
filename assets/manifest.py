"""A period's manifest: what its figures were made from."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from tpm_pipeline import __version__
from tpm_pipeline.engine.step import Step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.storage import archiving
from tpm_pipeline.storage.files import write_json
from tpm_pipeline.storage.study import FORMAT

_LIBRARIES = ["dagster", "duckdb", "numba", "numpy", "pandera", "polars", "scipy"]


def manifest(work: Work) -> None:
    """The input hashes, settings and versions from which a period's figures can be reproduced."""
    facts: dict[str, dict[str, Any]] = {"settings": {}, "reference": {}, "code": {}, "measure": {}}
    files: dict[str, str] = {}
    results: dict[str, Any] = {}
    for step in work.step.after:
        work.fact(f"step:{step.name}")
        for partition, record in work.state.made(step, work.partition):
            facts["code"][step.name] = record.made_from["code"]
            for name, value in record.made_from.items():
                kind, _, which = name.partition(":")
                if kind in facts and which and value is not None:
                    facts[kind][which] = value
            if (sources := archiving.read_sources(work.state.study, partition, step.name)) is not None:
                files |= dict(sources.select("path", "sha256").iter_rows())
            if partition == work.partition:
                results |= {
                    table: {"rows": record.rows[table], "files": record.files[table]}
                    for table in record.files
                }
    set_aside = work.fact("set_aside")
    if set_aside:
        facts["settings"]["market"] = facts["settings"].get("market", {}) | {"unreadable": "set_aside"}
    content = {
        "measurement_period": work.partition.name,
        "settings": facts["settings"] | {"periods": {work.partition.name: work.fact("period")}},
        "versions": {
            "tpm-pipeline": __version__,
            "storage_format": FORMAT,
            "python": platform.python_version(),
            **{library: version(library) for library in _LIBRARIES},
            **facts["measure"],
            "code": facts["code"],
        },
        "results": results,
        "reference_files": {file["path"]: file["sha256"] for file in facts["reference"].values()},
        "market_files": dict(sorted(files.items())),
        "set_aside": set_aside,
    }
    write_json(work.state.file_of(work.step, work.partition), content)


def manifest_of(steps: Sequence[Step], before: Sequence[Step]) -> Step:
    """The step that describes the period's `steps`, and the monthly ones `before` them."""
    return Step(manifest, "period", "outputs", file="manifests/{}.json", after=[*before, *steps])
