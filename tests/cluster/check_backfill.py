"""`make test-cluster`. The file's name keeps it out of `make test`, which needs no servers."""

import shutil

import pytest

from tests.cluster.stack import cluster, kill
from tests.helpers import add_settings, build, synthetic_study
from tests.webserver import wait_for
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.calendar import months_between
from tpm_pipeline.contracts.market_model.results import ModelPolicies
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.demo.jade_folder import write_jade_folder
from tpm_pipeline.storage.study import Study

MONTHS = months_between("2022-09", "2024-08")


@pytest.mark.parametrize("killed", [False, True], ids=["whole", "killed"])
def test_two_workers_backfill_a_period_and_market_models_to_the_same_figures(tmp_path, killed):
    local = synthetic_study(tmp_path / "local", MONTHS)
    write_jade_folder(local / "models/synthetic", weeks=6, inflow_years=5)
    for seed in (1, 2):
        add_settings(local, f'[models.seed{seed}]\njade = "models/synthetic"\nrun = "run.csv"\nseed = {seed}')
    shared = shutil.copytree(local, tmp_path / "shared")
    with cluster(shared, workers=2) as (ui, workers):
        ended = ui.backfill(MONTHS)
        if killed:
            for year in (MONTHS[:12], MONTHS[12:]):
                wait_for(
                    lambda year=year: (shared / f"store/months/{year[0]}/ingest.json").exists(), every=0.1
                )
            kill(workers[0])
        assert wait_for(ended, 900) == "COMPLETED_SUCCESS"
        assert ui.finished("dagster/backfill") == ({"SUCCESS", "FAILURE"} if killed else {"SUCCESS"})
    for i in range(2):
        assert "Task execute_job" in (shared / f"worker{i}.log").read_text(encoding="utf-8")

    build(local)
    ours, theirs = (state_of(Study.open(folder)) for folder in (local, shared))
    assert not theirs.plan()
    assert theirs.read(DeeperConnectionCharges)["charge"].sum() > 0
    assert theirs.read(ModelPolicies)["model"].to_list() == ["seed1", "seed2"]
    for table in ours.maker:
        assert theirs.read(table).equals(ours.read(table)), table


def test_a_terminated_run_is_cancelled_and_not_tried_again(tmp_path):
    study = synthetic_study(tmp_path, MONTHS[:12])
    with cluster(study, workers=1) as (ui, _):
        with Study.open(study).lock(f"month-{MONTHS[-1]}"):  # holds the run up until it is terminated
            ui.backfill(MONTHS[:12])
            wait_for(lambda: (study / f"store/months/{MONTHS[0]}/ingest.json").exists())
            started = "{runsOrError(filter: {statuses: [STARTED]}) {... on Runs {results {id}}}}"
            (run,) = ui.ask(started)["results"]
            ui.ask(f'mutation {{terminateRun(runId: "{run["id"]}") {{__typename}}}}')
        asked = f'{{runOrError(runId: "{run["id"]}") {{... on Run {{status tags {{key value}}}}}}}}'
        wait_for(lambda: ui.ask(asked)["status"] in ("CANCELED", "FAILURE", "SUCCESS"))
        ended = ui.ask(asked)
    assert (
        ended["status"] == "CANCELED" and {"key": "dagster/will_retry", "value": "true"} not in ended["tags"]
    )
