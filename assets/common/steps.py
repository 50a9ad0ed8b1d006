"""Dagster's asset graph, restated for the store, which knows nothing of Dagster."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter

import dagster as dg

from tpm_pipeline.contracts.table import contract_named
from tpm_pipeline.storage.records import SCOPES
from tpm_pipeline.storage.step import Check, Step

from .declare import CONTRACT, FILE, OPTIONAL, SHOWS_STALE, STEP, WARNS
from .inputs import input_of
from .partitions import scope_of


def _specs_by_step(asset: dg.AssetsDefinition) -> dict[str, list[dg.AssetSpec]]:
    """An asset is one step, named after its function, unless its specs say which steps share it."""
    by_step: dict[str, list[dg.AssetSpec]] = {}
    for spec in asset.specs:
        if OPTIONAL in spec.metadata:  # every spec of a stored result has this
            by_step.setdefault(spec.metadata.get(STEP, asset.op.name), []).append(spec)
    return by_step


def _facts(
    spec: dg.AssetSpec, stored: Mapping[dg.AssetKey, tuple[str, dg.AssetSpec]]
) -> dict[str, str | None]:
    """The fact for each of an asset's deps, with the step that makes it, if one does."""
    facts: dict[str, str | None] = {}
    for key in (dep.asset_key for dep in spec.deps):
        if source := input_of(key):
            facts[source.fact] = None
        elif key in stored:
            maker, made = stored[key]
            facts[f"step:{maker}" if FILE in made.metadata else f"table:{key.path[0]}"] = maker
    return facts


def _step(
    asset: dg.AssetsDefinition, name: str, specs: list[dg.AssetSpec], inputs: dict[str, str | None]
) -> Step:
    first = specs[0]
    checks = [check for check in asset.check_specs if check.asset_key == first.key and check.name != CONTRACT]
    return Step(
        name,
        scope_of(first.partitions_def),
        version=int(first.code_version or ""),
        group=first.group_name or "",
        makes=[] if FILE in first.metadata else [contract_named(spec.key.path[0]) for spec in specs],
        inputs=inputs,
        checks=[Check(check.name, check.description or "", check.metadata[WARNS]) for check in checks],
        file=first.metadata.get(FILE),
        shows_stale=first.metadata.get(SHOWS_STALE, False),
        optional=first.metadata[OPTIONAL],
    )


def steps_of(assets: Sequence[dg.AssetsDefinition]) -> list[Step]:
    """Each after those that it depends on."""
    parts = [(asset, name, specs) for asset in assets for name, specs in _specs_by_step(asset).items()]
    stored = {spec.key: (name, spec) for _, name, specs in parts for spec in specs}
    steps = {name: _step(asset, name, specs, _facts(specs[0], stored)) for asset, name, specs in parts}
    order = TopologicalSorter({name: steps[name].after for name in sorted(steps)}).static_order()
    return sorted((steps[name] for name in order), key=lambda step: SCOPES.index(step.scope))
