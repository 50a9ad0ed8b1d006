"""Nodes' offtake and injection, by half-hour and by day."""

import polars as pl

from tpm_pipeline.contracts import calendar

from .network import INJECTION, OFFTAKE
from .sums import mw_totals, total


def node_volumes(intervals: pl.DataFrame, nodes: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """interval_start, hours, node, offtake_mw and injection_mw, for the rows that have any."""
    rows = nodes.select("interval_start", "node", *kept, offtake_mw=OFFTAKE, injection_mw=INJECTION)
    busy = rows.filter((pl.col("offtake_mw") > 0) | (pl.col("injection_mw") > 0))
    return busy.join(intervals.select("interval_start", "hours"), on="interval_start", maintain_order="left")


def half_hours(volumes: pl.DataFrame) -> pl.DataFrame:
    """The same, as half-hour means: a five-minute spike does not set an AMD."""
    means = {side: pl.col(side) * pl.col("hours") * 2 for side in ("offtake_mw", "injection_mw")}
    rows = volumes.with_columns(pl.col("interval_start").dt.truncate("30m"))
    return mw_totals(rows, ["interval_start", "node"], **means).with_columns(hours=0.5)


def node_days(means: pl.DataFrame) -> pl.DataFrame:
    """From half-hour means: each day's energy, and its highest half-hour."""
    starts = means.select(pl.col("interval_start").unique())
    days = starts.with_columns(trading_date=calendar.trading_date(pl.col("interval_start")))
    rows = means.join(days.with_columns(half_hours=pl.len().over("trading_date")), on="interval_start")
    return rows.group_by("node", "trading_date", "half_hours").agg(
        offtake_mwh=total("offtake_mw") / 2,
        injection_mwh=total("injection_mw") / 2,
        peak_offtake_mw=pl.max("offtake_mw"),
        peak_injection_mw=pl.max("injection_mw"),
    )
