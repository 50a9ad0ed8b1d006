"""Shift factors: a generator serves all loads in proportion, and a load draws on all generators in proportion."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.table import DIRECTIONS
from tpm_pipeline.methods.network import Network, rows_of
from tpm_pipeline.methods.shift_factors import Interval, against, by_bus, load_flows
from tpm_pipeline.methods.tracing.proportional_sharing import usage_rows

from .options import Options

_NOISE = 1e-7  # a smaller part of a node's MW than this is the load flow's rounding


class _UserFlows(NamedTuple):
    """One interval in one direction. The two tables have a column for each of `nodes`."""

    nodes: np.ndarray
    bus_mw: np.ndarray
    branch_mw: np.ndarray


def _user_flows(interval: Interval, node_mw: np.ndarray, other_side_mw: np.ndarray) -> _UserFlows:
    """The lossless flows when each node's MW goes to all of the other side. No reference bus shows in them."""
    nodes = np.flatnonzero(node_mw.any(axis=0))
    bus_mw = node_mw[:, nodes]
    load_flow = interval.load_flow
    branch_mw = load_flow.flows(against(bus_mw, other_side_mw.sum(axis=1), load_flow.island))
    is_above_noise = np.abs(branch_mw) > _NOISE * bus_mw.sum(axis=0)
    return _UserFlows(nodes, bus_mw, branch_mw * is_above_noise)


def _use_of_branches(
    flows: _UserFlows, direction: str, actual_flow: np.ndarray, options: Options
) -> np.ndarray:
    """A flow against the branch's own counts as zero, or in full."""
    if options.counter_flows == "absolute":
        return np.abs(flows.branch_mw)
    # A load's flows are worked out backwards, from it to the generators.
    sign = 1 if direction == "upstream" else -1
    return (sign * np.sign(actual_flow)[:, None] * flows.branch_mw).clip(0)


class _Sites:
    """The ways in which power enters each site in one interval: at a bus, or from either end of a branch."""

    def __init__(self, net: Network, interval: Interval, options: Options) -> None:
        from scipy.sparse import csc_array

        arrays = net.arrays
        site_of_bus = arrays.site[rows_of(arrays.bus_start, interval.t)]
        from_site = site_of_bus[arrays.from_bus[interval.branches]]
        to_site = site_of_bus[arrays.to_bus[interval.branches]]
        self._place = interval.place
        self._count_once = options.substations == "count_once"
        # Counted once, power that moves between the buses of one site does not enter it again.
        self._counted = from_site != to_site if self._count_once else np.ones(len(from_site), bool)
        site_entered = np.concatenate([site_of_bus, to_site[self._counted], from_site[self._counted]])
        ways = len(site_entered)
        self._sum_by_site = csc_array(
            (np.ones(ways), site_entered, np.arange(ways + 1)), shape=(len(net.site_names), ways)
        )

    def use(self, flows: _UserFlows) -> np.ndarray:
        """Each user's MW through each site. A site has no direction, so all flows count."""
        branch_mw = flows.branch_mw[self._counted]
        entering_mw = np.vstack([flows.bus_mw[self._place], branch_mw.clip(0), (-branch_mw).clip(0)])
        site_mw = self._sum_by_site @ entering_mw
        if self._count_once:
            return np.minimum(site_mw, flows.bus_mw.sum(axis=0))
        return site_mw


def _as_rows(kind: str, direction: str, assets: pl.Series, nodes: pl.Series, mwh: np.ndarray) -> pl.DataFrame:
    asset, node = np.nonzero(mwh > 0)
    return usage_rows(kind, direction, assets.gather(asset), nodes.gather(node), mwh[asset, node])


def measure(net: Network, options: Options) -> pl.DataFrame:
    """Each node's MWh on each branch and site, from a load flow of that node alone in each interval."""
    arrays, nodes = net.arrays, net.node_names
    branch_mwh = {direction: np.zeros((len(net.branch_names), len(nodes))) for direction in DIRECTIONS}
    site_mwh = {direction: np.zeros((len(net.site_names), len(nodes))) for direction in DIRECTIONS}
    for interval in load_flows(net, link_by_flow=True):
        hours = arrays.hours[interval.t]
        sites = _Sites(net, interval, options)
        generation = by_bus(net, interval, arrays.injection)
        load = by_bus(net, interval, arrays.offtake)
        flows_by_direction = {
            "upstream": _user_flows(interval, generation, load),
            "downstream": _user_flows(interval, load, generation),
        }
        for direction, flows in flows_by_direction.items():
            branch_use = _use_of_branches(flows, direction, arrays.flow[interval.branches], options)
            branch_mwh[direction][np.ix_(arrays.branch[interval.branches], flows.nodes)] += hours * branch_use
            site_mwh[direction][:, flows.nodes] += hours * sites.use(flows)
    tables = []
    for direction in DIRECTIONS:
        tables.append(_as_rows("branch", direction, net.branch_names, nodes, branch_mwh[direction]))
        tables.append(_as_rows("substation", direction, net.site_names, nodes, site_mwh[direction]))
    return pl.concat(tables)
