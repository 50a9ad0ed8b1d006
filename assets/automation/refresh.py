"""Bringing a study up to date: what `tpm run`, the run_ jobs, the schedule and the sensor all do.

It only chooses what is out of date, and launches the asset jobs for months, periods, market models and
then the study. Within each run, Dagster orders the steps.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import dagster as dg

from tpm_pipeline.assets.common import dagster_internals
from tpm_pipeline.assets.common.observation import observe_once
from tpm_pipeline.assets.common.running import REFRESH_TAG
from tpm_pipeline.assets.common.session import Session
from tpm_pipeline.assets.graph import ASSETS, SOURCE_ASSETS, check_references
from tpm_pipeline.assets.investments.before_solving import check_models_suit_the_register
from tpm_pipeline.assets.raw.downloads import download_months
from tpm_pipeline.contracts.calendar import add_months, months_between
from tpm_pipeline.sources.market import CASE_KINDS
from tpm_pipeline.sources.unreadable import OFFER
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.month_of_cases import is_for_a_worker, start_workers
from tpm_pipeline.storage.outcome import Outcome, failure_messages
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, name_partitions
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step

from .asset_jobs import ASSET_JOBS, EXECUTOR
from .instance import fail_dead_runs, offer_partitions

LATE_MONTHS = 2  # metering arrives up to six weeks late
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# A cluster tries an interrupted run again. It must not do so after Ctrl-C, or beside the run that launched it.
_TAGS = {REFRESH_TAG: "true", "dagster/max_retries": "0"}


def _partition_tags(partitions: Sequence[Partition]) -> dict[str, str]:
    first, last = partitions[0].name, partitions[-1].name
    if first != last:
        return {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    return {"dagster/partition": first} if first else {}


def _raise_unless_explained(result: dg.JobExecutionResult, outcomes: Sequence[Outcome]) -> None:
    """A failed partition is reported at the end. Dagster also turns Ctrl-C and our own faults into failed runs."""
    causes = [str(event.step_failure_data.error) for event in result.get_step_failure_events()]
    if not causes or any("InterruptedError" in cause for cause in causes):
        raise KeyboardInterrupt
    if not any(outcome.errors for outcome in outcomes):
        raise RuntimeError(f"Dagster run {result.run_id} failed: {' '.join(causes)}")


@dataclass
class Refresh:
    session: Session
    instance: dg.DagsterInstance
    launched_by: str | None = None
    """The id of the run that asked for it, if one did."""
    runs: dict[str, str] = field(default_factory=dict)
    """The id of each run that it launched, by what it was for."""
    notices: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

    @property
    def state(self) -> State:
        return self.session.state

    @property
    def failures(self) -> list[str]:
        return self.refusals + failure_messages(self.session.outcomes)

    @cached_property
    def _definitions(self) -> dg.Definitions:
        """The asset jobs, with runs that share this session, so that market/ is looked at only once."""

        @dg.resource
        def study(context: dg.InitResourceContext) -> Iterator[Session]:
            with self.state.study.working(context.run.run_id if context.run else ""):
                yield self.session

        jobs = list(ASSET_JOBS.values())
        return dg.Definitions(
            [*ASSETS, *SOURCE_ASSETS], jobs=jobs, resources={"study": study}, executor=EXECUTOR
        )

    def _launch(self, partitions: Sequence[Partition], steps: Sequence[Step]) -> None:
        job = self._definitions.resolve_job_def(ASSET_JOBS[partitions[0].scope].name)
        assets = [dg.AssetKey(asset) for step in steps for asset in step.assets]
        tags = _TAGS | _partition_tags(partitions)
        if self.launched_by:
            tags["tpm/launched_by"] = self.launched_by
        earlier = len(self.session.outcomes)
        result = dagster_internals.execute_in_this_process(job, assets, self.instance, tags, _QUIET)
        self.runs[name_partitions(partitions)] = result.run_id
        self.state.forget()
        if not result.success:
            _raise_unless_explained(result, self.session.outcomes[earlier:])

    def _start_workers(self, unread: Sequence[Partition]) -> None:
        """If these months will need them, so that they start while Dagster sets up the run."""
        if any(is_for_a_worker(self.state.market.files_of(month.name, CASE_KINDS)) for month in unread):
            start_workers()

    def _refresh_months(self, wanted: set[str] | None) -> None:
        """A run takes a range of months, so there is one for each unbroken spell of those out of date."""
        months = self.state.partitions("month")
        stale = {month: self.state.stale(month) for month in months if wanted is None or month.name in wanted}
        self._start_workers([month for month, steps in stale.items() if "ingest" in (s.name for s in steps)])
        for is_stale, neighbours in groupby(months, lambda month: bool(stale.get(month))):
            spell = list(neighbours)
            if is_stale:
                self._launch(spell, list(dict.fromkeys(step for month in spell for step in stale[month])))

    def _refresh_period(self, period: Partition) -> None:
        failed = {outcome.partition for outcome in self.session.outcomes if outcome.errors}
        if self.state.frozen(period):
            self.refusals += dict.fromkeys(self.state.damage(period).values())
        elif bad_months := failed.intersection(self.state.partitions("month", period)):
            self.refusals.append(f"{period} was left as it was, because of {name_partitions(bad_months)}.")
        elif steps := self.state.stale(period):
            self._launch([period], steps)

    def _refresh_models(self) -> None:
        """A run for each part of each model. One that draws on a part that has just failed is left as it was."""
        for partition in self.state.model_partitions():
            steps = self.state.stale(partition)
            awaited = {p for step in steps for _, p in self.state.stale_before(step, partition)} - {partition}
            if awaited:
                self.refusals.append(
                    f"{partition} was left as it was, because of {name_partitions(awaited)}."
                )
            elif steps:
                self._launch([partition], steps)

    def _waits_for_other_partitions(self, step: Step) -> bool:
        earlier = self.state.stale_before(step, WHOLE_STUDY)
        return any(
            partition != WHOLE_STUDY or self._waits_for_other_partitions(before)
            for before, partition in earlier
        )

    def _refresh_study(self) -> None:
        """The steps that can run, and with them those that show whatever there is."""
        ready = [step for step in self.state.stale(WHOLE_STUDY) if not self._waits_for_other_partitions(step)]
        showing = [step for step in self.state.steps if step.shows_stale]
        if ready or any(self.state.changes(step, WHOLE_STUDY) for step in showing):
            self._launch([WHOLE_STUDY], [*ready, *showing])

    def run(self, periods: Sequence[str] | None = None, months: Sequence[str] = ()) -> None:
        """Everything that is out of date; or only some periods, their months and some other months, and no model."""
        state = self.state
        wanted = {
            *months,
            *(month for period in periods or () for month in state.settings.period(period).months),
        }
        check_references(state)
        offer_partitions(self.instance, state)
        fail_dead_runs(self.instance, state.study)
        self.notices += record_publications(state)
        if periods is None and any(state.stale(partition) for partition in state.model_partitions()):
            check_models_suit_the_register(state)
        observe_once(self.instance, self.session)
        if state.market.problems(None) and not state.sets_aside:
            self.refusals += [*state.market.problems(None), OFFER]
        else:
            self._refresh_months(None if periods is None else wanted)
            for period in state.partitions("period"):
                if periods is None or period.name in periods:
                    self._refresh_period(period)
        if periods is None:
            self._refresh_models()
        self._refresh_study()
        if not self.failures:  # what was frozen before it had results is frozen from now on
            self.notices += record_publications(state)

    def take_in(self, month: str, log: Callable[[str], object]) -> None:
        """A month, anything late for those before it, and the periods that contain them."""
        recent = months_between(add_months(month, -LATE_MONTHS), month)
        download_months(self.state.study, recent, log)
        self.session.look_again()
        if month not in self.state.market.months:
            log(f"market/ has no files for {month}.")
        periods = self.state.settings.periods
        self.run([name for name, period in periods.items() if set(recent) & set(period.months)], recent)
