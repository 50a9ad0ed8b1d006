"""The sensors."""

import json
from pathlib import Path

import dagster as dg

from tpm_pipeline.assets.common.observation import changed_inputs
from tpm_pipeline.assets.graph import INPUTS, state_of
from tpm_pipeline.contracts.calendar import this_month
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage import model_files
from tpm_pipeline.storage.files import digest
from tpm_pipeline.storage.market_index import list_files
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .asset_jobs import ASSET_JOBS, assets_by
from .instance import fail_dead_runs, offer_partitions
from .jobs import observe_inputs, run_everything
from .resource import study_in_use
from .schedule import monthly_cron

_WAITING = "Files have changed; waiting until they stop changing."
_UNCHANGED = "Nothing has changed."


def _files_of_models(study: Study) -> list[Path]:
    try:
        models = load_settings(study).models.values()
    except TpmError:  # the run reports the mistake, and mending it changes tpm.toml's own stamp
        return []
    return [path for model in models for path in model_files.paths(study, model).values()]


def _stamp_of_inputs(study: Study) -> str:
    """Changes whenever an input does, and each month for the sake of rolling periods. It opens only tpm.toml."""
    small = [path for path in [study.settings_file, *sorted(study.reference.glob("*"))] if path.is_file()]
    small += _files_of_models(study)
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in small]
    return digest([stamps, list_files(study).hash_rows().sum(), this_month()])


def _reason_to_wait(context: dg.SensorEvaluationContext) -> str | None:
    """None once the inputs have changed, and have then stood still from one tick to the next."""
    try:
        now = _stamp_of_inputs(study_in_use())
    except TpmError as error:
        return str(error)
    last_seen, acted_on = json.loads(context.cursor or "[null, null]")
    if now != last_seen:
        context.update_cursor(json.dumps([now, acted_on]))
        return _WAITING
    context.update_cursor(json.dumps([now, now]))
    return _UNCHANGED if now == acted_on else None


# It launches the asset jobs through run_everything. Naming them puts it on each asset's page.
@dg.sensor(jobs=[run_everything, *ASSET_JOBS.values()], minimum_interval_seconds=10)
def inputs_changed(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Refreshes what depends on new, changed or removed market files, reference files, models and settings."""
    if reason := _reason_to_wait(context):
        return dg.SkipReason(reason)
    return dg.RunRequest(job_name=run_everything.name)


@dg.sensor(job=observe_inputs, minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING)
def inputs_observed(context: dg.SensorEvaluationContext) -> dg.SensorResult | dg.SkipReason:
    """Tells Dagster of each edit, so that it shows what is stale. It materialises nothing."""
    if reason := _reason_to_wait(context):
        return dg.SkipReason(reason)
    try:
        state = state_of(study_in_use(), look_only=True)
        if state.market.unread:  # reading them can take longer than a sensor is allowed
            return dg.SensorResult(run_requests=[dg.RunRequest()])
        return dg.SensorResult(asset_events=list(changed_inputs(context.instance, state, INPUTS)))
    except TpmError as error:
        return dg.SkipReason(str(error))


@dg.sensor(
    asset_selection=assets_by("period"),
    minimum_interval_seconds=10,
    default_status=dg.DefaultSensorStatus.RUNNING,
)
def periods_in_settings(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Offers tpm.toml's periods and models as partitions, and clears dead runs from the queue. It launches nothing."""
    try:
        study = study_in_use()
        fail_dead_runs(context.instance, study)
        state = state_of(study, look_only=True)
        offer_partitions(context.instance, state)
        monthly_cron(study)
    except TpmError as error:
        return dg.SkipReason(str(error))
    return dg.SkipReason(f"The periods are: {', '.join(state.settings.periods) or 'none'}.")
