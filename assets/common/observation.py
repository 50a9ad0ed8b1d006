"""Telling Dagster the data version of each input, from which it works out what is stale."""

from collections.abc import Iterator, Sequence

import dagster as dg

from tpm_pipeline.storage.state import State

from . import dagster_internals
from .inputs import Input
from .partitions import BY_SCOPE
from .session import Session

_PAGE = 5000


def _last_observed(instance: dg.DagsterInstance, source: Input) -> dict[str, str | None]:
    versions: dict[str, str | None] = {}
    cursor, is_partitioned = None, source.scope != "study"
    while True:
        page = instance.fetch_observations(source.key, _PAGE if is_partitioned else 1, cursor)
        for record in page.records:  # newest first
            versions.setdefault(record.partition_key or "", dagster_internals.data_version_of(record))
        if not (is_partitioned and page.has_more):
            return versions
        cursor = page.cursor


def changed_inputs(
    instance: dg.DagsterInstance, state: State, inputs: Sequence[Input]
) -> Iterator[dg.AssetObservation]:
    for source in inputs:
        observed = _last_observed(instance, source)
        for partition, version in state.input_versions(source.fact, source.scope).items():
            if observed.get(partition) != version:
                tags = {dagster_internals.DATA_VERSION_TAG: version}
                yield dg.AssetObservation(source.key, partition=partition or None, tags=tags)


def observe_once(instance: dg.DagsterInstance, session: Session) -> None:
    """Before a run makes anything, so that Dagster knows the inputs as the run sees them."""
    if not session.has_observed:
        for observation in changed_inputs(instance, session.state, session.inputs):
            instance.report_runless_asset_event(observation)
        session.has_observed = True


def source_asset(source: Input) -> dg.SourceAsset:
    @dg.observable_source_asset(
        key=source.key,
        description=source.description,
        group_name=source.key.path[0],
        partitions_def=BY_SCOPE[source.scope],
        required_resource_keys={"study"},
    )
    def observe(context: dg.OpExecutionContext) -> dg.DataVersion | dg.DataVersionsByPartition:
        versions = context.resources.study.state.input_versions(source.fact, source.scope)
        if source.scope == "study":
            return dg.DataVersion(
                versions.get("") or _last_observed(context.instance, source).get("") or "archived"
            )
        return dg.DataVersionsByPartition(versions)

    return observe
