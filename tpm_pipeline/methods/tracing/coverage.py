"""How many of a period's half-hours there is data for."""

import polars as pl

from tpm_pipeline.contracts.calendar import name_months


def with_dataset_half_hours(coverage: pl.DataFrame, node_days: pl.DataFrame) -> pl.DataFrame:
    """The months of `coverage`, with `dataset_half_hours`: how many half-hours a dataset's node days cover."""
    by_day = node_days.group_by("month", "trading_date").agg(pl.col("half_hours").max())
    by_month = by_day.group_by("month").agg(dataset_half_hours=pl.sum("half_hours"))
    return coverage.join(by_month, on="month", how="left").with_columns(
        pl.col("dataset_half_hours").fill_null(0)
    )


def shortfall(months: pl.DataFrame, covered_column: str, min_coverage: float) -> str:
    """Sentences that name the months with no half-hours and with too few. Each starts with a space.

    `months` has month, half_hours, and the column that counts the half-hours with data.
    """
    covered = pl.col(covered_column)
    missing = months.filter(covered == 0)["month"]
    partial = months.filter(covered > 0, covered < min_coverage * pl.col("half_hours"))["month"]
    sentences = ""
    if len(missing):
        sentences += f" Missing months: {name_months(missing)}."
    if len(partial):
        sentences += f" Months only partly covered: {name_months(partial)}."
    return sentences
