"""Sums that come out the same to the last bit, however rows are ordered or work is shared among threads."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import in_order

_MICROWATTS_IN_A_MW = 1e12


def _as_expression(value: pl.Expr | str) -> pl.Expr:
    return pl.col(value) if isinstance(value, str) else value


def total(value: pl.Expr | str) -> pl.Expr:
    """A sum, for use in `agg` and `over`. Sorting first fixes the order of addition, and so the rounding."""
    return _as_expression(value).sort().sum()


def totals(rows: pl.DataFrame, by: Sequence[str], *names: str, **values: pl.Expr | str) -> pl.DataFrame:
    """The sums of columns or expressions for each group, in order of group."""
    sums = {name: total(name) for name in names}
    sums |= {name: total(value) for name, value in values.items()}
    return in_order(rows.group_by(by).agg(**sums), by)


def mw_totals(rows: pl.DataFrame, by: str, count: int, **values: pl.Expr) -> pl.DataFrame:
    """As totals, for millions of small groups: by interval_start and a column of whole numbers below `count`.

    MW are added as whole microwatts, and a sum of whole numbers is the same in any order, so nothing is sorted.
    """
    starts = rows["interval_start"].unique().sort()
    interval = np.searchsorted(
        starts.to_physical().to_numpy(), rows["interval_start"].to_physical().to_numpy()
    )
    # Each group is a cell of a table that has a row for each interval and `count` columns.
    cell = interval * count + rows[by].to_numpy()
    used = np.flatnonzero(np.bincount(cell))
    interval, number = np.divmod(used, max(count, 1))
    columns = [starts.gather(interval), pl.Series(by, number)]
    for name, value in values.items():
        sums = np.zeros(len(starts) * count, np.int64)
        microwatts = rows.select((value * _MICROWATTS_IN_A_MW).round().cast(pl.Int64)).to_series()
        np.add.at(sums, cell, microwatts.to_numpy())
        columns.append(pl.Series(name, sums[used] / _MICROWATTS_IN_A_MW))
    return pl.DataFrame(columns)


def share_of(value: pl.Expr | str, *by: str) -> pl.Expr:
    """Each row's part of its group's total: the one way in which a sum is shared out."""
    value = _as_expression(value)
    return value / (total(value).over(by) if by else total(value))


def worst_gap(rows: pl.DataFrame, by: Sequence[str], value: pl.Expr | str, target: float = 1) -> float:
    """How far the group furthest from the target is from it."""
    return totals(rows, by, sum=value).select((pl.col("sum") - target).abs().max()).item() or 0.0


def to_cents(name: str) -> pl.Expr:
    """Amounts rounded to cents that keep their sum: the odd cents go to the largest remainders."""
    cents = (pl.col(name) * 100).round(6)  # so that 28.999999999 cents is not rounded down to 28
    whole_cents = cents.floor()
    odd_cents = total(cents).round() - whole_cents.sum()
    gets_odd_cent = (cents - whole_cents).rank("ordinal", descending=True) <= odd_cents
    return ((whole_cents + gets_odd_cent) / 100).round(2)
