"""The only file that uses Dagster's private names. Each use falls back to stock behaviour if they move."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy

LOCATION = "tpm_pipeline"
DATA_VERSION_TAG = "dagster/data_version"


def _private(module: str, name: str) -> Any:
    """None if Dagster no longer has it."""
    try:
        return getattr(importlib.import_module(f"dagster._core.{module}"), name, None)
    except ImportError:
        return None


# A faster event log

_StockEventLog: Any = _private("storage.event_log", "SqliteEventLogStorage")
_InstanceRef = _private("instance.ref", "InstanceRef")
_INDEX_SHARD = "index"


class ConnectedEventLog(_StockEventLog or object):  # type: ignore[misc]
    """Dagster's SQLite event log, keeping its connections open.

    Dagster makes a new engine for each event, which takes ten times as long as storing it, and a five-year
    run has thousands. The files are the same, so the UI reads them with the ordinary class.
    """

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self._tables: set[str] = set()
        self._asset_columns: set[str] = set()
        super().__init__(base_dir, inst_data)

    def has_table(self, table_name: str) -> bool:
        """Dagster asks this for nearly every event, with a new engine each time. A table never goes away."""
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def _has_asset_key_col_on_connection(self, conn: sqlalchemy.Connection, column_name: str) -> bool:
        """The same for a column of its table of assets."""
        is_known = column_name in self._asset_columns
        if not is_known and super()._has_asset_key_col_on_connection(conn, column_name):
            self._asset_columns.add(column_name)
        return column_name in self._asset_columns

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "ConnectedEventLog":
        return cls(config_value["base_dir"], inst_data)

    def _open(self, shard: str) -> sqlalchemy.Engine:
        engine = sqlalchemy.create_engine(self.conn_string_for_shard(shard), connect_args={"timeout": 60})
        sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous=NORMAL"))
        return engine

    def _close_other_runs(self) -> None:
        """Each run has a database, of three open files, and macOS allows a process only 256."""
        for shard in self._engines.keys() - {_INDEX_SHARD}:
            self._engines.pop(shard).dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        if shard not in self._engines:
            with super()._connect(shard):  # creates its tables
                pass
        with self._db_lock:
            if shard not in self._engines:
                self._close_other_runs()
                self._engines[shard] = self._open(shard)
            with self._engines[shard].begin() as connection:
                yield connection

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()


def instance_with_fast_log(home: Path) -> dg.DagsterInstance:
    if _InstanceRef and all(hasattr(_StockEventLog, name) for name in ("_connect", "conn_string_for_shard")):
        log = {
            "module": __name__,
            "class": "ConnectedEventLog",
            "config": {"base_dir": str(home / "history" / "runs")},
        }
        instance = dg.DagsterInstance.from_ref(
            _InstanceRef.from_dir(str(home), overrides={"event_log_storage": log})
        )
        if hasattr(instance.event_log_storage, "_db_lock"):
            return instance
        instance.dispose()
    return dg.DagsterInstance.from_config(str(home))


# Outputs that materialise nothing


def output_without_materialisation(key: dg.AssetKey) -> dg.MaterializeResult:
    """Lets the steps after an asset run, without marking it as materialised.

    Dagster skips whatever follows an asset that gives no output, and an ordinary output marks every partition
    of the run as materialised, failed and skipped ones too. This marker is how Dagster's own observations avoid
    that. Without it the figures are the same, but the UI shows too much green.
    """
    marker = _private("definitions.source_asset", "SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION")
    return dg.MaterializeResult(asset_key=key, metadata={marker: True} if marker else {})


# Data versions on events that we report ourselves


def data_version_of(record: dg.EventLogRecord) -> str | None:
    event = record.asset_materialization or record.asset_observation
    return (event.tags or {}).get(DATA_VERSION_TAG) if event else None


def provenance_tags(
    code_version: str, parents: Mapping[dg.AssetKey, dg.EventLogRecord | None]
) -> dict[str, str]:
    """The tags that Dagster puts on an output's materialisation. Without them it judges staleness by time."""
    tags = {"dagster/code_version": code_version}
    for key, record in parents.items():
        version = data_version_of(record) if record else None
        tags[f"dagster/input_data_version/{key.to_user_string()}"] = version or "INITIAL"
        tags[f"dagster/input_event_pointer/{key.to_user_string()}"] = (
            str(record.storage_id) if record else "NULL"
        )
    return tags


@contextmanager
def _without_dagsters_provenance() -> Iterator[None]:
    """Before each step Dagster looks up every input's version, partition by partition, to tag its outputs.

    Our outputs materialise nothing and our events bring their own tags, so that is wasted: a quarter of a small run.
    """
    context, name = (
        _private("execution.context.system", "StepExecutionContext"),
        "fetch_external_input_asset_version_info",
    )
    look_up = getattr(context, name, None)
    if look_up is None:
        yield
        return
    setattr(context, name, lambda _: None)
    try:
        yield
    finally:
        setattr(context, name, look_up)


# Checks that we report ourselves


def check_target(materialisation: dg.EventLogRecord | None) -> Any:
    """Says which materialisation a check is of. Without it, the UI gives the check's partition no status."""
    target = _private(
        "definitions.asset_checks.asset_check_evaluation", "AssetCheckEvaluationTargetMaterializationData"
    )
    if not (target and materialisation):
        return None
    return target(
        storage_id=materialisation.storage_id,
        run_id=materialisation.run_id,
        timestamp=materialisation.timestamp,
    )


# Runs that the UI can re-execute


def _origin(job_name: str) -> Any:
    names = ("RegisteredCodeLocationOrigin", "RemoteRepositoryOrigin", "RemoteJobOrigin")
    location, repository, job = (_private("remote_origin", name) for name in names)
    return (
        job(repository(location(LOCATION), "__repository__"), job_name)
        if location and repository and job
        else None
    )


def record_failed_run(
    job: dg.JobDefinition, instance: dg.DagsterInstance, tags: Mapping[str, str], message: str
) -> None:
    """Put a failed run of the job in the history, for work that was done outside any step."""
    run = instance.create_run_for_job(job, tags={**job.tags, **tags}, remote_job_origin=_origin(job.name))
    instance.report_run_failed(run, message)


def execute_in_this_process(
    job: dg.JobDefinition,
    assets: Sequence[dg.AssetKey],
    instance: dg.DagsterInstance,
    tags: Mapping[str, str],
    run_config: Mapping[str, Any],
) -> Any:
    """Run a job, and return its result.

    `execute_in_process` ignores the job's executor, so one bad month would hold back the others. It also
    leaves the run without a code location, so the UI cannot re-execute it.
    """
    execute_run, in_memory = (
        _private("execution.api", "execute_run"),
        _private("definitions.job_base", "InMemoryJob"),
    )
    if not (execute_run and in_memory):
        return job.execute_in_process(
            run_config, instance, raise_on_error=False, asset_selection=assets, tags=tags
        )
    run = instance.create_run_for_job(
        job.get_subset(asset_selection=set(assets)),
        run_config=run_config,
        tags=tags,
        asset_selection=frozenset(assets),
        remote_job_origin=_origin(job.name),
    )
    with _without_dagsters_provenance():
        return execute_run(in_memory(job), run, instance)
