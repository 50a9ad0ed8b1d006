"""Passes through the stages, shared between two cores.

The work is always split in the same way between two solvers, however many threads there are to run them.
A solve's result can depend on the solve before it, so that is what makes the figures the same on any machine.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from .cuts import Cuts
from .inflows import Inflows
from .solver import Solutions, StageSolver, Unsolved
from .solver_process import SolverProcess
from .stage import Stage, stages_of
from .system import System
from .units import DOLLARS

SOLVERS = 2


class Step(NamedTuple):
    """One stage of a pass, with a row for each path."""

    stage: Stage
    solutions: Solutions

    @property
    def closing(self) -> np.ndarray:
        return self.solutions.values[:, self.stage.water.closing]

    @property
    def cost_to_come(self) -> np.ndarray:
        return self.solutions.values[:, self.stage.cost_to_come] * DOLLARS

    @property
    def own_cost(self) -> np.ndarray:
        return self.solutions.objectives - self.stage.discount * self.cost_to_come


class Passes:
    def __init__(
        self,
        system: System,
        threads: int = SOLVERS,
        loss_cost_per_mwh: float = 0.0,
        with_a_process: bool = False,
    ) -> None:
        """`with_a_process` gives the second solver a process of its own, which is quicker once it has started."""
        self.system = system
        self.stages = stages_of(system, loss_cost_per_mwh)
        self.solvers = StageSolver(), SolverProcess(self.stages) if with_a_process else StageSolver()
        self._pool = ThreadPoolExecutor(threads)  # HiGHS lets other threads run while it solves

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown()
        for solver in self.solvers:
            if isinstance(solver, SolverProcess):
                solver.close()

    def start_afresh(self) -> None:
        for solver in self.solvers:
            solver.forget()

    def _solve_shares(
        self, stage: Stage, cuts: Cuts, shares: Sequence[np.ndarray], in_full: bool
    ) -> list[Solutions]:
        first, second = self.solvers
        if isinstance(second, SolverProcess):
            # No other thread takes part, since waking one for each stage costs as much as the process saves.
            second.begin(stage, cuts, shares[1], in_full)
            return [first.solve(stage, cuts, shares[0], in_full), second.finish()]
        solving = [
            self._pool.submit(solver.solve, stage, cuts, starts, in_full)
            for solver, starts in zip((first, second), shares, strict=True)
        ]
        return [part.result() for part in solving]

    def _solve(self, stage: Stage, cuts: Cuts, starts: np.ndarray, in_full: bool) -> Solutions:
        """The starts are dealt out in turn, so that each solver has its share of the hard ones."""
        dealt = [np.arange(first, len(starts), SOLVERS) for first in range(SOLVERS)]
        try:
            parts = self._solve_shares(stage, cuts, [starts[share] for share in dealt], in_full)
        except Unsolved as unsolved:
            raise unsolved.explained(stage) from None
        as_given = np.argsort(np.concatenate(dealt))
        return Solutions(*(np.concatenate(arrays)[as_given] for arrays in zip(*parts, strict=True)))

    def _solve_each_once(self, stage: Stage, cuts: Cuts, starts: np.ndarray) -> Solutions:
        """Paths that have come the same way get the same decision, and like starts are solved together."""
        # np.unique sorts by the first column, so a total there puts the starts in order from dry to wet.
        with_total_first = np.column_stack([starts.sum(axis=1), starts])
        distinct, of_path = np.unique(with_total_first, axis=0, return_inverse=True)
        solutions = self._solve(stage, cuts, np.ascontiguousarray(distinct[:, 1:]), in_full=True)
        return Solutions(*(array[of_path] for array in solutions))

    def forward(self, policy: Sequence[Cuts], paths: Inflows) -> Iterator[Step]:
        """Follow the policy along each path of inflows."""
        storage = np.tile(self.system.initial_mm3, (len(paths[0]), 1))
        for stage, cuts, inflows in zip(self.stages, policy, paths, strict=True):
            step = Step(stage, self._solve_each_once(stage, cuts, np.hstack([storage, inflows])))
            storage = step.closing
            yield step

    def costs_and_storages(
        self, policy: Sequence[Cuts], paths: Inflows
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each path's present cost, with the end cost, and each stage's distinct closing storages."""
        costs, storages = np.zeros(len(paths[0])), []
        for step in self.forward(policy, paths):
            is_last = step.stage is self.stages[-1]
            cost = step.solutions.objectives if is_last else step.own_cost
            costs += self.system.discount_factors[step.stage.position] * cost
            storages.append(np.unique(step.closing, axis=0))
        return costs, storages

    def cuts_at(self, storages: np.ndarray, stage: Stage, cuts: Cuts, samples: np.ndarray) -> Cuts:
        """For each opening storage, the plane that touches the stage's expected objective there."""
        starts = np.hstack([np.repeat(storages, len(samples), axis=0), np.tile(samples, (len(storages), 1))])
        solutions = self._solve(stage, cuts, starts, in_full=False)
        heights = solutions.objectives.reshape(len(storages), len(samples)).mean(axis=1)
        slopes = solutions.slopes.reshape(len(storages), len(samples), storages.shape[1]).mean(axis=1)
        return Cuts(heights - (slopes * storages).sum(axis=1), slopes)
