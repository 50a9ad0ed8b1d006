"""A period's manifest: what its figures were made from."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import dagster as dg

from tpm_pipeline import __version__
from tpm_pipeline.assets.common import (
    PERIOD,
    PERIODS,
    for_each_partition,
    stored_file,
)
from tpm_pipeline.assets.common.declare import Dependency
from tpm_pipeline.storage import archiving
from tpm_pipeline.storage.files import write_json
from tpm_pipeline.storage.step import Step
from tpm_pipeline.storage.study import FORMAT
from tpm_pipeline.storage.work import Work

_LIBRARIES = ["dagster", "duckdb", "numba", "numpy", "pandera", "polars", "scipy"]


def manifest(work: Work) -> None:
    """The input hashes, settings and versions from which a period's figures can be reproduced."""
    facts: dict[str, dict[str, Any]] = {"settings": {}, "reference": {}, "code": {}, "measure": {}}
    files: dict[str, str] = {}
    results: dict[str, Any] = {}
    for step in map(work.state.step, work.step.after):
        work.dependency(f"table:{step.assets[0]}")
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
        "settings": facts["settings"] | {"periods": {work.partition.name: work.dependency("period")}},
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
    write_json(work.path, content)


def _behind_a_period(steps: Sequence[Step]) -> list[Step]:
    """The steps that make a period's tables, and all those that they draw on."""
    names = {step.name for step in steps if step.scope == "period" and step.makes}
    for step in reversed(steps):
        if step.name in names:
            names.update(step.after)
    return [step for step in steps if step.name in names]


def manifest_of(steps: Sequence[Step]) -> dg.AssetsDefinition:
    deps: list[Dependency] = [PERIOD, *(step.makes[0] for step in _behind_a_period(steps))]
    declared = stored_file("manifest", "manifests/{}.json", manifest.__doc__ or "", deps, PERIODS)
    return dg.multi_asset(**declared, group_name="outputs", code_version="1")(for_each_partition(manifest))
