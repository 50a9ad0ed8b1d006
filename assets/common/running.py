"""Running an asset's function on each partition of a Dagster run.

Dagster gives a run of many months to an asset all at once. Here the months are worked out side by side, each
under its own lock, and each is reported as it finishes, so that a bad month fails alone.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dagster as dg

from tpm_pipeline.storage.outcome import Outcome, bring_up_to_date, failure_messages
from tpm_pipeline.storage.records import MODEL_SCOPES, WHOLE_STUDY, Partition, Record
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step
from tpm_pipeline.storage.work import Work
from tpm_pipeline.storage.workers import MONTHS_AT_ONCE

from . import dagster_internals
from .events import Reporter, is_backfill
from .observation import observe_once
from .session import Session

WorkOut = Callable[[Sequence[Work]], None]
AssetFunction = Callable[[dg.AssetExecutionContext], Iterator[Any]]
REFRESH_TAG = "tpm/part_of_refresh"
"""On each run that `tpm run`, a run_ job or the schedule launches."""


def side_by_side(
    state: State, partitions: Sequence[Partition], steps: Sequence[Step], work_out: WorkOut
) -> Iterator[Outcome]:
    """A thread for each month. The heavy work is in compiled code or in a worker process, so both cores are used."""
    if steps[0].scope in MODEL_SCOPES:
        # Training can take an hour, and only this thread hears Ctrl-C or a run's termination.
        yield from (bring_up_to_date(state, partition, steps, work_out) for partition in partitions)
        return
    pool = ThreadPoolExecutor(MONTHS_AT_ONCE if steps[0].scope == "month" else 1)
    try:
        yield from pool.map(lambda partition: bring_up_to_date(state, partition, steps, work_out), partitions)
    finally:
        pool.shutdown(cancel_futures=True)


def _selected_steps(context: dg.AssetExecutionContext, state: State) -> list[Step]:
    keys = {*context.selected_asset_keys, *(check.asset_key for check in context.selected_asset_check_keys)}
    return [step for step in state.steps if any(dg.AssetKey(asset) in keys for asset in step.assets)]


def _partitions(
    context: dg.AssetExecutionContext, state: State, step: Step
) -> tuple[list[Partition], list[Partition]]:
    """Those to work on, and the run's months that the study has nothing for."""
    if step.scope == "study":
        return [WHOLE_STUDY], []
    asked = [Partition(step.scope, key) for key in context.partition_keys]
    empty = [month for month in asked if step.scope == "month" and month.name not in state.months]
    return [partition for partition in asked if partition not in empty], empty


def _may_wait(context: dg.AssetExecutionContext, session: Session, partition: Partition) -> bool:
    """Whether a step whose inputs are out of date is left as it was, and does not fail the run.

    The study's own steps draw on every month and period, and a backfill or a refresh may be of only some.
    """
    chose_partitions = is_backfill(context) or REFRESH_TAG in context.run.tags
    has_failed = any(outcome.errors for outcome in session.outcomes)
    return partition == WHOLE_STUDY and chose_partitions and not has_failed


def _materialise(context: dg.AssetExecutionContext, work_out: WorkOut) -> Iterator[Any]:
    session: Session = context.resources.study
    state = session.state
    observe_once(context.instance, session)
    steps, reporter = _selected_steps(context, state), Reporter(context, state)
    partitions, empty_months = _partitions(context, state, steps[0])
    outcomes = []
    for outcome in side_by_side(state, partitions, steps, work_out):
        if _may_wait(context, session, outcome.partition):
            outcome.let_wait()
        outcomes.append(outcome)
        session.outcomes.append(outcome)
        if not all(step.optional for step in steps):
            state.progress(f"Working out {context.op_def.name}", len(outcomes), len(partitions))
        yield from reporter.events(outcome)
    if is_backfill(context) or not partitions:
        nothing = Record(skipped="market/ has no files for this month")
        for month in empty_months:
            yield from reporter.events(Outcome(month, dict.fromkeys(steps, nothing)))
    failures = failure_messages(outcomes)
    # The outputs come before any failure, so that the next steps run for the partitions that are sound.
    # The warehouse and the report show whatever there is, so they run even if nothing is.
    if not failures or any(outcome.records for outcome in outcomes) or steps[0].scope == "study":
        yield from map(dagster_internals.output_without_materialisation, sorted(context.selected_asset_keys))
    if failures:
        raise dg.Failure("\n".join(failures), allow_retries=False)


def _asset_function(named_after: Callable[..., None], work_out: WorkOut) -> AssetFunction:
    def asset(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from _materialise(context, work_out)

    # Not functools.wraps, through which Dagster would take `work` for an input.
    asset.__name__, asset.__doc__ = named_after.__name__, named_after.__doc__
    asset.work_out = work_out  # type: ignore[attr-defined]
    return asset


def one_step(function: Callable[[Work], None]) -> WorkOut:
    def work_out(works: Sequence[Work]) -> None:
        with works[0].attempt():
            function(works[0])

    return work_out


def for_each_partition(function: Callable[[Work], None]) -> AssetFunction:
    """The function is called for each of the run's partitions that is out of date."""
    return _asset_function(function, one_step(function))


def for_each_partition_together(function: WorkOut) -> AssetFunction:
    """The same for steps that share an asset: it is given the Work of each that is out of date."""
    return _asset_function(function, function)
