"""Nodes' offtake and injection, by half-hour and by day."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import codes, distinct
from tpm_pipeline.contracts.table import in_time_order
from tpm_pipeline.methods.network import INJECTION, OFFTAKE
from tpm_pipeline.methods.sums import mw_totals


def node_volumes(intervals: pl.DataFrame, nodes: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """interval_start, hours, node, offtake_mw and injection_mw, for the rows that have any."""
    rows = nodes.select("interval_start", "node", *kept, offtake_mw=OFFTAKE, injection_mw=INJECTION)
    busy = rows.filter((pl.col("offtake_mw") > 0) | (pl.col("injection_mw") > 0))
    return busy.join(intervals.select("interval_start", "hours"), on="interval_start", maintain_order="left")


def half_hours(volumes: pl.DataFrame) -> pl.DataFrame:
    """The same, as half-hour means: a five-minute spike does not set an AMD."""
    means = {side: pl.col(side) * pl.col("hours") * 2 for side in ("offtake_mw", "injection_mw")}
    nodes = distinct(volumes["node"])
    rows = volumes.with_columns(
        pl.col("interval_start").dt.truncate("30m"), node=codes(volumes["node"], nodes)
    )
    sums = mw_totals(rows, "node", len(nodes), **means)
    return sums.with_columns(nodes.gather(sums["node"]), hours=0.5)


def node_days(means: pl.DataFrame) -> pl.DataFrame:
    """From half-hour means: each day's energy, and its highest half-hour."""
    means = in_time_order(means)
    starts, nodes = means["interval_start"].unique().sort(), distinct(means["node"])
    dates = pl.select(calendar.trading_date(pl.lit(starts))).to_series()
    days = dates.rle().struct.unnest()
    day = dates.rle_id().gather(means["interval_start"].rle_id()).to_numpy().astype(np.int64)
    cell = day * len(nodes) + codes(means["node"], nodes)
    used = np.flatnonzero(np.bincount(cell))
    day, node = np.divmod(used, max(len(nodes), 1))
    columns = {
        "node": nodes.gather(node),
        "trading_date": days["value"].gather(day),
        "half_hours": days["len"].gather(day),
    }
    for side in ("offtake", "injection"):
        mw, peak = means[f"{side}_mw"].to_numpy(), np.zeros(days.height * len(nodes))
        np.maximum.at(peak, cell, mw)
        columns |= {
            f"{side}_mwh": pl.Series(np.bincount(cell, mw)[used] / 2),
            f"peak_{side}_mw": pl.Series(peak[used]),
        }
    return pl.DataFrame(columns)
