"""Bringing partitions up to date."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from inspect import isgeneratorfunction
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage import archiving, frozen, market_index, records
from tpm_pipeline.storage.failures import explain_failure
from tpm_pipeline.storage.files import InUse
from tpm_pipeline.storage.records import Partition, Record, name_partitions
from tpm_pipeline.storage.state import MANIFEST, THREADS, State
from tpm_pipeline.storage.step import Skip, Step

from .work import Work

_FAILURES = (Exception, pl.exceptions.PanicException)
_SAFE = "The results are safely stored, and `tpm query` shows them."


@dataclass
class Outcome:
    partition: Partition
    records: dict[Step, Record] = field(default_factory=dict)
    """Of the steps that are now current, whether they ran or were current already."""
    ran: list[Step] = field(default_factory=list)
    failed: Work | None = None
    error: Exception | None = None


def _refuse_stale_inputs(state: State, step: Step, partition: Partition) -> None:
    if step.shows_stale:
        return
    if partition.scope == "period":
        state.refuse_undated_problems()
    if stale := state.stale_before(step, partition):
        where = name_partitions(p for _, p in stale)
        raise TpmError(
            f"{step.assets[0]} needs {stale[0][0].assets[0]}, which is missing or out of date for {where}. "
            "Materialise that first, or use `tpm run` or the job run_period, which do."
        )


def _run(work: Work) -> Iterator[None]:
    state, step = work.state, work.step
    _refuse_stale_inputs(state, step, work.partition)
    damaged = [name for name in map(name_of, step.makes) if name in state.damage(work.partition)]
    try:
        if step.only_with:
            work.reference(step.only_with, needed=True)
        for table in step.needs:
            if not work.files(table):
                maker = state.maker[table]
                work.fact(f"step:{maker.name}")
                reasons = [
                    record.skipped for _, record in state.made(maker, work.partition) if record.skipped
                ]
                raise Skip(reasons[-1] if reasons else f"{name_of(table)} has no rows")
        yield from step.run(work) or ()
    except Skip as skip:
        work.record = replace(work.record, files={}, rows={}, checks={}, skipped=str(skip))
    work.note(f"The stored table {name} was damaged or missing, and has been rebuilt." for name in damaged)
    frozen.put_back_frozen_rows(state, step, work.partition, work.record)
    if work.sources is not None:
        set_aside = [file["path"] for file in work.record.unreadable if not file["day"]]
        sources = work.sources.with_columns(used=~pl.col("path").is_in(set_aside))
        archiving.write_sources(state.study, work.partition, step.name, sources)
    work.record.finished = datetime.now(UTC).isoformat(timespec="seconds")
    records.publish(state.study, work.partition, step.name, work.record)
    state.forget(work.partition)


def _together(state: State, steps: Sequence[Step]) -> list[list[Step]]:
    """The steps in order, with neighbours that can take turns in one list."""
    groups: list[list[Step]] = []
    for step in steps:
        last = groups[-1] if groups else []
        if last and all(isgeneratorfunction(s.run) and s not in state.before(step) for s in [*last, step]):
            last.append(step)
        else:
            groups.append([step])
    return groups


def _take_turns(works: Iterable[Work]) -> dict[Work, Exception]:
    """Run each to its end, and return the failures: one leaves the others to finish."""
    failures, turns = {}, deque((work, _run(work)) for work in works)
    while turns:
        work, running = turns.popleft()
        try:
            next(running)
            turns.append((work, running))
        except StopIteration:
            continue
        except _FAILURES as error:
            failures[work] = error
    return failures


def build(state: State, partition: Partition, steps: Sequence[Step]) -> Outcome:
    """Run those of the steps that are out of date. A failure is returned, and leaves their last results."""
    outcome = Outcome(partition)
    shared: dict[Any, Any] = {}
    try:
        with state.study.lock(partition.lock_name):
            state.forget(partition if partition.scope == "month" else None)
            if is_frozen := state.frozen(partition):
                refuse(list(dict.fromkeys(state.damage(partition).values())))
            for group in _together(state, steps):
                works = {
                    step: Work(state, step, partition, shared)
                    for step in group
                    if not is_frozen and state.changes(step, partition)
                }
                failures = _take_turns(works.values())
                outcome.ran += [step for step, work in works.items() if work not in failures]
                for step in group:
                    record = state.records(partition).get(step.name)
                    if record and works.get(step) not in failures:
                        outcome.records[step] = record
                for work, error in failures.items():
                    outcome.failed = work
                    if not (isinstance(error, InUse) and work.step.file and work.step.name != MANIFEST):
                        raise error
                    # It only shows results, so the steps after it need not wait.
                    outcome.error = InUse(f"{error} {_SAFE}")
            if not state.stale(partition):
                records.set_failure(state.study, partition, None)
    except _FAILURES as error:
        outcome.error = error
        records.set_failure(state.study, partition, explain_failure(error) or repr(error))
    shared.clear()
    return outcome


def build_all(state: State, partitions: Sequence[Partition], steps: Sequence[Step]) -> Iterator[Outcome]:
    """Months are built side by side, in threads: the heavy work is in compiled code, which shares the cores."""
    _ = state.months  # market/ is looked at once, before the threads start
    pool = ThreadPoolExecutor(THREADS if partitions[0].scope == "month" else 1)
    try:
        yield from pool.map(lambda partition: build(state, partition, steps), partitions)
    finally:
        pool.shutdown(cancel_futures=True)


def tidy(state: State) -> None:
    """Delete replaced files, unless another process is at work and may be reading them."""
    study = state.study
    with study.workers() as workers:
        if not workers:
            published = [
                Partition("period", p.name) for p in state.ledger if p.kind == "period" and p.in_force
            ]
            records.remove_unused(study, [*published, *filter(state.frozen, state.partitions("period"))])
            market_index.remove_unused(study)
