"""The two regimes side by side. Deeper connection was proposed in 2015, and benefit-based charges are in force.

Nobody pays both, so nothing here adds one to the other.
"""

from collections.abc import Collection

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals

COLUMNS = {
    "measurement_period": "The period of the deeper connection charges, and of investments outside the register.",
    "pricing_year": "The year of the register's charges; blank if it has none.",
    "customer": "Who would pay.",
    "deeper_connection": "Its annual charge under the 2015 proposal; blank if that is not worked out.",
    "benefit_based": "Its annual charge under the method in force, with each investment once; blank if not worked out.",
    "difference": "benefit_based − deeper_connection. The regimes recover different revenue, so see the shares too.",
    "deeper_connection_share": "Its part of all deeper connection charges.",
    "benefit_based_share": "Its part of all benefit-based charges.",
    "share_difference": "benefit_based_share − deeper_connection_share. Above 0, it bears more of the former.",
}


def unregistered(period_charges: pl.DataFrame, register_charges: pl.DataFrame) -> pl.DataFrame:
    """benefit_based_charges without the register's simple investments, which it shows again."""
    return period_charges.join(register_charges, on="investment", how="anti", maintain_order="left")


def year_to_show(years: Collection[int], first_in_force: int) -> int | None:
    """Of the register's pricing years, the nearest to the first in which a period could apply; the later of two."""
    return min(years, key=lambda year: (abs(year - first_in_force), -year), default=None)


def benefit_based(
    period_charges: pl.DataFrame, register_charges: pl.DataFrame, year: int | None
) -> pl.DataFrame:
    """Each investment once: the register's in the pricing year, and the others by one period's allocations."""
    of_year = register_charges.filter(pl.col("pricing_year").eq_missing(year))
    parts = (of_year, unregistered(period_charges, register_charges))
    return pl.concat(rows.select("investment", "customer", "charge") for rows in parts)


def _regime(name: str, is_worked_out: bool) -> list[pl.Expr]:
    """The charge and its share. A customer without one pays 0, unless nobody's is worked out."""
    charge = pl.col(name).fill_null(0.0) if is_worked_out else pl.col(name)
    share = pl.when(total(charge) > 0).then(share_of(charge))
    return [charge.alias(name), share.alias(f"{name}_share")]


def side_by_side(deeper: pl.DataFrame | None, benefit: pl.DataFrame) -> pl.DataFrame:
    """From rows with a customer and a charge. `deeper` is None if that charge is not worked out."""
    proposed = totals(benefit.clear() if deeper is None else deeper, ["customer"], deeper_connection="charge")
    in_force = totals(benefit, ["customer"], benefit_based="charge")
    both = proposed.join(in_force, on="customer", how="full", coalesce=True).with_columns(
        *_regime("deeper_connection", deeper is not None), *_regime("benefit_based", not benefit.is_empty())
    )
    both = both.with_columns(
        difference=pl.col("benefit_based") - pl.col("deeper_connection"),
        share_difference=pl.col("benefit_based_share") - pl.col("deeper_connection_share"),
    )
    largest_share = pl.max_horizontal("deeper_connection_share", "benefit_based_share").fill_null(0)
    return both.sort(-largest_share, "customer")
