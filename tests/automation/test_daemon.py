"""The schedule, the sensor and a backfill, with Dagster's real daemon and webserver."""

from datetime import UTC, datetime

import dagster as dg
import pytest

from tests.helpers import NOON, add_settings, edit, make_study, radial, table, tpm, write
from tests.webserver import serving, wait_for
from tpm_pipeline.assets.automation.schedule import monthly
from tpm_pipeline.assets.automation.sensors import inputs_changed
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.contracts.calendar import add_months, this_month

REPOSITORY = 'repositoryName: "__repository__", repositoryLocationName: "tpm_pipeline"'


def test_the_schedule_goes_by_new_zealand_time():
    with dg.DagsterInstance.ephemeral() as instance:
        tick = datetime(2025, 12, 31, 17, tzinfo=UTC)  # 06:00 on 1 January there
        context = dg.build_schedule_context(instance, tick, repository_def=defs.get_repository_def())
        assert monthly.evaluate_tick(context).run_requests[0].partition_key == "2025-12"


def test_the_sensor_asks_for_one_run_once_an_edit_has_stood_still(tmp_path, monkeypatch):
    study = radial(make_study(tmp_path), [(NOON, 30)])
    monkeypatch.setenv("TPM_STUDY", str(study))
    cursor = None

    def tick():
        nonlocal cursor
        context = dg.build_sensor_context(cursor=cursor, repository_def=defs.get_repository_def())
        result = inputs_changed.evaluate_tick(context)
        cursor = result.cursor
        return [request.job_name for request in result.run_requests]

    assert [tick(), tick(), tick()] == [[], ["run_everything"], []]
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    assert tick() == []
    edit(study / "reference/grid_assets.csv", "100", "3000")
    assert [tick(), tick(), tick()] == [[], ["run_everything"], []]


@pytest.fixture
def served(tmp_path):
    last = add_months(this_month(), -1)
    study = radial(
        make_study(tmp_path, "2024-05", "2024-06"), [("2024-05-03 12:00", 10), ("2024-06-03 12:00", 30)]
    )
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    radial(study, [(f"{last}-10 12:00", 70)], "last_")
    add_settings(study, '[schedule]\ncron = "* * * * *"')  # so that the daemon reaches a tick while we wait
    with serving(study) as ui:
        yield study, ui, last


def test_a_backfill(served):
    study, ui, _ = served
    assert wait_for(ui.backfill(["2024-05", "2024-06"])) == "COMPLETED_SUCCESS"
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [20, 20]

    shown = "targetingInstigators {... on Schedule {name} ... on Sensor {name}}"
    page = ui.ask(
        f'{{assetNodeOrError(assetKey: {{path: ["flow_traces"]}}) {{... on AssetNode {{{shown}}}}}}}'
    )
    assert {each["name"] for each in page["targetingInstigators"]} == {"monthly", "inputs_changed"}


@pytest.mark.slow
def test_a_failed_run_of_the_command_line_is_re_executed_in_the_ui(served):
    study, ui, _ = served
    add_settings(study, '[periods.june]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0.5')
    tpm("run", study, "--period", "june", fails=True)
    edit(study / "tpm.toml", "min_coverage = 0.5", "min_coverage = 0")
    (failed,) = ui.ask("{runsOrError(filter: {statuses: [FAILURE]}) {... on Runs {results {id}}}}")["results"]
    again = f'reexecutionParams: {{parentRunId: "{failed["id"]}", strategy: FROM_FAILURE}}'
    assert (
        ui.ask(f"mutation {{launchRunReexecution({again}) {{__typename}}}}")["__typename"]
        == "LaunchRunSuccess"
    )
    assert wait_for(lambda: ui.finished("dagster/is_resume_retry")) == {"SUCCESS"}
    assert table(study, "node_peaks", measurement_period="june", node="D")["amd_mw"].item() == 30


@pytest.mark.slow
def test_the_daemon_runs_the_schedule_and_the_sensor(served):
    study, ui, last = served
    add_settings(study, "[periods.rolling]\nlast_months = 1\nmin_coverage = 0")
    schedule = f'scheduleSelector: {{{REPOSITORY}, scheduleName: "monthly"}}'
    ui.ask(f"mutation {{startSchedule({schedule}) {{__typename}}}}")
    wait_for(lambda: ui.statuses("dagster/schedule_name"))
    stopped = ui.ask(f"mutation {{resetSchedule({schedule}) {{__typename}}}}")  # or it would run every minute
    assert stopped["__typename"] == "ScheduleStateResult"
    assert wait_for(lambda: ui.finished("dagster/schedule_name")) == {"SUCCESS"}
    assert table(study, "node_peaks", measurement_period="rolling", node="D")["amd_mw"].item() == 70
    assert table(study, "coverage", measurement_period="rolling")["month"].item() == last

    edit(study / "reference/grid_assets.csv", "100", "300")
    ui.ask(
        f'mutation {{startSensor(sensorSelector: {{{REPOSITORY}, sensorName: "inputs_changed"}}) {{__typename}}}}'
    )
    assert wait_for(lambda: ui.finished("dagster/sensor_name", "inputs_changed")) == {"SUCCESS"}
    assert table(study, "asset_recovery")["charged"].to_list() == [300, 300]
    assert "already up to date" in tpm("run", study)  # beside the daemon
