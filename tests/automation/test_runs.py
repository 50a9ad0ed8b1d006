"""What Dagster is told of a run: its steps, materialisations, checks and data versions."""

import inspect
import re

import dagster as dg
import polars as pl
import pytest
from dagster._core.definitions import data_version
from dagster._core.loader import LoadingContextForTest

from tests.helpers import CHECKOUT, NOON, add_settings, build, edit, make_study, radial, table, tpm, write
from tests.webserver import free_port
from tpm_pipeline.assets.automation import instance as instances
from tpm_pipeline.assets.automation.resource import TAKE_IN_TAG
from tpm_pipeline.assets.automation.resource import study as study_resource
from tpm_pipeline.assets.common import MONTHS, dagster_internals
from tpm_pipeline.assets.common.observation import changed_inputs
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.assets.graph import INPUTS, SOURCE_ASSETS, STEPS, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import validate
from tpm_pipeline.contracts.tracing import NodePeaks
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tables import store_rows

MAY = "2024-05-03 12:00"
RANGE = {"dagster/asset_partition_range_start": "2024-05", "dagster/asset_partition_range_end": "2024-06"}


def materialise(study, monkeypatch, job, key=None, assets=None, **tags):
    """As the UI would, with the study's own history."""
    monkeypatch.setenv("TPM_STUDY", str(study))
    job = defs.resolve_job_def(job)
    keys = [dg.AssetKey(name) for name in assets] if assets else list(job.asset_layer.executable_asset_keys)
    with instances.open_instance(Study.open(study)) as instance:
        instances.offer_partitions(instance, state_of(Study.open(study), look_only=True))
        tags = ({"dagster/partition": key} if key else {}) | tags
        return dagster_internals.execute_in_this_process(job, keys, instance, tags, {})


def checks(result):
    evaluations = result.get_asset_check_evaluations()
    return {(e.asset_key.path[0], e.check_name, e.partition): e.passed for e in evaluations}


def materialised(result):
    events = (event.materialization for event in result.get_asset_materialization_events())
    return {(event.asset_key.path[0], event.partition): event for event in events}


def stale_in_dagster(study):
    """Once the inputs have been observed, as the sensor does."""
    state = state_of(Study.open(study))
    with instances.open_instance(state.study) as instance:
        for observation in changed_inputs(instance, state, INPUTS):
            instance.report_runless_asset_event(observation)
        resolver = data_version.CachingStaleStatusResolver(
            instance, defs.resolve_asset_graph(), LoadingContextForTest(instance)
        )
        return {
            (step.name, partition.name)
            for step in STEPS
            for partition in state.partitions(step.scope)
            if resolver.get_status(dg.AssetKey(step.assets[0]), partition.name or None).value == "STALE"
        }


@pytest.fixture
def two_months(tmp_path):
    study = radial(make_study(tmp_path, "2024-05"), [(MAY, 10)], "may_")
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    return radial(study, [(NOON, 30)])


def test_dagster_finds_stale_what_an_edit_touches_and_nothing_after_a_run(two_months):
    study = two_months
    tpm("run", study)
    with instances.open_instance(Study.open(study)) as instance:
        runs = instance.get_runs(ascending=True)
        assert [run.job_name for run in runs] == ["monthly_assets", "period_assets", "study_assets"]
        assert {"coverage", "asset_hhi"} < {
            stats.step_key for stats in instance.get_run_step_stats(runs[1].run_id)
        }
    assert stale_in_dagster(study) == set()

    write(study / "reference/customers.csv", "node,customer", "G,Gen", "D,Town")
    radial(study, [(MAY, 20)], "may_")
    stale = stale_in_dagster(study)
    assert {("node_customers", "p"), ("regional_contributions", "2024-06"), ("ingest", "2024-05")} <= stale
    assert not {("ingest", "2024-06"), ("flow_traces", "2024-06")} & stale
    plan = state_of(Study.open(study)).plan()
    assert stale <= {(step.name, partition.name) for partition, steps in plan.items() for step in steps}
    tpm("run", study)
    assert stale_in_dagster(study) == set()

    for path in list(study.glob("market/may_*")):  # archiving is no change
        path.unlink()
    assert stale_in_dagster(study) == set()


