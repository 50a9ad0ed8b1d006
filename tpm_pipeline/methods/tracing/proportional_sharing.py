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


def _extended(names: pl.Series, more: pl.Series) -> tuple[pl.Series, np.ndarray]:
    """The names, followed by those of `more` that are new; and the position there of each of `more`."""
    if names.is_empty() or names.equals(more):
        return more, np.arange(len(more), dtype=np.int32)
    positions = codes(more, names)
    is_new = positions < 0
    positions[is_new] = len(names) + np.arange(is_new.sum())
    return pl.concat([names, more.filter(is_new).rename(names.name)]), positions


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

    def make_room(self, net: Network, users: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """Take in the network's names. `users` are positions among its nodes.

        Returns its arrays with branches and sites numbered as they are here, and each node's number as a user.
        """
        self.branches, branch_numbers = _extended(self.branches, net.branch_names)
        self.sites, site_numbers = _extended(self.sites, net.site_names)
        user_of_node = np.full(len(net.node_names), -1, np.int32)
        self.users, user_of_node[users] = _extended(self.users, net.node_names[users])
        self.on_branches = _enlarged(self.on_branches, len(self.users), len(self.branches))
        self.on_sites = _enlarged(self.on_sites, len(self.users), len(self.sites))
        arrays = net.arrays._replace(
            branch=branch_numbers.take(net.arrays.branch), site=site_numbers.take(net.arrays.site)
        )
        return arrays, user_of_node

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


def _users(net: Network, upstream: bool) -> np.ndarray:
    """The nodes that ever inject (upstream) or take power (downstream), with neighbours on the grid together.

    A block of neighbours reaches few buses, so it is quick to trace. The grid is that of the first interval.
    """
    arrays, count = net.arrays, len(net.node_names)
    users = np.flatnonzero(np.bincount(arrays.node, arrays.injection if upstream else arrays.offtake, count))
    if not len(users):
        return users
    branches, nodes = rows_of(arrays.branch_start, 0), rows_of(arrays.node_start, 0)
    buses = arrays.bus_start[1]
    place_of_bus = sweep.places_on_the_grid(arrays.from_bus[branches], arrays.to_bus[branches], buses)
    place_of_node = np.full(count, buses)
    place_of_node[arrays.node[nodes]] = place_of_bus[arrays.node_bus[nodes]]
    return users[np.argsort(place_of_node[users], kind="stable")]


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
    arrays, user_of_node = sums.make_room(net, _users(net, upstream))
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
