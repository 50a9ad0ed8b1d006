"""The demo's FTR patterns, and what it needs to share out its last year's rentals."""

import polars as pl

from tpm_pipeline.contracts import calendar

from .grid import Grid

SETTINGS = ""
# What was received, as a multiple of the branch rentals, in each of the last months: wash-ups make them differ.
_SCALERS = [0.97, 1.04]


def patterns(grid: Grid, count: int) -> pl.DataFrame:
    """Transfers each way between pairs of 220 kV hubs, the first of them from end to end of the country."""
    hubs = grid.nodes.filter(pl.col("kind") == "price", pl.col("node").str.ends_with("2201"))["node"]
    rows = []
    for number in range(count):
        step = number // 2 * len(hubs) // count
        source, sink = (hubs[step], hubs[-1 - step])[:: -1 if number % 2 else 1]
        mw = 200.0 if number % 2 else 300.0
        rows += [(f"{source} to {sink}", source, mw), (f"{source} to {sink}", sink, -mw)]
    return pl.DataFrame(rows, ["pattern", "hub", "mw"], orient="row")


def _received(branches: pl.DataFrame) -> pl.DataFrame:
    flow, start, end = pl.col("flow_mw"), pl.col("from_price"), pl.col("to_price")
    lost = (pl.col("loss_mw") + pl.col("fixed_loss_mw")) * pl.when(flow >= 0).then(end).otherwise(start)
    month = pl.col("interval_start").dt.convert_time_zone(calendar.TIME_ZONE).dt.strftime("%Y-%m")
    sums = branches.group_by(month=month).agg(amount=(flow * (end - start) - lost).sum() / 2)
    last = sums.sort("month").tail(len(_SCALERS))
    return last.with_columns((pl.col("amount") * pl.Series(_SCALERS[: last.height])).round(2))


def reference_tables(grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """A transformer to a customer's own bus is its connection asset. Allocators follow peaks."""
    owned = grid.nodes.drop_nulls("customer")
    ends = pl.concat(grid.branches.select("branch", at=end) for end in ("start", "end"))
    peaks = nodes.group_by("node").agg(pl.col("generation_mw", "load_mw").max().clip(0))
    south = grid.buses["island"].gather(owned["at"]) == 0
    allocators = (
        owned.with_columns(south=south)
        .join(peaks, on="node")
        .group_by("customer")
        .agg(
            hami_kw=(1000 * pl.col("generation_mw") * pl.col("south")).round().sum(),
            interconnection_charge=(95_000 * pl.col("load_mw")).round().sum(),
        )
    )
    return {
        "ftr_patterns": patterns(grid, 2),
        "rentals_received": _received(branches),
        "connection_assets": ends.join(owned, on="at").select("branch", "customer").sort("branch"),
        "rental_allocators": allocators.sort("customer"),
    }
