"""EMI's supply points table, and the customers that are drafted from it for a study that lists none."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, stored_tables
from tpm_pipeline.assets.common.inputs import SUPPLY_POINT_FILES
from tpm_pipeline.contracts.datasets import DraftCustomers, MeteredVolumes, SupplyPoints
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.methods.raw import drafting
from tpm_pipeline.sources import emi
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _latest_supply_points_table(work: Work) -> pl.DataFrame:
    """Of several editions, the one whose name sorts last is taken as the latest."""
    files = sorted(work.undated_files(emi.SUPPLY_POINTS.kind), key=lambda file: file.path.name)
    staged_parts = sorted(files[-1].staging.glob("*.parquet")) if files else []
    if not staged_parts:
        raise Skip("market/ has no network supply points table")
    if len(files) > 1:
        work.note([f"Of the supply points tables, {files[-1].label} is used: its name sorts last."])
    return pl.read_parquet(staged_parts, glob=False)


@dg.multi_asset(
    **stored_tables(
        SupplyPoints, deps=[Nodes, MeteredVolumes, SUPPLY_POINT_FILES], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def supply_points(work: Work) -> None:
    """Store who was connected at each point of connection in the month."""
    if not (work.files(Nodes) or work.files(MeteredVolumes)):
        raise Skip("the month has neither cases nor meter readings")
    work.write(SupplyPoints, emi.supply_points(_latest_supply_points_table(work), work.partition.name))


@dg.multi_asset(
    **stored_tables(
        DraftCustomers, deps=[SupplyPoints, Nodes, MeteredVolumes], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def draft_customers(work: Work) -> None:
    """Draft the month's customers at each node."""
    work.skip_without(SupplyPoints)
    draft = drafting.draft_customers(work.read(Nodes), work.read(SupplyPoints), work.read(MeteredVolumes))
    work.write(DraftCustomers, draft)
