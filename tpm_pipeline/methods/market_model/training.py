"""Training a water policy (Assumptions Book 103 and 104).

An iteration follows the policy forward along a few sampled paths. It then goes back through the stages, and at
each storage that it met adds a cut: the mean, over all of the next stage's samples, of that stage's cost and
its slope. Iterations come in rounds. Each round starts from the cuts alone, so a resumed training gives the
very figures of an unbroken one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.case import Tables, of_one_case
from tpm_pipeline.contracts.market_model.results import ModelCuts, ModelIterations, ModelPolicies

from . import convergence, inflows
from .checkpoint import Iteration, Learnt
from .convergence import Estimate
from .cuts import Policy, as_rows
from .evening import evened
from .passes import SOLVERS, Passes
from .solver_process import may_have_a_process
from .system import System

ITERATIONS_IN_A_ROUND = 5
_WORTH_A_PROCESS = 2000
"""Samples in all stages. With fewer, a whole training would save less time than a process takes to start."""


class Progress(NamedTuple):
    iteration: int
    max_iterations: int
    lower_bound: float


def _do_nothing(_: object) -> None:
    """For a caller that wants no progress or checkpoints."""


class Training:
    """It is exact if the paths of inflows are so few that every iteration can follow all of them."""

    def __init__(self, passes: Passes, learnt: Learnt) -> None:
        self.passes, self.learnt = passes, learnt
        self.system, self.run = passes.system, passes.system.run
        self.samples = inflows.training_samples(self.system)
        self.is_exact = inflows.count_paths(self.samples) <= self.run["check_paths"]
        if self.is_exact:
            self.rule, self.round_length = convergence.EXACT, 1
            self.check_paths = inflows.every_path(self.samples)
        else:
            self.rule, self.round_length = (
                convergence.sampled_rule(self.run["tolerance"]),
                ITERATIONS_IN_A_ROUND,
            )
            self.check_paths = inflows.check_paths(self.samples, self.run["check_paths"], self.run["seed"])

    @property
    def iterations(self) -> int:
        return len(self.learnt.log)

    def fresh_policy(self) -> Policy:
        """Without dominated cuts. The solvers' saved bases have rows for those, and so are forgotten."""
        self.passes.start_afresh()
        return self.learnt.policy(self.system)

    def _paths(self) -> inflows.Inflows:
        if self.is_exact:
            return self.check_paths
        return inflows.training_paths(self.samples, SOLVERS, self.run["seed"], self.iterations)

    def _backward(self, policy: Policy, storages: list[np.ndarray]) -> None:
        for stage in reversed(self.passes.stages[1:]):
            now, before = stage.position, stage.position - 1
            cuts = self.passes.cuts_at(storages[before], stage, policy[now], self.samples[now])
            self.learnt.add(before, cuts, storages[before])
            policy[before] = policy[before].joined(cuts)

    def _lower_bound(self, policy: Policy) -> float:
        """The first stage's expected objective. Every such figure is a bound, so the highest is kept."""
        initial = self.system.initial_mm3[None, :]
        touching = self.passes.cuts_at(initial, self.passes.stages[0], policy[0], self.samples[0])
        bound = float(touching.heights(initial)[0, 0] * self.system.discount_factors[0])
        return max([bound, *self.learnt.bounds[-1:]])

    def iterate(self, policy: Policy) -> None:
        costs, storages = self.passes.costs_and_storages(policy, self._paths())
        if self.run["evens_lakes"] and not self.is_exact:
            storages = [
                evened(self.system, stage, closing, self.iterations) for stage, closing in enumerate(storages)
            ]
        self._backward(policy, storages)
        self.learnt.log.append(Iteration(self._lower_bound(policy), path_cost=float(costs.mean())))

    def _estimate_cost(self) -> Estimate:
        """The policy's cost on the check paths, which are simulated at most once after an iteration."""
        last = self.learnt.log[-1]
        if not math.isnan(last.simulated_cost):
            return Estimate(last.simulated_cost, last.simulated_cost_low, last.simulated_cost_high)
        costs, _ = self.passes.costs_and_storages(self.fresh_policy(), self.check_paths)
        cost = convergence.estimate(costs, self.is_exact)
        self.learnt.log[-1] = last._replace(
            simulated_cost=cost.mean, simulated_cost_low=cost.low, simulated_cost_high=cost.high
        )
        return cost

    def _has_converged(self) -> bool:
        bounds = self.learnt.bounds
        return self.rule.has_stalled(bounds) and self.rule.is_near(bounds[-1], self._estimate_cost())

    def _verdict_at_the_limit(self) -> tuple[bool, str]:
        bounds, cost = self.learnt.bounds, self._estimate_cost()
        gap = convergence.gap(bounds[-1], cost.mean)
        limit = f"it reached its limit of {self.iterations} iterations"
        if self.is_exact:
            return gap <= self.run["tolerance"], f"{limit}, with its cost {gap:.4%} above the bound"
        if self.rule.has_stalled(bounds):
            return False, f"{limit}, with its simulated cost {gap:.2%} above the bound"
        return False, f"{limit}, with the bound still rising"

    def _reason_for_convergence(self) -> str:
        if self.is_exact:
            return "its cost over every path equals the bound"
        return (
            f"the bound rose by under {self.rule.most_rise * 100:g}% in {self.rule.iterations} iterations, "
            "and is as near as that to the simulated cost's confidence interval, or within it"
        )

    def finish(self, progress: Callable[[Progress], None], keep: Callable[[bytes], None]) -> tuple[bool, str]:
        """Whether it converged, and why it stopped."""
        limit = self.run["max_iterations"]
        while not self._has_converged():
            if self.iterations >= limit:
                return self._verdict_at_the_limit()
            policy = self.fresh_policy()
            for _ in range(min(self.round_length, limit - self.iterations)):
                self.iterate(policy)
                progress(Progress(self.iterations, limit, self.learnt.bounds[-1]))
            if self.iterations % self.round_length == 0:  # a round cut short by the limit is done again
                keep(self.learnt.to_bytes())
        return True, self._reason_for_convergence()


