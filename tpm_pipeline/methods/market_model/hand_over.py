"""A comparison as the register's price-quantity method takes any market model's results."""

import polars as pl

from tpm_pipeline.contracts.market_model.comparison import AMOUNTS
from tpm_pipeline.methods.sums import total, totals

_PART = ["scenario", "seed", "first_inflow_year"]
_ROW = ["case", "scenario", "year", "block", "node"]
_NEGLIGIBLE_MWH = 1e-6


def _mean_over_inflow_years(compared_results: pl.DataFrame, compared_samples: pl.DataFrame) -> pl.DataFrame:
    """With each scenario's price cap."""
    assert compared_samples.select("scenario", "seed").unique()["scenario"].is_unique().all()
    records = compared_samples.group_by("scenario").agg(
        inflow_years=total(pl.col("last_inflow_year") - pl.col("first_inflow_year") + 1),
        price_cap=pl.first("price_cap"),
    )
    in_parts = compared_results.join(compared_samples, on=_PART, how="semi")
    sums = totals(in_parts, [*_ROW, "shortage"], *AMOUNTS).join(records, on="scenario", maintain_order="left")
    return sums.with_columns(pl.col(AMOUNTS) / pl.col("inflow_years"))


def as_model_results(compared_results: pl.DataFrame, compared_samples: pl.DataFrame) -> pl.DataFrame:
    """Rows of model_results.csv, less the investment: the mean over the given parts, which are of one seed.

    A node's price is its mean, weighted by its energy. A battery's is that of its output, and its cost makes up
    the difference on what it takes, so that every node's surplus is the simulation's.
    """
    means = _mean_over_inflow_years(compared_results, compared_samples)
    load, generation = pl.col("load_mwh"), pl.col("generation_mwh")
    price = (
        pl.when(generation > _NEGLIGIBLE_MWH)
        .then(pl.col("earned") / generation)
        .when(load > _NEGLIGIBLE_MWH)
        .then(pl.col("paid") / load)
        .otherwise(pl.col("price_hours") / pl.col("hours"))
    )
    # Rounding may have taken a mean of capped prices past the cap.
    means = means.with_columns(price=pl.min_horizontal(price, "price_cap"))
    beyond_own_price = pl.when(generation > _NEGLIGIBLE_MWH).then(pl.col("paid") - pl.col("price") * load)
    return means.select(
        *_ROW,
        "hours",
        "price",
        load_mw=load / pl.col("hours"),
        generation_mw=generation / pl.col("hours"),
        cost=pl.col("cost") + beyond_own_price.otherwise(0),
        shortage="shortage",
        lce=pl.lit(None, pl.Float64),
    )


def as_binding_constraints(compared_binding: pl.DataFrame, model_results: pl.DataFrame) -> pl.DataFrame:
    """Rows of binding_constraints.csv, less the investment, for the blocks that those results have."""
    blocks = model_results.select("scenario", "year", "block").unique()
    binding = blocks.join(
        compared_binding.select("scenario", "block", "constraint_name"), on=["scenario", "block"]
    )
    return binding.sort(binding.columns)
