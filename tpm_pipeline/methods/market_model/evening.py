"""Where early cuts are made, in a long model.

An untrained policy empties some lakes and fills others, and cuts made at such storages tell little of the
ones that a good policy meets. A cut is a true bound wherever it is made, so early ones are made nearer to
lakes that are all equally full. On New Zealand's rivers that reaches the same bound in half of the iterations.
"""

import numpy as np

from .system import System

_FIRST_FULLNESSES = [[0.45, 0.8], [0.3, 0.6]]
"""For the iterations in which the policy knows nothing, and so has no storages worth keeping."""
_HALVED_AFTER = 10
_LAST_ITERATION = 100


def evened(system: System, stage: int, storages: np.ndarray, iteration: int) -> np.ndarray:
    """A stage's closing storages, drawn towards those with the same energy in equally full lakes."""
    lowest = -system.contingent_mm3[stage].sum(axis=1)
    span = system.max_mm3[stage] - lowest
    span_gwh = (span * system.gwh_per_mm3).sum()
    if iteration >= _LAST_ITERATION or span_gwh == 0:
        return storages
    if iteration < len(_FIRST_FULLNESSES):
        return lowest + np.outer(_FIRST_FULLNESSES[iteration], span)
    fullness = ((storages - lowest) * system.gwh_per_mm3).sum(axis=1) / span_gwh
    pull = 1 / (1 + iteration / _HALVED_AFTER)
    return (1 - pull) * storages + pull * (lowest + np.outer(fullness, span))
