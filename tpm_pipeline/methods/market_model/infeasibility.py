"""Saying which constraint of a stage cannot be met."""

import numpy as np
from scipy import sparse

from .highs import OPTIMAL, new_highs, pass_programme
from .programme import Programme

_NEGLIGIBLE = 1e-7


def unmet_constraints(programme: Programme) -> list[str]:
    """Let every row be broken at a cost, and name those that have to be, the worst first."""
    rows, columns = programme.matrix.shape
    breaches = sparse.eye_array(rows, format="csc")
    relaxed = programme._replace(
        cost=np.concatenate([np.zeros(columns), np.ones(2 * rows)]),
        lower=np.concatenate([programme.lower, np.zeros(2 * rows)]),
        upper=np.concatenate([programme.upper, np.full(2 * rows, np.inf)]),
        matrix=sparse.hstack([programme.matrix, breaches, -breaches], format="csc"),
    )
    highs = new_highs()
    pass_programme(highs, relaxed)
    highs.run()
    if highs.getModelStatus() != OPTIMAL:
        return []
    broken_by = np.reshape(highs.getSolution().col_value[columns:], (2, rows)).sum(axis=0)
    worst_first = [row for row in np.argsort(-broken_by, kind="stable") if broken_by[row] > _NEGLIGIBLE]
    return list(dict.fromkeys(map(programme.describe_row, worst_first)))
