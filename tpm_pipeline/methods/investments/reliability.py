"""Reliability benefits under the price-quantity method (Assumptions Book 3.3.3)."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import totals

from .allocators import Measure
from .groups import existing_part
from .horizon import Horizon, check_hours_fit_in_a_year
from .register import check_names_are_known


def reliability_benefits(
    outages: pl.DataFrame, curves: pl.DataFrame, horizon: Horizon, demand_measure: Measure
) -> pl.DataFrame:
    """Paragraphs 262 to 268: the fall in expected curtailed energy, at its value.

    Each outage gives one group, with the columns of a `ListedGroup`.
    """
    _check_outages_have_curves(outages, curves)
    levels = horizon.weighted(curves, ["outage"], "duration_curves.csv")
    check_hours_fit_in_a_year(levels, ["outage"], "duration_curves.csv")
    saved_mw = _curtailed_mw("limit_before_mw") - _curtailed_mw("limit_after_mw")
    expected_saved_mwh = saved_mw * pl.col("hours") * pl.col("probability")
    is_demand = pl.col("customer_group") == "demand"
    levels = levels.join(outages, on="outage").with_columns(
        npb=expected_saved_mwh * pl.col("value_per_mwh") * pl.col("weight"),
        measure=pl.when(is_demand).then(pl.lit(demand_measure)).otherwise(pl.lit("injection")),
    )
    groups = totals(levels, ["outage", "locations", "measure"], npb=existing_part("npb"))
    return groups.select("locations", "measure", "npb", benefit=pl.lit("reliability"), group_name="outage")


def _curtailed_mw(limit_column: str) -> pl.Expr:
    """What is lost during the outage at one level of the duration curve: the excess over the limit, or all."""
    mw, limit = pl.col("mw"), pl.col(limit_column)
    everything = pl.when(mw > limit).then(mw).otherwise(0.0)
    excess = (mw - limit).clip(0)
    return pl.when(pl.col("loses_all").fill_null(False)).then(everything).otherwise(excess)


def check_curves_have_outages(curves: pl.DataFrame, outages: pl.DataFrame) -> None:
    check_names_are_known(
        curves["outage"], outages["outage"], used_in="duration_curves.csv", listed_in="outages.csv"
    )


def _check_outages_have_curves(outages: pl.DataFrame, curves: pl.DataFrame) -> None:
    if (lacking := outages.join(curves, on="outage", how="anti")).height:
        raise TpmError(f"duration_curves.csv has no rows for its outage '{lacking['outage'][0]}'. Add them.")
