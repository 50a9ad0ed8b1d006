"""A month's regional tables under each region map, summed a few days at a time so that any month fits in memory."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.simple_method import (
    BranchRegions,
    CustomerVolumes,
    NodeRegions,
    RegionalContributions,
    RegionalFlows,
)
from tpm_pipeline.contracts.table import Contract, key_of
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method import regional_benefits, regions
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.volumes import node_volumes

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


def _needs_the_grid(nodes: pl.Series, region_map: pl.DataFrame, by_name: pl.DataFrame) -> bool:
    """Whether some node's name does not give its region, and there is a mapped node that the grid may lead to."""
    return by_name["region"].has_nulls() and region_map["node"].is_in(nodes.implode()).any()


def infer_regions(
    nodes: pl.Series, maps: Mapping[str, pl.DataFrame], read_networks: Callable[[], Iterable[Network]]
) -> dict[str, pl.DataFrame]:
    """Under each map, one region for the whole month for each node that the map lacks.

    Reading the intervals is slow, so it is done once for all maps, and only if names are not enough.
    """
    by_name = {name: regions.regions_by_name(nodes, region_map) for name, region_map in maps.items()}
    hours: dict[str, list[pl.DataFrame]] = {
        name: [] for name in maps if _needs_the_grid(nodes, maps[name], by_name[name])
    }
    if hours:
        for net in read_networks():
            for name, batches in hours.items():
                batches.append(regions.hours_in_regions(net, maps[name]))

    inferred = {name: rows.drop_nulls() for name, rows in by_name.items()}
    for name, batches in hours.items():
        by_grid = regions.usual_regions(pl.concat(batches)).join(inferred[name], on="node", how="anti")
        inferred[name] = pl.concat([inferred[name], by_grid.drop_nulls()])
    return inferred


def _netted(net: Network, placement: regions.Placement, customers: pl.DataFrame) -> pl.DataFrame:
    nodes = net.nodes.with_columns(region=placement.named(placement.node, pl.Categorical))
    return regional_benefits.netted(node_volumes(net.intervals, nodes, "region"), customers)


def weighted_contributions_of(
    net: Network,
    region_map: pl.DataFrame,
    inferred: pl.DataFrame,
    customers: pl.DataFrame,
    weight: np.ndarray,
) -> pl.DataFrame:
    """Assumptions Book paragraph 410: a few days' contributions, with each interval's hours times its weight."""
    placement = regions.place(net, region_map, inferred)
    flows = regional_benefits.regional_flows(net, placement, _netted(net, placement, customers))
    return regional_benefits.contributions(replace(flows, hours=flows.hours * weight))


def _results_of_batch(
    net: Network, region_map: pl.DataFrame, inferred: pl.DataFrame, customers: pl.DataFrame
) -> RegionalResults:
    """Assumptions Book paragraphs 403 to 409, for a few days under one map."""
    placement = regions.place(net, region_map, inferred)
    netted = _netted(net, placement, customers)
    flows = regional_benefits.regional_flows(net, placement, netted)
    contributions = regional_benefits.contributions(flows)
    tables: dict[Contract, pl.DataFrame] = {
        RegionalContributions: contributions,
        RegionalFlows: regional_benefits.interface_energy(flows),
        NodeRegions: regions.node_regions(net, placement),
        BranchRegions: regions.branch_regions(net, placement),
        CustomerVolumes: regional_benefits.customer_volumes(netted),
    }
    gap = regional_benefits.contribution_gap(flows, contributions)
    return RegionalResults(tables, gap, regions.clashes(net, placement))


def stack(column: str, parts: Iterable[tuple[str, RegionalResults]]) -> RegionalResults:
    """Several results as one. Each comes with a label, such as its month, which goes in the column."""
    frames: dict[Contract, list[pl.DataFrame]] = {table: [] for table in REGIONAL_TABLES}
    gap = 0.0
    clashes: set[str] = set()
    for label, results in parts:
        gap = max(gap, results.gap)
        clashes |= results.clashes
        for table, rows in results.tables.items():
            frames[table].append(rows.with_columns(pl.lit(label).alias(column)))
    return RegionalResults({table: pl.concat(frames[table]) for table in REGIONAL_TABLES}, gap, clashes)


def _sum_over_batches(table: Contract, rows: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in key_of(table) if name != "month"]
    if table is NodeRegions:
        keys.append("inferred")  # it is no key, but it describes the node and cannot be summed
    amounts = [name for name in rows.columns if name not in keys]
    return totals(rows, keys, *amounts)


class RegionalTotals:
    """Give it each of a month's batches with `add`, then take its `results`."""

    def __init__(
        self, maps: Mapping[str, pl.DataFrame], inferred: Mapping[str, pl.DataFrame], customers: pl.DataFrame
    ) -> None:
        """`inferred` is what `infer_regions` gives for the same maps."""
        self.maps = maps
        self.inferred = inferred
        self.customers = customers
        self.hours = 0.0
        self.batches: list[tuple[str, RegionalResults]] = []

    def add(self, net: Network) -> None:
        self.hours += net.arrays.hours.sum()
        for name, region_map in self.maps.items():
            self.batches.append(
                (name, _results_of_batch(net, region_map, self.inferred[name], self.customers))
            )

    def results(self) -> RegionalResults:
        stacked = stack("region_map", self.batches)
        tables = {
            table: _sum_over_batches(table, rows).with_columns(hours=round(self.hours, 6))
            for table, rows in stacked.tables.items()
        }
        return RegionalResults(tables, stacked.gap, stacked.clashes)
