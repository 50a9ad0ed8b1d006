"""The schedule, the sensor and a backfill, with Dagster's real daemon and webserver."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from datetime import UTC, datetime

import dagster as dg
import pytest

from tests.helpers import add_settings, edit, make_study, radial, table, tpm, write
from tpm_pipeline.assets.automation import monthly
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.contracts.calendar import add_months, this_month

REPOSITORY = 'repositoryName: "__repository__", repositoryLocationName: "tpm_pipeline"'


def test_the_schedule_goes_by_new_zealand_time():
    with dg.DagsterInstance.ephemeral() as instance:
        tick = datetime(2025, 12, 31, 17, tzinfo=UTC)  # 06:00 on 1 January there
        context = dg.build_schedule_context(instance, tick, repository_def=defs.get_repository_def())
        assert monthly.evaluate_tick(context).run_requests[0].partition_key == "2025-12"


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(1)
    return result


class Ui:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}/graphql"

    def ask(self, query):
        request = urllib.request.Request(
            self.url, json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=60
        ) as response:
            return next(iter(json.load(response)["data"].values()))

    def finished(self, tag):
        """The statuses of the runs with a tag, once there are some and all have ended."""
        runs = self.ask("{runsOrError {... on Runs {results {status tags {key}}}}}")["results"]
        statuses = {run["status"] for run in runs if {"key": tag} in run["tags"]}
        return statuses <= {"SUCCESS", "FAILURE"} and statuses


@pytest.fixture
def served(tmp_path):
    last = add_months(this_month(), -1)
    study = radial(
        make_study(tmp_path, "2024-05", "2024-06"), [("2024-05-03 12:00", 10), ("2024-06-03 12:00", 30)]
    )
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    radial(study, [(f"{last}-10 12:00", 70)], "last_")
    add_settings(study, '[schedule]\ncron = "* * * * *"')  # so that the daemon reaches a tick while we wait
    command = [sys.executable, "-m", "tpm_pipeline", "ui", study, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any(f"127.0.0.1:{port}" in line for line in server.stdout)
            yield study, Ui(port), last
        finally:
            server.terminate()


def test_a_backfill_the_schedule_and_the_sensor(served):
    study, ui, last = served
    assets = " ".join(f'{{path: ["{spec.key.path[0]}"]}}' for spec in defs.resolve_all_asset_specs())
    launched = ui.ask(
        f"""mutation {{launchPartitionBackfill(backfillParams: {{assetSelection: [{assets}],
        partitionNames: ["2024-05", "2024-06"]}}) {{... on LaunchBackfillSuccess {{backfillId}}}}}}"""
    )
    status = f"""{{partitionBackfillOrError(backfillId: "{launched["backfillId"]}")
        {{... on PartitionBackfill {{status}}}}}}"""
    assert wait_for(lambda: (now := ui.ask(status)["status"]) != "REQUESTED" and now) == "COMPLETED_SUCCESS"
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [20, 20]

    add_settings(study, "[periods.rolling]\nlast_months = 1\nmin_coverage = 0")
    ui.ask(
        f'mutation {{startSchedule(scheduleSelector: {{{REPOSITORY}, scheduleName: "monthly"}}) {{__typename}}}}'
    )
    assert wait_for(lambda: ui.finished("dagster/schedule_name")) == {"SUCCESS"}
    assert table(study, "node_peaks", measurement_period="rolling", node="D")["amd_mw"].item() == 70
    assert table(study, "coverage", measurement_period="rolling")["month"].item() == last

    edit(study / "reference/grid_assets.csv", "100", "300")
    ui.ask(
        f'mutation {{startSensor(sensorSelector: {{{REPOSITORY}, sensorName: "inputs_changed"}}) {{__typename}}}}'
    )
    assert wait_for(lambda: ui.finished("dagster/sensor_name")) == {"SUCCESS"}
    assert table(study, "asset_recovery")["charged"].to_list() == [300, 300]
    assert "already up to date" in tpm("run", study)  # beside the daemon
