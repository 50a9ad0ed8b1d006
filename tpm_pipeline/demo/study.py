"""The demo study's files."""

from datetime import date
from pathlib import Path

import polars as pl

from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from . import investments, modelled, other_methods, rentals
from .grid import Grid, Size, make_grid
from .jade_folder import write_jade_folder
from .market import solve

_TOPICS = [investments, rentals, other_methods]
MARK = "# A SYNTHETIC study, written by `tpm demo`."
_DAYS = [date(year, month, 15) for year in range(2017, 2023) for month in (3, 7)]
_MODEL_FOLDER = "models/winter"
_SETTINGS = f"""{MARK} The grid, the customers and every figure are invented.
# Its market files are a sample: a late summer day and a winter day in each year. That is why min_coverage is 0.

title = "Synthetic demo"

[periods.smp1]
from = "2016-09"
to = "2021-08"
min_coverage = 0

[periods.smp2]
from = "2017-09"
to = "2022-08"
min_coverage = 0

[scenarios.higher-peak]
peaks = [{{ customer = "Cobalt Networks", amd_scale = 1.06 }}]

[models.winter]
jade = "{_MODEL_FOLDER}"
run = "run.csv"
"""


def reference_tables(grid: Grid) -> dict[str, pl.DataFrame]:
    """Customers, asset revenues, regions and investments for a synthetic grid."""
    owned = grid.nodes.drop_nulls("customer").select("node", "customer", share=1.0)
    shared = grid.nodes.filter(kind="load")["node"][-1]
    halves = pl.DataFrame({"node": shared, "customer": ["Rimu Dairy", "Sorrel Paper"], "share": [0.6, 0.4]})
    lines = grid.branches.filter(~pl.col("is_hvdc"), pl.col("fixed_loss_mw") == 0)
    sites = grid.buses.group_by("site", maintain_order=True).agg(pl.col("voltage_kv").max())
    regions = grid.buses["region"].unique(maintain_order=True)
    simple = [
        ("Pole refurbishment", "HVDC", 1_900_000),
        ("Southern tower painting", regions[0], 650_000),
        ("Rural transformer renewal", regions[1], 420_000),
        ("Northern reconductoring", regions[-4], 800_000),
        ("Northern reconductoring", regions[-2], 1_100_000),
    ]
    return {
        "customers": pl.concat([owned.filter(pl.col("node") != shared), halves]),
        "grid_assets": pl.concat(
            [
                lines.select(
                    asset="branch", annual_revenue=(400 + pl.col("reactance_pu") * 6000).round() * 1000
                ),
                sites.select(asset="site", annual_revenue=pl.col("voltage_kv") * 3000),
            ]
        ),
        "regions": grid.nodes.select("node", "region").with_columns(
            island=grid.buses["island"]
            .gather(grid.nodes["at"])
            .replace_strict({0: "South", 1: "North"}, default=None)
        ),
        "investments": pl.DataFrame(simple, ["investment", "region", "covered_cost"], orient="row"),
    }


def write_demo(folder: Path, seed: int = 1) -> None:
    grid = make_grid(Size(), seed)
    branches, nodes = solve(grid, _DAYS, seed)
    tables = reference_tables(grid)
    for topic in _TOPICS:
        tables |= topic.reference_tables(grid, branches, nodes)
    files = {f"reference/{name}.csv": rows for name, rows in tables.items()}
    for name, rows in (("branch", branches.drop("from_price", "to_price")), ("node", nodes)):
        files[f"market/synthetic_{name}_flows.csv"] = rows.select(
            "interval_start", pl.exclude("interval_start")
        )
    points = grid.nodes.drop_nulls("customer").select(POINT_OF_CONNECTION, "customer", "kind", "at")
    files["market/synthetic_NetworkSupplyPointsTable.csv"] = points.select(
        pl.col("node").alias("POC code"),
        pl.col("customer").alias("Network participant"),
        pl.when(pl.col("kind").is_in(["load", "industry"]))
        .then(pl.lit("GN"))
        .otherwise(pl.lit("GG"))
        .alias("Reconciliation type"),
        *(grid.buses[side].gather(points["at"]).alias(f"NZTM {side}") for side in ("easting", "northing")),
        pl.lit("2010-01-01").alias("Start date"),
    )
    for name, rows in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        rows.write_csv(folder / name, datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    write_jade_folder(folder / _MODEL_FOLDER, seed=seed)
    modelled.write_model(folder, grid, seed)
    settings = [_SETTINGS, modelled.SETTINGS, *(topic.SETTINGS for topic in _TOPICS)]
    (folder / "tpm.toml").write_text("".join(settings), encoding="utf-8")
