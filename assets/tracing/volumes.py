"""Nodes' offtake and injection, from the cases or from the dataset that the settings name."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import MONTH_REGIONS
from tpm_pipeline.assets.raw.datasets import dispatch_half_hours
from tpm_pipeline.assets.simple_method.period_regions import month_region_maps
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.contracts.datasets import (
    DatasetCustomerVolumes,
    DatasetNodeDays,
    DispatchVolumes,
    DraftCustomers,
    MeteredVolumes,
)
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import CustomerVolumes, NodeRegions
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import NodeDays
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.raw import datasets
from tpm_pipeline.methods.simple_method import regional_benefits, regions
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work

_DATASET_OF_SOURCE: dict[str, Contract] = {"metered": MeteredVolumes, "dispatch": DispatchVolumes}
_IN_PLACE_OF: dict[Contract, Contract] = {NodeDays: DatasetNodeDays, CustomerVolumes: DatasetCustomerVolumes}


class DailyVolumes:
    """Each node's energy and highest half-hour on each day. A batch holds whole days."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.days: list[pl.DataFrame] = []

    def add(self, net: Network) -> None:
        half_hours = volumes.half_hours(volumes.node_volumes(net.intervals, net.nodes))
        self.days.append(volumes.node_days(half_hours))

    def write(self) -> None:
        self.work.write(NodeDays, pl.concat(self.days))


def _metered_half_hours(work: Work, known_nodes: pl.Series) -> pl.DataFrame:
    readings = work.read(MeteredVolumes)
    if incomplete := datasets.count_one_direction_half_hours(readings):
        left_out = counted(incomplete, "metered half-hour")
        work.note([f"Not used, for lack of either Grid_export or Grid_import: {left_out}."])
    return datasets.metered_by_node(datasets.with_both_directions(readings), work.read(NodeDays), known_nodes)


def dataset_half_hours(work: Work, default_map: pl.DataFrame) -> pl.DataFrame:
    """A month's half-hourly volumes by node, from the dataset that the settings name."""
    if work.settings(Volumes).source == "metered":
        known_nodes = pl.concat([customers_of(work)["node"], default_map["node"]])
        return _metered_half_hours(work, known_nodes)
    return dispatch_half_hours(work)


def _note_nodes_without_region(work: Work, regional_volumes: pl.DataFrame, map_name: str) -> None:
    """No list is given if it would hold every row, as it does in a study that has no regions."""
    outside = volumes.outside_every_region(regional_volumes)
    if 0 < outside.height < regional_volumes.height:
        nodes = some(outside["node"].unique().sort())
        work.note([f"In no region of {map_name}, so without an allocator: {nodes}."])


def dataset_customer_volumes(
    work: Work, half_hours: pl.DataFrame, name: str, region_map: pl.DataFrame, inferred: pl.DataFrame
) -> pl.DataFrame:
    """A month's netted volumes under the named map. `inferred` are its rows of node_regions under that map."""
    regional_volumes = regions.with_regions(half_hours, region_map, inferred)
    _note_nodes_without_region(work, regional_volumes, name)
    netted = regional_benefits.customer_volumes(
        regional_benefits.netted(regional_volumes, customers_of(work))
    )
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
    """Sum the month's volumes by node and by customer, from the dataset that [volumes] source names."""
    source = work.settings(Volumes).source
    if source == "cases" or not work.files(_DATASET_OF_SOURCE[source]):
        raise Skip("[volumes] source names no dataset that this month has")
    inferred = work.read(NodeRegions)
    maps = month_region_maps(work)
    half_hours = dataset_half_hours(work, maps["regions"])
    work.write(DatasetNodeDays, volumes.node_days(half_hours))
    by_map = [
        dataset_customer_volumes(work, half_hours, name, region_map, inferred.filter(region_map=name))
        for name, region_map in maps.items()
    ]
    work.write(DatasetCustomerVolumes, pl.concat(by_map))


def from_source(work: Work, table: Contract) -> Contract:
    """The table of the cases, or its twin from the chosen dataset. The asset's deps must have both."""
    return table if work.settings(Volumes).source == "cases" else _IN_PLACE_OF[table]
