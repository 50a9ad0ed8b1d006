"""What an asset tells Dagster of each partition: that it was materialised or skipped, and its checks."""

from collections.abc import Iterator, Sequence
from functools import cache

import dagster as dg

from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage.files import digest
from tpm_pipeline.storage.outcome import Outcome
from tpm_pipeline.storage.records import Partition, Record
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step
from tpm_pipeline.storage.work import Work

from . import dagster_internals
from .declare import CONTRACT
from .inputs import input_of
from .metadata import materialisation_metadata

Event = dg.AssetMaterialization | dg.AssetObservation | dg.AssetCheckEvaluation


def is_backfill(context: dg.AssetExecutionContext) -> bool:
    """A backfill fails, and goes no further, unless every partition that it asked for is materialised."""
    return "dagster/backfill" in context.run.tags


def _data_version(step: Step, asset: str, record: Record) -> str:
    return digest(record.made_from if step.file else record.files.get(asset, []))


class Reporter:
    def __init__(self, context: dg.AssetExecutionContext, state: State) -> None:
        self.context, self.state = context, state
        self._provenance = cache(self._look_up_provenance)
        self._looks_materialised = cache(self._look_up_materialised)

    def _latest_events(self, keys: Sequence[dg.AssetKey]) -> dict[dg.AssetKey, dg.EventLogRecord | None]:
        """Each input's last observation, and each asset's last materialisation. The assets take one query."""
        instance = self.context.instance
        latest: dict[dg.AssetKey, dg.EventLogRecord | None] = dict.fromkeys(keys)
        for key in filter(input_of, keys):
            latest[key] = next(iter(instance.fetch_observations(key, limit=1).records), None)
        if assets := [key for key in keys if not input_of(key)]:
            for record in instance.get_asset_records(assets):
                latest[record.asset_entry.asset_key] = record.asset_entry.last_materialization_record
        return latest

    def _look_up_provenance(self, step: Step) -> dict[str, str]:
        spec = self.context.assets_def.specs_by_key.get(dg.AssetKey(step.assets[0]))
        parents = self._latest_events([dep.asset_key for dep in (spec.deps if spec else [])])
        return dagster_internals.provenance_tags(str(step.version), parents)

    def _look_up_materialised(self, step: Step) -> set[str]:
        key = dg.AssetKey(step.assets[0])
        if step.scope == "study":
            return {""} if self._latest_events([key])[key] else set()
        return self.context.instance.get_materialized_partitions(key)

    def _latest_materialisation(self, asset: str, partition: Partition) -> dg.EventLogRecord | None:
        wanted = dg.AssetRecordsFilter(
            dg.AssetKey(asset), asset_partitions=[partition.name] if partition.name else None
        )
        return next(iter(self.context.instance.fetch_materializations(wanted, limit=1).records), None)

    def _check(
        self, asset: str, name: str, partition: Partition, passed: bool, detail: str, warns: bool = False
    ) -> Iterator[Event]:
        if dg.AssetCheckKey(dg.AssetKey(asset), name) in self.context.selected_asset_check_keys:
            materialisation = self._latest_materialisation(asset, partition)
            yield dg.AssetCheckEvaluation(
                asset_key=dg.AssetKey(asset),
                check_name=name,
                passed=passed,
                severity=dg.AssetCheckSeverity.WARN if warns else dg.AssetCheckSeverity.ERROR,
                description=detail,
                partition=partition.name or None,
                target_materialization_data=dagster_internals.check_target(materialisation),
            )

    def _checks(self, step: Step, partition: Partition, record: Record) -> Iterator[Event]:
        for table in map(name_of, step.makes):
            if result := record.checks.get(f"{CONTRACT}:{table}"):
                yield from self._check(table, CONTRACT, partition, result["passed"], result["detail"])
        for check in step.checks:
            if result := record.checks.get(check.name):
                yield from self._check(
                    step.assets[0], check.name, partition, result["passed"], result["detail"], check.warns
                )

    def _warn_on_tables(self, step: Step, partition: Partition, why: str) -> Iterator[Event]:
        for table in map(name_of, step.makes):
            yield from self._check(table, CONTRACT, partition, passed=False, detail=why, warns=True)

    def _materialised(self, step: Step, partition: Partition, record: Record, ran: bool) -> Iterator[Event]:
        if not self.context.selected_asset_keys:  # a run of checks alone
            return
        for asset, metadata in materialisation_metadata(self.state, partition, step, record, ran).items():
            version = _data_version(step, asset, record)
            tags = self._provenance(step) | {dagster_internals.DATA_VERSION_TAG: version}
            yield dg.AssetMaterialization(
                asset, partition=partition.name or None, metadata=metadata, tags=tags
            )

    def _skipped(self, step: Step, partition: Partition, record: Record, ran: bool) -> Iterator[Event]:
        """Only an observation, where Dagster allows. It cannot take back an earlier materialisation, though."""
        why = f"Skipped: {record.skipped}."
        if is_backfill(self.context) or partition.name in self._looks_materialised(step):
            yield from self._materialised(step, partition, record, ran)
            yield from self._warn_on_tables(step, partition, why)
        else:
            for asset in step.assets:
                yield dg.AssetObservation(
                    asset, why, {"skipped": record.skipped or ""}, partition.name or None
                )

    def _left_as_it_was(self, work: Work) -> Iterator[Event]:
        """Only an observation, unless a backfill waits for the step. Its data version stays as it is."""
        step, why = work.step, f"Left as it was: {work.error}"
        stored = self.state.records(work.partition).get(step.name, Record())
        for asset in step.assets:
            if is_backfill(self.context):
                tags = {dagster_internals.DATA_VERSION_TAG: _data_version(step, asset, stored)}
                yield dg.AssetMaterialization(asset, why, tags=tags)
            else:
                yield dg.AssetObservation(asset, why)
        yield from self._warn_on_tables(step, work.partition, why)

    def events(self, outcome: Outcome) -> Iterator[Event]:
        for step, record in outcome.records.items():
            if record.skipped and not record.files:
                yield from self._skipped(step, outcome.partition, record, step in outcome.ran)
            else:
                yield from self._materialised(step, outcome.partition, record, step in outcome.ran)
                yield from self._checks(step, outcome.partition, record)
        for work in outcome.failed:
            yield from self._checks(work.step, outcome.partition, work.record)
        for work in outcome.waiting:
            yield from self._left_as_it_was(work)
