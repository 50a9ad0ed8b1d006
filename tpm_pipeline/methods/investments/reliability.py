"""Reliability benefits under the price-quantity method (Assumptions Book 3.3.3)."""

import polars as pl

from .allocators import Measure
from .groups import existing_part
from .horizon import Horizon, check_hours_fit_in_a_year
from .listed_groups import net_benefit, with_standard_locations
from .register import check_rows_name_what_is_known

_GROUP = ["customer_group", "locations"]


def reliability_benefits(
    outages: pl.DataFrame, curves: pl.DataFrame, horizon: Horizon, demand_measure: Measure
) -> pl.DataFrame:
    """Paragraphs 262 to 268: the fall in expected curtailed energy, at its value, as `ListedGroup` columns.

    The outages of one side at one set of locations are one group's, so their benefits and disbenefits offset.
    """
    _check_outages_have_curves(outages, curves)
    levels = horizon.weighted(curves.drop("row"), ["outage"], "duration_curves.csv")
    check_hours_fit_in_a_year(levels, ["outage"], "duration_curves.csv")
    levels = levels.join(with_standard_locations(outages, "outages.csv"), on="outage")
    levels = levels.with_columns(npb=_expected_saved_mwh() * pl.col("value_per_mwh") * pl.col("weight"))
    groups = levels.group_by(_GROUP).agg(
        pl.min("row"),
        npb=net_benefit(existing_part("npb")),
        group_name=pl.col("outage").unique().sort().str.join(" + "),
    )
    is_demand = pl.col("customer_group") == "demand"
    return groups.sort("group_name").select(
        "locations",
        "npb",
        "group_name",
        benefit=pl.lit("reliability"),
        measure=pl.when(is_demand).then(pl.lit(demand_measure)).otherwise(pl.lit("injection")),
        source=pl.format("outages.csv, row {}", "row"),
    )


def _expected_saved_mwh() -> pl.Expr:
    """Paragraphs 264 and 265: expected curtailed energy without the investment, less that with it."""
    before_mw = _curtailed_mw(pl.col("limit_before_mw"), pl.col("loses_all"))
    after_mw = _curtailed_mw(pl.col("limit_after_mw"), pl.coalesce("loses_all_after", "loses_all"))
    probability_after = pl.coalesce("probability_after", "probability")
    return (before_mw * pl.col("probability") - after_mw * probability_after) * pl.col("hours")


def _curtailed_mw(limit: pl.Expr, loses_all: pl.Expr) -> pl.Expr:
    """What is lost during the outage at one level of the duration curve: the excess over the limit, or all."""
    mw = pl.col("mw")
    everything = pl.when(mw > limit).then(mw).otherwise(0.0)
    excess = (mw - limit).clip(0)
    return pl.when(loses_all.fill_null(False)).then(everything).otherwise(excess)


def check_curves_have_outages(curves: pl.DataFrame, outages: pl.DataFrame) -> None:
    check_rows_name_what_is_known(
        curves, "outage", outages["outage"], used_in="duration_curves.csv", listed_in="outages.csv"
    )


def _check_outages_have_curves(outages: pl.DataFrame, curves: pl.DataFrame) -> None:
    check_rows_name_what_is_known(
        outages, "outage", curves["outage"], used_in="outages.csv", listed_in="duration_curves.csv"
    )
