"""Nodes and branches in connection regions, interval by interval (Assumptions Book 3.5.2.1).

Regions are given by node. A node that the map lacks is given one region before any flow is counted: by its name
where that is enough, and otherwise by where the grid puts its bus for most of the time (see bus_regions).
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.simple_method import HVDC
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method.bus_regions import (
    NONE,
    bus_regions,
    buses_of_branches,
    buses_of_nodes,
    lowest_at_bus,
)
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

_SITE_AND_VOLTAGE = pl.col("node").str.extract(r"^([A-Z]{3}\d{3})\d\b")


@dataclass(frozen=True)
class Placement:
    """The region of each of a network's rows, as a position in `names`, or -1. The last name is HVDC."""

    names: pl.Series
    node: np.ndarray
    inferred: np.ndarray
    """True for each row of nodes whose node the map lacks."""
    bus: np.ndarray
    branch_from: np.ndarray
    branch_to: np.ndarray

    def named(self, regions: np.ndarray, dtype: type[pl.DataType] = pl.String) -> pl.Series:
        """Positions as names, with null for no region."""
        return self.names.cast(dtype).gather(pl.Series(regions).replace(NONE, None))


def regions_by_name(nodes: pl.Series, region_map: pl.DataFrame) -> pl.DataFrame:
    """The unmapped ones among the nodes, each with the region that its name gives, or null.

    That is the one region of the mapped nodes at its point of connection, or else at its site and voltage.
    It rests on the map alone, so it is the same in every month.
    """
    unmapped = nodes.unique().sort().to_frame("node").join(region_map, on="node", how="anti")
    unmapped = unmapped.with_columns(region=pl.lit(None, pl.String))
    for location in (POINT_OF_CONNECTION, _SITE_AND_VOLTAGE):
        regions_there = region_map.select(location=location, region_there="region").unique()
        undisputed = regions_there.filter(pl.col("location").is_unique())
        unmapped = (
            unmapped.with_columns(location=location)
            .join(undisputed, on="location", how="left")
            .select("node", region=pl.coalesce("region", "region_there"))
        )
    return unmapped


def _of_node_rows(net: Network, node_regions: pl.DataFrame, names: pl.Series) -> np.ndarray:
    """For each row of the network's nodes, the position in `names` of the region that the table gives it."""
    # A node that the table lacks has the code -1, which picks out the NONE that is put last here.
    regions = np.append(codes(node_regions["region"], names), np.int32(NONE))
    return regions[codes(net.node_names, node_regions["node"])][net.arrays.node]


def place(net: Network, region_map: pl.DataFrame, inferred: pl.DataFrame | None = None) -> Placement:
    """Step 1. Both tables have node and region. A node in neither takes its bus's region in each interval."""
    names = pl.concat([region_map["region"].unique().sort(), pl.Series([HVDC])])
    node_bus, bus_count = buses_of_nodes(net), net.buses.height
    mapped = _of_node_rows(net, region_map, names)
    mapped_buses = lowest_at_bus(node_bus, mapped, bus_count)
    nodes, buses = mapped, bus_regions(net, mapped_buses)
    if inferred is not None and inferred.height:
        nodes = np.where(mapped >= 0, mapped, _of_node_rows(net, inferred, names))
        # A node's bus stays with it through an outage, so that its power still crosses an interface.
        inferred_buses = lowest_at_bus(node_bus, nodes, bus_count)
        buses = np.where((mapped_buses < 0) & (inferred_buses >= 0), inferred_buses, buses)
    from_bus, to_bus = buses_of_branches(net)
    return Placement(
        names,
        node=np.where(nodes >= 0, nodes, buses[node_bus]),
        inferred=mapped < 0,
        bus=buses,
        branch_from=buses[from_bus],
        branch_to=buses[to_bus],
    )


def hours_in_regions(net: Network, region_map: pl.DataFrame) -> pl.DataFrame:
    """The hours for which the grid puts each unmapped node in each region. A node's buses count by their shares."""
    placement = place(net, region_map)
    rows = np.flatnonzero(placement.inferred & (placement.node >= 0))
    hours = net.arrays.hours[net.interval_of(net.arrays.node_start)] * net.nodes["bus_share"].to_numpy()
    node_hours = pl.DataFrame(
        {
            "node": net.node_names.gather(net.arrays.node[rows]),
            "region": placement.names.gather(placement.node[rows]),
            "hours": hours[rows],
        }
    )
    return totals(node_hours, ["node", "region"], "hours")


def usual_regions(hours: pl.DataFrame) -> pl.DataFrame:
    """The region in which each node spent the most hours. A tie goes to the first in alphabetical order."""
    ranked = totals(hours, ["node", "region"], "hours").sort(-pl.col("hours").round(6), "region")
    return ranked.unique("node", keep="first", maintain_order=True).select("node", "region")


