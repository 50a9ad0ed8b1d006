"""Replacing one partition's results safely: under its lock, only if out of date, and never if frozen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tpm_pipeline.contracts.errors import refuse

from . import records
from .failures import explain_failure
from .records import Partition, Record, name_partitions
from .state import State
from .step import Step
from .work import FAILURES, InputOutOfDate, Work


@dataclass
class Outcome:
    partition: Partition
    records: dict[Step, Record] = field(default_factory=dict)
    """Of the steps that are now current, whether they ran or were current already."""
    ran: list[Step] = field(default_factory=list)
    failed: list[Work] = field(default_factory=list)
    errors: list[BaseException] = field(default_factory=list)
    waiting: list[Work] = field(default_factory=list)
    """Those that were left as they were, for a later run that has their inputs. They are no failure."""

    def let_wait(self) -> None:
        """If nothing went wrong but that inputs are out of date, count the steps as waiting and not as failed."""
        if all(isinstance(error, InputOutOfDate) for error in self.errors):
            self.waiting, self.failed, self.errors = self.failed, [], []


def _out_of_date(state: State, partition: Partition, steps: Sequence[Step]) -> list[Step]:
    if state.frozen(partition):
        refuse(list(dict.fromkeys(state.damage(partition).values())))
        return []
    if partition.scope == "period":
        state.refuse_undated_problems()
    return [step for step in steps if state.changes(step, partition)]


def _remember_failure(state: State, outcome: Outcome) -> None:
    """For `tpm status`. A step that only waited for a failed one does not hide that one's message."""
    causes = [error for error in outcome.errors if not isinstance(error, InputOutOfDate)]
    if causes:
        records.set_failure(state.study, outcome.partition, explain_failure(causes[0]) or repr(causes[0]))
    elif records.last_failure(state.study, outcome.partition) and not state.stale(outcome.partition):
        records.set_failure(state.study, outcome.partition, None)


def bring_up_to_date(
    state: State, partition: Partition, steps: Sequence[Step], work_out: Callable[[Sequence[Work]], None]
) -> Outcome:
    """A failure is returned and not raised, and leaves the step's last results as they were."""
    outcome = Outcome(partition)
    try:
        with state.study.lock(partition.lock_name):
            state.forget(partition)  # another process may have made it while we waited
            works = [Work(state, step, partition) for step in _out_of_date(state, partition, steps)]
            if works:
                work_out(works)
            for work in works:
                work.publish()
            outcome.failed = [work for work in works if work.error]
            outcome.errors = [work.error for work in works if work.error]
            outcome.ran = [work.step for work in works if not work.error]
            stored, failed = state.records(partition), [work.step for work in outcome.failed]
            outcome.records = {
                step: stored[step.name] for step in steps if step.name in stored and step not in failed
            }
    except FAILURES as error:
        outcome.errors.append(error)
    _remember_failure(state, outcome)
    return outcome


def failure_messages(outcomes: Sequence[Outcome]) -> list[str]:
    """What went wrong, once for each cause. A fault of ours is raised as it is."""
    errors = [(outcome.partition, error) for outcome in outcomes for error in outcome.errors]
    causes = [(partition, error) for partition, error in errors if not isinstance(error, InputOutOfDate)]
    partitions: dict[str, list[Partition]] = {}
    for partition, error in causes or errors:
        message = explain_failure(error)
        if message is None:
            raise error
        partitions.setdefault(message, []).append(partition)
    return [f"{name_partitions(failed)} failed: {message}" for message, failed in partitions.items()]
