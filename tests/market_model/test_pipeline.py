"""Market models in a study: what is redone, what is kept, and what the user is told. The systems are synthetic."""

import os
import shutil
import signal
import subprocess
import sys
import time

import dagster as dg
import duckdb
import pytest

from tests.helpers import NOON, add_settings, build, edit, make_study, radial, table, tpm, write
from tests.webserver import wait_for
from tpm_pipeline.assets.automation import sensors
from tpm_pipeline.assets.automation.instance import open_instance
from tpm_pipeline.assets.common import CASES
from tpm_pipeline.assets.common.observation import changed_inputs
from tpm_pipeline.assets.graph import INPUTS, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.results import POLICY_TABLES, SIMULATION_TABLES
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.demo.jade_folder import write_jade_folder
from tpm_pipeline.storage.checkpoints import Checkpoint, Saved
from tpm_pipeline.storage.study import Study

EVERY_STEP = ["model_inputs", "model_policy", "model_simulation"]
"""Those that a JADE folder needs. The steps for a model of an investment are skipped."""
WET, DRY = "wet+base+base", "dry+base+base"


def add_model(study, name, *settings, weeks=3, inflow_years=3):
    write_jade_folder(study / "models" / name, weeks=weeks, inflow_years=inflow_years)
    add_settings(
        study, "\n".join([f"[models.{name}]", f'jade = "models/{name}"', 'run = "run.csv"', *settings])
    )
    return study


def sampled_model(study, *settings):
    """With too many paths to follow, and a tolerance that it does not meet."""
    return add_model(study, "wet", "check_paths = 4", "tolerance = 1e-12", *settings, weeks=8, inflow_years=6)


def models_built(study):
    of_models = {partition: steps for partition, steps in build(study).items() if "+" in partition}
    return {
        partition: [step for step in steps if step in EVERY_STEP] for partition, steps in of_models.items()
    }


def checkpoint_of(study):
    return study / "store/cases" / WET / "model_policy.checkpoint"


def assert_same_figures(study, other):
    for name in map(name_of, [*POLICY_TABLES, *SIMULATION_TABLES]):
        assert table(study, name).equals(table(other, name)), name


def ask(study, query):
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        return db.sql(query).fetchall()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    study = tmp_path_factory.mktemp("models")
    add_model(add_model(study, "wet", "seed = 1"), "dry")
    assert models_built(study) == {WET: EVERY_STEP, DRY: EVERY_STEP}
    return study


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


def test_a_study_of_models_runs_and_a_bad_one_fails_alone(tmp_path):
    study = add_model(tmp_path, "bad")
    sampled_model(study, "max_iterations = 2")
    (study / "models/bad/demand.csv").unlink()
    write(study / "models/wet/notes.csv", "a,b")
    output = tpm("run", study, fails=True)
    assert "model bad failed: " in output and "demand.csv" in output
    (bound,) = table(study, "model_policies")["lower_bound"]
    assert f"Training model wet: 2 of 2, lower bound ${bound:,.0f}" in output
    assert ask(study, "SELECT model, lower_bound, converged FROM model_policies") == [("wet", bound, False)]
    for told in (output, tpm("status", study)):
        assert f"Lower bound {bound:,.2f}; simulated cost" in told
        assert "Check converged failed" in told and "Raise max_iterations under [models.wet]" in told
        assert "notes.csv" in told
        assert "no periods" not in told and "market/" not in told
    with open_instance(Study.open(study)) as instance:
        assert instance.get_dynamic_partitions(CASES.name) == ["bad+base+base", WET]
        events = [event for run_id in instance.get_run_ids() for event in instance.all_logs(run_id)]
    assert any("iteration 1 of at most 2, lower bound $" in event.user_message for event in events)
    details = [event.dagster_event.event_specific_data for event in events if event.dagster_event]
    (check,) = [d for d in details if isinstance(d, dg.AssetCheckEvaluation) and d.check_name == "converged"]
    assert (check.passed, check.severity, check.partition) == (False, dg.AssetCheckSeverity.WARN, WET)


def test_only_the_edited_model_is_redone(study):
    demand = study / "models/wet/demand.csv"
    os.utime(demand)
    assert models_built(study) == {}
    demand.write_text(f"% a comment\n{demand.read_text(encoding='utf-8')}", encoding="utf-8")
    assert "its JADE folder has changed" in tpm("status", study)
    assert models_built(study) == {WET: ["model_inputs"]}
    edit(study / "tpm.toml", "seed = 1", "weeks = 2")
    assert models_built(study) == {WET: EVERY_STEP}
    assert table(study, "model_prices", model="wet")["stage"].max() == 2
    assert table(study, "model_prices", model="dry")["stage"].max() == 3


def test_files_under_data_files_are_watched(study):
    (study / "models/wet/data_files").mkdir()
    demand = (study / "models/wet/demand.csv").rename(study / "models/wet/data_files/demand.csv")
    assert models_built(study) == {WET: ["model_inputs"]}
    demand.write_text("", encoding="utf-8")
    with pytest.raises(TpmError, match=r"data_files/demand\.csv is empty"):
        build(study)


