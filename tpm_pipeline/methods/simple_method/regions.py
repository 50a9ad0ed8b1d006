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
    bus: np.ndarray
    branch_from: np.ndarray
    branch_to: np.ndarray

    def named(self, regions: np.ndarray, dtype: type[pl.DataType] = pl.String) -> pl.Series:
        return self.names.cast(dtype).gather(pl.Series(regions).replace(-1, None))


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
    placed = place(net, region_map)
    rows = np.flatnonzero(placed.inferred & (placed.node >= 0))
    hours = net.arrays.hours[net.interval_of(net.arrays.node_start)] * net.nodes["bus_share"].to_numpy()
    node_hours = pl.DataFrame(
        {
            "node": net.node_names.gather(net.arrays.node[rows]),
            "region": placed.names.gather(placed.node[rows]),
            "hours": hours[rows],
        }
    )
    return totals(node_hours, ["node", "region"], "hours")


def usual_regions(hours: pl.DataFrame) -> pl.DataFrame:
    """The region in which each node spent the most hours. A tie goes to the first in alphabetical order."""
    ranked = totals(hours, ["node", "region"], "hours").sort(-pl.col("hours").round(6), "region")
    return ranked.unique("node", keep="first", maintain_order=True).select("node", "region")


def in_several_regions(monthly: pl.DataFrame) -> pl.DataFrame:
    """From a period's rows of node_regions, those of nodes on whose region the months disagree.

    A month in which a node was cut off and idle says nothing about its region.
    """
    telling = monthly.filter(pl.col("region").is_not_null() | (pl.col("mwh") > 0))
    return telling.filter(pl.col("region").n_unique().over("node") > 1)


def clashes(net: Network, placed: Placement) -> set[str]:
    """Nodes that share a bus with a node of another region, so that no branch parts the two regions."""
    bus = buses_of_nodes(net)
    shared = np.zeros(net.buses.height, bool)
    shared[bus[placed.node != placed.bus[bus]]] = True
    rows = shared[bus]
    nodes = pl.DataFrame(
        [net.node_names.gather(net.arrays.node[rows]), placed.named(placed.node[rows]).alias("region")]
    )
    return {f"{node} ({region})" for node, region in nodes.unique().iter_rows()}


def node_regions(net: Network, placed: Placement) -> pl.DataFrame:
    """Each node's regions, with its MWh in each."""
    a, width = net.arrays, len(placed.names) + 1
    cell = a.node.astype(np.int64) * width + placed.node + 1
    mwh = np.bincount(cell, (a.injection + a.offtake) * a.hours[net.interval_of(a.node_start)])
    inferred, found = np.bincount(cell, placed.inferred) > 0, np.flatnonzero(np.bincount(cell))
    return pl.DataFrame(
        {
            "node": net.node_names.gather(found // width),
            "region": placed.named(found % width - 1),
            "inferred": inferred[found],
            "mwh": mwh[found],
        }
    )


def with_regions(rows: pl.DataFrame, region_map: pl.DataFrame, inferred: pl.DataFrame) -> pl.DataFrame:
    """Rows by node, from outside the cases, with a region: the map's, else the one that its name gives, else the
    one that it has in the cases, else that of another node at the same point of connection."""
    best_first = (region_map, regions_by_name(rows["node"].cast(pl.String), region_map), inferred)
    known = pl.concat(table.select("node", "region") for table in best_first).drop_nulls("region")
    known = known.unique("node", keep="first", maintain_order=True)
    beside = known.group_by(point=POINT_OF_CONNECTION).agg(beside=pl.min("region"))
    nodes = rows.select(pl.col("node").unique()).with_columns(point=POINT_OF_CONNECTION)
    nodes = nodes.join(known, on="node", how="left").join(beside, on="point", how="left")
    return rows.join(
        nodes.select("node", region=pl.coalesce("region", "beside")), on="node", maintain_order="left"
    )


def branch_regions(net: Network, placed: Placement) -> pl.DataFrame:
    a, mwh = net.arrays, net.arrays.flow * net.arrays.hours[net.interval_of(net.arrays.branch_start)]
    width = len(placed.names) + 1
    cell = (a.branch.astype(np.int64) * width + placed.branch_from + 1) * width + placed.branch_to + 1
    found = pl.Series(cell).unique().sort().to_numpy()
    row = np.searchsorted(found, cell)
    return pl.DataFrame(
        {
            "branch": net.branch_names.gather(found // width**2),
            "from_region": placed.named(found // width % width - 1),
            "to_region": placed.named(found % width - 1),
            "is_hvdc": np.bincount(row, net.branches["is_hvdc"].to_numpy()) > 0,
            "forward_mwh": np.bincount(row, mwh.clip(0)),
            "reverse_mwh": np.bincount(row, (-mwh).clip(0)),
        }
    )
