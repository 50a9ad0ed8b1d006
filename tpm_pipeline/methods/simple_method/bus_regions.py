"""Each bus's connection region, from the mapped nodes around it.

A bus without a mapped node takes the region of mapped nodes at its own site and voltage; failing that, of the
nearest placed bus along branches of its own voltage; and only then of the nearest through a transformer.
The HVDC link is never crossed. Regions are positions in their sorted names, and -1 stands for none.
"""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.code_loops import group
from tpm_pipeline.contracts.compiling import compiled
from tpm_pipeline.methods.network import Arrays, Network

NONE = -1
_TRANSFORMER_NAME = r"^[A-Z]{3}_(T\d|TG\.|MXT|\d)"
_KV_IN_NODE_NAME = r"^[A-Z]{3}(\d{3})\d\b"


def buses_of_nodes(net: Network) -> np.ndarray:
    """For each row of the network's nodes, its bus's row."""
    arrays = net.arrays
    return arrays.bus_start[net.interval_of(arrays.node_start)] + arrays.node_bus


def buses_of_branches(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the network's branches, the rows of its from_bus and its to_bus."""
    arrays = net.arrays
    first_bus = arrays.bus_start[net.interval_of(arrays.branch_start)]
    return first_bus + arrays.from_bus, first_bus + arrays.to_bus


@compiled
def _from_nearest(arrays: Arrays, known: np.ndarray, is_ac: np.ndarray, passable: np.ndarray) -> np.ndarray:
    """Give each bus without a value that of the nearest bus with one, counted in passable branches.

    A tie goes to the neighbour with the most AC branches, then to the lowest value. Bus numbers change
    between intervals, so they never decide.
    """
    values = known.copy()
    for t in range(len(arrays.hours)):
        value = values[arrays.bus_start[t] : arrays.bus_start[t + 1]]
        first, branches = arrays.branch_start[t], arrays.branch_start[t + 1] - arrays.branch_start[t]
        # Each branch is listed from both of its ends, so that `group` can give the branches at each bus.
        here, there = np.full(2 * branches, -1, np.int32), np.empty(2 * branches, np.int32)
        for i in range(branches):
            if is_ac[first + i]:
                here[2 * i] = there[2 * i + 1] = arrays.from_bus[first + i]
                here[2 * i + 1] = there[2 * i] = arrays.to_bus[first + i]
        start, ends = group(here, len(value))
        distance, queue = np.zeros(len(value), np.int32), np.empty(len(value), np.int32)
        source_branch_count = np.zeros(len(value), np.int32)
        # A breadth-first search, outwards from all of the buses that have a value at once.
        done = queued = 0
        for bus in range(len(value)):
            if value[bus] >= 0:
                queue[queued] = bus
                queued += 1
        while done < queued:
            bus = queue[done]
            done += 1
            branch_count = start[bus + 1] - start[bus]
            for position in range(start[bus], start[bus + 1]):
                end = ends[position]
                if not passable[first + end // 2]:
                    continue
                other = there[end]
                if value[other] < 0:
                    distance[other], queue[queued] = distance[bus] + 1, other
                    queued += 1
                wins = branch_count > source_branch_count[other] or (
                    branch_count == source_branch_count[other] and value[bus] < value[other]
                )
                if distance[other] == distance[bus] + 1 and wins:
                    value[other], source_branch_count[other] = value[bus], branch_count
    return values


@compiled
def lowest_at_bus(bus: np.ndarray, values: np.ndarray, buses: int) -> np.ndarray:
    """The lowest of the values at each bus, leaving out those that are NONE."""
    lowest = np.full(buses, NONE, np.int32)
    for i in range(len(bus)):
        if values[i] >= 0 and (lowest[bus[i]] < 0 or values[i] < lowest[bus[i]]):
            lowest[bus[i]] = values[i]
    return lowest


def _volts(kv: pl.Series) -> np.ndarray:
    """Whole volts, which compare exactly."""
    return (kv * 1000).round().cast(pl.Int32, strict=False).fill_null(NONE).to_numpy(writable=True)


def _connection_volts(net: Network, stated: np.ndarray) -> np.ndarray:
    """Each bus's stated voltage, or the one in its nodes' names if that is higher.

    A generator's 11 kV terminals count at the voltage that it connects at: ROX1101 ROX0 belongs with Roxburgh's
    110 kV grid, not with ROX2201 ROX0, whose terminals are at 11 kV too.
    """
    in_name = _volts(net.node_names.str.extract(_KV_IN_NODE_NAME).cast(pl.Float64, strict=False))
    return np.maximum(stated, lowest_at_bus(buses_of_nodes(net), in_name.take(net.arrays.node), len(stated)))


def _transformers(net: Network, stated: np.ndarray, volts: np.ndarray) -> np.ndarray:
    """The branches whose ends' stated voltages differ. Without those, names of branches and nodes tell."""
    start, end = buses_of_branches(net)
    stated_at_start, stated_at_end = stated.take(start), stated.take(end)
    both_stated = (stated_at_start >= 0) & (stated_at_end >= 0)
    if both_stated.all():
        return stated_at_start != stated_at_end
    named_as_transformer = net.branch_names.str.contains(_TRANSFORMER_NAME).to_numpy()[net.arrays.branch]
    nodes_differ = (volts[start] >= 0) & (volts[end] >= 0) & (volts[start] != volts[end])
    return np.where(both_stated, stated_at_start != stated_at_end, named_as_transformer | nodes_differ)


@compiled
def _from_own_site_and_voltage(
    arrays: Arrays, mapped: np.ndarray, volts: np.ndarray, sites: int
) -> np.ndarray:
    """Give each unmapped bus the region of the mapped buses at its site and voltage, if they are all in one."""
    regions = mapped.copy()
    for t in range(len(arrays.hours)):
        first, last = arrays.bus_start[t], arrays.bus_start[t + 1]
        start, members = group(arrays.site[first:last], sites)
        for bus in range(first, last):
            if mapped[bus] >= 0 or volts[bus] < 0 or arrays.site[bus] < 0:
                continue
            for position in range(start[arrays.site[bus]], start[arrays.site[bus] + 1]):
                other = first + members[position]
                if mapped[other] < 0 or volts[other] != volts[bus]:
                    continue
                if regions[bus] >= 0 and regions[bus] != mapped[other]:
                    regions[bus] = NONE
                    break
                regions[bus] = mapped[other]
    return regions


def bus_regions(net: Network, mapped: np.ndarray) -> np.ndarray:
    """Every bus's region, given those of the buses that have a mapped node."""
    arrays = net.arrays
    is_ac = ~net.branches["is_hvdc"].to_numpy()
    stated = _volts(net.buses["voltage_kv"])
    volts = _connection_volts(net, stated)
    one_voltage = ~_transformers(net, stated, volts)
    if (volts < 0).any():
        volts = _from_nearest(arrays, volts, is_ac, one_voltage)
    regions = _from_own_site_and_voltage(arrays, mapped, volts, len(net.site_names))
    regions = _from_nearest(arrays, regions, is_ac, one_voltage)
    return _from_nearest(arrays, regions, is_ac, is_ac)
