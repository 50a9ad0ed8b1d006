"""The loops behind `codes`, and a sort by code. NumPy would widen each column to 64 bits, and take several passes.

Import this where it is used: numba is slow to import, and most commands meet no large table.
"""

import numpy as np

from .compiling import compiled


@compiled
def flag(numbers: np.ndarray, flags: np.ndarray) -> None:
    """Set the flag of each of the numbers."""
    for number in numbers:
        flags[number] = True


@compiled
def translate(numbers: np.ndarray, table: np.ndarray, into: np.ndarray) -> None:
    """Each number's item in the table, whose last item stands for every larger number too."""
    last = np.uint32(len(table) - 1)
    for row in range(len(numbers)):
        into[row] = table[min(numbers[row], last)]


@compiled
def find_cells(cases: np.ndarray, positions: np.ndarray, width: int, into: np.ndarray) -> None:
    """The cell for each row's case and position, where a case's first cell is for position -1."""
    for row in range(len(cases)):
        into[row] = np.int64(cases[row]) * width + positions[row] + 1


@compiled
def count_up_to_two(cells: np.ndarray, counts: np.ndarray) -> bool:
    """Count the rows in each cell, and return whether any has more than one."""
    is_repeated = False
    for cell in cells:
        is_repeated |= counts[cell] > 0
        counts[cell] = min(counts[cell] + 1, 2)
    return is_repeated


@compiled
def group(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: the positions of key k are order[start[k]:start[k + 1]]. Negative keys are left out."""
    start = np.zeros(count + 2, np.int32)
    for k in keys:
        if k >= 0:
            start[k + 2] += 1
    for k in range(count):
        start[k + 2] += start[k + 1]
    order = np.empty(start[count + 1], np.int32)
    for i in range(len(keys)):
        if keys[i] >= 0:
            order[start[keys[i] + 1]] = i
            start[keys[i] + 1] += 1
    return start[: count + 1], order