def test_a_month_shows_its_rows_and_checks_and_refreshes_the_warehouse(tmp_path, monkeypatch):
    study = radial(make_study(tmp_path), [(NOON, 10), ("2024-06-03 12:30", 50)])
    edit(study / "market/node_flows.csv", "D,B,0,50", "D,B,0,55")
    result = materialise(study, monkeypatch, "monthly_assets", "2024-06")
    assert result.success and (study / "warehouse.duckdb").exists() and not result.get_step_skipped_events()
    assert checks(result)["intervals", "contract", "2024-06"]
    assert not checks(result)["intervals", "buses_balance", "2024-06"]
    intervals = materialised(result)["intervals", "2024-06"].metadata
    assert intervals["dagster/row_count"].value == len(intervals["preview"].records) == 2
    # What lacks its inputs is not materialised, says why, and holds up nothing after it.
    assert not {("metered_volumes", "2024-06"), ("downloads", "2024-06")} & materialised(result).keys()
    assert "market/ has no metered" in result.asset_observations_for_node("metered_volumes")[0].description


def test_a_check_has_a_status_for_each_month_of_a_run(two_months, monkeypatch):
    edit(two_months / "market/may_node_flows.csv", "D,B,0,10", "D,B,0,15")
    materialise(two_months, monkeypatch, "monthly_assets", assets=["intervals"], **RANGE)
    check = dg.AssetCheckKey(dg.AssetKey("intervals"), "buses_balance")
    with instances.open_instance(Study.open(two_months)) as instance:
        shown = instance.event_log_storage.get_asset_check_state([(check, MONTHS)])[check].subsets
    months = {
        status.value: subset.value.get_partition_keys() for status, subset in shown.items() if subset.size
    }
    assert months == {"FAILED": ["2024-05"], "SUCCEEDED": ["2024-06"]}


def test_a_backfill_must_materialise_what_it_skips_and_so_warns(two_months, monkeypatch):
    tags = RANGE | {"dagster/backfill": "b"}
    result = materialise(two_months, monkeypatch, "monthly_assets", assets=["metered_volumes"], **tags)
    assert materialised(result)["metered_volumes", "2024-05"].metadata["dagster/row_count"].value == 0
    assert checks(result)["metered_volumes", "contract", "2024-05"] is False


@pytest.fixture
def stale_may(tmp_path):
    """The period, June, has gained an investment, so there is something to state. May is out of date."""
    study = radial(radial(make_study(tmp_path), [(MAY, 10)], "may_"), [(NOON, 30)])
    write(study / "reference/regions.csv", "node,region", "G,R1", "D,R2")
    build(study)
    write(study / "reference/investments.csv", "investment,region,covered_cost", "I,R2,1000")
    return radial(study, [(MAY, 20)], "may_")


def test_the_statements_wait_for_a_month_that_was_not_asked_for(stale_may, monkeypatch):
    study, statements = stale_may, "customer_statements"
    assert "out of date" in tpm("run", study, "--period", "p").lower()
    assert table(study, "benefit_based_charges").height and table(study, statements).is_empty()
    with instances.open_instance(Study.open(study)) as instance:
        assert {run.tags["dagster/max_retries"] for run in instance.get_runs()} == {"0"}

    backfill = materialise(
        study, monkeypatch, "study_assets", None, [statements], **{"dagster/backfill": "b"}
    )
    assert backfill.success and checks(backfill)[statements, "contract", None] is False
    assert "out of date for month 2024-05" in materialised(backfill)[statements, None].description
    assert not materialise(study, monkeypatch, "study_assets", None, [statements]).success

    build(study)
    assert table(study, statements)["amount"].sum() == pytest.approx(1000)


def test_a_scheduled_run_fails_on_a_bad_reference_file(two_months, monkeypatch):
    edit(two_months / "reference/grid_assets.csv", "100", "lots")
    tags = {TAKE_IN_TAG: "2024-06"}
    result = materialise(two_months, monkeypatch, "monthly_assets", "2024-06", ["metered_volumes"], **tags)
    assert not result.success and "reference/grid_assets.csv, row 2" in str(result.all_events)


def test_a_scheduled_run_that_refreshes_no_period_leaves_a_failed_run(two_months, monkeypatch):
    write(two_months / "market/cut_short_node_flows.parquet", "PAR1")
    tags = {TAKE_IN_TAG: "2024-06"}
    result = materialise(two_months, monkeypatch, "monthly_assets", "2024-06", ["metered_volumes"], **tags)
    with instances.open_instance(Study.open(two_months)) as instance:
        (failed,) = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))
        assert "market/cut_short_node_flows.parquet" in instance.all_logs(failed.run_id)[-1].message
    assert (failed.job_name, failed.tags["dagster/partition"]) == ("run_month", "2024-06")
    assert failed.tags["tpm/launched_by"] == result.run_id and failed.remote_job_origin


