"""An investment's charges in each pricing year, from its allocations through time."""

from datetime import date

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import share_of, to_cents, totals, worst_gap


def check_costs_are_given(costs: pl.DataFrame) -> None:
    if costs.is_empty():
        raise TpmError("covered_costs.csv has no rows for it. Add its cost in each pricing year.")


def first_day_charged(costs: pl.DataFrame, commissioned: date) -> date:
    """The commissioning, unless an earlier pricing year has a cost too."""
    first_year = min(costs["pricing_year"])
    return date(first_year, 4, 1) if date(first_year + 1, 4, 1) <= commissioned else commissioned


def yearly_charges(allocations: pl.DataFrame, costs: pl.DataFrame, commissioned: date) -> pl.DataFrame:
    """Paragraph 362. Each day weighs alike. In the year of commissioning, only the days from then count."""
    mean_allocations = totals(
        parts_of_years(allocations, costs, commissioned).join(allocations, on="from_date"),
        ["pricing_year", "covered_cost", "customer"],
        allocation=pl.col("allocation") * pl.col("part"),
    )
    return charges_in_cents(mean_allocations, "pricing_year")


def charges_in_cents(allocations: pl.DataFrame, cost_of: str) -> pl.DataFrame:
    """Each row's allocation of its covered_cost. The rows that agree in `cost_of` sum to that cost."""
    unrounded = allocations.with_columns(charge=pl.col("allocation") * pl.col("covered_cost"))
    return unrounded.with_columns(to_cents("charge").over(cost_of))


def parts_of_years(allocations: pl.DataFrame, costs: pl.DataFrame, commissioned: date) -> pl.DataFrame:
    """The `days`, and the `part`, of each pricing year for which the allocations of each from_date hold."""
    dates = allocations.select(pl.col("from_date").unique().sort())
    spans = dates.with_columns(until=pl.col("from_date").shift(-1))
    year_start = pl.date(pl.col("pricing_year"), 4, 1)
    next_year_start = pl.date(pl.col("pricing_year") + 1, 4, 1)
    in_service = pl.when(next_year_start > commissioned).then(pl.lit(commissioned))
    start = pl.max_horizontal("from_date", year_start, in_service)
    end = pl.min_horizontal("until", next_year_start)
    days = costs.join(spans, how="cross").with_columns(days=(end - start).dt.total_days().clip(0))
    return days.with_columns(part=share_of("days", "pricing_year")).filter(pl.col("part") > 0)


def gap_to_covered_costs(charges: pl.DataFrame, costs: pl.DataFrame) -> float:
    """The furthest that any investment's charges in a year are from its covered cost."""
    year = ["investment", "pricing_year"]
    paid = charges.select(*year, "charge")
    owed = costs.select(*year, charge=-pl.col("covered_cost"))
    return worst_gap(pl.concat([paid, owed]), year, "charge", 0)
