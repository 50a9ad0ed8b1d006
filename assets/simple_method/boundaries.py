"""Determining the connection regions from a period's flows."""

from collections.abc import Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_file,
    stored_tables,
)
from tpm_pipeline.assets.raw.grid import GRID, TRACED, one_interval
from tpm_pipeline.assets.tracing.flows import traced_hours
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.investment_inputs import Interfaces
from tpm_pipeline.contracts.investments import ProposedRegions, RegionTests
from tpm_pipeline.contracts.market import BranchFlows, Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.boundaries.determination import determine, node_regions
from tpm_pipeline.settings import RegionDetermination
from tpm_pipeline.storage.files import write_csv
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.tables import scan_rows
from tpm_pipeline.storage.work import Work


def _where_last_seen(work: Work, last: Network) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of nodes and branches that show every node of the period. Some sources leave out an idle node."""
    seen, when = last.nodes.cast(AS_TEXT), pl.col("interval_start")
    absent = set(work.read(Nodes)["node"]) - set(last.node_names)
    for path in reversed(work.files(NodeFlows)):
        if absent:
            rows = scan_rows(NodeFlows, [path]).collect().filter(pl.col("node").is_in(absent))
            seen = pl.concat([seen, rows.filter(when == when.max().over("node"))])
            absent -= set(rows["node"])
    return seen, work.read(BranchFlows, when.is_in(seen["interval_start"].unique().implode()))


@dg.multi_asset(
    **stored_tables(
        RegionTests,
        ProposedRegions,
        deps=[Coverage, *GRID, Nodes, reference(Interfaces), settings(RegionDetermination)],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def region_tests(work: Work) -> None:
    work.skip_without(Coverage, *GRID, Nodes)
    listed = work.reference(Interfaces)
    if not (work.settings(RegionDetermination).enabled or listed.rows.height):
        raise Skip("[region_determination] is off, and reference/interfaces.csv has no rows")
    hours, paths = work.read(Intervals, TRACED).select("interval_start", "hours"), work.files(BranchFlows)

    def batches() -> Iterator[pl.DataFrame]:
        for path in paths:
            rows = pl.read_parquet(
                path, columns=["interval_start", "branch", "flow_mw"], glob=False, hive_partitioning=False
            )
            yield rows.join(hours, on="interval_start", maintain_order="left")

    # The grid is that of the period's end, when the last few days had fewest outages.
    counts = pl.read_parquet(paths[-1], glob=False, hive_partitioning=False).group_by("interval_start").len()
    last = one_interval(work, counts.sort("len", "interval_start")["interval_start"][-1])
    work.note(listed.unknown("branch", set(last.branch_names), "service at the period's end"))
    found = determine(last, batches, traced_hours(work), listed.rows)
    regions = node_regions(last, found.regions, *_where_last_seen(work, last))
    work.note(found.notes)
    if unplaced := some(regions.filter(pl.col("region").is_null())["node"].sort()):
        work.note([f"Not on the grid at the period's end, so in no proposed region: {unplaced}."])
    work.write(RegionTests, found.tests)
    work.write(ProposedRegions, regions.drop_nulls())


@dg.multi_asset(
    **stored_file(
        "regions_draft",
        "drafts/regions-{}.csv",
        "drafts/regions-PERIOD.csv: the proposed regions, to copy to reference/ and name in the period's settings.",
        deps=[ProposedRegions],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def regions_draft(work: Work) -> None:
    work.skip_without(ProposedRegions)
    write_csv(work.path, work.read(ProposedRegions))
