"""Steps as Dagster assets.

The steps of one scope are one subsettable multi-asset, so that a month's steps share a process. It reports
each partition as that partition finishes, so that a bad month fails alone in a run over many.
"""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import description_of, name_of
from tpm_pipeline.engine.build import Outcome, build, build_all, tidy
from tpm_pipeline.engine.step import Step
from tpm_pipeline.storage.failures import explain_failure
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, Scope, name_partitions
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .metadata import column_schema, materialisations
from .partitions import MONTHS, PERIODS
from .pipeline import STEPS, WAREHOUSE, state_of

STUDY_VARIABLE = "TPM_STUDY"
MONTHS_IN_A_RUN = 12
CONTRACT = "contract"
_PARTITIONS: dict[Scope, Any] = {"month": MONTHS, "period": PERIODS, "study": None}


@dataclass
class Session:
    """A Dagster run's hold on a study."""

    state: State
    partitions: Sequence[Partition] = ()
    finished: Callable[[Outcome], None] | None = None
    """These two are given by a caller that makes a series of runs, and sees to the warehouse at the end."""


def study_in_use() -> Study:
    """The study that TPM_STUDY names; without it, the one that `tpm demo` makes."""
    return Study.open(os.environ.get(STUDY_VARIABLE) or "tpm-demo")


@dg.resource
def session(context: dg.InitResourceContext) -> Iterator[Session]:
    try:
        study = study_in_use()
        opened = Session(state_of(study))
        record_publications(opened.state)
    except TpmError as error:
        raise dg.Failure(str(error)) from None
    with study.working(context.run.run_id if context.run else ""):
        yield opened
    tidy(opened.state)


def _specs(step: Step) -> Iterator[dg.AssetSpec]:
    scopes = {asset: other.scope for other in STEPS for asset in other.assets}
    before = {*map(name_of, [*step.needs, *step.uses]), *(earlier.assets[0] for earlier in step.after)}
    # A period depends on whichever months tpm.toml gives it, which the steps check for themselves.
    deps = [
        dg.AssetDep(name, partition_mapping=None if scopes[name] == step.scope else dg.AllPartitionMapping())
        for name in sorted(before)
    ]
    if step is STEPS[0]:
        deps.append(dg.AssetDep("downloads"))
    common = {
        "deps": deps,
        "group_name": step.group,
        "skippable": True,
        "partitions_def": _PARTITIONS[step.scope],
    }
    for table in step.makes:
        metadata = {"dagster/column_schema": column_schema(table)}
        yield dg.AssetSpec(
            name_of(table), description=description_of(table), metadata=metadata, kinds={"parquet"}, **common
        )
    if step.file:
        yield dg.AssetSpec(step.name, description=step.run.__doc__, **common)


def _check_specs(step: Step) -> Iterator[dg.AssetCheckSpec]:
    for table in step.makes:
        yield dg.AssetCheckSpec(
            CONTRACT, asset=name_of(table), description="Its rows meet its pandera contract."
        )
    for check in step.checks:
        yield dg.AssetCheckSpec(check.name, asset=step.assets[0], description=check.description)


def _verdicts(
    step: Step, outcomes: list[Outcome]
) -> Iterator[tuple[str, str, bool, dict[str, dict[str, Any]]]]:
    """Each check's asset and name, whether it only warns, and its result in each partition."""
    records = {o.partition.name: o.records[step] for o in outcomes if step in o.records}
    records |= {o.partition.name: o.failed.record for o in outcomes if o.failed and o.failed.step is step}
    wanted = [(name, CONTRACT, f"{CONTRACT}:{name}", False) for name in map(name_of, step.makes)]
    for asset, name, key, warns in wanted + [(step.assets[0], c.name, c.name, c.warns) for c in step.checks]:
        yield (
            asset,
            name,
            warns,
            {partition: r.checks[key] for partition, r in records.items() if key in r.checks},
        )