def test_a_bad_month_fails_alone_in_a_run_of_several(two_months, monkeypatch):
    edit(two_months / "market/may_node_flows.csv", "D,B,0,10", "D,B,0,ten")
    result = materialise(two_months, monkeypatch, "monthly_assets", **RANGE)
    assert not result.success and {partition for _, partition in materialised(result)} == {"2024-06"}
    assert table(two_months, "flow_traces")["month"].unique().to_list() == ["2024-06"]
    assert "month 2024-05 failed: market/may_node_flows.csv, row 3" in str(
        result.failure_data_for_node("ingest").error
    )


def test_a_released_job_links_to_the_runs_that_it_launches(two_months, monkeypatch):
    monkeypatch.setenv("TPM_STUDY", str(two_months))
    with instances.open_instance(Study.open(two_months)) as instance:
        result = defs.resolve_job_def("run_everything").execute_in_process(instance=instance)
        launched = instance.get_run_ids(dg.RunsFilter(tags={"tpm/launched_by": result.run_id}))
    (output,) = (event.step_output_data for event in result.all_events if event.is_successful_output)
    assert list(output.metadata) == ["months 2024-05 to 2024-06", "period p", "study"]
    assert {link.run_id for link in output.metadata.values()} == set(launched)


def test_inputs_can_be_observed_from_the_ui(two_months, monkeypatch):
    monkeypatch.setenv("TPM_STUDY", str(two_months))
    chosen = [asset for asset in SOURCE_ASSETS if asset.key.path[1] in ("cases", "grid_assets")]
    observe = dg.Definitions(
        chosen, jobs=[dg.define_asset_job("observe", chosen)], resources={"study": study_resource}
    )
    events = observe.resolve_job_def("observe").execute_in_process().get_asset_observation_events()
    assert {(event.asset_key.path[1], event.partition) for event in events} == {
        ("cases", "2024-05"),
        ("cases", "2024-06"),
        ("grid_assets", None),
    }


def test_this_dagster_has_every_private_name_that_we_use():
    """The fallbacks are silent, so an upgrade that needs one should be noticed here."""
    names = re.findall(r'_private\(\s*"([\w.]+)",\s*"(\w+)"', inspect.getsource(dagster_internals))
    assert names and not [name for name in names if dagster_internals._private(*name) is None]
    assert dagster_internals._origin("job")
    context = dagster_internals._private("execution.context.system", "StepExecutionContext")
    assert hasattr(context, "fetch_external_input_asset_version_info")


def test_dagster_reads_the_versions_in_our_tags():
    parent = dg.AssetKey(["reference", "customers"])
    provenance = dg.DataProvenance.from_tags(dagster_internals.provenance_tags("7", {parent: None}))
    assert provenance.code_version == "7" and provenance.input_storage_ids == {parent: None}
    assert provenance.input_data_versions == {parent: data_version.DEFAULT_DATA_VERSION}
    assert dagster_internals.DATA_VERSION_TAG == data_version.DATA_VERSION_TAG


@pytest.mark.slow
def test_it_runs_without_dagsters_private_names(two_months, monkeypatch):
    monkeypatch.setattr(dagster_internals, "_private", lambda module, name: None)
    monkeypatch.setattr(dagster_internals, "_InstanceRef", None)
    with instances.open_instance(Study.open(two_months)) as instance:
        assert not isinstance(instance.event_log_storage, dagster_internals.ConnectedEventLog)
    tpm("run", two_months)
    assert table(two_months, "asset_recovery")["charged"].item() == 100


