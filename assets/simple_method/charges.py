"""The simple method: contributions by month; NPB, allocations and charges by period."""

from typing import NamedTuple

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.raw.grid import networks
from tpm_pipeline.assets.simple_method.period_regions import of_period, with_settled
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.flows import traced_hours
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Investments, IraOverrides, Regions
from tpm_pipeline.contracts.simple_method import (
    BenefitBasedCharges,
    BranchRegions,
    CustomerAllocations,
    CustomerVolumes,
    InterfaceFlows,
    InvestmentRegions,
    NodeRegions,
    RegionalContributions,
    RegionalFlows,
    RegionalNpb,
    SimpleMethodFactors,
)
from tpm_pipeline.contracts.table import Contract, key_of
from tpm_pipeline.contracts.tracing import Coverage, NodePeaks
from tpm_pipeline.methods.investments.selection import cost_by_region, regions_of_branches
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method import regional_benefits as method
from tpm_pipeline.methods.simple_method import regions
from tpm_pipeline.methods.sums import total, totals, worst_gap
from tpm_pipeline.methods.tracing.volumes import node_volumes
from tpm_pipeline.settings import SimpleMethod, Volumes
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.references import SHIPPED_REGIONS
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

CONTRIBUTED = Check(
    "contributions_sum_to_1", "In each hour that a region carries power, contributions sum to 1."
)
APART = Check("buses_have_one_region", "The nodes on a bus are all in one region.", warns=True)
PLACED = Check("nodes_have_regions", "Every node with energy is in a region.", warns=True)
FACTORS = Check("shares_sum_to_1", "Each group's simple method factors sum to 1.")
ALLOCATED = Check("shares_sum_to_1", "Each investment region's allocations sum to 1.")
CHARGED = Check("charges_sum_to_covered_cost", "Each investment's charges sum to its covered cost.")
REGIONAL_TABLES: list[Contract] = [
    RegionalContributions,
    RegionalFlows,
    NodeRegions,
    BranchRegions,
    CustomerVolumes,
]


class RegionalResults(NamedTuple):
    tables: dict[Contract, pl.DataFrame]
    gap: float
    """The furthest that any interval's contributions are from summing to 1."""
    clashes: set[str]
    """The nodes that share a bus with a node of another region."""