def _check_results(steps: list[Step], outcomes: list[Outcome]) -> Iterator[dg.AssetCheckEvaluation]:
    for asset, name, warns, results in (verdict for step in steps for verdict in _verdicts(step, outcomes)):
        if results:
            failures = {partition: result for partition, result in results.items() if not result["passed"]}
            shown = list((failures or results).items())[-MONTHS_IN_A_RUN:]
            yield dg.AssetCheckEvaluation(
                asset_key=dg.AssetKey(asset),
                check_name=name,
                passed=not failures,
                severity=dg.AssetCheckSeverity.WARN if warns else dg.AssetCheckSeverity.ERROR,
                metadata={
                    partition or "study": dg.MetadataValue.text(result["detail"])
                    for partition, result in shown
                },
            )


def _events(state: State, outcome: Outcome, outputs: Collection[dg.AssetKey] = ()) -> Iterator[Any]:
    """The assets among `outputs` are given as the op's outputs: Dagster skips whatever follows any other."""
    for step, record in outcome.records.items():
        made = materialisations(state, outcome.partition, step, record, step in outcome.ran)
        for asset, metadata in made.items():
            if dg.AssetKey(asset) in outputs:
                yield dg.MaterializeResult(asset_key=asset, metadata=metadata)
            else:
                yield dg.AssetMaterialization(
                    asset, partition=outcome.partition.name or None, metadata=metadata
                )


def _materialise(context: dg.AssetExecutionContext, scope: Scope, held: Session) -> Iterator[Any]:
    state = held.state
    selected = {key.path[-1] for key in context.selected_asset_keys}
    selected |= {key.asset_key.path[-1] for key in context.selected_asset_check_keys}
    steps = [step for step in STEPS if step.scope == scope and selected.intersection(step.assets)]
    partitions = held.partitions or (
        [WHOLE_STUDY] if scope == "study" else [Partition(scope, key) for key in context.partition_keys]
    )
    # An output stands for all of a run's partitions. Dagster gives a range no assets of another scope.
    outputs = context.selected_asset_keys if len(partitions) == 1 and not held.finished else ()
    outcomes = []
    for outcome in build_all(state, partitions, steps):
        outcomes.append(outcome)
        if held.finished:
            held.finished(outcome)
        yield from _events(state, outcome, outputs)
    for result in _check_results(steps, outcomes):
        if result.asset_check_key in context.selected_asset_check_keys:
            yield result
    if not held.finished and WAREHOUSE not in steps:
        outcomes.append(build(state, WHOLE_STUDY, [WAREHOUSE]))
        if outcomes[-1].ran:
            yield from _events(state, outcomes[-1])
    if failures := failure_messages(outcomes):
        raise dg.Failure("\n".join(failures), allow_retries=False)


def failure_messages(outcomes: list[Outcome]) -> list[str]:
    """What went wrong, once for each cause. A fault of ours is raised as it is."""
    causes: dict[str, list[Partition]] = {}
    for outcome in outcomes:
        if outcome.error:
            if (message := explain_failure(outcome.error)) is None:
                raise outcome.error
            causes.setdefault(message, []).append(outcome.partition)
    return [f"{name_partitions(partitions)} failed: {message}" for message, partitions in causes.items()]


def _multi_asset(scope: Scope) -> dg.AssetsDefinition:
    steps = [step for step in STEPS if step.scope == scope]

    @dg.multi_asset(
        name=f"{scope}_steps",
        specs=[spec for step in steps for spec in _specs(step)],
        check_specs=[spec for step in steps for spec in _check_specs(step)],
        can_subset=True,
        required_resource_keys={"session"},
        backfill_policy=dg.BackfillPolicy.multi_run(MONTHS_IN_A_RUN if scope == "month" else 1),
    )
    def assets(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from _materialise(context, scope, context.resources.session)

    return assets


ASSETS = {scope: _multi_asset(scope) for scope in _PARTITIONS}
