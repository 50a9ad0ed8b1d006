"""A period's manifest: what its figures were made from."""

from collections.abc import Sequence

import dagster as dg

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, stored_file
from tpm_pipeline.assets.common.declare import Dependency
from tpm_pipeline.storage.files import write_json
from tpm_pipeline.storage.manifests import build_manifest
from tpm_pipeline.storage.step import Step
from tpm_pipeline.storage.work import Work


def manifest(work: Work) -> None:
    """The input hashes, settings and versions from which a period's figures can be reproduced."""
    write_json(work.path, build_manifest(work))


def _behind_a_period(steps: Sequence[Step]) -> list[Step]:
    """The steps that make a period's tables, and all those that they draw on."""
    names = {step.name for step in steps if step.scope == "period" and step.makes}
    for step in reversed(steps):  # each step is listed after those that it draws on
        if step.name in names:
            names.update(step.after)
    return [step for step in steps if step.name in names]


def manifest_of(steps: Sequence[Step]) -> dg.AssetsDefinition:
    """The manifest asset, which depends on every step behind a period's figures."""
    deps: list[Dependency] = [PERIOD]
    deps += [step.makes[0] for step in _behind_a_period(steps)]
    declared = stored_file("manifest", "manifests/{}.json", manifest.__doc__ or "", deps, PERIODS)
    return dg.multi_asset(**declared, group_name="outputs", code_version="1")(for_each_partition(manifest))
