"""A long training gives its second solver a process, which must change nothing but the time."""

import subprocess
import sys

import highspy
import polars as pl
import pytest

from tests.helpers import CHECKOUT
from tests.market_model.systems import changed, random_system, summary, textbook
from tests.market_model.test_solver import assert_same
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.system import SystemDemand
from tpm_pipeline.methods.market_model import inflows, training
from tpm_pipeline.methods.market_model.cuts import Cuts
from tpm_pipeline.methods.market_model.solver import StageSolver, Unsolved
from tpm_pipeline.methods.market_model.solver_process import SolverProcess
from tpm_pipeline.methods.market_model.system import System


@pytest.fixture
def every_training_is_long(monkeypatch):
    monkeypatch.setattr(training, "_WORTH_A_PROCESS", 0)


def test_a_short_training_starts_no_process():
    with training.passes_for_training(System(textbook())) as passes:
        assert all(isinstance(solver, StageSolver) for solver in passes.solvers)


def test_a_process_gives_the_figures_of_one_core(every_training_is_long):
    tables = random_system(2, stage_count=6, years=5, check_paths=20, max_iterations=15, tolerance=1e-9)
    assert_same(training.train(tables), training.train(tables, threads=1))


def test_a_stage_that_the_process_cannot_solve_is_explained(every_training_is_long):
    too_much = pl.when(stage=2).then(5000.0).otherwise("load_mw")
    system = System(changed(textbook(), SystemDemand, load_mw=too_much))
    with training.passes_for_training(system) as passes:
        process, stage = passes.solvers[1], passes.stages[1]
        full_and_dry = pl.DataFrame({"storage": system.initial_mm3, "inflow": 0.0}).to_numpy()
        process.begin(stage, Cuts.none(1), full_and_dry, in_full=False)
        with pytest.raises(Unsolved) as raised:
            process.finish()
    assert str(raised.value.explained(stage)).startswith("In week 2 of 2000, supply cannot meet demand at Z")
    assert process.process.exitcode == 0


def test_a_killed_process_gives_a_short_error(every_training_is_long):
    system = System(textbook())
    with training.passes_for_training(system) as passes:
        assert isinstance(passes.solvers[1], SolverProcess)
        passes.solvers[1].process.terminate()
        samples = inflows.training_samples(system)[1]
        with pytest.raises(TpmError, match="was ended, perhaps for want of memory"):
            passes.cuts_at(system.initial_mm3[None, :], passes.stages[1], Cuts.none(1), samples)


def test_the_process_ends_with_a_killed_parent_and_does_not_run_its_script_again(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, sys\n"
        f"sys.path.insert(0, {str(CHECKOUT)!r})\n"
        "from tpm_pipeline.methods.market_model.solver_process import SolverProcess\n"
        "solver = SolverProcess([])\n"
        "print('started', flush=True)\n"
        "os._exit(0)\n",
        encoding="utf-8",
    )
    # The process shares its parent's output, so this would time out if it lived on.
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("started\n", "")


def test_training_works_in_a_thread_that_has_used_highs_with_more_threads(every_training_is_long):
    highspy.Highs.resetGlobalScheduler(True)
    another_use = highspy.Highs()
    another_use.setOptionValue("output_flag", False)
    another_use.setOptionValue("threads", 2)
    another_use.addVar(0, 1)
    assert another_use.run() == highspy.HighsStatus.kOk
    assert summary(training.train(textbook()))["lower_bound"] == pytest.approx(8333.33, abs=0.005)
