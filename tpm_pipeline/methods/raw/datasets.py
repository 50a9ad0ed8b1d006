"""Setting the EMI datasets beside the cases. Volumes here are half-hourly, as volumes.half_hours gives them."""

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals
from tpm_pipeline.methods.tracing.customers import IS_GENERATING_UNIT, POINT_OF_CONNECTION

_POINT = "point_of_connection"
_METER = [_POINT, "direction"]
_DIRECTIONS = ("offtake", "injection")
_HAS_BOTH_DIRECTIONS = pl.col("direction").n_unique().over("interval_start") == 2


def _as_volumes(readings: pl.DataFrame, mwh: pl.Expr) -> pl.DataFrame:
    """From a half-hour's MWh in a row for each direction, to its mean MW in a column for each."""
    mean_mw = 2 * mwh
    volumes = totals(
        readings,
        ["interval_start", "node"],
        offtake_mw=mean_mw * (pl.col("direction") == "offtake"),
        injection_mw=mean_mw * (pl.col("direction") == "injection"),
    )
    return volumes.with_columns(hours=0.5)


def with_both_directions(metered: pl.DataFrame) -> pl.DataFrame:
    """The readings of half-hours that have both directions. With one alone, the other's peaks would be zero."""
    return metered.filter(_HAS_BOTH_DIRECTIONS)


def count_one_direction_half_hours(metered: pl.DataFrame) -> int:
    return metered.filter(~_HAS_BOTH_DIRECTIONS)["interval_start"].n_unique()


def metered_by_point(metered: pl.DataFrame) -> pl.DataFrame:
    """The readings as volumes, with each point of connection as one node."""
    return _as_volumes(metered.with_columns(node=_POINT), pl.col("mwh"))


def _shares_of_meters(node_days: pl.DataFrame, known_nodes: pl.Series) -> pl.DataFrame:
    """Each node's share of its point of connection's readings in each direction.

    The first choice of weights is the nodes' energy in the cases. The second, for injection only, is equal
    weights for the generating units.
    """
    candidates = []
    for direction in _DIRECTIONS:
        energy = totals(node_days, ["node"], weight=f"{direction}_mwh")
        candidates.append(energy.with_columns(direction=pl.lit(direction), choice=1))
    units = known_nodes.unique().to_frame("node").filter(IS_GENERATING_UNIT)
    candidates.append(units.with_columns(weight=1.0, direction=pl.lit("injection"), choice=2))

    weights = (
        pl.concat(candidates).filter(pl.col("weight") > 0).with_columns(POINT_OF_CONNECTION.alias(_POINT))
    )
    best_choice = weights.filter(pl.col("choice") == pl.col("choice").min().over(_METER))
    return best_choice.with_columns(share=share_of("weight", *_METER))


def metered_by_node(metered: pl.DataFrame, node_days: pl.DataFrame, known_nodes: pl.Series) -> pl.DataFrame:
    """Meters are by point of connection. Its nodes share each direction as they do in the month's cases.

    Where the cases show no flow that way, injection goes equally to the generating units known there, and
    otherwise it all goes to the node named after the point of connection.
    """
    readings = metered.join(_shares_of_meters(node_days, known_nodes), on=_METER, how="left")
    readings = readings.with_columns(node=pl.coalesce("node", _POINT))
    return _as_volumes(readings, pl.col("mwh") * pl.col("share").fill_null(1))


def case_prices(intervals: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """Each half-hour's time-weighted price at each node that is named after its point of connection."""
    prices = nodes.drop_nulls("price").unique(["interval_start", "node"], keep="first")
    timed = prices.join(intervals.select("interval_start", "hours"), on="interval_start")
    return timed.group_by(pl.col("interval_start").dt.truncate("30m"), pl.col("node").alias(_POINT)).agg(
        case_price=total(pl.col("price") * pl.col("hours")) / total("hours")
    )


def with_case_prices(final_prices: pl.DataFrame, prices_in_cases: pl.DataFrame) -> pl.DataFrame:
    """The final prices, each beside its row of `case_prices` if it has one."""
    return final_prices.join(
        prices_in_cases, on=["interval_start", _POINT], how="left", maintain_order="left"
    )
