import itertools

import dagster as dg
import polars as pl
import pytest

from tests.helpers import CHECKOUT, NOON, add_settings, edit, make_study, radial, table, tpm
from tests.webserver import free_port
from tpm_pipeline.assets import instance as instances
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.assets.wiring import ASSETS, session
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import validate
from tpm_pipeline.contracts.tracing import NodePeaks
from tpm_pipeline.methods import volumes
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tables import store_rows


def materialise(study, monkeypatch, scope, key, **options):
    monkeypatch.setenv("TPM_STUDY", str(study))
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        instance.add_dynamic_partitions("measurement_period", ["p"])
        options |= {"resources": {"session": session}, "instance": instance, "raise_on_error": False}
        return dg.materialize([ASSETS[scope]], partition_key=key, **options)


def checks(result):
    return {(e.asset_key.path[0], e.check_name): e.passed for e in result.get_asset_check_evaluations()}


def test_every_asset_is_described_and_the_chain_is_the_designs():
    dg.Definitions.validate_loadable(defs)
    specs = {spec.key.path[0]: spec for spec in defs.resolve_all_asset_specs()}
    assert all(spec.description and spec.group_name != "default" for spec in specs.values())
    chain = [
        "branch_flows",
        "flow_traces",
        "mean_flow_allocations",
        "asset_hhi",
        "deeper_connection_charges",
        "warehouse",
    ]
    other = [
        "branch_flows",
        "regional_contributions",
        "regional_npb",
        "customer_allocations",
        "benefit_based_charges",
    ]
    for earlier, later in [*itertools.pairwise(chain), *itertools.pairwise(other)]:
        assert dg.AssetKey(earlier) in {dep.asset_key for dep in specs[later].deps}
        assert specs[earlier].metadata["dagster/column_schema"].columns


def test_the_groups_follow_one_another_without_loops():
    specs = {spec.key: spec for spec in defs.resolve_all_asset_specs()}
    order = ["raw_months", "flow_traces", "regional_flows", "period_averages", "deeper_connection"]
    order += ["benefit_based", "rentals", "analysis", "outputs"]
    for spec in specs.values():
        assert all(
            order.index(specs[d.asset_key].group_name) <= order.index(spec.group_name) for d in spec.deps
        )


def test_a_month_shows_its_rows_and_checks_and_refreshes_the_warehouse(tmp_path, monkeypatch):
    study = radial(make_study(tmp_path), [(NOON, 10), ("2024-06-03 12:30", 50)])
    edit(study / "market/node_flows.csv", "D,B,0,50", "D,B,0,55")
    result = materialise(study, monkeypatch, "month", "2024-06")
    assert result.success and (study / "warehouse.duckdb").exists()
    assert checks(result)["intervals", "contract"] and not checks(result)["intervals", "buses_balance"]
    made = {
        e.asset_key.path[0]: e.materialization.metadata for e in result.get_asset_materialization_events()
    }
    assert made["intervals"]["dagster/row_count"].value == len(made["intervals"]["preview"].records) == 2


def test_assets_further_down_in_the_same_run_are_not_skipped(tmp_path, monkeypatch):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    monkeypatch.setenv("TPM_STUDY", str(study))
    chosen = dg.AssetSelection.assets("intervals", "warehouse", "report")
    result = dg.materialize(
        [ASSETS["month"], ASSETS["study"]],
        selection=chosen,
        partition_key="2024-06",
        resources={"session": session},
    )
    assert not result.get_step_skipped_events() and (study / "report/index.html").exists()


def test_dead_runs_leave_the_queue_and_live_ones_stay(tmp_path, monkeypatch):
    study, status = Study.open(make_study(tmp_path)), dg.DagsterRunStatus
    with instances.open_instance(study) as instance:
        assert isinstance(instance.event_log_storage, instances.ConnectedEventLog)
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


def test_a_cron_that_is_no_time_is_reported(tmp_path):
    add_settings(make_study(tmp_path), '[schedule]\ncron = "0 25 3 * *"')
    assert "schedule.cron: '0 25 3 * *' is no time" in tpm("ui", tmp_path, "--port", free_port(), fails=True)


def test_categories_are_stored_as_the_same_bytes_as_text(tmp_path):
    rows = pl.DataFrame({"branch": ["b", "a", "b"], "mw": [1.0, 2.0, 3.0]})
    assert store_rows(tmp_path, "t", rows) == store_rows(tmp_path, "t", rows.cast({"branch": pl.Categorical}))


def test_a_period_refuses_months_that_are_not_up_to_date(tmp_path, monkeypatch):
    result = materialise(radial(make_study(tmp_path), [(NOON, 10)]), monkeypatch, "period", "p")
    assert "missing or out of date for month 2024-06" in str(
        result.get_step_failure_events()[0].step_failure_data.error
    )


def test_a_table_that_breaks_its_contract_is_not_stored(tmp_path, monkeypatch):
    study, right = radial(make_study(tmp_path), [(NOON, 10)]), volumes.node_days
    monkeypatch.setattr(volumes, "node_days", lambda rows: right(rows).with_columns(offtake_mwh=-1.0))
    result = materialise(study, monkeypatch, "month", "2024-06")
    assert not result.success and checks(result)["node_days", "contract"] is False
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
