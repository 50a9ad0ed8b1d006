"""Solving one stage many times over, each time starting from the last solution."""

from time import perf_counter
from typing import NamedTuple

import highspy
import numpy as np

from tpm_pipeline.contracts.errors import TpmError

from .cuts import Cuts
from .highs import INTERIOR_POINT, OPTIMAL, new_highs, pass_programme, succeed
from .infeasibility import unmet_constraints
from .stage import Stage
from .units import DOLLARS

_WARM_OPTIONS: dict[str, str | float] = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights take longer to set up than a few pivots do
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # taking a perturbation out again costs more pivots
    "simplex_scale_strategy": 0,  # units.py has scaled it
    "simplex_iteration_limit": 100_000,  # unperturbed, it might stall for ever; this hands it to a cold solve
}
_COLD_OPTIONS: list[dict[str, str]] = [{}, {"solver": INTERIOR_POINT}]


class Solutions(NamedTuple):
    """Of one stage, with a row for each solve."""

    objectives: np.ndarray
    """In dollars, with the cost to come."""
    slopes: np.ndarray
    """How the objective changes with each lake's opening storage, in dollars per Mm³."""
    values: np.ndarray
    """Of the programme's columns, in the units of units.py."""
    row_duals: np.ndarray
    """How the objective changes with the bound of each of the programme's rows, in those units."""


def _start_columns(stage: Stage) -> np.ndarray:
    return np.concatenate([stage.water.opening, stage.water.inflows]).astype(np.int32)


class Unsolved(Exception):
    """HiGHS found no optimum from this start, and gave this status."""

    def __init__(self, start: np.ndarray, status: str) -> None:
        super().__init__(start, status)
        self.start, self.status = start, status

    def explained(self, stage: Stage) -> TpmError:
        """For the user, with the constraint that cannot be met if there is one."""
        columns, programme = _start_columns(stage), stage.programme
        lower, upper = programme.lower.copy(), programme.upper.copy()
        lower[columns] = upper[columns] = self.start
        if unmet := unmet_constraints(programme._replace(lower=lower, upper=upper)):
            return TpmError(f"In {stage.name}, {unmet[0]}.")
        return TpmError(
            f"HiGHS could not solve {stage.name} ({self.status}). Look for a huge cost or limit in it."
        )


class StageSolver:
    """One HiGHS, which is given each stage in turn. So memory does not grow with the number of stages."""

    def __init__(self) -> None:
        self.highs = new_highs(**_WARM_OPTIONS)
        self.seconds_in_highs = 0.0
        self._last_bases: dict[int, tuple[int, highspy.HighsBasis]] = {}
        """For each stage: how many cuts it had when it was last solved, and that solution's basis."""

    def forget(self) -> None:
        """Start afresh, as is needed when cuts have been dropped."""
        self._last_bases = {}

    def _add_cuts(self, stage: Stage, cuts: Cuts) -> None:
        if not cuts.size:
            return
        columns = np.append(stage.water.closing, stage.cost_to_come).astype(np.int32)
        terms = np.column_stack([-cuts.slopes / DOLLARS, np.ones(cuts.size)])
        starts = np.arange(0, terms.size, len(columns), dtype=np.int32)
        lower, upper = cuts.intercepts / DOLLARS, np.full(cuts.size, np.inf)
        indices = np.tile(columns, cuts.size)
        succeed(self.highs.addRows(cuts.size, lower, upper, terms.size, starts, indices, terms.ravel()))

    def _load(self, stage: Stage, cuts: Cuts) -> None:
        """The stage as it was last solved, and then the cuts that have been added since."""
        pass_programme(self.highs, stage.programme)
        earlier_cuts, basis = self._last_bases.get(stage.position, (0, None))
        if basis is not None:
            self._add_cuts(stage, cuts.only(slice(earlier_cuts)))
            succeed(self.highs.setBasis(basis))
        self._add_cuts(stage, cuts.only(slice(earlier_cuts, None)))

    def _solved_cold(self, given: np.ndarray) -> highspy.Highs:
        """A warm start now and then fails. A new HiGHS is then given the same programme, with its own defaults."""
        for options in _COLD_OPTIONS:
            cold = new_highs(**options)
            succeed(cold.passModel(self.highs.getLp()))
            cold.run()
            if cold.getModelStatus() == OPTIMAL:
                self.highs.clearSolver()
                succeed(self.highs.setBasis(cold.getBasis()))
                return cold
        raise Unsolved(given, cold.modelStatusToString(cold.getModelStatus()))

    def _solved(self, columns: np.ndarray, given: np.ndarray) -> highspy.Highs:
        began = perf_counter()
        succeed(self.highs.changeColsBounds(len(columns), columns, given, given))
        self.highs.run()
        self.seconds_in_highs += perf_counter() - began
        if self.highs.getModelStatus() == OPTIMAL:
            return self.highs
        return self._solved_cold(given)

    def solve(self, stage: Stage, cuts: Cuts, starts: np.ndarray, in_full: bool) -> Solutions:
        """Each row of `starts` is the opening storages and then the inflows.

        Copying a whole solution out of HiGHS is slow, so without `in_full` only objectives and slopes are.
        """
        rows, width = stage.programme.matrix.shape
        columns = _start_columns(stage)
        lakes = len(stage.water.opening)
        objectives, slopes = np.empty(len(starts)), np.empty((len(starts), lakes))
        values = np.empty((len(starts), width if in_full else 0))
        row_duals = np.empty((len(starts), rows if in_full else 0))
        if len(starts):
            self._load(stage, cuts)
        for number, given in enumerate(starts):
            highs = self._solved(columns, given)
            solution = highs.getSolution()
            duals = solution.row_dual
            objectives[number] = highs.getObjectiveValue()
            slopes[number] = [duals[row] for row in stage.water.lake_balances]
            if in_full:
                values[number], row_duals[number] = solution.col_value, duals[:rows]
            if number == 0:  # starts come driest first, so the next visit's first will be like this one
                self._last_bases[stage.position] = (cuts.size, highs.getBasis())
        # Opening water is on the left of its lake's balance, so more of it acts as less on the right.
        return Solutions(objectives * DOLLARS + stage.fixed_cost, -slopes * DOLLARS, values, row_duals)
