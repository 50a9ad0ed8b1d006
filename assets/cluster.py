"""The run launcher that deploy/dagster.yaml names. Needs the cluster extra."""

from dagster_celery.launcher import CeleryRunLauncher
from dagster_celery.tags import DAGSTER_CELERY_TASK_ID_TAG


class Launcher(CeleryRunLauncher):
    def terminate(self, run_id: str) -> bool:
        """Celery's launcher does not mark the run as cancelled, so Dagster would see a crash and try it again."""
        run = self._instance.get_run_by_id(run_id)
        if not run or run.is_finished or DAGSTER_CELERY_TASK_ID_TAG not in run.tags:
            return False
        self._instance.report_run_canceling(run)
        return super().terminate(run_id)
