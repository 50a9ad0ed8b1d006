"""The jobs that bring a study up to date, and the schedule and sensors that launch them."""

import json
from collections.abc import Sequence

import dagster as dg

from tpm_pipeline.contracts.calendar import NZ, TIME_ZONE, add_months, months_between, this_month
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.settings import Schedule
from tpm_pipeline.storage.files import digest
from tpm_pipeline.storage.market_index import list_files
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .fetch import download_months
from .instance import add_periods, fail_dead_runs
from .partitions import MONTHS, PERIODS
from .run import run_study
from .wiring import study_in_use

_ONE_AT_A_TIME = {"tpm/refresh": "study"}
_LATE_MONTHS = 2  # metering arrives up to six weeks late


def _bring_up_to_date(
    context: dg.OpExecutionContext, periods: Sequence[str] | None = None, months: Sequence[str] = ()
) -> None:
    try:
        run = run_study(context.resources.session.state, context.instance, periods, months)
    except TpmError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
    for outcome in run.outcomes:
        context.log.info(
            f"{outcome.partition}: ran {', '.join(step.name for step in outcome.ran) or 'nothing'}"
        )
    if run.failures:
        raise dg.Failure("\n".join(run.failures), allow_retries=False)


@dg.op(required_resource_keys={"session"})
def materialise_what_is_out_of_date(context: dg.OpExecutionContext) -> None:
    _bring_up_to_date(context, [context.partition_key] if context.has_partition_key else None)


@dg.op(required_resource_keys={"session"})
def take_in_the_month(context: dg.OpExecutionContext) -> None:
    state, month = context.resources.session.state, context.partition_key
    recent = months_between(add_months(month, -_LATE_MONTHS), month)
    try:
        download_months(state.study, recent, context.log.info)
    except TpmError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
    if month not in state.market.months:
        context.log.warning(f"market/ has no files for {month}.")
    periods = [name for name, period in state.settings.periods.items() if set(recent) & set(period.months)]
    _bring_up_to_date(context, periods, recent)


@dg.job(executor_def=dg.in_process_executor, tags=_ONE_AT_A_TIME)
def run_everything() -> None:
    """Bring the whole study up to date, as `tpm run` does. Only what is out of date is materialised."""
    materialise_what_is_out_of_date()


@dg.job(executor_def=dg.in_process_executor, tags=_ONE_AT_A_TIME, partitions_def=PERIODS)
def run_period() -> None:
    """Bring one period and its months up to date, as `tpm run --period` does. Traced months are reused."""
    materialise_what_is_out_of_date()


@dg.job(executor_def=dg.in_process_executor, tags=_ONE_AT_A_TIME, partitions_def=MONTHS)
def run_month() -> None:
    """Take in a month, with anything late for the two before it, and refresh the periods that contain them."""
    take_in_the_month()


def monthly_cron(study: Study) -> str:
    cron = load_settings(study).schedule.cron
    try:
        dg.ScheduleDefinition(job=run_month, cron_schedule=cron)
    except dg.DagsterInvalidDefinitionError:
        raise TpmError(
            f"tpm.toml, schedule.cron: '{cron}' is no time. Give the minute, hour, day, month and weekday, "
            f'like "{Schedule().cron}".'
        ) from None
    return cron


def _cron() -> str:
    try:
        return monthly_cron(study_in_use())
    except TpmError:  # the UI must load all the same; `tpm ui` and periods_in_settings report the mistake
        return Schedule().cron


@dg.schedule(job=run_month, cron_schedule=_cron(), execution_timezone=TIME_ZONE)
def monthly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
    """Takes in the month just ended, and refreshes the periods that contain it."""
    month = add_months(f"{context.scheduled_execution_time.astimezone(NZ):%Y-%m}", -1)
    return dg.RunRequest(partition_key=month)


def _inputs(study: Study) -> str:
    """Changes whenever an input does, and each month for the sake of rolling periods. It opens no file."""
    small = [path for path in [study.settings_file, *sorted(study.reference.glob("*"))] if path.is_file()]
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in small]
    return digest([stamps, list_files(study).hash_rows().sum(), this_month()])


@dg.sensor(job=run_everything, minimum_interval_seconds=10)
def inputs_changed(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Refreshes what depends on new, changed or removed market files, reference files and settings."""
    try:
        now = _inputs(study_in_use())
    except TpmError as error:
        return dg.SkipReason(str(error))
    seen, launched = json.loads(context.cursor or "[null, null]")
    context.update_cursor(json.dumps([now, now if now == seen else launched]))
    if now != seen:
        return dg.SkipReason("Files have changed; waiting until they stop changing.")
    return dg.SkipReason("Nothing has changed.") if now == launched else dg.RunRequest()


@dg.sensor(minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING)
def periods_in_settings(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Offers the periods of tpm.toml as partitions, and clears dead runs from the queue. It launches nothing."""
    try:
        study = study_in_use()
        fail_dead_runs(context.instance, study)
        add_periods(context.instance, periods := list(load_settings(study).periods))
        monthly_cron(study)
    except TpmError as error:
        return dg.SkipReason(str(error))
    return dg.SkipReason(f"The periods are: {', '.join(periods)}.")