def test_dead_runs_leave_the_queue_and_live_ones_stay(tmp_path, monkeypatch):
    study, status = Study.open(make_study(tmp_path)), dg.DagsterRunStatus
    with instances.open_instance(study) as instance:
        assert isinstance(instance.event_log_storage, dagster_internals.ConnectedEventLog)
        kinds = [status.STARTED, status.STARTED, status.STARTING, status.CANCELING]
        runs = [instance.add_run(dg.DagsterRun("job", status=kind)) for kind in kinds]
        for run in runs:
            instance.report_engine_event("A sign of life.", run)
        with study.working(runs[0].run_id):
            instances.fail_dead_runs(instance, study)
            assert [instance.get_run_by_id(run.run_id).status for run in runs] == kinds
            monkeypatch.setattr(instances, "SILENT_SECONDS", 0)
            instances.fail_dead_runs(instance, study)
        ends = [status.STARTED, status.FAILURE, status.FAILURE, status.CANCELED]
        assert [instance.get_run_by_id(run.run_id).status for run in runs] == ends


def test_runs_in_an_instance_that_is_not_the_studys_are_left_alone(tmp_path):
    with dg.DagsterInstance.ephemeral() as instance:
        run = instance.add_run(dg.DagsterRun("another_project", status=dg.DagsterRunStatus.STARTED))
        instances.fail_dead_runs(instance, Study.open(make_study(tmp_path)))
        assert instance.get_run_by_id(run.run_id).status == dg.DagsterRunStatus.STARTED


def test_only_the_latest_runs_log_is_held_open(tmp_path):
    with instances.open_instance(Study.open(make_study(tmp_path))) as instance:
        runs = [instance.add_run(dg.DagsterRun("job")) for _ in range(3)]
        for run in runs:
            instance.report_engine_event("A sign of life.", run)
        held_open = {path.stem for path in tmp_path.glob("store/dagster/history/runs/*.db-wal")}
        assert held_open - {"index"} == {runs[-1].run_id}
        assert all(len(instance.all_logs(run.run_id)) == 1 for run in runs)


def test_a_path_that_dagster_would_misread_is_refused(tmp_path):
    study = make_study(tmp_path / "what if?")
    assert "Rename the folder" in tpm("run", study, fails=True)
    assert list(tmp_path.iterdir()) == [study]


def test_damaged_run_history_is_named(tmp_path):
    write(make_study(tmp_path) / "store/dagster/history/runs.db", "x" * 5000)
    assert "run history is damaged" in tpm("run", tmp_path, fails=True)


def test_a_cron_that_is_no_time_is_reported(tmp_path):
    add_settings(make_study(tmp_path), '[schedule]\ncron = "0 25 3 * *"')
    assert "schedule.cron: '0 25 3 * *' is no time" in tpm("ui", tmp_path, "--port", free_port(), fails=True)


def test_categories_are_stored_as_the_same_bytes_as_text(tmp_path):
    rows = pl.DataFrame({"branch": ["b", "a", "b"], "mw": [1.0, 2.0, 3.0]})
    assert store_rows(tmp_path, "t", rows) == store_rows(tmp_path, "t", rows.cast({"branch": pl.Categorical}))


def test_a_period_refuses_months_that_are_not_up_to_date(tmp_path, monkeypatch):
    result = materialise(
        radial(make_study(tmp_path), [(NOON, 10)]), monkeypatch, "period_assets", "p", ["coverage"]
    )
    assert "missing or out of date for month 2024-06" in str(
        result.get_step_failure_events()[0].step_failure_data.error
    )


def test_a_table_that_breaks_its_contract_is_not_stored(tmp_path, monkeypatch):
    study, right = radial(make_study(tmp_path), [(NOON, 10)]), volumes.node_days
    monkeypatch.setattr(volumes, "node_days", lambda rows: right(rows).with_columns(offtake_mwh=-1.0))
    result = materialise(study, monkeypatch, "monthly_assets", "2024-06")
    assert not result.success and checks(result)["node_days", "contract", "2024-06"] is False
    assert table(study, "node_days").is_empty()


@pytest.mark.parametrize("amd", [[1.0, 1.0], [float("nan")], [float("inf")], [None]])
def test_contracts_refuse_duplicates_and_numbers_that_are_not(amd):
    with pytest.raises(TpmError, match="breaks its contract"):
        validate(
            NodePeaks, pl.DataFrame({"amd_mw": amd, "ami_mw": 0.0, "node": "A", "measurement_period": "p"})
        )


def test_a_study_gets_the_checkouts_dagster_settings():
    ours = (CHECKOUT / "dagster.yaml").read_bytes()
    assert (
        ours == (CHECKOUT / "tpm_pipeline/data/dagster.yaml").read_bytes()
        and b"telemetry:\n  enabled: false" in ours
    )
