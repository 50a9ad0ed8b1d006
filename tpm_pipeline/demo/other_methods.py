"""The demo's comparison of measures, its generators' types, and a month of three accounts on the Irish tariff."""

from datetime import datetime

import numpy as np
import polars as pl

from .grid import Grid

SETTINGS = """
[comparison]
measures = ["average_flows", "shift_factors", "minimum_distance"]

[measures]
sample_every = 11

[irish_tariff]
bandwidth = 0.2
unauthorised_capacity_rate = 600
"""
# The account, its schedule, voltage and MIC, and its peak in kW.
_ACCOUNTS = [
    ("Tansy Cement", "DTS-T", "transmission", 24.0, 21_000),
    ("Umber Foods", "DTS-D1", "38kV", 3.0, 3100),
    ("Vetch Bakery", "DTS-D2", "LV", None, 80),
]


def _readings() -> pl.DataFrame:
    starts = pl.datetime_range(datetime(2022, 2, 1), datetime(2022, 3, 1), "15m", closed="left", eager=True)
    shape = 0.75 - 0.25 * np.cos(2 * np.pi * (np.arange(len(starts)) - 8) / 96)
    return pl.concat(
        pl.select(
            account=pl.lit(account),
            day=starts.dt.date(),
            time=starts.dt.strftime("%H:%M"),
            kw=pl.Series(peak * shape).round(1),
        )
        for account, *_, peak in _ACCOUNTS
    )


def reference_tables(grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    wind = grid.nodes.filter(kind="wind")
    return {
        "generators": wind.select("node", capacity_mw=pl.col("mw").round(), type=pl.lit("wind")),
        "demand_accounts": pl.DataFrame(
            [row[:4] for row in _ACCOUNTS], ["account", "schedule", "voltage", "mic_mw"], orient="row"
        ),
        "meter_readings": _readings(),
        "unit_trips": pl.DataFrame(
            {"account": "Kestrel Hydro", "day": "2022-02-09", "trip": "direct", "mw": 180}
        ),
    }
