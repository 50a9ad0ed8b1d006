"""Nodes' offtake and injection, by half-hour and by day."""

from typing import NamedTuple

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
    with_energy = rows.filter((pl.col("offtake_mw") > 0) | (pl.col("injection_mw") > 0))
    return with_energy.join(
        intervals.select("interval_start", "hours"), on="interval_start", maintain_order="left"
    )


def half_hours(volumes: pl.DataFrame) -> pl.DataFrame:
    """The same, as half-hour means: a five-minute spike does not set an AMD."""
    # An interval adds its MW to the mean in proportion to the part of the half-hour that it lasted.
    means = {column: pl.col(column) * pl.col("hours") * 2 for column in ("offtake_mw", "injection_mw")}
    nodes = distinct(volumes["node"])
    rows = volumes.with_columns(
        pl.col("interval_start").dt.truncate("30m"), node=codes(volumes["node"], nodes)
    )
    sums = mw_totals(rows, "node", len(nodes), **means)
    return sums.with_columns(nodes.gather(sums["node"]), hours=0.5)


class _Days(NamedTuple):
    dates: pl.Series
    half_hours: pl.Series
    """How many half-hours each date has data for."""
    day_of_row: np.ndarray
    """Each row's position in `dates`."""


def _trading_days(means: pl.DataFrame) -> _Days:
    """The rows are in time order, so each half-hour is one run of rows, and each day one run of half-hours."""
    starts = means["interval_start"].unique().sort()
    date_of_half_hour = pl.select(calendar.trading_date(pl.lit(starts))).to_series()
    runs = date_of_half_hour.rle().struct.unnest()
    half_hour_of_row = means["interval_start"].rle_id()
    day_of_row = date_of_half_hour.rle_id().gather(half_hour_of_row).to_numpy().astype(np.int64)
    return _Days(runs["value"], runs["len"], day_of_row)


def node_days(means: pl.DataFrame) -> pl.DataFrame:
    """From half-hour means: each day's energy, and its highest half-hour."""
    means = in_time_order(means)
    days = _trading_days(means)
    nodes = distinct(means["node"])
    # Each node's day is a cell of a table of days by nodes. NumPy adds into cells in a fixed order, and quickly.
    cell = days.day_of_row * len(nodes) + codes(means["node"], nodes)
    cells_with_data = np.flatnonzero(np.bincount(cell))
    day, node = np.divmod(cells_with_data, max(len(nodes), 1))
    columns = {
        "node": nodes.gather(node),
        "trading_date": days.dates.gather(day),
        "half_hours": days.half_hours.gather(day),
    }
    for direction in ("offtake", "injection"):
        mw = means[f"{direction}_mw"].to_numpy()
        peak_mw = np.zeros(len(days.dates) * len(nodes))
        np.maximum.at(peak_mw, cell, mw)
        columns[f"{direction}_mwh"] = pl.Series(np.bincount(cell, mw)[cells_with_data] / 2)
        columns[f"peak_{direction}_mw"] = pl.Series(peak_mw[cells_with_data])
    return pl.DataFrame(columns)


def outside_every_region(volumes: pl.DataFrame) -> pl.DataFrame:
    """From volumes with a `region`: the rows that have energy and no region."""
    return volumes.filter(pl.col("region").is_null(), pl.col("offtake_mw") + pl.col("injection_mw") > 0)


def nodes_lacking_a_peak(case_peaks: pl.DataFrame, dataset_peaks: pl.DataFrame) -> pl.Series:
    """The nodes, in order, that have an AMD or an AMI in the cases but not in the dataset."""
    both = case_peaks.join(dataset_peaks, on="node", how="left", suffix="_in_dataset").fill_null(0.0)
    lacks_amd = (pl.col("amd_mw") > 0) & (pl.col("amd_mw_in_dataset") == 0)
    lacks_ami = (pl.col("ami_mw") > 0) & (pl.col("ami_mw_in_dataset") == 0)
    return both.filter(lacks_amd | lacks_ami)["node"].sort()
