"""The study's own Dagster instance, which keeps its run history."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import dagster as dg
import sqlalchemy

from tpm_pipeline.assets.common import PERIODS
from tpm_pipeline.assets.common.dagster_internals import instance_with_fast_log
from tpm_pipeline.assets.common.partitions import FROM_SETTINGS
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.snapshot import Snapshot
from tpm_pipeline.storage.study import Study

SILENT_SECONDS = 120


def dagster_home(study: Study) -> Path:
    home = study.store / "dagster"
    if not (home / "dagster.yaml").exists():
        with replacing(home / "dagster.yaml") as partial:
            partial.write_bytes((files("tpm_pipeline.data") / "dagster.yaml").read_bytes())
    return home


def _uses_sqlite(home: Path) -> bool:
    config = (home / "dagster.yaml").read_text(encoding="utf-8-sig")
    return not re.search(r"^(event_log_)?storage\s*:", config, re.MULTILINE)


def _refuse_path_misread_as_url(study: Study) -> None:
    """Dagster puts the path into a database's URL as it is, where ? and the likes of %20 mean something else."""
    path = study.store.as_posix()
    if sqlalchemy.make_url(f"sqlite:///{path}").database != path:
        raise TpmError(
            f"Dagster cannot keep its history in {study.root}, because of the ? or % in that path. "
            "Rename the folder."
        )


def _is_of_study(instance: dg.DagsterInstance, study: Study) -> bool:
    """False for the instance of `dagster dev`, which may also have other studies' and other projects' runs."""
    home = (study.store / "dagster").resolve()
    return instance.is_persistent and Path(instance.root_directory).resolve() == home


@contextmanager
def open_instance(study: Study) -> Iterator[dg.DagsterInstance]:
    home = dagster_home(study)
    uses_sqlite = _uses_sqlite(home)
    if uses_sqlite:
        _refuse_path_misread_as_url(study)
    with study.lock("dagster"):  # two processes must not both create its databases
        instance = instance_with_fast_log(home) if uses_sqlite else dg.DagsterInstance.from_config(str(home))
        instance.get_dynamic_partitions(PERIODS.name or "")
        instance.get_runs(limit=1)
    with instance:
        yield instance


@contextmanager
def with_fast_log(instance: dg.DagsterInstance, study: Study) -> Iterator[dg.DagsterInstance]:
    """The study's own instance opened again with the faster event log. Any other instance is left as it is."""
    if _is_of_study(instance, study):
        with open_instance(study) as faster:
            yield faster
    else:
        yield instance


def offer_partitions(instance: dg.DagsterInstance, state: Snapshot) -> None:
    """Make Dagster's partitions of periods and market models those of tpm.toml."""
    for scope, definition in FROM_SETTINGS.items():
        name, wanted = definition.name or "", [partition.name for partition in state.partitions(scope)]
        known = instance.get_dynamic_partitions(name)
        instance.add_dynamic_partitions(name, [key for key in wanted if key not in known])
        for key in set(known) - set(wanted):
            instance.delete_dynamic_partition(name, key)


def _has_been_silent(instance: dg.DagsterInstance, run_id: str) -> bool:
    latest = instance.get_records_for_run(run_id, limit=1, ascending=False).records
    return not latest or time.time() - latest[0].timestamp > SILENT_SECONDS


def fail_dead_runs(instance: dg.DagsterInstance, study: Study) -> None:
    """Dagster never learns that a run's process was killed, and would keep its place in the queue for ever.

    A run is dead if it has no hold on the study, and has been silent for too long to be starting or finishing.
    """
    if not _is_of_study(instance, study):
        return
    statuses = [dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
    if isinstance(instance.run_launcher, dg.DefaultRunLauncher):  # elsewhere, it may be waiting for a worker
        statuses.append(dg.DagsterRunStatus.STARTING)
    unfinished = instance.get_run_ids(dg.RunsFilter(statuses=statuses))
    with study.workers() as alive:
        absent = set(unfinished) - alive
    for run_id in absent:
        run = instance.get_run_by_id(run_id)
        if run and run.status in statuses and _has_been_silent(instance, run_id):
            cancelled = run.status == dg.DagsterRunStatus.CANCELING
            end = instance.report_run_canceled if cancelled else instance.report_run_failed
            end(run, "Its process ended. The next run goes on from what it had stored.")
