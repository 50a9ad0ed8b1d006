"""Solving one of the expansion's linear programmes from cold."""

from typing import NamedTuple

import highspy
import numpy as np

from tpm_pipeline.contracts.errors import TpmError

from ..highs import OPTIMAL, new_highs, pass_programme
from ..programme import Programme

_INFEASIBLE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)


class Solution(NamedTuple):
    values: np.ndarray
    duals: np.ndarray


def solve(programme: Programme, if_infeasible: str, **options: str | float | bool) -> Solution:
    """There is no time limit and one thread, so the same programme always has the same solution."""
    highs = new_highs(**options)
    pass_programme(highs, programme)
    highs.run()
    status = highs.getModelStatus()
    if status in _INFEASIBLE:
        raise TpmError(if_infeasible)
    if status != OPTIMAL:
        raise TpmError(
            f"New generation could not be chosen: the solver stopped with '{highs.modelStatusToString(status)}'. "
            "Look for a cost or a limit that is far out of scale."
        )
    solution = highs.getSolution()
    values = np.clip(solution.col_value, programme.lower, programme.upper)
    return Solution(values, np.array(solution.row_dual))
