"""Determining the connection regions from a period's flows."""

from collections.abc import Iterator
from datetime import datetime

import polars as pl

from tpm_pipeline.contracts.investment_inputs import Interfaces
from tpm_pipeline.contracts.investments import ProposedRegions, RegionTests
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.engine.step import Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods.boundaries.determination import determine
from tpm_pipeline.methods.network import Network, network
from tpm_pipeline.settings import RegionDetermination
from tpm_pipeline.sources.cells import as_text
from tpm_pipeline.storage.files import replacing

from .ingest import GRID, TRACED
from .tracing import traced_hours


def one_interval(work: Work, start: datetime) -> Network:
    at = pl.col("interval_start") == start
    return network(
        work.read(Intervals, at, TRACED), *(work.read(table, at) for table in (BranchFlows, NodeFlows, Buses))
    )


@step("period", "regions", makes=[RegionTests, ProposedRegions], needs=[Coverage, *GRID, Nodes], quiet=True)
def region_tests(work: Work) -> None:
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

    # Paragraph 401 takes the grid at the period's end: here, when the last few days had fewest outages.
    counts = pl.read_parquet(paths[-1], glob=False, hive_partitioning=False).group_by("interval_start").len()
    last = one_interval(work, counts.sort("len", "interval_start")["interval_start"][-1])
    work.note(listed.unknown("branch", set(last.branch_names), "service at the period's end"))
    tests, regions = determine(last, batches, traced_hours(work), listed.rows)
    work.write(RegionTests, tests)
    work.write(ProposedRegions, regions)


@step("period", "regions", needs=[ProposedRegions], file="drafts/regions-{}.csv", quiet=True)
def regions_draft(work: Work) -> None:
    """drafts/regions-PERIOD.csv: the proposed regions, to copy to reference/ and name in the period's settings."""
    with replacing(work.state.file_of(work.step, work.partition)) as partial:
        work.read(ProposedRegions).with_columns(as_text(pl.all())).write_csv(partial, include_bom=True)
