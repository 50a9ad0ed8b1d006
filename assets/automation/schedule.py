"""The monthly schedule."""

import dagster as dg

from tpm_pipeline.contracts.calendar import NZ, TIME_ZONE, add_months
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.settings import Schedule
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .asset_jobs import monthly_assets
from .jobs import ONE_AT_A_TIME
from .resource import TAKE_IN_TAG, study_in_use


def monthly_cron(study: Study) -> str:
    cron = load_settings(study).schedule.cron
    try:
        dg.ScheduleDefinition(job=monthly_assets, cron_schedule=cron)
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


@dg.schedule(job=monthly_assets, cron_schedule=_cron(), execution_timezone=TIME_ZONE)
def monthly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
    """Takes in the month just ended, and then refreshes the periods that contain it."""
    month = add_months(f"{context.scheduled_execution_time.astimezone(NZ):%Y-%m}", -1)
    return dg.RunRequest(partition_key=month, tags=ONE_AT_A_TIME | {TAKE_IN_TAG: month})
