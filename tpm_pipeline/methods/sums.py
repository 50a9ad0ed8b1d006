"""Sums that come out the same to the last bit, however rows are ordered or work is shared among threads."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import in_order


def total(value: pl.Expr | str) -> pl.Expr:
    """A sum, for use in `agg` and `over`."""
    return (pl.col(value) if isinstance(value, str) else value).sort().sum()


def totals(rows: pl.DataFrame, by: Sequence[str], *names: str, **values: pl.Expr | str) -> pl.DataFrame:
    """The sums of columns or expressions for each group, in order of group."""
    sums = {name: total(value) for name, value in {**{name: name for name in names}, **values}.items()}
    return in_order(rows.group_by(by).agg(**sums), by)


def mw_totals(rows: pl.DataFrame, by: str, count: int, **values: pl.Expr) -> pl.DataFrame:
    """As totals, for millions of small groups: by interval_start and a column of whole numbers below `count`.

    MW are added as whole microwatts, which needs no sorting.
    """
    starts = rows["interval_start"].unique().sort()
    interval = np.searchsorted(
        starts.to_physical().to_numpy(), rows["interval_start"].to_physical().to_numpy()
    )
    cell = interval * count + rows[by].to_numpy()
    used = np.flatnonzero(np.bincount(cell))
    interval, number = np.divmod(used, max(count, 1))
    columns = [starts.gather(interval), pl.Series(by, number)]
    for name, value in values.items():
        sums = np.zeros(len(starts) * count, np.int64)
        np.add.at(sums, cell, rows.select((value * 1e12).round().cast(pl.Int64)).to_series().to_numpy())
        columns.append(pl.Series(name, sums[used] / 1e12))
    return pl.DataFrame(columns)


def share_of(value: pl.Expr | str, *by: str) -> pl.Expr:
    """Each row's part of its group's total: the one way in which a sum is shared out."""
    value = pl.col(value) if isinstance(value, str) else value
    return value / (total(value).over(by) if by else total(value))


def worst_gap(rows: pl.DataFrame, by: Sequence[str], value: pl.Expr | str, target: float = 1) -> float:
    """How far the group furthest from the target is from it."""
    return totals(rows, by, sum=value).select((pl.col("sum") - target).abs().max()).item() or 0.0


def to_cents(name: str) -> pl.Expr:
    """Amounts rounded to cents that keep their sum: the odd cents go to the largest remainders."""
    cents = (pl.col(name) * 100).round(6)
    odd = total(cents).round() - cents.floor().sum()
    return ((cents.floor() + ((cents - cents.floor()).rank("ordinal", descending=True) <= odd)) / 100).round(
        2
    )
