"""Writing a linear programme, an array of rows or columns at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

Describe = Callable[..., str]
"""Says in words what a row stands for, given its position in the array of rows that it was added in."""


class Programme(NamedTuple):
    """Minimise cost · x, with lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    matrix: sparse.csc_array
    row_names: list[tuple[np.ndarray, Describe]]

    def describe_row(self, row: int) -> str:
        rows, describe = next((rows, describe) for rows, describe in self.row_names if row in rows)
        return describe(*np.argwhere(rows == row)[0])


NO_ROW = -1
"""A term in this row is left out."""


def _joined(parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*parts, strict=True)]


class ProgrammeWriter:
    """Arguments are broadcast together, and the numbers of new rows and columns come back in that shape."""

    def __init__(self) -> None:
        self._columns: list[list[np.ndarray]] = []
        self._rows: list[list[np.ndarray]] = []
        self._terms: list[list[np.ndarray]] = []
        self._row_names: list[tuple[np.ndarray, Describe]] = []

    @staticmethod
    def _append(parts: list[list[np.ndarray]], *arrays: ArrayLike) -> np.ndarray:
        first = sum(part[0].size for part in parts)
        parts.append([np.asarray(array, float) for array in np.broadcast_arrays(*arrays)])
        return first + np.arange(parts[-1][0].size).reshape(parts[-1][0].shape)

    def columns(self, cost: ArrayLike = 0, lower: ArrayLike = 0, upper: ArrayLike = np.inf) -> np.ndarray:
        return self._append(self._columns, cost, lower, upper)

    def rows(self, lower: ArrayLike, upper: ArrayLike, describe: Describe) -> np.ndarray:
        rows = self._append(self._rows, lower, upper)
        self._row_names.append((rows, describe))
        return rows

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add terms. Those that share a row and a column are summed."""
        self._terms.append(list(np.broadcast_arrays(rows, columns, coefficients)))

    def finish(self) -> Programme:
        cost, lower, upper = _joined(self._columns)
        row_lower, row_upper = _joined(self._rows)
        rows, columns, coefficients = _joined(self._terms)
        kept = rows != NO_ROW
        terms = (
            coefficients[kept].astype(float),
            (rows[kept].astype(np.int32), columns[kept].astype(np.int32)),
        )
        matrix = sparse.csc_array(terms, shape=(len(row_lower), len(cost)))
        matrix.eliminate_zeros()
        return Programme(cost, lower, upper, row_lower, row_upper, matrix, self._row_names)