def _tables(training: Training, converged: bool, reason: str) -> Tables:
    log = pl.DataFrame(training.learnt.log, Iteration._fields, orient="row").fill_nan(None)
    last = log.row(-1, named=True)
    summary = last | {
        "paths": len(training.check_paths[0]),
        "gap": convergence.gap(last["lower_bound"], last["simulated_cost"]),
        "iterations": log.height,
        "converged": converged,
        "stopped_because": reason,
    }
    return {
        ModelPolicies: of_one_case(ModelPolicies, pl.DataFrame([summary])),
        ModelIterations: of_one_case(ModelIterations, log.with_row_index("iteration", 1)),
        ModelCuts: of_one_case(ModelCuts, as_rows(training.system, training.fresh_policy())),
    }


def passes_for_training(system: System, threads: int = SOLVERS) -> Passes:
    is_long = sum(map(len, inflows.training_samples(system))) >= _WORTH_A_PROCESS
    return Passes(system, threads, with_a_process=is_long and threads > 1 and may_have_a_process())


def train(
    tables: Tables,
    checkpoint: bytes | None = None,
    keep: Callable[[bytes], None] = _do_nothing,
    progress: Callable[[Progress], None] = _do_nothing,
    threads: int = SOLVERS,
) -> Tables:
    """The policy's tables. `keep` is given a checkpoint after each round, from which a later call can resume.

    A checkpoint is only for the same tables, but for max_iterations. One that is past that limit is not used.
    """
    system = System(tables)
    learnt = Learnt.from_bytes(system, checkpoint) if checkpoint else Learnt.nothing(system)
    if len(learnt.log) > system.run["max_iterations"]:
        learnt = Learnt.nothing(system)
    with passes_for_training(system, threads) as passes:
        training = Training(passes, learnt)
        return _tables(training, *training.finish(progress, keep))
