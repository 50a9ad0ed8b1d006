"""The demo's register: an investment by each method, a new customer, and candidate boundaries."""

from datetime import date
from itertools import product

import polars as pl

from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .grid import Grid

SETTINGS = """
[standard_methods]
min_coverage = 0
"""
_SIMPLE, _RESILIENCY, _MARKET = "Northern reconductoring", "Southern flood protection", "Third pole"
_DECIDED, _LINK = date(2021, 11, 1), "HVDC north"
_TYPES = {
    "load": "non_industrial",
    "industry": "industrial",
    "hydro": "controlled_hydro",
    "thermal": "thermal_commitment",
    "wind": "wind",
}
_GROWTH = {"Reference": 0.01, "Growth": 0.025}
_YEARS = range(2025, 2045)


def _interfaces(grid: Grid) -> pl.DataFrame:
    """The circuits between each pair of HV regions."""
    here, there = (grid.buses["region"].gather(grid.branches[end]) for end in ("start", "end"))
    crossing = (here != there) & there.str.ends_with("_HV") & ~grid.branches["is_hvdc"]
    return grid.branches.select(interface=here + " to " + there, branch="branch").filter(crossing)


def _model_results(nodes: pl.DataFrame) -> pl.DataFrame:
    """Invented: in wet hours the link binds, and the pole lets southern hydro displace northern thermal plant."""
    blocks = pl.DataFrame(
        list(product(["factual", "counterfactual"], _GROWTH, _YEARS, ["wet", "other"])),
        ["case", "scenario", "year", "block"],
        orient="row",
    )
    kind, north = pl.col("kind"), pl.col("region") == "North"
    wet = pl.col("block") == "wet"
    bound = wet & (pl.col("case") == "counterfactual")
    growth = 1 + pl.col("scenario").replace_strict(_GROWTH) * (pl.col("year") - 2020)
    shifted = pl.when(north).then(40 * (kind == "thermal")).otherwise(-40 * (kind == "hydro")) * bound
    takes = kind.is_in(["load", "industry"])
    return blocks.join(nodes, how="cross").select(
        *blocks.columns,
        "node",
        hours=pl.when(wet).then(1200).otherwise(7560),
        price=pl.when(bound & north).then(130).when(bound).then(40).otherwise(85),
        load_mw=pl.when(takes)
        .then(pl.col("mw") * pl.when(kind == "load").then(growth).otherwise(1))
        .round(1),
        generation_mw=pl.when(~takes).then(0.5 * pl.col("mw") * growth + shifted).round(1),
    )


def _market_model(grid: Grid) -> dict[str, pl.DataFrame]:
    island = grid.buses["island"].gather(grid.nodes["at"]).replace_strict({0: "South", 1: "North"})
    nodes = grid.nodes.with_columns(region=island).filter(pl.col("kind") != "price")
    binding = [(scenario, year, "wet", _LINK) for scenario, year in product(_GROWTH, _YEARS)]
    tables = {
        "model_nodes": nodes.select(
            "node",
            "region",
            type=pl.col("kind").replace_strict(_TYPES),
            cost_per_mwh=pl.when(pl.col("kind") == "thermal").then(70),
        ),
        "model_results": _model_results(nodes),
        "binding_constraints": pl.DataFrame(
            binding, ["scenario", "year", "block", "constraint_name"], orient="row"
        ),
        "constraint_sides": pl.DataFrame(
            {"constraint_name": _LINK, "region": ["South", "North"], "side": ["upstream", "downstream"]}
        ),
    }
    return {name: rows.select(pl.lit(_MARKET).alias("investment"), pl.all()) for name, rows in tables.items()}


def reference_tables(grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    register = [
        {"investment": _SIMPLE, "value": 18_000_000, "commissioned": date(2022, 2, 1)},
        {
            "investment": _RESILIENCY,
            "value": 35_000_000,
            "commissioned": date(2023, 6, 1),
            "decided": _DECIDED,
        }
        | {"return_period_years": 100, "unserved_gwh": 6, "regions": "South"},
        {"investment": _MARKET, "value": 120_000_000, "commissioned": date(2024, 5, 1), "decided": _DECIDED},
    ]
    costs = [
        (name, year, round(cost * 0.97 ** (year - 2024)))
        for name, cost in ((_SIMPLE, 1_900_000), (_RESILIENCY, 2_800_000), (_MARKET, 9_600_000))
        for year in range(2024, 2028)
    ]
    like = grid.nodes.filter(kind="load", customer="Cobalt Networks").select(
        pl.format("{}@{}", "customer", POINT_OF_CONNECTION)
    )
    newcomer = {"customer": "Tūī Data Centres", "from_date": date(2025, 10, 1), "ira": 260_000}
    return {
        "interfaces": _interfaces(grid),
        "investment_register": pl.DataFrame(register),
        "covered_costs": pl.DataFrame(costs, ["investment", "pricing_year", "covered_cost"], orient="row"),
        "new_customers": pl.DataFrame(
            [{"investment": name, **newcomer, "comparators": like.item(0, 0)} for name in (_SIMPLE, _MARKET)]
        ),
        **_market_model(grid),
    }
