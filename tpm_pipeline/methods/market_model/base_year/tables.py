"""The base year's tables, from its metering."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.base_year import (
    BaseBlocks,
    BaseDemand,
    BaseLoads,
    BaseOutput,
    BasePlants,
    BaseShapes,
)
from tpm_pipeline.contracts.market_model.case import Tables, of_one_case

from .blocks import Blocks, load_blocks, residual_load
from .metering import PLANT_AT_POINT, Metering
from .readings import HALF_HOUR
from .solar import solar_shapes
from .wind import wind_farms, wind_shapes


class ShapeAssumptions(NamedTuple):
    """The rows of book_wind_regions.csv, book_wind_shapes.csv and book_solar.csv."""

    wind_regions: pl.DataFrame
    wind_farms: pl.DataFrame
    solar: pl.DataFrame


class BaseYearTables(NamedTuple):
    tables: Tables
    notes: list[str]


def locations_of(metering: Metering) -> set[str]:
    """The points that need an island."""
    with_demand = metering.export.meters["location"].filter(metering.demand_mw.sum(axis=1) > 0)
    return {*with_demand, *metering.output.meters["location"]}


def base_year(
    metering: Metering,
    islands: dict[str, str],
    assumptions: ShapeAssumptions,
    year: int,
    stage_weeks: int,
    block_count: int,
) -> BaseYearTables:
    """Paragraph 59: half-hourly demand, output and shapes, all in the same load blocks."""
    plants = _plants(metering, islands)
    named_farms = assumptions.wind_farms.with_columns(pl.col("metered_plant").str.to_lowercase())
    farms = wind_farms(metering.output, set(named_farms["metered_plant"]))
    island_of_plant = dict(plants.select("metered_plant", "island").iter_rows())
    wind, notes = wind_shapes(farms, island_of_plant, assumptions.wind_regions, named_farms)
    solar = solar_shapes(metering.starts, assumptions.solar)

    national_mw = metering.demand_mw.sum(axis=0)
    national_solar = sum(solar.values(), np.zeros(len(national_mw)))
    residual_mw = residual_load(national_mw, farms.national_shape, national_solar)
    blocks = load_blocks(year, metering.starts, residual_mw, stage_weeks, block_count)

    has_demand = metering.demand_mw.sum(axis=1) > 0
    loads = _loads(metering, islands).filter(has_demand)
    tables: Tables = {
        BaseBlocks: blocks.rows,
        BaseLoads: loads,
        BaseDemand: _in_blocks(blocks, loads.select("location"), metering.demand_mw[has_demand], "load_mw"),
        BasePlants: plants,
        BaseOutput: _in_blocks(blocks, plants.select(PLANT_AT_POINT), metering.output.mw, "output_mw"),
        BaseShapes: pl.concat([_shapes(blocks, "wind", wind), _shapes(blocks, "solar", solar)]),
    }
    conformed = {table: of_one_case(table, rows) for table, rows in tables.items()}
    return BaseYearTables(conformed, [*metering.notes, *notes, _balance(loads, plants)])


def _island(islands: dict[str, str]) -> pl.Expr:
    return pl.col("location").replace_strict(islands, default=None, return_dtype=pl.String)


def _loads(metering: Metering, islands: dict[str, str]) -> pl.DataFrame:
    national_peak = metering.demand_mw.sum(axis=0).argmax()
    return metering.export.meters.with_columns(
        island=_island(islands),
        export_mwh=metering.export.mw.sum(axis=1) * HALF_HOUR,
        gross_mwh=metering.demand_mw.sum(axis=1) * HALF_HOUR,
        at_peak_mw=metering.demand_mw[:, national_peak],
    )


def _plants(metering: Metering, islands: dict[str, str]) -> pl.DataFrame:
    return metering.output.meters.with_columns(
        island=_island(islands),
        generation_mwh=metering.output.mw.sum(axis=1) * HALF_HOUR,
        greatest_mw=metering.output.mw.max(axis=1),
    )


def _in_blocks(blocks: Blocks, names: pl.DataFrame, series: np.ndarray, column: str) -> pl.DataFrame:
    rows = names.join(blocks.rows.select("week", "block"), how="cross", maintain_order="left_right")
    return rows.with_columns(pl.Series(column, blocks.means(series).ravel()))


def _shapes(blocks: Blocks, technology: str, by_region: dict[str, np.ndarray]) -> pl.DataFrame:
    regions = pl.Series("region", list(by_region), pl.String).to_frame()
    series = np.array(list(by_region.values())).reshape(len(by_region), blocks.weights.shape[1])
    rows = _in_blocks(blocks, regions, series, "capacity_factor")
    return rows.with_columns(pl.col("capacity_factor").clip(0, 1), technology=pl.lit(technology))


def _balance(loads: pl.DataFrame, plants: pl.DataFrame) -> str:
    export, gross = (loads[column].to_numpy().sum() / 1000 for column in ("export_mwh", "gross_mwh"))
    generation = plants["generation_mwh"].to_numpy().sum() / 1000
    return (
        f"The base year has {gross:,.0f} GWh of demand, of which embedded plant met {gross - export:,.0f}, and "
        f"{generation:,.0f} GWh of metered generation. The difference is losses, less any plant that EMI does not list."
    )
