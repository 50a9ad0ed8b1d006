"""An investment's charges in each pricing year, from its allocations through time."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import share_of, to_cents, totals, worst_gap


def check_costs_are_given(costs: pl.DataFrame) -> None:
    if costs.is_empty():
        raise TpmError("covered_costs.csv has no rows for it. Add its cost in each pricing year.")


def yearly_charges(allocations: pl.DataFrame, costs: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 362. An adjustment within a pricing year counts for the days from its date."""
    mean_allocations = totals(
        _parts_of_years(allocations, costs).join(allocations, on="from_date"),
        ["pricing_year", "covered_cost", "customer"],
        allocation=pl.col("allocation") * pl.col("part"),
    )
    unrounded = mean_allocations.with_columns(charge=pl.col("allocation") * pl.col("covered_cost"))
    return unrounded.with_columns(to_cents("charge").over("pricing_year"))


def _parts_of_years(allocations: pl.DataFrame, costs: pl.DataFrame) -> pl.DataFrame:
    """The `part` of each pricing year for which the allocations of each from_date hold."""
    dates = allocations.select(pl.col("from_date").unique().sort())
    spans = dates.with_columns(until=pl.col("from_date").shift(-1))
    year_start = pl.date(pl.col("pricing_year"), 4, 1)
    next_year_start = pl.date(pl.col("pricing_year") + 1, 4, 1)
    # The starting allocations also cover any days before the commissioning, so that a whole year is paid for.
    is_starting = pl.col("from_date") == pl.col("from_date").min()
    start = pl.when(is_starting).then(year_start).otherwise(pl.max_horizontal("from_date", year_start))
    end = pl.min_horizontal("until", next_year_start)
    days = costs.join(spans, how="cross").with_columns(days=(end - start).dt.total_days().clip(0))
    return days.with_columns(part=share_of("days", "pricing_year")).filter(pl.col("part") > 0)


def gap_to_covered_costs(charges: pl.DataFrame, costs: pl.DataFrame) -> float:
    """The furthest that any investment's charges in a year are from its covered cost."""
    year = ["investment", "pricing_year"]
    paid = charges.select(*year, "charge")
    owed = costs.select(*year, charge=-pl.col("covered_cost"))
    return worst_gap(pl.concat([paid, owed]), year, "charge", 0)
