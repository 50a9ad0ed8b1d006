"""The flows that the FTR injection patterns would cause on each interval's grid."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import Interval, load_flows

_BALANCED_MW = 1e-3


@dataclass
class PatternFlows:
    """An entry in each list for each interval of a network."""

    flows: list[np.ndarray] = field(default_factory=list)
    """Lossless flows, with a row for each branch and a column for each pattern. The link's rows are 0."""
    loading: list[np.ndarray] = field(default_factory=list)
    """Branch participation loadings: the most that any pattern sends the way the scheduled flow runs."""
    left_out: Counter[str] = field(default_factory=Counter)
    """For how many intervals each pattern had a hub missing or cut off."""


def _injections(
    interval: Interval, pattern_mw: np.ndarray, hubs: np.ndarray, buses: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """MW by bus and pattern, and a flag for each pattern that is left out and so injects nothing.

    `pattern_mw` is by hub and pattern. `hubs`, `buses` and `shares` have an entry for each bus of each hub.
    A pattern is left out if one of its hubs is absent, or if it does not balance within each connected grid.
    """
    shape = (len(interval.place), pattern_mw.shape[1])
    by_bus, by_island = np.zeros(shape), np.zeros(shape)
    np.add.at(by_bus, buses, shares[:, None] * pattern_mw[hubs])
    np.add.at(by_island, interval.load_flow.island, by_bus)
    absent_hubs = np.bincount(hubs, minlength=len(pattern_mw)) == 0
    left_out = (np.abs(by_island) > _BALANCED_MW).any(axis=0) | (pattern_mw[absent_hubs] != 0).any(axis=0)
    by_bus[:, left_out] = 0
    return by_bus, left_out


def _mw_by_hub_and_pattern(patterns: pl.DataFrame, hub_names: pl.Series, names: pl.Series) -> np.ndarray:
    mw = np.zeros((len(hub_names), len(names)))
    mw[codes(patterns["hub"], hub_names), codes(patterns["pattern"], names)] = patterns["mw"].to_numpy()
    return mw


def pattern_flows(net: Network, patterns: pl.DataFrame) -> PatternFlows:
    """A hub's MW go to its own node's buses only (the Authority's 2014 enquiry, paragraph 4.1)."""
    arrays, is_hvdc = net.arrays, net.branches["is_hvdc"].to_numpy()
    pattern_names, hub_names = patterns["pattern"].unique().sort(), patterns["hub"].unique().sort()
    pattern_mw = _mw_by_hub_and_pattern(patterns, hub_names, pattern_names)
    hub_of_row = codes(net.node_names, hub_names)[arrays.node]  # -1 for a node that is not a hub
    bus_share = net.nodes["bus_share"].to_numpy()

    result = PatternFlows()
    solved_layout = None
    for interval in load_flows(net):
        rows = np.flatnonzero(hub_of_row[interval.nodes] >= 0) + interval.nodes.start
        hubs, buses, shares = hub_of_row[rows], interval.place[arrays.node_bus[rows]], bus_share[rows]
        # Most intervals have the grid and the hubs of the one before, and so have its flows too.
        layout = (interval.load_flow, buses.tobytes(), hubs.tobytes(), shares.tobytes())
        if layout != solved_layout:
            injections, left_out = _injections(interval, pattern_mw, hubs, buses, shares)
            flows = interval.load_flow.flows(injections)
            flows[is_hvdc[interval.branches]] = 0
            most_forward, most_backward = flows.max(axis=1), -flows.min(axis=1)
            names_left_out = pattern_names.filter(left_out).to_list()
            solved_layout = layout
        result.flows.append(flows)
        result.loading.append(np.where(arrays.flow[interval.branches] >= 0, most_forward, most_backward))
        result.left_out.update(names_left_out)
    return result
