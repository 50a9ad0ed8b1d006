"""What Dagster loads: the assets, the jobs, the monthly schedule and the sensors."""

import dagster as dg

from tpm_pipeline.assets.automation import jobs, sensors
from tpm_pipeline.assets.automation.asset_jobs import ASSET_JOBS, EXECUTOR
from tpm_pipeline.assets.automation.resource import study
from tpm_pipeline.assets.automation.schedule import monthly
from tpm_pipeline.assets.graph import ASSETS, SOURCE_ASSETS

defs = dg.Definitions(
    assets=[*ASSETS, *SOURCE_ASSETS],
    jobs=[jobs.run_everything, jobs.run_period, jobs.run_month, jobs.observe_inputs, *ASSET_JOBS.values()],
    schedules=[monthly],
    sensors=[sensors.periods_in_settings, sensors.inputs_observed, sensors.inputs_changed],
    resources={"study": study},
    executor=EXECUTOR,
)
