"""The market model's solver, on a synthetic system of national size and on JADE's nz-2024 where it is present."""

import sys
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import linprog

from tests.helpers import SHARED
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.results import ModelCuts, ModelPolicies
from tpm_pipeline.contracts.market_model.system import SystemRuns
from tpm_pipeline.demo.jade_folder import NATIONAL_SIZE, write_jade_folder
from tpm_pipeline.methods.market_model.checkpoint import Learnt
from tpm_pipeline.methods.market_model.cuts import Cuts, as_rows
from tpm_pipeline.methods.market_model.simulation import simulate
from tpm_pipeline.methods.market_model.solver import StageSolver
from tpm_pipeline.methods.market_model.stage import Stage
from tpm_pipeline.methods.market_model.system import System
from tpm_pipeline.methods.market_model.training import Training, passes_for_training, train
from tpm_pipeline.methods.market_model.units import DOLLARS
from tpm_pipeline.sources.jade import read_jade

from .measure import process, report, report_memory, timed

NZ_2024 = SHARED / "data/market-model/jade/nz-2024"
NZ_2024_RUN = {
    "start_year": 2024,
    "weeks": 52,
    "first_sample_year": 1932,
    "last_sample_year": 2020,
    "under_flow_penalty": 500.0,
    "over_flow_penalty": 50.0,
}


def _read(folder: Path) -> Tables:
    return read_jade(folder, folder.name, None, NZ_2024_RUN if folder == NZ_2024 else {}).tables


def _trained(tables: Tables, iterations: int) -> tuple[Training, float]:
    """With the seconds that an iteration took."""
    system = System(tables)
    with passes_for_training(system) as passes:
        training = Training(passes, Learnt.nothing(system))
        began = perf_counter()
        policy = training.fresh_policy()
        for _ in range(iterations):
            training.iterate(policy)
        return training, (perf_counter() - began) / iterations


def _by_linprog(stage: Stage, cuts: Cuts, starts: np.ndarray) -> tuple[float, list[float]]:
    """The seconds and the objectives, from arrays that are ready for it."""
    programme = stage.programme
    cut_rows = np.zeros((cuts.size, len(programme.cost)))
    cut_rows[:, stage.water.closing], cut_rows[:, stage.cost_to_come] = cuts.slopes / DOLLARS, -1
    matrix, is_equal = programme.matrix.tocsr(), programme.row_lower == programme.row_upper
    has_top, has_bottom = (
        ~is_equal & np.isfinite(limit) for limit in (programme.row_upper, programme.row_lower)
    )
    at_most = sparse.vstack([matrix[has_top], -matrix[has_bottom], sparse.csr_array(cut_rows)], format="csc")
    limits = np.concatenate(
        [programme.row_upper[has_top], -programme.row_lower[has_bottom], -cuts.intercepts / DOLLARS]
    )
    equal, bounds = matrix[is_equal], np.column_stack([programme.lower, programme.upper])
    objectives, began = [], perf_counter()
    for given in starts:
        bounds[np.concatenate([stage.water.opening, stage.water.inflows])] = given[:, None]
        solved = linprog(programme.cost, at_most, limits, equal, programme.row_lower[is_equal], bounds)
        objectives.append(solved.fun * DOLLARS + stage.fixed_cost)
    return perf_counter() - began, objectives


def _warm_against_linprog(name: str, training: Training) -> None:
    middle = len(training.passes.stages) // 2
    stage, cuts = training.passes.stages[middle], training.fresh_policy()[middle]
    samples, storage = training.samples[middle], training.learnt.storages[middle - 1][-1]
    starts = np.hstack([np.tile(storage, (len(samples), 1)), samples])
    solver = StageSolver()
    ours = timed(lambda: solver.solve(stage, cuts, starts, in_full=False), 3)
    theirs, objectives = _by_linprog(stage, cuts, starts)
    np.testing.assert_allclose(
        solver.solve(stage, cuts, starts, in_full=False).objectives, objectives, rtol=1e-7
    )
    each = 1e3 / len(starts)
    figure = f"{ours * each:.2f} ms against linprog's {theirs * each:.2f} ms, {theirs / ours:.1f} times"
    report(f"{name}, a stage re-solved warm", figure, "at least 4 times", theirs >= 4 * ours)


