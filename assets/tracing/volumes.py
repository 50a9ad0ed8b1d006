"""Nodes' offtake and injection, from the cases or from the dataset that the settings name; AMD and AMI."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    PERIOD,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import MONTH_REGIONS
from tpm_pipeline.assets.raw.datasets import half_hourly
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.flows import shortfall
from tpm_pipeline.contracts.datasets import (
    DatasetCustomerVolumes,
    DatasetNodeDays,
    DispatchVolumes,
    DraftCustomers,
    MeteredVolumes,
)
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import CustomerVolumes, NodeRegions
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import Coverage, NodeDays, NodePeaks
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.raw import datasets
from tpm_pipeline.methods.simple_method import regional_benefits, regions
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work

_IN_PLACE_OF: dict[Contract, Contract] = {NodeDays: DatasetNodeDays, CustomerVolumes: DatasetCustomerVolumes}


class DailyVolumes:
    """Each node's energy and highest half-hour on each day. A batch holds whole days."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.days: list[pl.DataFrame] = []

    def add(self, net: Network) -> None:
        self.days.append(
            volumes.node_days(volumes.half_hours(volumes.node_volumes(net.intervals, net.nodes)))
        )

    def write(self) -> None:
        self.work.write(NodeDays, pl.concat(self.days))


def _metered(work: Work, known_nodes: pl.Series) -> pl.DataFrame:
    """The half-hours that have both directions: with one alone, the other's peaks would be zero."""
    readings = work.read(MeteredVolumes)
    both = pl.col("direction").n_unique().over("interval_start") == 2
    if lone := readings.filter(~both)["interval_start"].n_unique():
        work.note(
            [
                f"Not used, for lack of either Grid_export or Grid_import: {counted(lone, 'metered half-hour')}."
            ]
        )
    return datasets.metered_by_node(readings.filter(both), work.read(NodeDays), known_nodes)


def dataset_half_hours(work: Work, default_map: pl.DataFrame) -> pl.DataFrame:
    """A month's half-hourly volumes by node, from the dataset that the settings name."""
    source = work.settings(Volumes).source
    if source == "metered":
        return _metered(work, pl.concat([customers_of(work)["node"], default_map["node"]]))
    return half_hourly(work, source)


def dataset_customer_volumes(
    work: Work, half_hours: pl.DataFrame, name: str, region_map: pl.DataFrame, inferred: pl.DataFrame
) -> pl.DataFrame:
    """A month's netted volumes under the named map. `inferred` are its rows of node_regions under that map."""
    placed = regions.with_regions(half_hours, region_map, inferred)
    lost = placed.filter(pl.col("region").is_null(), pl.col("offtake_mw") + pl.col("injection_mw") > 0)
    if lost.height and lost.height < placed.height:
        work.note([f"In no region of {name}, so without an allocator: {some(lost['node'].unique().sort())}."])
    netted = regional_benefits.customer_volumes(regional_benefits.netted(placed, customers_of(work)))
    return netted.with_columns(region_map=pl.lit(name), hours=half_hours["interval_start"].n_unique() / 2)


@dg.multi_asset(
    **stored_tables(
        DatasetNodeDays,
        DatasetCustomerVolumes,
        deps=[
            MeteredVolumes,
            DispatchVolumes,
            NodeDays,
            NodeRegions,
            DraftCustomers,
            settings(Volumes),
            reference(Customers),
            reference(Regions),
            MONTH_REGIONS,
        ],
        partitions_def=MONTHS,
        optional=True,
    ),
    group_name="tracing",
    code_version="2",
)
@for_each_partition
def dataset_volumes(work: Work) -> None:
    source = work.settings(Volumes).source
    if source == "cases" or not work.files(MeteredVolumes if source == "metered" else DispatchVolumes):
        raise Skip("[volumes] source names no dataset that this month has")
    inferred = work.read(NodeRegions)
    maps = {name: work.reference(Regions, name).rows for name in work.fact("region_maps")}
    half_hours = dataset_half_hours(work, maps["regions"])
    work.write(DatasetNodeDays, volumes.node_days(half_hours))
    by_map = [
        dataset_customer_volumes(work, half_hours, name, region_map, inferred.filter(region_map=name))
        for name, region_map in maps.items()
    ]
    work.write(DatasetCustomerVolumes, pl.concat(by_map))


def from_source(work: Work, table: Contract) -> Contract:
    """The table of the cases, or its twin from the chosen dataset. The step must use both."""
    return table if work.settings(Volumes).source == "cases" else _IN_PLACE_OF[table]


def _refuse_gaps(work: Work, days: pl.DataFrame) -> None:
    source, least = work.settings(Volumes).source, work.period.min_coverage
    have = (
        days.group_by("month", "trading_date")
        .agg(pl.col("half_hours").max())
        .group_by("month")
        .agg(have=pl.sum("half_hours"))
    )
    months = work.read(Coverage).join(have, on="month", how="left").with_columns(pl.col("have").fill_null(0))
    found, whole = months.select("have", "half_hours").sum().row(0)
    if not found or found / whole < least:
        files = "Grid_export and Grid_import" if source == "metered" else "DispatchNodalPricesAndVolumes"
        raise TpmError(
            f"The {source} volumes cover {found:,} of {whole:,} half-hours.{shortfall(months, 'have', least)} "
            f"Add their {files} files to market/, or change [volumes] source in tpm.toml."
        )
    if gaps := shortfall(months.filter(pl.col("traced_half_hours") > 0), "have", 0):
        work.note([f"The {source} volumes do not cover all of the cases.{gaps}"])


@dg.multi_asset(
    **stored_tables(
        NodePeaks,
        deps=[Coverage, NodeDays, DatasetNodeDays, PERIOD, settings(Volumes)],
        partitions_def=PERIODS,
    ),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def node_peaks(work: Work) -> None:
    work.skip_without(Coverage, NodeDays)
    table = from_source(work, NodeDays)
    peaks = work.sql("node_peaks", node_days=table, months=work.period.months)
    if table is not NodeDays:
        _refuse_gaps(work, work.read(table))
        both = (
            work.sql("node_peaks", node_days=NodeDays, months=work.period.months)
            .join(peaks, on="node", how="left")
            .fill_null(0.0)
        )
        lacking = both.filter(
            pl.any_horizontal((pl.col(p) > 0) & (pl.col(f"{p}_right") == 0) for p in ("amd_mw", "ami_mw"))
        )
        if lacking.height:
            work.note(
                [f"Traced, but with no peak in the dataset, so not charged: {some(lacking['node'].sort())}."]
            )
    work.write(NodePeaks, peaks)
