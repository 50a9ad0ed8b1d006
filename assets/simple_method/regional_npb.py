"""Each regional customer group's net private benefit (NPB) over a period."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.simple_method.period_regions import of_period, period_region_map, with_settled
from tpm_pipeline.assets.tracing.flows import traced_hours
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.contracts.simple_method import (
    InterfaceFlows,
    NodeRegions,
    RegionalContributions,
    RegionalFlows,
    RegionalNpb,
    WeightedContributions,
    WeightedSpells,
)
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.simple_method import regional_benefits, regions
from tpm_pipeline.settings import SimpleMethod
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.references import SHIPPED_REGIONS
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

NODES_HAVE_REGIONS = Check("nodes_have_regions", "Every node with energy is in a region.", warns=True)


def _skip_if_no_node_has_a_region(node_regions: pl.DataFrame, region_map: Reference) -> None:
    if node_regions["region"].is_null().all():
        raise Skip(f"no node is in {region_map.label}; give reference/regions.csv")


def _check_nodes_have_regions(work: Work, active_nodes: pl.DataFrame) -> None:
    without_region = active_nodes.filter(pl.col("region").is_null())
    names = [f"{node} ({mwh:,.0f} MWh)" for node, mwh in without_region.select("node", "mwh").iter_rows()]
    detail = f"Nodes that reach no mapped node, and so share no cost: {some(names) or 'none'}."
    work.check(NODES_HAVE_REGIONS, not names, detail)


def _note_inferred_regions(work: Work, active_nodes: pl.DataFrame) -> None:
    inferred = active_nodes.filter("inferred").select("node", "region")
    if names := [f"{node} in {region}" for node, region in inferred.iter_rows() if region]:
        work.note([f"Regions inferred for unmapped nodes (all are in node_regions): {some(names)}."])


def _note_unknown_mapped_nodes(work: Work, node_regions: pl.DataFrame, region_map: Reference) -> None:
    """A mapped node that no case has may be misspelt. The shipped map is not the user's to mend."""
    if region_map.label != SHIPPED_REGIONS:
        unmapped = set(node_regions.filter("inferred")["node"])
        work.note(region_map.unknown("node", set(node_regions["node"]), "the period's cases", unmapped))


def _contributions(work: Work) -> pl.DataFrame:
    if work.files(WeightedSpells):
        return work.read(WeightedContributions)
    return of_period(work, RegionalContributions)


@dg.multi_asset(
    **stored_tables(
        RegionalNpb,
        InterfaceFlows,
        deps=[
            Coverage,
            *with_settled(RegionalContributions, RegionalFlows, NodeRegions),
            WeightedContributions,
            WeightedSpells,
            settings(SimpleMethod),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[NODES_HAVE_REGIONS],
    ),
    group_name="simple_method",
    code_version="2",
)
@for_each_partition
def regional_npb(work: Work) -> None:
    """Each group's benefit from an investment in each region, and the mean flows between regions."""
    work.skip_without(Coverage)
    scaling = work.settings(SimpleMethod)
    region_map = period_region_map(work)
    node_regions = of_period(work, NodeRegions)
    contributions = _contributions(work)
    _skip_if_no_node_has_a_region(node_regions, region_map)

    active_nodes = regions.nodes_with_energy(node_regions)
    _check_nodes_have_regions(work, active_nodes)
    _note_inferred_regions(work, active_nodes)
    _note_unknown_mapped_nodes(work, node_regions, region_map)

    npb = regional_benefits.regional_npb(contributions, scaling.demand_factor, scaling.demand_scaling)
    work.write(RegionalNpb, npb)
    hours = traced_hours(work)
    work.write(InterfaceFlows, regional_benefits.mean_interface_flows(of_period(work, RegionalFlows), hours))
