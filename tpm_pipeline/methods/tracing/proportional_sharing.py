"""Flow tracing by Bialek's proportional sharing: gross flows upstream, net flows downstream (Scientia 2.1).

A bus's through-flow is its generation, any reported deficit, and what it receives. Fixed losses are a sink
that belongs to no one.
"""

from math import ceil
from typing import Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.table import DIRECTIONS
from tpm_pipeline.methods.network import Arrays, Network, rows_of
from tpm_pipeline.methods.tracing import loops, sweep

Substations = Literal["count_once", "sum_of_buses"]


def _extended(names: pl.Series, more: pl.Series) -> pl.Series:
    """The names, followed by those of `more` that are new. Existing names keep their positions."""
    return pl.concat([names, more.filter(codes(more, names) < 0).rename(names.name)])


def _empty_tally(blocks: int, assets: int) -> sweep.Tally:
    """With room for every block on every asset. Only the rows that are written ever take up memory."""
    return sweep.Tally(
        row=np.zeros((blocks, assets), np.int32),
        mwh=np.zeros((blocks * assets + 1, sweep.BLOCK)),
        used=np.zeros(1, np.int32),
    )


def _enlarged(tally: sweep.Tally, users: int, assets: int) -> sweep.Tally:
    """The same sums, in a tally with room for this many users and assets."""
    blocks = ceil(users / sweep.BLOCK)
    if tally.row.shape == (blocks, assets):
        return tally
    larger = _empty_tally(blocks, assets)
    old_blocks, old_assets = tally.row.shape
    rows_in_use = tally.used[0] + 1
    larger.row[:old_blocks, :old_assets] = tally.row
    larger.mwh[:rows_in_use] = tally.mwh[:rows_in_use]
    larger.used[:] = tally.used
    return larger


def usage_rows(
    kind: str, direction: str, assets: pl.Series, nodes: pl.Series, mwh: np.ndarray
) -> pl.DataFrame:
    return pl.select(asset=assets, asset_kind=pl.lit(kind), direction=pl.lit(direction), node=nodes, mwh=mwh)


class Sums:
    """MWh in one direction, by asset and by user. Each batch of intervals may bring new names."""

    def __init__(self, direction: str) -> None:
        self.direction = direction
        self.branches = self.sites = self.users = pl.Series(dtype=pl.String)
        self.on_branches = _empty_tally(0, 0)
        self.on_sites = _empty_tally(0, 0)

    def make_room(self, net: Network, users: pl.Series) -> None:
        self.branches = _extended(self.branches, net.branch_names)
        self.sites = _extended(self.sites, net.site_names)
        self.users = _extended(self.users, users)
        self.on_branches = _enlarged(self.on_branches, len(self.users), len(self.branches))
        self.on_sites = _enlarged(self.on_sites, len(self.users), len(self.sites))

    def _rows_of_tally(self, kind: str, assets: pl.Series, tally: sweep.Tally) -> pl.DataFrame:
        block, asset = np.nonzero(tally.row)
        mwh = tally.mwh[tally.row[block, asset]]
        row, user_in_block = np.nonzero(mwh)
        nodes = self.users.gather(block[row] * sweep.BLOCK + user_in_block)
        return usage_rows(kind, self.direction, assets.gather(asset[row]), nodes, mwh[row, user_in_block])

    def rows(self) -> pl.DataFrame:
        on_branches = self._rows_of_tally("branch", self.branches, self.on_branches)
        on_sites = self._rows_of_tally("substation", self.sites, self.on_sites)
        return pl.concat([on_branches, on_sites])


def _users(net: Network, upstream: bool) -> pl.Series:
    """The nodes that ever inject (upstream) or take power (downstream), in the first interval's order.

    Sources tend to list neighbours together. A block of neighbours reaches few buses, so it is quick to trace.
    """
    arrays = net.arrays
    mw = arrays.injection if upstream else arrays.offtake
    is_user = np.bincount(arrays.node, mw, len(net.node_names)) > 0
    in_first_interval = arrays.node[rows_of(arrays.node_start, 0)] if net.intervals.height else arrays.node
    every_node = np.arange(len(net.node_names))
    nodes = pl.Series(np.append(in_first_interval, every_node)).unique(maintain_order=True).to_numpy()
    return net.node_names.gather(nodes[is_user[nodes]])


def _numbered_as_in_sums(net: Network, sums: Sums) -> Arrays:
    """The network's arrays, with branches and sites as positions in the sums' names instead of its own."""
    return net.arrays._replace(
        branch=codes(net.branch_names, sums.branches).take(net.arrays.branch),
        site=codes(net.site_names, sums.sites).take(net.arrays.site),
    )


def _add_interval_with_loops(sums: Sums, feeds: sweep.Feeds, count_once: bool, most_buses: int) -> None:
    """Solve for each user's MW at each bus, and then share those over the branches and sites as usual."""
    blocks = len(sums.on_branches.row)
    feeds, mw_at_buses = loops.solve(feeds, blocks * sweep.BLOCK)
    for block, block_mw in enumerate(np.hsplit(mw_at_buses, blocks)):
        space = sweep.workspace_for(most_buses, len(sums.sites))._replace(at_buses=block_mw.copy())
        sweep.trace_block(feeds, block, True, count_once, space, sums.on_branches, sums.on_sites)


def add_traces(sums: Sums, net: Network, substations: Substations = "count_once") -> Sums:
    """Trace every interval of the network into the sums."""
    upstream = sums.direction == "upstream"
    count_once = substations == "count_once"
    sums.make_room(net, _users(net, upstream))
    arrays = _numbered_as_in_sums(net, sums)
    user_of_node = codes(net.node_names, sums.users)
    most_buses = np.diff(arrays.bus_start).max(initial=0)
    space = sweep.workspace_for(most_buses, len(sums.sites))
    has_loops = sweep.sweep(
        arrays, upstream, user_of_node, count_once, space, sums.on_branches, sums.on_sites
    )
    for t in np.flatnonzero(has_loops).tolist():
        feeds = sweep.feeds_of(arrays, t, upstream, user_of_node, len(sums.on_branches.row))
        _add_interval_with_loops(sums, feeds, count_once, most_buses)
    return sums


def trace(net: Network, substations: Substations = "count_once") -> pl.DataFrame:
    """Each node's MWh on each branch and substation, in each direction."""
    return pl.concat(add_traces(Sums(direction), net, substations).rows() for direction in DIRECTIONS)
