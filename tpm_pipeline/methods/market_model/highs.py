"""Handing a linear programme to HiGHS."""

import highspy
import numpy as np

from .programme import Programme

OPTIMAL = highspy.HighsModelStatus.kOptimal
INTERIOR_POINT = "ipx"
"""The solver is named, because "ipm" means another wherever highspy's extras happen to be installed."""


def new_highs(**options: str | float | bool) -> highspy.Highs:
    """It prints nothing, and keeps to one thread so that its results do not depend on the machine.

    HiGHS fixes its number of threads at the first solve in each of ours, and fails a later one that asks for another.
    So this thread's number is cleared, in case the program has used HiGHS for something else.
    """
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        succeed(highs.setOptionValue(name, value))
    return highs


def succeed(status: highspy.HighsStatus) -> None:
    """HiGHS returns its errors, and would go on to solve some other programme than the one meant."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused a change to its linear programme.")


def pass_programme(highs: highspy.Highs, programme: Programme) -> None:
    matrix = programme.matrix
    rows, columns = matrix.shape
    all_continuous = np.zeros(columns, np.int32)
    status = highs.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        programme.cost,
        programme.lower,
        programme.upper,
        programme.row_lower,
        programme.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        all_continuous,
    )
    succeed(status)
