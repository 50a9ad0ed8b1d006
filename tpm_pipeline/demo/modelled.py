"""The demo's modelled investment: a year of metering, a river, and the synthetic grid's own Book tables.

The Book's shipped prices, costs and link losses still apply. Its New Zealand plant and demand are replaced.
"""

from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.market_model import book
from tpm_pipeline.contracts.market_model.case import ISLANDS, NORTH_ISLAND, SOUTH_ISLAND
from tpm_pipeline.contracts.table import Contract, conform, empty, name_of
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .grid import Grid
from .jade_folder import write_jade_folder
from .metering import MeteredPlant, write_metering

MODEL = "link"
BASE_YEAR = 2023
YEARS = 4
_RIVERS = "models/rivers"
SETTINGS = f"""
# Far smaller than a real study's model, so that it solves in seconds.
[models.{MODEL}]
jade = "{_RIVERS}"
hvdc_north_mw = {{ counterfactual = 250, factual = 600 }}
base_year = {BASE_YEAR}
start_year = {BASE_YEAR + 2}
years = {YEARS}
run_off_years = 1
stage_weeks = 13
blocks = 3
scenarios = ["reference"]
seeds = 2
samples = 4
check_paths = 20
last_sample_year = {BASE_YEAR}
"""
_LOAD_FACTOR = 0.55
_MEAN_HYDRO_MW = 750
_FUELS = {"hydro": "Hydro", "thermal": "Gas", "wind": "Wind"}
_UNUSED = [book.BookCogeneration, book.BookRepowering, book.BookLakes, book.BookPlaceholders]


def _nodes(grid: Grid) -> pl.DataFrame:
    island = grid.buses["island"].gather(grid.nodes["at"]).replace_strict({0: SOUTH_ISLAND, 1: NORTH_ISLAND})
    nodes = grid.nodes.with_columns(island=island, location=POINT_OF_CONNECTION)
    return nodes.with_columns(
        plant=pl.format("{} {}", pl.col("location").str.head(3), "kind"),
        metered_plant=pl.col("location").str.head(3).str.to_lowercase(),
    )


def _existing_plant(nodes: pl.DataFrame) -> pl.DataFrame:
    """Southern hydro lies on the river. Northern hydro is left to repeat its metered year."""
    hydro = nodes.filter(kind="hydro", island=SOUTH_ISLAND).with_columns(
        capacity_mw=(1.3 * pl.col("mw")).round(),
        type=pl.lit("controlled_hydro"),
        jade_station=pl.format("River1_station_{}", pl.int_range(1, pl.len() + 1)),
    )
    thermal = nodes.filter(kind="thermal").with_columns(
        capacity_mw=pl.col("mw").round(),
        type=pl.lit("thermal_commitment"),
        fuel=pl.lit("gas"),
        gj_per_mwh=7.5 + 3 * pl.int_range(pl.len()),
    )
    wind = nodes.filter(kind="wind").with_columns(
        capacity_mw=pl.col("mw").round(), type=pl.lit("wind"), wind_region="island"
    )
    return pl.concat([hydro, thermal, wind], how="diagonal").with_columns(technology="kind")


def _candidates(nodes: pl.DataFrame) -> pl.DataFrame:
    """Each is beside a plant of its own kind."""
    beside = nodes.filter(pl.col("kind").is_in(["wind", "thermal"])).unique(["island", "kind"], keep="first")
    is_wind = pl.col("kind") == "wind"
    return beside.sort("plant").with_columns(
        plant=pl.format("New {}", "plant"),
        technology="kind",
        capacity_mw=300,
        bus="location",
        wind_region=pl.when(is_wind).then("island"),
        fuel=pl.when(~is_wind).then(pl.lit("gas")),
        gj_per_mwh=pl.when(~is_wind).then(11),
        capital_per_kw=pl.when(is_wind).then(2600).otherwise(1000),
        fixed_cost_per_kw=20,
        earliest_year=BASE_YEAR + 2,
    )


def _book_tables(nodes: pl.DataFrame) -> dict[Contract, pl.DataFrame]:
    existing = _existing_plant(nodes)
    scenario = {"scenario": "reference", "demand_year": 2050, "demand_twh": 16, "cost_decline": "moderate"}
    tables = {
        book.BookPlants: existing,
        book.BookPlantSites: existing,
        book.BookCandidates: _candidates(nodes),
        book.BookScenarios: pl.DataFrame([scenario]),
        book.BookIndustrialLoads: nodes.filter(kind="industry").with_columns(outside_total=False),
        book.BookWindRegions: pl.DataFrame({"region": ISLANDS, "island": ISLANDS, "capacity_factor": 0.4}),
        book.BookWindShapes: nodes.filter(kind="wind").with_columns(region="island"),
    }
    tables = {
        table: conform(table, rows.with_columns(source=pl.lit("synthetic"))) for table, rows in tables.items()
    }
    return tables | {table: empty(table) for table in [*_UNUSED, book.BookCandidateSites]}


def write_model(folder: Path, grid: Grid, seed: int = 1) -> None:
    """All that the model of SETTINGS needs, but for a regions file that gives each node's island."""
    nodes = _nodes(grid)
    loads = nodes.filter(pl.col("kind").is_in(["load", "industry"]))
    plants = [
        MeteredPlant(row["metered_plant"], row["location"], _FUELS[row["kind"]], row["mw"])
        for row in nodes.filter(pl.col("kind").is_in(list(_FUELS))).iter_rows(named=True)
    ]
    mean_load_mw = dict(loads.select("location", _LOAD_FACTOR * pl.col("mw")).iter_rows())
    write_metering(folder / "market", BASE_YEAR, mean_load_mw, plants, seed)
    write_jade_folder(
        folder / _RIVERS,
        river_count=1,
        station_count=nodes.filter(kind="hydro", island=SOUTH_ISLAND).height,
        canal_count=1,
        catchment_count=1,
        mean_hydro_mw=_MEAN_HYDRO_MW,
        seed=seed,
    )
    (folder / "reference").mkdir(exist_ok=True)
    for table, rows in _book_tables(nodes).items():
        rows.write_csv(folder / f"reference/{name_of(table)}.csv")
