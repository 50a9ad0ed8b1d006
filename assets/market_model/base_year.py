"""A model of an investment's base year: a real year of demand and output, in load blocks."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import CASES, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.inputs import MODEL
from tpm_pipeline.contracts.codes import AS_CATEGORIES
from tpm_pipeline.contracts.datasets import MeteredVolumes, PlantGeneration, SupplyPoints
from tpm_pipeline.contracts.market_model.base_year import BASE_YEAR_TABLES
from tpm_pipeline.contracts.market_model.book import BookSolar, BookWindRegions, BookWindShapes
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.table import Contract, empty
from tpm_pipeline.methods.market_model.base_year.islands import islands_of
from tpm_pipeline.methods.market_model.base_year.metering import metering_of_year
from tpm_pipeline.methods.market_model.base_year.tables import ShapeAssumptions, base_year, locations_of
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work

_SHAPE_TABLES: list[Contract] = [BookWindRegions, BookWindShapes, BookSolar]


def _readings(work: Work, table: Contract) -> pl.DataFrame:
    """With names as categories, in which a year's millions of rows take far less memory."""
    return pl.concat([empty(table).cast(AS_CATEGORIES), *(rows for (rows,) in work.batches(table))])


@dg.multi_asset(
    **stored_tables(
        *BASE_YEAR_TABLES,
        deps=[
            MODEL,
            MeteredVolumes,
            PlantGeneration,
            SupplyPoints,
            reference(Regions),
            *map(reference, _SHAPE_TABLES),
        ],
        partitions_def=CASES,
        optional=True,
    ),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_base_year(work: Work) -> None:
    """Put the base year's demand, output, and wind and solar shapes in load blocks."""
    model = work.model
    if not model.is_of_an_investment or model.base_year is None:
        raise Skip("the model is not of an investment")
    metering = metering_of_year(
        _readings(work, MeteredVolumes), _readings(work, PlantGeneration), model.base_year
    )
    islands = islands_of(locations_of(metering), work.reference(Regions).rows, work.read(SupplyPoints))
    assumptions = ShapeAssumptions(*(work.reference(table).rows for table in _SHAPE_TABLES))
    year = base_year(metering, islands, assumptions, model.base_year, model.stage_weeks, model.blocks)
    work.note(year.notes)
    for table in BASE_YEAR_TABLES:
        work.write(table, year.tables[table])