def nodes_with_energy(monthly: pl.DataFrame) -> pl.DataFrame:
    """From a period's rows of node_regions, the total for each node that had energy, largest first."""
    energy = totals(monthly.filter(pl.col("mwh") > 0), ["node", "region", "inferred"], "mwh")
    return energy.sort("mwh", descending=True)


def clashes(net: Network, placement: Placement) -> set[str]:
    """Nodes that share a bus with a node of another region, so that no branch parts the two regions."""
    node_bus = buses_of_nodes(net)
    has_two_regions = np.zeros(net.buses.height, bool)
    has_two_regions[node_bus[placement.node != placement.bus[node_bus]]] = True
    clashing = has_two_regions[node_bus]
    nodes = pl.DataFrame(
        {
            "node": net.node_names.gather(net.arrays.node[clashing]),
            "region": placement.named(placement.node[clashing]),
        }
    )
    return {f"{node} ({region})" for node, region in nodes.unique().iter_rows()}


def node_regions(net: Network, placement: Placement) -> pl.DataFrame:
    """Each node's regions, with its MWh in each."""
    arrays = net.arrays
    # Each pair of a node and a region gets one number, so that numpy can sum millions of rows by pair quickly.
    # Regions are moved up by 1 to make room for NONE.
    width = len(placement.names) + 1
    pair_of_row = arrays.node.astype(np.int64) * width + placement.node + 1
    hours = arrays.hours[net.interval_of(arrays.node_start)]
    mwh = np.bincount(pair_of_row, (arrays.injection + arrays.offtake) * hours)
    inferred = np.bincount(pair_of_row, placement.inferred) > 0
    pairs = np.flatnonzero(np.bincount(pair_of_row))
    return pl.DataFrame(
        {
            "node": net.node_names.gather(pairs // width),
            "region": placement.named(pairs % width - 1),
            "inferred": inferred[pairs],
            "mwh": mwh[pairs],
        }
    )


def with_regions(rows: pl.DataFrame, region_map: pl.DataFrame, inferred: pl.DataFrame) -> pl.DataFrame:
    """Rows by node, from outside the cases, each with a region.

    That is the map's, else the one that its name gives, else the one that it has in the cases, else that of
    another node at the same point of connection.
    """
    best_first = (region_map, regions_by_name(rows["node"].cast(pl.String), region_map), inferred)
    by_node = pl.concat(table.select("node", "region") for table in best_first).drop_nulls("region")
    by_node = by_node.unique("node", keep="first", maintain_order=True)
    by_point = by_node.group_by(point=POINT_OF_CONNECTION).agg(region_of_point=pl.min("region"))
    nodes = (
        rows.select(pl.col("node").unique())
        .with_columns(point=POINT_OF_CONNECTION)
        .join(by_node, on="node", how="left")
        .join(by_point, on="point", how="left")
        .select("node", region=pl.coalesce("region", "region_of_point"))
    )
    return rows.join(nodes, on="node", maintain_order="left")


def _distinct_keys(
    key_of_row: np.ndarray, branch: np.ndarray, branches: int
) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order, and each row's position among them.

    A branch seldom changes regions, so only one of its keys and the rows that differ from it are searched for.
    """
    key_of_branch = np.zeros(branches, np.int64)
    key_of_branch[branch] = key_of_row
    others = np.flatnonzero(key_of_row != key_of_branch.take(branch))
    keys = np.unique(np.concatenate([key_of_branch, key_of_row[others]]))
    positions = np.searchsorted(keys, key_of_branch).take(branch)
    positions[others] = np.searchsorted(keys, key_of_row[others])
    return keys, positions


def branch_regions(net: Network, placement: Placement) -> pl.DataFrame:
    """The regions at each branch's ends, with the MWh that it carried each way between them."""
    arrays = net.arrays
    mwh = arrays.flow * np.repeat(arrays.hours, np.diff(arrays.branch_start))
    # As in node_regions, one number stands for a branch and the regions at its two ends.
    width = len(placement.names) + 1
    key_of_row = (
        (arrays.branch.astype(np.int64) * width + placement.branch_from + 1) * width + placement.branch_to + 1
    )
    keys, result_row = _distinct_keys(key_of_row, arrays.branch, len(net.branch_names))
    return pl.DataFrame(
        {
            "branch": net.branch_names.gather(keys // width**2),
            "from_region": placement.named(keys // width % width - 1),
            "to_region": placement.named(keys % width - 1),
            "is_hvdc": np.bincount(result_row, net.branches["is_hvdc"].to_numpy()) > 0,
            "forward_mwh": np.bincount(result_row, mwh.clip(0)),
            "reverse_mwh": np.bincount(result_row, (-mwh).clip(0)),
        }
    )
