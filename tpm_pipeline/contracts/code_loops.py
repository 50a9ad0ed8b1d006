"""The loops behind `codes`. NumPy would first widen each column to 64 bits, and take several passes over it.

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
