"""Water value curves, read off a policy's cuts."""

import numpy as np
import polars as pl

from .cuts import Cuts
from .system import System
from .units import MWH

FULLNESS = np.linspace(0, 1, 21).round(2)


def water_value_curve(system: System, stage: int, cuts: Cuts) -> pl.DataFrame:
    """With every lake the same share full. The policy is surest of those levels that training has visited."""
    capacity = system.max_mm3[stage]
    full_gwh = float((capacity * system.gwh_per_mm3).sum())
    if full_gwh == 0:
        return pl.DataFrame()
    with_floor = cuts.joined(Cuts(np.zeros(1), np.zeros((1, len(capacity)))))
    highest = with_floor.heights(np.outer(FULLNESS, capacity)).argmax(axis=1)
    saved_by_filling = -(with_floor.slopes[highest] * capacity).sum(axis=1)
    return pl.DataFrame(
        {
            "fullness": FULLNESS,
            "stored_gwh": FULLNESS * full_gwh,
            "value_per_mwh": saved_by_filling / (full_gwh * MWH) + 0.0,  # adding zero turns -0 into 0
        }
    )
