"""Setting the EMI datasets beside the cases. Volumes here are half-hourly, as volumes.half_hours gives them."""

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

_POINT = "point_of_connection"
_SIDES = ("offtake", "injection")


def _as_volumes(rows: pl.DataFrame, mwh: pl.Expr) -> pl.DataFrame:
    sides = {f"{side}_mw": 2 * mwh * (pl.col("direction") == side) for side in _SIDES}
    return totals(rows, ["interval_start", "node"], **sides).with_columns(hours=0.5)


def metered_by_point(metered: pl.DataFrame) -> pl.DataFrame:
    return _as_volumes(metered.with_columns(node=_POINT), pl.col("mwh"))


def metered_by_node(metered: pl.DataFrame, node_days: pl.DataFrame, known_nodes: pl.Series) -> pl.DataFrame:
    """Meters are by point of connection. Its nodes share each direction as they do in the month's cases.

    Where the cases show no flow that way, injection goes equally to the generating units known there, and
    otherwise it all goes to the node named after the point of connection.
    """
    in_cases = pl.concat(
        totals(node_days, ["node"], weight=f"{side}_mwh").with_columns(direction=pl.lit(side), choice=0)
        for side in _SIDES
    )
    units = known_nodes.unique().to_frame("node").filter(pl.col("node").str.contains(" "))
    weights = pl.concat([in_cases, units.with_columns(weight=1.0, direction=pl.lit("injection"), choice=1)])
    place = [_POINT, "direction"]
    weights = weights.filter(pl.col("weight") > 0).with_columns(POINT_OF_CONNECTION.alias(_POINT))
    weights = weights.filter(pl.col("choice") == pl.col("choice").min().over(place))
    rows = metered.join(weights.with_columns(share=share_of("weight", *place)), on=place, how="left")
    rows = rows.with_columns(node=pl.coalesce("node", _POINT))
    return _as_volumes(rows, pl.col("mwh") * pl.col("share").fill_null(1))


def _netted(volumes: pl.DataFrame) -> pl.DataFrame:
    net = totals(
        volumes.with_columns(POINT_OF_CONNECTION.alias(_POINT)),
        ["interval_start", _POINT],
        mwh=(pl.col("offtake_mw") - pl.col("injection_mw")) / 2,
    )
    return pl.concat(
        net.with_columns((pl.col("mwh") * sign).clip(0), direction=pl.lit(side))
        for side, sign in zip(_SIDES, (1, -1), strict=True)
    )


def reconcile(
    cases: pl.DataFrame, dataset: pl.DataFrame, covered: pl.DataFrame, share: float, mw: float
) -> pl.DataFrame:
    """`covered` has each interval_start and direction that the dataset has data for."""
    common = covered.join(cases, on="interval_start", how="semi")
    both = pl.concat(
        [
            _netted(cases).rename({"mwh": "cases_mwh"}),
            _netted(dataset).rename({"mwh": "source_mwh"}),
        ],
        how="diagonal",
    ).join(common, on=["interval_start", "direction"])
    sums = totals(both.fill_null(0.0), [_POINT, "direction"], "cases_mwh", "source_mwh")
    sums = sums.join(common.group_by("direction").agg(hours=pl.len() / 2), on="direction")
    larger, gap = (
        pl.max_horizontal("cases_mwh", "source_mwh"),
        (pl.col("cases_mwh") - pl.col("source_mwh")).abs(),
    )
    return sums.filter(larger > 0).with_columns(
        agrees=gap <= pl.max_horizontal(share * larger, mw * pl.col("hours"))
    )


def case_prices(intervals: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """Each half-hour's time-weighted price at each node that is named after its point of connection."""
    prices = nodes.drop_nulls("price").unique(["interval_start", "node"], keep="first")
    timed = prices.join(intervals.select("interval_start", "hours"), on="interval_start")
    return timed.group_by(pl.col("interval_start").dt.truncate("30m"), pl.col("node").alias(_POINT)).agg(
        case_price=total(pl.col("price") * pl.col("hours")) / total("hours")
    )