def _infer_regions(work: Work, maps: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Under each map, one region for the whole month for each node that the map lacks.

    The intervals are read for this only if some node's name does not give its region.
    """
    nodes = work.read(Nodes)["node"]
    inferred = {name: regions.regions_by_name(nodes, region_map) for name, region_map in maps.items()}
    hours: dict[str, list[pl.DataFrame]] = {
        name: []
        for name, region_map in maps.items()
        if inferred[name]["region"].has_nulls() and region_map["node"].is_in(nodes.implode()).any()
    }
    if hours:
        for net in networks(work):
            for name, batches in hours.items():
                batches.append(regions.hours_in_regions(net, maps[name]))
    for name, batches in hours.items():
        by_grid = regions.usual_regions(pl.concat(batches))
        by_name = inferred[name].drop_nulls()
        inferred[name] = pl.concat([by_name, by_grid.join(by_name, on="node", how="anti")])
    return {name: rows.drop_nulls() for name, rows in inferred.items()}


class RegionalTotals:
    """A month's regional tables under each of the maps, worked out a batch at a time."""

    def __init__(self, work: Work, maps: dict[str, pl.DataFrame]) -> None:
        self.maps, self.customers, self.inferred = maps, customers_of(work), _infer_regions(work, maps)
        self.batches: dict[Contract, list[pl.DataFrame]] = {table: [] for table in REGIONAL_TABLES}
        self.hours, self.gap, self.clashes = 0.0, 0.0, set[str]()

    def add(self, net: Network) -> None:
        self.hours += net.arrays.hours.sum()
        for name, region_map in self.maps.items():
            placed = regions.place(net, region_map, self.inferred[name])
            self.clashes |= regions.clashes(net, placed)
            nodes = net.nodes.with_columns(region=placed.named(placed.node, pl.Categorical))
            netted = method.netted(node_volumes(net.intervals, nodes, "region"), self.customers)
            flows = method.regional_flows(net, placed, netted)
            contributions = method.contributions(flows)
            self.gap = max(self.gap, method.unshared(flows, contributions))
            batch = {
                RegionalContributions: contributions,
                RegionalFlows: method.interface_energy(flows),
                NodeRegions: regions.node_regions(net, placed),
                BranchRegions: regions.branch_regions(net, placed),
                CustomerVolumes: method.customer_volumes(netted),
            }
            for table, rows in batch.items():
                self.batches[table].append(rows.with_columns(region_map=pl.lit(name)))

    def results(self) -> RegionalResults:
        tables = {}
        for table, frames in self.batches.items():
            rows, by = pl.concat(frames), list(key_of(table)[1:])
            if table is NodeRegions:
                by.append("inferred")
            summed = totals(rows, by, *(name for name in rows.columns if name not in by))
            tables[table] = summed.with_columns(hours=round(self.hours, 6))
        return RegionalResults(tables, self.gap, self.clashes)


def check_regional_results(work: Work, results: RegionalResults) -> None:
    work.check_sums(CONTRIBUTED, results.gap, 1e-6)
    clashes = sorted(results.clashes)
    work.check(
        APART,
        not clashes,
        f"On a bus with a node of another region, so that no interface parts them: {some(clashes)}. "
        "Check their rows in the regions file."
        if clashes
        else "No bus has nodes of two regions.",
    )


class RegionalContributing(RegionalTotals):
    """The month's own regional tables, under the default map and those of the periods that contain it."""

    def __init__(self, work: Work) -> None:
        super().__init__(
            work, {name: work.reference(Regions, name).rows for name in work.fact("region_maps")}
        )
        self.work = work

    def write(self) -> None:
        results = self.results()
        check_regional_results(self.work, results)
        for table, rows in results.tables.items():
            self.work.write(table, rows)


@dg.multi_asset(
    **stored_tables(
        RegionalNpb,
        InterfaceFlows,
        deps=[
            Coverage,
            *with_settled(RegionalContributions, RegionalFlows, NodeRegions),
            settings(SimpleMethod),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[PLACED],
    ),
    group_name="simple_method",
    code_version="2",
)
@for_each_partition
def regional_npb(work: Work) -> None:
    work.skip_without(Coverage)
    settings, region_map = work.settings(SimpleMethod), work.reference(Regions, work.period.region_map)
    nodes, monthly = of_period(work, NodeRegions), of_period(work, RegionalContributions)
    if nodes["region"].null_count() == nodes.height:
        raise Skip(f"no node is in {region_map.label}; give reference/regions.csv")
    busy = totals(nodes.filter(pl.col("mwh") > 0), ["node", "region", "inferred"], "mwh").sort(
        "mwh", descending=True
    )
    lost = [f"{node} ({mwh:,.0f} MWh)" for node, region, _, mwh in busy.iter_rows() if region is None]
    work.check(
        PLACED, not lost, f"Nodes that reach no mapped node, and so share no cost: {some(lost) or 'none'}."
    )
    if inferred := [
        f"{node} in {region}" for node, region, guessed, _ in busy.iter_rows() if region and guessed
    ]:
        work.note([f"Regions inferred for unmapped nodes (all are in node_regions): {some(inferred)}."])
    if region_map.label != SHIPPED_REGIONS:
        work.note(
            region_map.unknown(
                "node", set(nodes["node"]), "the period's cases", set(nodes.filter("inferred")["node"])
            )
        )
    work.write(RegionalNpb, method.regional_npb(monthly, settings.demand_factor, settings.demand_scaling))
    mean = pl.col("mwh") / traced_hours(work)
    work.write(InterfaceFlows, totals(of_period(work, RegionalFlows), ["from_region", "to_region"], mw=mean))


@dg.multi_asset(
    **stored_tables(
        SimpleMethodFactors,
        deps=[
            RegionalNpb,
            CustomerVolumes,
            NodePeaks,
            *with_settled(CustomerVolumes, DatasetCustomerVolumes),
            settings(Volumes),
            reference(IraOverrides),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[FACTORS],
    ),
    group_name="simple_method",
    code_version="2",
)
@for_each_partition
def simple_method_factors(work: Work) -> None:
    work.skip_without(RegionalNpb, CustomerVolumes, NodePeaks)
    volumes, listed = of_period(work, from_source(work, CustomerVolumes)), work.reference(IraOverrides)
    if not volumes.height:
        raise TpmError(
            "No node of the [volumes] source is in a region, so no customer has an allocator. "
            "Add its points of connection to reference/regions.csv, or change the source in tpm.toml."
        )
    refuse(listed.unknown("measurement_period", set(work.state.settings.periods), "tpm.toml"))
    listed = listed.only(pl.col("measurement_period").fill_null(work.partition.name) == work.partition.name)
    refuse(
        listed.unknown(
            "region", set(work.reference(Regions, work.period.region_map).rows["region"]), "the regions"
        )
    )
    work.note(
        listed.unknown(
            "customer", set(volumes["customer"]), "the period's data, so it counts as a new customer"
        )
    )
    # A row for this period by name comes before one for all periods.
    overrides = listed.rows.sort("measurement_period", nulls_last=True).unique(
        key_of(IraOverrides)[:3], keep="first"
    )
    factors = method.simple_method_factors(
        method.intra_regional_allocators(volumes, work.period.months), overrides
    )
    gap = worst_gap(factors, ["region", "customer_group"], "smf")
    work.check_sums(FACTORS, gap)
    work.write(SimpleMethodFactors, factors)


@dg.multi_asset(
    **stored_tables(
        CustomerAllocations,
        deps=[RegionalNpb, SimpleMethodFactors],
        partitions_def=PERIODS,
        checks=[ALLOCATED],
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def customer_allocations(work: Work) -> None:
    work.skip_without(RegionalNpb, SimpleMethodFactors)
    npb, factors = work.read(RegionalNpb), work.read(SimpleMethodFactors)
    empty = npb.join(factors, on=["region", "customer_group"], how="anti").select("region", "customer_group")
    work.note(
        f"No customer has an allocator in {region}'s {group} group, so the other groups share its part."
        for region, group in sorted(set(empty.iter_rows()))
    )
    idle = factors.filter("overridden").join(npb, on=["region", "customer_group"], how="anti")
    work.note(
        f"ira_overrides.csv: {row['customer']}'s allocator has no effect, since {row['region']}'s "
        f"{row['customer_group']} group had no flow in the period, and so has no benefit."
        for row in idle.sort("region", "customer_group", "customer").iter_rows(named=True)
    )
    allocations = method.customer_allocations(npb, factors)
    gap = worst_gap(allocations, ["investment_region"], "allocation")
    work.check_sums(ALLOCATED, gap)
    work.write(CustomerAllocations, allocations)


def place_investments(listed: Reference, branch_regions: pl.DataFrame, known: set[str]) -> pl.DataFrame:
    """Rows of investments.csv as covered cost by region. `known` are the regions that have allocations."""
    parts = regions_of_branches(branch_regions).filter(pl.col("region").is_in(sorted(known)))
    refuse(
        listed.unknown("region", known, f"the regions that carried power ({some(sorted(known), 30)})")
        + listed.unknown("branch", set(parts["branch"]), "the period's branches that lie in a region")
    )
    return cost_by_region(listed.rows, parts)


@dg.multi_asset(
    **stored_tables(
        BenefitBasedCharges,
        InvestmentRegions,
        deps=[
            CustomerAllocations,
            BranchRegions,
            *with_settled(BranchRegions),
            reference(Investments),
            PERIOD,
        ],
        partitions_def=PERIODS,
        checks=[CHARGED],
    ),
    group_name="simple_method",
    code_version="2",
)
@for_each_partition
def benefit_based_charges(work: Work) -> None:
    work.skip_without(CustomerAllocations, BranchRegions)
    investments, allocations = work.reference(Investments, needed=True), work.read(CustomerAllocations)
    costs = place_investments(
        investments, of_period(work, BranchRegions), set(allocations["investment_region"])
    )
    charges = method.benefit_based_charges(allocations, costs)
    owed = investments.rows.group_by("investment").agg(charge=-total("covered_cost"))
    gap = worst_gap(pl.concat([charges.select(owed.columns), owed]), ["investment"], "charge", 0)
    work.check_sums(CHARGED, gap, 0.005)
    work.write(BenefitBasedCharges, charges)
    work.write(InvestmentRegions, costs)
