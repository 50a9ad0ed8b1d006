"""The EMI datasets by month: metered volumes, generation by plant, dispatch volumes and final prices."""

from collections.abc import Callable, Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, stored_tables
from tpm_pipeline.assets.common.inputs import DISPATCH_FILES, GENERATION_FILES, METERING_FILES, PRICE_FILES
from tpm_pipeline.assets.raw.grid import TRACED
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.datasets import DispatchVolumes, FinalPrices, MeteredVolumes, PlantGeneration
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.methods.raw import datasets
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.sources import emi
from tpm_pipeline.sources.market import staged
from tpm_pipeline.sources.tables import Layout
from tpm_pipeline.sources.unreadable import Rows
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _read_dataset(work: Work, layout: Layout, convert: Callable[[pl.DataFrame], Rows]) -> Iterator[Rows]:
    """The month's rows of one dataset, converted a few days at a time."""
    files = work.market_files([layout.kind])
    if not files:
        raise Skip(f"market/ has no {layout.kind.replace('_', ' ')} for this month")
    return work.read_market(files, lambda files, days: convert(staged(files, layout, days)))


@dg.multi_asset(
    **stored_tables(MeteredVolumes, deps=[METERING_FILES, "downloads"], partitions_def=MONTHS, optional=True),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def metered_volumes(work: Work) -> None:
    """Store the month's meter readings."""
    for readings, notes in _read_dataset(work, emi.METERED, emi.metered):
        work.note(notes)
        work.write(MeteredVolumes, readings)


@dg.multi_asset(
    **stored_tables(
        PlantGeneration, deps=[GENERATION_FILES, "downloads"], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="1",
)
@for_each_partition
def plant_generation(work: Work) -> None:
    """Store the month's generation by plant."""
    for readings, notes in _read_dataset(work, emi.GENERATION, emi.generation):
        work.note(notes)
        work.write(PlantGeneration, readings)


@dg.multi_asset(
    **stored_tables(
        DispatchVolumes, deps=[DISPATCH_FILES, "downloads"], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def dispatch_volumes(work: Work) -> None:
    """Store the month's dispatched load and generation by node."""
    for rows in _read_dataset(work, emi.DISPATCH, emi.dispatch):
        work.write(DispatchVolumes, rows)


@dg.multi_asset(
    **stored_tables(
        FinalPrices, deps=[Intervals, NodeFlows, PRICE_FILES], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def final_prices(work: Work) -> None:
    """Store the month's final prices, each beside the price in the cases."""
    prices = pl.concat(_read_dataset(work, emi.FINAL_PRICES, emi.final_prices))
    case_prices = [
        datasets.case_prices(intervals.filter(TRACED), nodes.cast(AS_TEXT))
        for nodes, intervals in work.batches(NodeFlows, Intervals)
    ]
    if case_prices:
        prices = datasets.with_case_prices(prices, pl.concat(case_prices))
    work.write(FinalPrices, prices)


def case_half_hours(work: Work) -> pl.DataFrame:
    """The month's half-hourly volumes by node, from the traced intervals."""
    return pl.concat(
        volumes.half_hours(volumes.node_volumes(intervals.filter(TRACED), nodes))
        for nodes, intervals in work.batches(NodeFlows, Intervals)
    )


def dispatch_half_hours(work: Work) -> pl.DataFrame:
    """The same from the dispatch dataset, whose rows each carry their interval's hours."""
    return pl.concat(
        volumes.half_hours(volumes.node_volumes(intervals=rows.unique("interval_start"), nodes=rows))
        for (rows,) in work.batches(DispatchVolumes)
    )
