"""Nodes' offtake and injection, by half-hour and by day."""

import polars as pl

from tpm_pipeline.contracts import calendar

from .network import INJECTION, OFFTAKE
from .sums import total, totals


def node_volumes(intervals: pl.DataFrame, nodes: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """interval_start, hours, node, offtake_mw and injection_mw, for the rows that have any."""
    rows = nodes.select("interval_start", "node", *kept, offtake_mw=OFFTAKE, injection_mw=INJECTION)
    busy = rows.filter((pl.col("offtake_mw") > 0) | (pl.col("injection_mw") > 0))
    return busy.join(intervals.select("interval_start", "hours"), on="interval_start", maintain_order="left")


def node_days(volumes: pl.DataFrame) -> pl.DataFrame:
    """Each day's energy, and its highest half-hour mean: a five-minute spike does not set an AMD."""
    half_hours = totals(
        volumes.with_columns(half_hour=pl.col("interval_start").dt.truncate("30m")),
        ["half_hour", "node"],
        offtake=pl.col("offtake_mw") * pl.col("hours"),
        injection=pl.col("injection_mw") * pl.col("hours"),
    )
    return half_hours.group_by("node", trading_date=calendar.trading_date(pl.col("half_hour"))).agg(
        offtake_mwh=total("offtake"),
        injection_mwh=total("injection"),
        peak_offtake_mw=pl.col("offtake").max() * 2,
        peak_injection_mw=pl.col("injection").max() * 2,
    )