def test_the_warehouse_follows_the_models(study):
    add_model(study, "Other")
    edit(study / "tpm.toml", '[models.dry]\njade = "models/dry"\nrun = "run.csv"', "")
    build(study, showing=True)
    assert ask(study, "SELECT DISTINCT model FROM model_prices ORDER BY 1") == [("Other",), ("wet",)]
    assert ask(study, "FROM changed_inputs") == []
    (study / "models/wet/demand.csv").unlink()
    assert ask(study, "FROM changed_inputs") == [("models/wet/demand.csv", "removed")]


def test_a_damaged_table_is_named_and_rebuilt(study, built):
    (cuts,) = (study / "store/cases" / WET).glob("model_cuts.*.parquet")
    cuts.write_bytes(b"cut short")
    assert "The table model_cuts of model wet is damaged" in tpm("verify", study, fails=True)
    assert "Its figures are not shown" in tpm("status", study)
    assert models_built(study) == {WET: ["model_policy"]}
    assert_same_figures(study, built)


def test_results_are_exported(study, tmp_path):
    tpm("export", study, tmp_path / "out")
    assert "wet,base,base" in (tmp_path / "out/model_policies.csv").read_text(encoding="utf-8")


def test_a_model_disturbs_no_period_and_waits_for_a_whole_run(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    add_settings(study, "frozen = true")
    build(study)
    manifest = (study / "manifests/p.json").read_bytes()
    add_model(study, "wet")
    output = tpm("run", study, "--period", "p")
    assert "Out of date: model wet" in output and "drifted" not in output
    assert list(build(study)) == [WET]
    assert (study / "manifests/p.json").read_bytes() == manifest


def test_the_sensors_see_a_jade_folder(study):
    def observe(instance):
        observations = list(changed_inputs(instance, state_of(Study.open(study)), INPUTS))
        for observation in observations:
            instance.report_runless_asset_event(observation)
        return [(each.asset_key.to_user_string(), each.partition) for each in observations]

    with dg.DagsterInstance.ephemeral() as instance:
        observe(instance)
        stamp = sensors._stamp_of_inputs(Study.open(study))
        write(study / "models/dry/extra.csv", "a,b")
        assert sensors._stamp_of_inputs(Study.open(study)) != stamp
        assert observe(instance) == [("market_model/jade_files", DRY)]


def test_mistakes_in_a_models_settings_are_named(tmp_path):
    write(tmp_path / "tpm.toml", "[models.wet]", "week = 3", "check_paths = 1")
    with pytest.raises(TpmError) as error:
        state_of(Study.open(tmp_path))
    assert "row 1: models.wet.jade: is missing" in str(error.value)
    assert "row 2: models.wet.week: not a setting. Did you mean 'weeks'?" in str(error.value)
    assert "row 3: models.wet.check_paths: should be greater than 1" in str(error.value)


def test_a_checkpoint_is_used_only_if_sound_and_of_the_same_inputs(tmp_path):
    path, saved = tmp_path / "checkpoint", Saved(5, b"cuts\nand more")
    assert Checkpoint(path, "these").load() is None
    Checkpoint(path, "these").save(saved)
    assert Checkpoint(path, "these").load() == saved
    assert Checkpoint(path, "others").load() is None
    path.write_bytes(path.read_bytes()[:-1])
    assert Checkpoint(path, "these").load() is None


def started_training(study):
    command = [sys.executable, "-m", "tpm_pipeline", "run", study]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    wait_for(lambda: process.poll() is not None or checkpoint_of(study).exists(), every=0.01)
    return process


def endless_model(study):
    return add_model(study, "wet", "tolerance = 1e-12", "check_paths = 4", "max_iterations = 9999", weeks=26)


@pytest.mark.slow
def test_training_resumes_after_a_kill_to_the_same_figures(tmp_path):
    killed = endless_model(tmp_path / "killed")
    with started_training(killed) as process:
        process.kill()
    assert table(killed, "model_policies").is_empty()
    kept = int(checkpoint_of(killed).read_bytes().split(b"\n")[1])
    edit(killed / "tpm.toml", "9999", str(kept + 3))
    unbroken = shutil.copytree(killed, tmp_path / "unbroken")
    checkpoint_of(unbroken).write_bytes(checkpoint_of(unbroken).read_bytes()[:-100])
    build(unbroken)
    assert f"Training model wet (resumed after iteration {kept}): {kept + 1} of" in tpm("run", killed)
    assert_same_figures(killed, unbroken)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.slow
def test_ctrl_c_stops_training(tmp_path):
    with started_training(endless_model(tmp_path)) as process:
        began = time.monotonic()
        process.send_signal(signal.SIGINT)
        try:
            output, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert time.monotonic() - began < 20
    assert process.returncode != 0 and "Traceback" not in output
    assert table(tmp_path, "model_policies").is_empty()
