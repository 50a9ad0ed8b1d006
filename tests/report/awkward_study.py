"""The demo's grid for two days, with names that hold markup and macrons. Its periods are `may` and `june`."""

from datetime import date

import duckdb
import polars as pl

from tests.helpers import build, write
from tpm_pipeline.demo import rentals
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables

TITLE = "Ōtākou </title><img src=x>"
CUSTOMER = 'Tūī & Kōkako </script><img src=x onerror=alert(1)> 50%/"Lines" #1'
ASSET = "Ōhau <b>A</b>/<img src=x> 5% #2"
INVESTMENT = "Whakamārū <i>tower</i> <img src=x>"
_RENAMED = {"Cobalt Networks": CUSTOMER, "CHR_DHS1.1": ASSET, "Pole refurbishment": INVESTMENT}
_SETTINGS = f"""
title = "{TITLE}"

[periods.may]
from = "2024-05"
to = "2024-05"
min_coverage = 0

[periods.june]
from = "2024-06"
to = "2024-06"
min_coverage = 0

[comparison]
measures = ["average_flows"]
"""


def _renamed(rows):
    return rows.with_columns(pl.col(pl.String).replace(_RENAMED))


def _register():
    """One low-value investment, with costs in two pricing years."""
    register = {"investment": INVESTMENT, "value": 5_000_000, "commissioned": date(2024, 8, 1)}
    costs = {"investment": INVESTMENT, "pricing_year": [2025, 2026], "covered_cost": [500_000, 480_000]}
    return {"investment_register": pl.DataFrame(register), "covered_costs": pl.DataFrame(costs)}


def build_awkward_study(folder):
    grid = make_grid(Size())
    branches, nodes = solve(grid, [date(2024, 5, 10), date(2024, 6, 10)], 1)
    write(folder / "tpm.toml", _SETTINGS)
    for name in ("market", "reference"):
        (folder / name).mkdir()
    _renamed(branches.drop("from_price", "to_price")).write_parquet(folder / "market/branch_flows.parquet")
    nodes.write_parquet(folder / "market/node_flows.parquet")
    tables = reference_tables(grid) | rentals.reference_tables(grid, branches, nodes) | _register()
    untraced = pl.DataFrame({"asset": "Never built", "annual_revenue": 1000})
    tables["grid_assets"] = pl.concat([tables["grid_assets"], untraced], how="vertical_relaxed")
    for name, rows in tables.items():
        _renamed(rows).write_csv(folder / f"reference/{name}.csv")
    build(folder, showing=True)
    return folder


def query(study, sql, *parameters):
    """Rows of the study's warehouse, as tuples."""
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as warehouse:
        return warehouse.execute(sql, parameters).fetchall()
