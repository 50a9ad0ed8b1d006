"""One region for a whole period for each unmapped node on which the period's months disagree.

Periods share their months' results, so a month cannot follow any one period. The period instead adds a row for
each such node to its map, and works its months out again. All of them are redone, because a mapped node also
places the buses and nodes around it, even in a month that already had it in that region.
"""

from collections.abc import Iterator
from typing import NamedTuple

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
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.simple_method.period_regions import SETTLED, months_with, period_region_map
from tpm_pipeline.assets.simple_method.regional_contributions import (
    BUSES_HAVE_ONE_REGION,
    CONTRIBUTIONS_SUM_TO_1,
    check_regional_results,
    start_regional_totals,
)
from tpm_pipeline.assets.tracing.volumes import dataset_customer_volumes, dataset_half_hours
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
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.contracts.tracing import Coverage, NodeDays
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method import settling
from tpm_pipeline.methods.simple_method.regional_totals import RegionalResults, stack
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _networks_of_period(work: Work) -> Iterator[Network]:
    for month in months_with(work, NodeRegions):
        yield from networks(month)


def _work_months_again(work: Work, region_map: pl.DataFrame) -> RegionalResults:
    by_month = {}
    for month in months_with(work, NodeRegions):
        month_totals = start_regional_totals(month, {work.period.region_map: region_map})
        for net in networks(month):
            month_totals.add(net)
        by_month[month.partition.name] = month_totals.results()
    return stack("month", by_month.items())


class Settlement(NamedTuple):
    nodes: pl.DataFrame
    """Rows of settled_nodes."""
    region_map: pl.DataFrame
    """The period's map, with those nodes added."""
    results: RegionalResults
    """The months, worked out under that map."""


def _settle_until_months_agree(work: Work, disputed: pl.DataFrame) -> Settlement:
    """A settled node can draw an unmapped neighbour after it in some months only, which is a new dispute."""
    region_map = period_region_map(work).rows.select("node", "region")
    settled = empty(SettledNodes).drop("measurement_period")
    while disputed.height:
        newly_settled = settling.settle(disputed, region_map, _networks_of_period(work))
        settled = pl.concat([settled, newly_settled])
        region_map = settling.with_settled_nodes(region_map, newly_settled)
        results = _work_months_again(work, region_map)
        disputed = settling.disputed_nodes(results.tables[NodeRegions])
    return Settlement(settled, region_map, results)


def _dataset_volumes_again(work: Work, region_map: pl.DataFrame, node_regions: pl.DataFrame) -> pl.DataFrame:
    """The metered or dispatched volumes of the months that have them, under the settled map."""
    map_name = work.period.region_map
    default_map = region_map if map_name == "regions" else work.reference(Regions).rows
    by_month = []
    for month in months_with(work, DatasetCustomerVolumes):
        half_hours = dataset_half_hours(month, default_map)
        inferred = node_regions.filter(month=month.partition.name)
        volumes = dataset_customer_volumes(month, half_hours, map_name, region_map, inferred)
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
            DatasetCustomerVolumes,
            MeteredVolumes,
            DispatchVolumes,
            NodeDays,
            reference(Customers),
            settings(Volumes),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[CONTRIBUTIONS_SUM_TO_1, BUSES_HAVE_ONE_REGION],
        optional=True,
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def settled_nodes(work: Work) -> None:
    """Settle the nodes on whose region the months disagree, and work the months out again if there are any."""
    work.skip_without(Coverage)
    disputed = settling.disputed_nodes(work.read(NodeRegions, pl.col("region_map") == work.period.region_map))
    if not disputed.height:
        raise Skip("the months agree on every node's region")

    settlement = _settle_until_months_agree(work, disputed)
    check_regional_results(work, settlement.results)
    tables = dict(settlement.results.tables)
    tables[NodeRegions] = settling.mark_as_inferred(tables[NodeRegions], settlement.nodes)
    tables[DatasetCustomerVolumes] = _dataset_volumes_again(work, settlement.region_map, tables[NodeRegions])

    for monthly_table, rows in tables.items():
        work.write(SETTLED[monthly_table], rows)
    work.write(SettledNodes, settlement.nodes)
    _note_settled(work, settlement.nodes)
