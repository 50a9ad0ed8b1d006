"""Two versions of a table, compared by their values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from tpm_pipeline.methods.sums import totals

RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-6
_AGAIN = " again"


class Difference(NamedTuple):
    """The rows that differ in one way, and the worst of them."""

    column: str | None
    """None for rows that only one version has."""
    rows: int
    key: tuple[Any, ...]
    original: Any
    again: Any


def _numbers_agree(original: pl.Expr, again: pl.Expr) -> pl.Expr:
    close = original.is_close(again, abs_tol=ABSOLUTE_TOLERANCE, rel_tol=RELATIVE_TOLERANCE)
    return close.fill_null(original.is_null() & again.is_null())


def _in_column(paired: pl.DataFrame, key: Sequence[str], name: str) -> Difference | None:
    original, again = pl.col(name), pl.col(name + _AGAIN)
    if paired.schema[name].is_float():
        differing = paired.filter(~_numbers_agree(original, again))
        differing = differing.sort((again - original).abs(), descending=True, maintain_order=True)
    else:
        differing = paired.filter(original.ne_missing(again))
    if differing.is_empty():
        return None
    *worst_key, was, now = differing.select(*key, original, again).row(0)
    return Difference(name, differing.height, tuple(worst_key), was, now)


def _unmatched(rows: pl.DataFrame, others: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The keys that the others lack. Tables leave out zeros, so rounding can add a row of nothing but zeros."""
    unmatched = rows.join(others, on=key, how="anti", nulls_equal=True)
    if numbers := [name for name, dtype in rows.schema.items() if dtype.is_float() and name not in key]:
        is_zero = (pl.col(numbers).abs() <= ABSOLUTE_TOLERANCE).fill_null(False)
        unmatched = unmatched.filter(~pl.all_horizontal(is_zero))
    return unmatched.select(key).sort(key)


def differences(original: pl.DataFrame, again: pl.DataFrame, key: Sequence[str]) -> list[Difference]:
    """Rows are matched by key, in any order. A column that the original lacks is no difference."""
    again = again.select(original.columns)
    in_rows = []
    if (lost := _unmatched(original, again, key)).height:
        in_rows.append(Difference(None, lost.height, lost.row(0), "a row", "no row"))
    if (gained := _unmatched(again, original, key)).height:
        in_rows.append(Difference(None, gained.height, gained.row(0), "no row", "a row"))
    paired = original.join(again, on=key, suffix=_AGAIN, nulls_equal=True).sort(key)
    in_columns = (_in_column(paired, key, name) for name in original.columns if name not in key)
    return in_rows + [difference for difference in in_columns if difference]


def by_customer(original: pl.DataFrame, again: pl.DataFrame) -> pl.DataFrame:
    """From rows with a customer and a charge: the totals that are not the same, the largest difference first."""
    before = totals(original, ["customer"], original="charge")
    after = totals(again, ["customer"], again="charge")
    both = before.join(after, on="customer", how="full", coalesce=True).fill_null(0.0)
    changed = both.with_columns(difference=pl.col("again") - pl.col("original")).filter(
        pl.col("difference") != 0
    )
    return changed.sort(-pl.col("difference").abs(), "customer")
