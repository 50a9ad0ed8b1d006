"""What Dagster loads: the assets, two jobs, the monthly schedule and the sensors."""

import dagster as dg

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.settings import load_settings

from .instance import add_periods, fail_dead_runs
from .partitions import PERIODS
from .run import run_study
from .wiring import ASSETS, session, study_in_use

_ONE_AT_A_TIME = {"tpm/refresh": "study"}
_UNFINISHED = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]


@dg.op(required_resource_keys={"session"})
def materialise_what_is_out_of_date(context: dg.OpExecutionContext) -> None:
    period = context.partition_key if context.has_partition_key else None
    try:
        run = run_study(context.resources.session.state, context.instance, period)
    except TpmError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
    for outcome in run.outcomes:
        context.log.info(
            f"{outcome.partition}: ran {', '.join(step.name for step in outcome.ran) or 'nothing'}"
        )
    if run.failures:
        raise dg.Failure("\n".join(run.failures), allow_retries=False)


@dg.job(executor_def=dg.in_process_executor, tags=_ONE_AT_A_TIME)
def run_everything() -> None:
    """Bring the whole study up to date, as `tpm run` does. Only what is out of date is materialised."""
    materialise_what_is_out_of_date()


@dg.job(executor_def=dg.in_process_executor, tags=_ONE_AT_A_TIME, partitions_def=PERIODS)
def run_period() -> None:
    """Bring one period and its months up to date, as `tpm run --period` does. Months already traced are reused."""
    materialise_what_is_out_of_date()


@dg.sensor(minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING)
def periods_in_settings(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Offers the periods of tpm.toml as partitions. It launches nothing."""
    try:
        study = study_in_use()
        periods = list(load_settings(study.settings_file).periods)
    except TpmError as error:
        return dg.SkipReason(str(error))
    add_periods(context.instance, periods)
    fail_dead_runs(context.instance, study)
    return dg.SkipReason(f"The periods are: {', '.join(periods)}.")


defs = dg.Definitions(
    assets=list(ASSETS.values()),
    jobs=[run_everything, run_period],
    sensors=[periods_in_settings],
    resources={"session": session},
    executor=dg.in_process_executor,
)
