"""Determining the connection regions from a period's flows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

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
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.investment_inputs import Interfaces
from tpm_pipeline.contracts.investments import ProposedRegions, RegionTests
from tpm_pipeline.contracts.market import BranchFlows, Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.boundaries import book, determination
from tpm_pipeline.settings import RegionDetermination
from tpm_pipeline.storage.files import write_csv
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.tables import scan_rows
from tpm_pipeline.storage.work import Work


def _read_flows(path: Path) -> pl.DataFrame:
    """Only the columns that the tests need, since a period's flows are read twice over."""
    return pl.read_parquet(
        path, columns=["interval_start", "branch", "flow_mw"], glob=False, hive_partitioning=False
    )


def _flow_batches(work: Work) -> Iterator[pl.DataFrame]:
    """The traced intervals' branch flows with their hours, a few days at a time."""
    hours = work.read(Intervals, TRACED).select("interval_start", "hours")
    for path in work.files(BranchFlows):
        yield _read_flows(path).join(hours, on="interval_start", maintain_order="left")


def _grid_at_period_end(work: Work) -> Network:
    """The interval of the last few days that had the fewest outages."""
    last_days = _read_flows(work.files(BranchFlows)[-1])
    return one_interval(work, determination.fullest_interval(last_days))


def _regions_of_nodes(work: Work, grid: Network, bus_regions: dict[str, str]) -> pl.DataFrame:
    """A region, or null, for every node of the period, by where it was last seen."""
    newest_first = (scan_rows(NodeFlows, [path]).collect() for path in reversed(work.files(NodeFlows)))
    nodes = determination.nodes_when_last_seen(grid, set(work.read(Nodes)["node"]), newest_first)
    branches = work.read(
        BranchFlows, pl.col("interval_start").is_in(nodes["interval_start"].unique().implode())
    )
    return determination.node_regions(grid, bus_regions, nodes, branches)


def _note_nodes_without_region(work: Work, node_regions: pl.DataFrame) -> None:
    if names := some(node_regions.filter(pl.col("region").is_null())["node"].sort()):
        work.note([f"Not on the grid at the period's end, so in no proposed region: {names}."])


def _determine(
    work: Work, grid: Network, interfaces: pl.DataFrame, lv_names: set[str]
) -> determination.Determination:
    return determination.determine(
        grid, lambda: _flow_batches(work), traced_hours(work), interfaces, lv_names
    )


def _note_departures_from_book(work: Work, grid: Network, listed: pl.DataFrame) -> None:
    if replaced := some(sorted(set(listed["interface"]) & set(book.interfaces()["interface"]))):
        work.note([f"The Book's interfaces that take their branches from your own list: {replaced}."])
    if absent := some(sorted(set(book.not_replaced_by(listed)["branch"]) - set(grid.branch_names))):
        work.note(
            [
                f"The Book's branches that are not in service at the period's end, and so are left out: {absent}. "
                "To give an interface other branches, list it under the same name in reference/interfaces.csv."
            ]
        )


def _determine_beside_book(work: Work, grid: Network, listed: pl.DataFrame) -> determination.Determination:
    """Test the Book's interfaces as well as the user's, and put its verdicts beside ours."""
    if set(book.interfaces()["branch"]).isdisjoint(grid.branch_names):
        work.note(["book_interfaces is on, but the grid has none of the Book's branches, so none is tested."])
        return _determine(work, grid, listed, set())
    _note_departures_from_book(work, grid, listed)
    interfaces = pl.concat([listed, book.not_replaced_by(listed)])
    proposal = _determine(work, grid, interfaces, book.lv_interface_names())
    tests = book.beside_verdicts(proposal.tests)
    work.note(book.describe_agreement(tests))
    return replace(proposal, tests=tests)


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
    """Test the possible boundaries between regions, and propose a region for each node."""
    work.skip_without(Coverage, *GRID, Nodes)
    interfaces = work.reference(Interfaces)
    options = work.settings(RegionDetermination)
    if not (options.enabled or options.book_interfaces or interfaces.rows.height):
        raise Skip("[region_determination] is off, and reference/interfaces.csv has no rows")
    grid = _grid_at_period_end(work)
    work.note(interfaces.unknown("branch", set(grid.branch_names), "service at the period's end"))

    listed = interfaces.rows.select("interface", "branch")
    if options.book_interfaces:
        proposal = _determine_beside_book(work, grid, listed)
    else:
        proposal = _determine(work, grid, listed, set())
    node_regions = _regions_of_nodes(work, grid, proposal.regions)

    work.note(proposal.notes)
    _note_nodes_without_region(work, node_regions)
    work.write(RegionTests, proposal.tests)
    work.write(ProposedRegions, node_regions.drop_nulls())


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
    """Write the proposed regions as a file that the user can adopt."""
    work.skip_without(ProposedRegions)
    write_csv(work.path, work.read(ProposedRegions))
