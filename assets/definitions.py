"""What Dagster loads: the assets, the jobs, the monthly schedule and the sensors."""

import dagster as dg

from .automation import inputs_changed, monthly, periods_in_settings, run_everything, run_month, run_period
from .fetch import downloads
from .wiring import ASSETS, session

defs = dg.Definitions(
    assets=[downloads, *ASSETS.values()],
    jobs=[run_everything, run_period, run_month],
    schedules=[monthly],
    sensors=[periods_in_settings, inputs_changed],
    resources={"session": session},
    executor=dg.in_process_executor,
)
