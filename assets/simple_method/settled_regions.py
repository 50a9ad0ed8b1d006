"""One region for a whole period for each unmapped node on which the period's months disagree.

Periods share their months' results, so a month cannot follow any one period. The period instead adds a row for
each such node to its map, and works its months out again. All of them are redone, because a mapped node also
places the buses and nodes around it, even in a month that already had it in that region.
"""

from collections import defaultdict
from collections.abc import Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIOD,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    PERIOD_REGIONS,
)
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.simple_method.charges import (
    APART,
    CONTRIBUTED,
    RegionalResults,
    RegionalTotals,
    check_regional_results,
)
from tpm_pipeline.assets.simple_method.period_regions import SETTLED
from tpm_pipeline.assets.tracing.volumes import dataset_customer_volumes, dataset_half_hours
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.datasets import (
    DatasetCustomerVolumes,
    DispatchVolumes,
    DraftCustomers,
    MeteredVolumes,
)
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import NodeRegions, SettledNodes
from tpm_pipeline.contracts.table import Contract, empty
from tpm_pipeline.contracts.tracing import Coverage, NodeDays
from tpm_pipeline.methods.simple_method import regions
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _months_with(work: Work, table: Contract) -> Iterator[Work]:
    """A view of each of the period's months that has the table, for the monthly code to read through."""
    work.files(table)
    for partition in work.state.partitions("month", work.partition, stored=True):
        month = Work(work.state, work.step, partition)
        if month.files(table):
            yield month
            # The month's own record is not kept, so the period's must list whatever was read.
            for fact in month.record.made_from:
                work.fact(fact)


def _describe_months(disputed: pl.DataFrame) -> pl.DataFrame:
    """For each node, where the months put it, such as "A in 2024-04; B in 2024-05 to 2024-06"."""
    spells = defaultdict(list)
    by_region = disputed.sort("month", "region").group_by("node", "region", maintain_order=True).agg("month")
    for node, region, months in by_region.iter_rows():
        spells[node].append(f"{region or 'no region'} in {name_months(months)}")
    return pl.DataFrame({"node": list(spells), "by_month": ["; ".join(each) for each in spells.values()]})


def _settle(work: Work, region_map: pl.DataFrame, disputed: pl.DataFrame) -> pl.DataFrame:
    """Rows of settled_nodes: the region in which the grid puts each disputed node for most of the period."""
    # A node that reaches no mapped node has no hours, but may have had the region of another on its bus.
    hours = [disputed.drop_nulls("region").select("node", "region", hours=pl.lit(0.0))]
    for month in _months_with(work, NodeRegions):
        hours += [regions.hours_in_regions(net, region_map) for net in networks(month)]
    return regions.usual_regions(pl.concat(hours)).join(_describe_months(disputed), on="node")


def _work_months_again(work: Work, region_map: pl.DataFrame) -> RegionalResults:
    parts: dict[Contract, list[pl.DataFrame]] = defaultdict(list)
    gap, clashes = 0.0, set[str]()
    for month in _months_with(work, NodeRegions):
        month_totals = RegionalTotals(month, {work.period.region_map: region_map})
        for net in networks(month):
            month_totals.add(net)
        results = month_totals.results()
        gap, clashes = max(gap, results.gap), clashes | results.clashes
        for table, rows in results.tables.items():
            parts[table].append(rows.with_columns(month=pl.lit(month.partition.name)))
    return RegionalResults({table: pl.concat(frames) for table, frames in parts.items()}, gap, clashes)


def _dataset_volumes_again(work: Work, region_map: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    name, by_month = work.period.region_map, []
    default_map = region_map if name == "regions" else work.reference(Regions).rows
    for month in _months_with(work, DatasetCustomerVolumes):
        half_hours, inferred = (
            dataset_half_hours(month, default_map),
            nodes.filter(month=month.partition.name),
        )
        volumes = dataset_customer_volumes(month, half_hours, name, region_map, inferred)
        by_month.append(volumes.with_columns(month=pl.lit(month.partition.name)))
    return pl.concat(by_month) if by_month else empty(DatasetCustomerVolumes)


def _note_settled(work: Work, settled: pl.DataFrame) -> None:
    listed = some(
        f"{node} in {region} (it was in {by_month})" for node, region, by_month in settled.sort("node").rows()
    )
    work.note(
        [
            "The months disagreed on these unmapped nodes, so each is put in its usual region for the whole "
            f"period (all are in settled_nodes): {listed}."
        ]
    )


@dg.multi_asset(
    **stored_tables(
        SettledNodes,
        *SETTLED.values(),
        deps=[
            Coverage,
            NodeRegions,
            *GRID,
            Nodes,
            DraftCustomers,
            *(DatasetCustomerVolumes, MeteredVolumes, DispatchVolumes, NodeDays),
            reference(Customers),
            settings(Volumes),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[CONTRIBUTED, APART],
        optional=True,
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def settled_nodes(work: Work) -> None:
    work.skip_without(Coverage)
    name = work.period.region_map
    disputed = regions.in_several_regions(work.read(NodeRegions, pl.col("region_map") == name))
    if not disputed.height:
        raise Skip("the months agree on every node's region")
    region_map = work.reference(Regions, name).rows.select("node", "region")
    settled = empty(SettledNodes).drop("measurement_period")
    # A settled node can draw an unmapped neighbour after it in some months only, which is a new dispute.
    while disputed.height:
        new_rows = _settle(work, region_map, disputed)
        settled = pl.concat([settled, new_rows])
        region_map = pl.concat([region_map, new_rows.select("node", "region")])
        results = _work_months_again(work, region_map)
        disputed = regions.in_several_regions(results.tables[NodeRegions])
    check_regional_results(work, results)
    is_settled = pl.col("node").is_in(settled["node"].implode())
    nodes = results.tables[NodeRegions].with_columns(inferred=pl.col("inferred") | is_settled)
    volumes = _dataset_volumes_again(work, region_map, nodes)
    for table, rows in (results.tables | {NodeRegions: nodes, DatasetCustomerVolumes: volumes}).items():
        work.write(SETTLED[table], rows)
    work.write(SettledNodes, settled)
    _note_settled(work, settled)
