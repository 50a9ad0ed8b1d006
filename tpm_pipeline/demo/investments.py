"""The demo's register: an investment by each method, a new customer, and candidate boundaries."""

from datetime import date
from itertools import product

import polars as pl

from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from . import modelled
from .grid import Grid

SETTINGS = """
[standard_methods]
min_coverage = 0
"""
_SIMPLE = "Northern reconductoring"
_RESILIENCY = "Southern flood protection"
_MARKET = "Third pole"
_MODELLED = "Link reactive support"
_DECIDED = date(2021, 11, 1)
_LINK = "HVDC north"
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
    from_region = grid.buses["region"].gather(grid.branches["start"])
    to_region = grid.buses["region"].gather(grid.branches["end"])
    crosses = (from_region != to_region) & to_region.str.ends_with("_HV") & ~grid.branches["is_hvdc"]
    return grid.branches.select(interface=from_region + " to " + to_region, branch="branch").filter(crosses)


def _model_results(nodes: pl.DataFrame) -> pl.DataFrame:
    """Invented: in wet hours the link binds, and the pole lets southern hydro displace northern thermal plant."""
    blocks = pl.DataFrame(
        list(product(["factual", "counterfactual"], _GROWTH, _YEARS, ["wet", "other"])),
        ["case", "scenario", "year", "block"],
        orient="row",
    )
    kind = pl.col("kind")
    is_north = pl.col("region") == "North"
    is_wet = pl.col("block") == "wet"
    is_load = kind.is_in(["load", "industry"])
    link_binds = is_wet & (pl.col("case") == "counterfactual")
    growth = 1 + pl.col("scenario").replace_strict(_GROWTH) * (pl.col("year") - 2020)
    load_growth = pl.when(kind == "load").then(growth).otherwise(1)
    redispatched_mw = (
        pl.when(link_binds & is_north & (kind == "thermal"))
        .then(40)
        .when(link_binds & ~is_north & (kind == "hydro"))
        .then(-40)
        .otherwise(0)
    )
    return blocks.join(nodes, how="cross").select(
        *blocks.columns,
        "node",
        hours=pl.when(is_wet).then(1200).otherwise(7560),
        price=pl.when(link_binds & is_north).then(130).when(link_binds).then(40).otherwise(85),
        load_mw=pl.when(is_load).then(pl.col("mw") * load_growth).round(1),
        generation_mw=pl.when(~is_load).then(0.5 * pl.col("mw") * growth + redispatched_mw).round(1),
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


def _register() -> pl.DataFrame:
    simple = {"investment": _SIMPLE, "value": 18_000_000, "commissioned": date(2022, 2, 1)}
    resiliency = {
        "investment": _RESILIENCY,
        "value": 35_000_000,
        "commissioned": date(2023, 6, 1),
        "decided": _DECIDED,
        "return_period_years": 100,
        "unserved_gwh": 6,
        "regions": "South",
    }
    market = {
        "investment": _MARKET,
        "value": 120_000_000,
        "commissioned": date(2024, 5, 1),
        "decided": _DECIDED,
    }
    from_our_model = {
        "investment": _MODELLED,
        "value": 60_000_000,
        "commissioned": date(modelled.BASE_YEAR + 1, 9, 1),
        "decided": _DECIDED,
        "life_years": modelled.YEARS,
        "model": modelled.MODEL,
    }
    return pl.DataFrame([simple, resiliency, market, from_our_model])


def _covered_costs() -> pl.DataFrame:
    """Each falls by 3% a year."""
    costs_in_2024 = {_SIMPLE: 1_900_000, _RESILIENCY: 2_800_000, _MARKET: 9_600_000, _MODELLED: 4_500_000}
    rows = [
        (investment, year, round(cost * 0.97 ** (year - 2024)))
        for investment, cost in costs_in_2024.items()
        for year in range(2024, 2028)
    ]
    return pl.DataFrame(rows, ["investment", "pricing_year", "covered_cost"], orient="row")


def _new_customers(grid: Grid) -> pl.DataFrame:
    """A data centre, which is compared with one of a distributor's points of connection."""
    distributors_loads = grid.nodes.filter(kind="load", customer="Cobalt Networks")
    comparator = distributors_loads.select(pl.format("{}@{}", "customer", POINT_OF_CONNECTION)).item(0, 0)
    return pl.DataFrame(
        {
            "investment": [_SIMPLE, _MARKET],
            "customer": "Tūī Data Centres",
            "from_date": date(2025, 10, 1),
            "ira": 260_000,
            "comparators": comparator,
        }
    )


def _adjustment_events() -> pl.DataFrame:
    """Part of a generator's business is sold, and later a paper mill leaves the grid."""
    rows = [
        (date(2026, 7, 1), "sale", "Kestrel Hydro", "Weka Power", 0.25),
        (date(2027, 1, 1), "leaves", "Sorrel Paper", None, None),
    ]
    return pl.DataFrame(rows, ["from_date", "event", "customer", "buyer", "share"], orient="row")


def reference_tables(grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {
        "interfaces": _interfaces(grid),
        "investment_register": _register(),
        "covered_costs": _covered_costs(),
        "new_customers": _new_customers(grid),
        "adjustment_events": _adjustment_events(),
        **_market_model(grid),
    }
