"""Names as small whole numbers, which millions of rows are quicker to match, sort and sum by.

Large frames carry their names as Polars categories between Parquet and the arrays, for the same reason.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

AS_CATEGORIES: dict[Any, Any] = {pl.String: pl.Categorical}
AS_TEXT: dict[Any, Any] = {pl.Categorical: pl.String}


def occurring(numbers: np.ndarray) -> np.ndarray:
    """The distinct ones among small unsigned numbers, in order."""
    from .code_loops import flag

    flags = np.zeros(int(numbers.max(initial=0)) + 1, bool)
    flag(numbers, flags)
    return np.flatnonzero(flags)


def translated(numbers: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each unsigned number's item in the table, whose last item stands for every larger number too."""
    from .code_loops import translate

    items = np.empty(len(numbers), table.dtype)
    translate(numbers, table, items)
    return items


def _in_any_order(values: pl.Series) -> pl.Series:
    """The names in a column. Categories stay so, since writing them out and reading them back takes time."""
    if values.dtype == pl.Categorical and not values.has_nulls():
        used = occurring(values.to_physical().to_numpy())
        return pl.Series(values.name, used, pl.UInt32).cat.to(values.dtype)
    return values.unique().drop_nulls()


def distinct(values: pl.Series) -> pl.Series:
    """The names in a column, as sorted text."""
    return _in_any_order(values).cast(pl.String).sort()


def codes(values: pl.Series, names: pl.Series) -> np.ndarray:
    """Each value's position among the names, or -1."""
    if values.dtype == pl.Categorical and not values.has_nulls():
        known = names.cast(values.dtype).to_physical().to_numpy()
        position = np.full(int(known.max(initial=0)) + 2, -1, np.int32)
        position[known] = np.arange(len(known))
        return translated(values.to_physical().to_numpy(), position)
    positions = values.cast(pl.Enum(names.cast(pl.String)), strict=False).to_physical()
    return positions.cast(pl.Int32).fill_null(-1).to_numpy(writable=True)


class Cells:
    """A cell for each name in each case or interval, in a flat array. Each case's first is for unknown names."""

    def __init__(self, cases: int, names: pl.Series) -> None:
        self._names = _in_any_order(names)
        self._width = len(self._names) + 1
        self.size = cases * self._width

    def of(self, cases: pl.Series | np.ndarray, names: pl.Series) -> np.ndarray:
        from .code_loops import find_cells

        if len(cases) != len(names):
            raise ValueError("Each name needs a case.")
        cells = np.empty(len(names), np.int64)
        find_cells(np.asarray(cases), codes(names, self._names), self._width, cells)
        return cells


def differs_from_last(values: np.ndarray | pl.Series) -> np.ndarray:
    """A flag for each value that starts a run."""
    array = np.asarray(values)
    differs = np.ones(len(array), bool)
    differs[1:] = array[1:] != array[:-1]
    return differs


def look_up(rows: pl.DataFrame, other: pl.DataFrame, number: str, name: str) -> pl.DataFrame:
    """A left join on a small whole number and a name, ten times as fast. No two rows of `other` may share both."""
    most = max(frame[number].to_numpy().max(initial=0) for frame in (rows, other))
    cells = Cells(int(most) + 1, other[name])
    row_of_cell = np.full(cells.size, other.height, np.uint32)
    row_of_cell[cells.of(other[number], other[name])] = np.arange(other.height)
    found = pl.Series(row_of_cell.take(cells.of(rows[number], rows[name])))
    with_a_blank_row = pl.concat([other, other.clear(1)], rechunk=True).drop(number, name)
    return rows.hstack([column.gather(found) for column in with_a_blank_row])


def all_different(rows: pl.DataFrame, keys: Sequence[str]) -> bool:
    """Whether no two rows have the same keys. Cells or hashes settle the usual case at a fraction of the cost."""
    rows = rows.select(keys)
    if rows.width > 1 and rows.height and rows.dtypes[1] == pl.Categorical and rows[keys[0]].is_sorted():
        case = rows[keys[0]].rle_id()
        if (cells := Cells(case[-1] + 1, rows[keys[1]])).size < 4 * rows.height:
            from .code_loops import count_up_to_two

            cell, counts = cells.of(case, rows[keys[1]]), np.zeros(cells.size, np.uint8)
            if not count_up_to_two(cell, counts):
                return True
            rows = rows.filter(counts.take(cell) > 1)
    hashes = np.sort(rows.hash_rows().to_numpy())
    return bool((hashes[1:] != hashes[:-1]).all()) or not rows.is_duplicated().any()


def in_order(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The rows sorted by their keys, ten times as fast as by comparing text."""
    named = {key for key in keys if rows[key].dtype in (pl.String, pl.Categorical) and rows.height > 1000}
    return rows.sort(pl.col(key).cast(pl.Enum(distinct(rows[key]))) if key in named else key for key in keys)
