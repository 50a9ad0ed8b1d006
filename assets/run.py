"""Bringing a study up to date: what `tpm run`, the schedule, the sensor and the jobs all do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import dagster as dg

from tpm_pipeline.engine.build import Outcome, build
from tpm_pipeline.engine.step import Step
from tpm_pipeline.sources.unreadable import OFFER
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, Scope, name_partitions
from tpm_pipeline.storage.state import State

from .instance import add_periods, fail_dead_runs
from .pipeline import STEPS, check_references
from .wiring import ASSETS, Session, failure_messages

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_TASKS = {"month": "Tracing months", "period": "Working out periods", "study": "Writing results"}


@dataclass
class Run:
    state: State
    instance: dg.DagsterInstance
    outcomes: list[Outcome] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return self.blocked + failure_messages(self.outcomes)

    def record_publications(self) -> None:
        self.notices += record_publications(self.state)

    def _materialise(
        self, partitions: Sequence[Partition], steps: Sequence[Step], before: int, total: int
    ) -> None:
        scope = partitions[0].scope

        def finished(outcome: Outcome) -> None:
            self.outcomes.append(outcome)
            self.state.progress(_TASKS[scope], before + partitions.index(outcome.partition) + 1, total)

        @dg.resource
        def session(context: dg.InitResourceContext) -> Iterator[Session]:
            with self.state.study.working(context.run.run_id if context.run else ""):
                yield Session(self.state, partitions, finished)

        first, last = partitions[0].name, partitions[-1].name
        # A run needs one partition or one range, so scattered months go under the range that holds them.
        span = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
        done = len(self.outcomes)
        self.state.progress(_TASKS[scope], before, total)
        result = dg.materialize(
            [ASSETS[scope]],
            selection=dg.AssetSelection.assets(*(asset for step in steps for asset in step.assets)),
            instance=self.instance,
            resources={"session": session},
            partition_key=first if scope != "study" and len(partitions) == 1 else None,
            tags=span if len(partitions) > 1 else None,
            run_config=_QUIET,
            raise_on_error=False,
        )
        if not result.success and not any(outcome.error for outcome in self.outcomes[done:]):
            causes = [str(event.step_failure_data.error) for event in result.get_step_failure_events()]
            if not causes or any("Interrupt" in cause for cause in causes):
                raise KeyboardInterrupt
            raise RuntimeError(f"Dagster run {result.run_id} failed: {' '.join(causes)}")

    def bring_up_to_date(self, scope: Scope, partitions: Sequence[Partition]) -> None:
        """One Dagster run for each period, and for all months that need the same steps."""
        alike: dict[tuple[Step, ...], list[Partition]] = {}
        for partition in partitions:
            if steps := self.state.stale(partition):
                alike.setdefault(tuple(steps), []).append(partition)
        done, total = 0, sum(map(len, alike.values()))
        for wanted, members in alike.items():
            for together in [members] if scope == "month" else [[partition] for partition in members]:
                self._materialise(together, wanted, done, total)
                done += len(together)

    def finish(self) -> None:
        """The steps for the whole study that can run, and then those that show whatever there is."""
        self.state.forget()
        if ready := [
            step for step in self.state.stale(WHOLE_STUDY) if not self.state.stale_before(step, WHOLE_STUDY)
        ]:
            self._materialise([WHOLE_STUDY], ready, 0, 2)
        if not self.failures:  # what was frozen before it had results is frozen from now on
            self.record_publications()
        if showing := [step for step in STEPS if step.shows_stale and self.state.changes(step, WHOLE_STUDY)]:
            self._materialise([WHOLE_STUDY], showing, 1, 2)


def run_study(
    state: State,
    instance: dg.DagsterInstance,
    periods: Sequence[str] | None = None,
    months: Sequence[str] = (),
) -> Run:
    """Materialise what is out of date: everything, or only some periods, their months and some other months."""
    wanted = {*months, *(month for period in periods or () for month in state.settings.period(period).months)}
    check_references(state)
    add_periods(instance, list(state.settings.periods))
    fail_dead_runs(instance, state.study)
    run = Run(state, instance)
    run.record_publications()
    if state.market.problems(None) and not state.sets_aside:
        run.blocked = [*state.market.problems(None), OFFER]
    if not run.blocked:
        run.bring_up_to_date(
            "month", [p for p in state.partitions("month") if periods is None or p.name in wanted]
        )
        failed = {outcome.partition for outcome in run.outcomes if outcome.error}
        ready = []
        for partition in (p for p in state.partitions("period") if periods is None or p.name in periods):
            if state.frozen(partition):
                run.outcomes.append(build(state, partition, []))  # checks that its figures are whole
            elif bad := sorted(failed.intersection(state.partitions("month", partition))):
                run.blocked.append(f"{partition} was left as it was, because of {name_partitions(bad)}.")
            else:
                ready.append(partition)
        run.bring_up_to_date("period", ready)
    run.finish()
    return run
