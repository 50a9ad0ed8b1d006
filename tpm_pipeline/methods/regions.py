"""Nodes and branches in connection regions, interval by interval (Assumptions Book 3.5.2.1).

Regions are given by node. A bus without a mapped node takes the region of the nearest bus that has one,
counted in branches and never across the HVDC link. A tie goes with the neighbour that has the most branches,
then to the first region in alphabetical order: bus numbers, which change between intervals, never decide.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.simple_method import HVDC

from .customers import POINT_OF_CONNECTION
from .network import Arrays, Network
from .sweep import compiled, group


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


@compiled
def _nearest(a: Arrays, is_hvdc: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    """Each bus's region, by a breadth-first search from all mapped buses at once."""
    regions = np.full(len(a.site), -1, np.int32)
    for t in range(len(a.hours)):
        region = regions[a.bus_start[t] : a.bus_start[t + 1]]
        first, branches = a.branch_start[t], a.branch_start[t + 1] - a.branch_start[t]
        here, there = np.full(2 * branches, -1, np.int32), np.empty(2 * branches, np.int32)
        for i in range(branches):
            if not is_hvdc[first + i]:
                here[2 * i] = there[2 * i + 1] = a.from_bus[first + i]
                here[2 * i + 1] = there[2 * i] = a.to_bus[first + i]
        start, ends = group(here, len(region))
        distance, queue, count = np.zeros(len(region), np.int32), np.empty(len(region), np.int32), 0
        for i in range(a.node_start[t], a.node_start[t + 1]):
            bus = a.node_bus[i]
            if mapped[i] >= 0 and region[bus] < 0:
                region[bus], queue[count] = mapped[i], bus
                count += 1
            elif mapped[i] >= 0:
                region[bus] = min(region[bus], mapped[i])
        done, largest = 0, np.zeros(len(region), np.int32)
        while done < count:
            bus = queue[done]
            done += 1
            for end in ends[start[bus] : start[bus + 1]]:
                other, size = there[end], start[bus + 1] - start[bus]
                if region[other] < 0:
                    distance[other], queue[count] = distance[bus] + 1, other
                    count += 1
                if distance[other] == distance[bus] + 1 and (size, region[other]) > (
                    largest[other],
                    region[bus],
                ):
                    region[other], largest[other] = region[bus], size
    return regions


def place(net: Network, region_map: pl.DataFrame) -> Placement:
    """Step 1. `region_map` has node and region."""
    a = net.arrays
    names = pl.concat([region_map["region"].unique().sort(), pl.Series([HVDC])])
    of_node = np.append(codes(region_map["region"], names), np.int32(-1))
    mapped = of_node[codes(net.node_names, region_map["node"])][a.node]
    buses = _nearest(a, net.branches["is_hvdc"].to_numpy(writable=True), mapped)
    node_base, branch_base = (a.bus_start[net.interval_of(rows)] for rows in (a.node_start, a.branch_start))
    return Placement(
        names,
        node=np.where(mapped >= 0, mapped, buses[node_base + a.node_bus]),
        inferred=mapped < 0,
        bus=buses,
        branch_from=buses[branch_base + a.from_bus],
        branch_to=buses[branch_base + a.to_bus],
    )


def clashes(net: Network, placed: Placement) -> set[str]:
    """Mapped nodes that share a bus with a node of another region, so that no branch parts the two regions."""
    a = net.arrays
    bus = a.bus_start[net.interval_of(a.node_start)] + a.node_bus
    shared = np.zeros(len(a.site), bool)
    shared[bus[placed.node != placed.bus[bus]]] = True
    rows = shared[bus] & ~placed.inferred
    found = pl.DataFrame(
        [net.node_names.gather(a.node[rows]), placed.named(placed.node[rows]).alias("region")]
    )
    return {f"{node} ({region})" for node, region in found.unique().iter_rows()}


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
    """Rows by node, from outside the cases, with a region: the map's, else where the cases mostly had the node,
    else that of another node at the same point of connection."""
    usual = inferred.drop_nulls("region").sort("mwh", "region", descending=True)
    known = pl.concat(r.select("node", "region") for r in (region_map, usual)).unique(
        "node", keep="first", maintain_order=True
    )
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