def _trained_in_turns(tables: Tables, iterations: int) -> tuple[Training, float, float]:
    """A training on one core, and the seconds that an iteration took on one and on two.

    The machine's speed drifts, so the two take turns.
    """
    system = System(tables)
    with passes_for_training(system, threads=1) as on_one, passes_for_training(system) as on_two:
        alone, shared = Training(on_one, Learnt.nothing(system)), Training(on_two, Learnt.nothing(system))
        iterate_alone = partial(alone.iterate, alone.fresh_policy())
        iterate_shared = partial(shared.iterate, shared.fresh_policy())
        seconds = [(timed(iterate_alone), timed(iterate_shared)) for _ in range(iterations)]
    one_core, two_cores = np.mean(seconds, axis=0)
    return alone, one_core, two_cores


def _speed(name: str, tables: Tables) -> None:
    iterations = 15  # a few seconds of a busy neighbour can halve the gain from a second core
    alone, one_core, two_cores = _trained_in_turns(tables, iterations)
    _warm_against_linprog(name, alone)
    share = sum(solver.seconds_in_highs for solver in alone.passes.solvers) / (one_core * iterations)
    report(f"{name}, training time inside HiGHS", f"{share:.0%}", "at least 75%", share >= 0.75)
    figure = f"{two_cores:.2f} s an iteration against {one_core:.2f} s, {one_core / two_cores:.2f} times"
    report(f"{name}, two cores against one", figure, "at least 1.5 times", one_core >= 1.5 * two_cores)


def _report_growth(work: str, small: float, large: float) -> None:
    figure = f"{large:.1f} s against {small:.2f} s, {large / small:.1f} times"
    report(work, figure, "at most 11 times", large <= 11 * small)


def _ten_times_the_stages(folder: Path, tables: Tables) -> None:
    write_jade_folder(folder, **NATIONAL_SIZE | {"weeks": 10 * NATIONAL_SIZE["weeks"]})
    # The machine's speed drifts, so the small system is timed for as long in all, on both sides of the large one.
    before = [_trained(tables, 2)[1] for _ in range(5)]
    _, large = _trained(_read(folder), 2)
    after = [_trained(tables, 2)[1] for _ in range(5)]
    _report_growth("Ten times the stages, an iteration", float(np.mean(before + after)), large)


def _ten_times_the_sequences(tables: Tables) -> None:
    training, _ = _trained(tables, 3)
    cuts = as_rows(training.system, training.learnt.policy(training.system))

    def seconds(sequences: int) -> float:
        run = tables[SystemRuns].with_columns(last_sample_year=pl.col("first_sample_year") + sequences - 1)
        return timed(lambda: simulate(tables | {SystemRuns: run}, cuts))

    _report_growth("Ten times the sequences, a simulation", seconds(8), seconds(80))


def _to_convergence(name: str, jade: Path, outcome: Path) -> None:
    """In a process of its own, for the sake of its memory."""
    usage = process("-m", __name__, jade, outcome)
    report(f"{name}, trained and simulated", f"{usage.seconds:.0f} s; {outcome.read_text(encoding='utf-8')}")
    report_memory(name, usage)


def market_model(folder: Path) -> None:
    write_jade_folder(folder / "national", **NATIONAL_SIZE)
    synthetic = _read(folder / "national")
    _speed("Synthetic system", synthetic)
    _ten_times_the_stages(folder / "longer", synthetic)
    _ten_times_the_sequences(synthetic)
    name, jade = ("nz-2024", NZ_2024) if NZ_2024.exists() else ("Synthetic system", folder / "national")
    if NZ_2024.exists():
        _speed(name, _read(jade))
    _to_convergence(name, jade, folder / "outcome.txt")


if __name__ == "__main__":
    system = _read(Path(sys.argv[1]))
    policy = train(system)
    simulate(system, policy[ModelCuts])
    outcome = "{iterations} iterations, a gap of {gap:.2%}; converged: {converged}"
    Path(sys.argv[2]).write_text(outcome.format(**policy[ModelPolicies].row(0, named=True)), encoding="utf-8")
