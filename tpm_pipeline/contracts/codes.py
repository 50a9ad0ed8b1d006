"""Names as small whole numbers, which millions of rows are quicker to match and sum by."""

import numpy as np
import polars as pl


def codes(values: pl.Series, names: pl.Series) -> np.ndarray:
    """Each value's position among the names, or -1."""
    found = values.cast(pl.Enum(names), strict=False).to_physical()
    return found.cast(pl.Int32).fill_null(-1).to_numpy(writable=True)


class Cells:
    """A cell for each name in each case or interval, in a flat array. Each case's last is for unknown names."""

    def __init__(self, cases: int, *names: pl.Series) -> None:
        self.names = pl.concat(column.unique().rename("") for column in names).drop_nulls().unique().sort()
        self._width = len(self.names) + 1
        self.size = cases * self._width

    def of(self, cases: pl.Series | np.ndarray, names: pl.Series) -> np.ndarray:
        found = codes(names, self.names)
        found[found < 0] = self._width - 1
        return np.asarray(cases, np.int64) * self._width + found
