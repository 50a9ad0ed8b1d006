"""Flow tracing by Bialek's proportional sharing: gross flows upstream, net flows downstream (Scientia 2.1).

A bus's through-flow is its generation, any reported deficit, and what it receives. Fixed losses are a sink
that belongs to no one.
"""

from math import prod
from typing import Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.table import DIRECTIONS
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing import loops, sweep

Substations = Literal["count_once", "sum_of_buses"]


def _extended(names: pl.Series, more: pl.Series) -> pl.Series:
    return pl.concat([names, more.filter(codes(more, names) < 0).rename(names.name)])


def _tally(users: int, assets: int, old: sweep.Tally | None = None) -> sweep.Tally:
    """With room for the worst case. Only the rows that are written ever take up memory."""
    shape = -(-users // sweep.BLOCK), assets
    if old and old.row.shape == shape:
        return old
    new = sweep.Tally(
        np.zeros(shape, np.int32), np.zeros((prod(shape) + 1, sweep.BLOCK)), np.zeros(1, np.int32)
    )
    if old:
        new.row[: old.row.shape[0], : old.row.shape[1]], new.used[:] = old.row, old.used
        new.mwh[: old.used[0] + 1] = old.mwh[: old.used[0] + 1]
    return new


def usage_rows(
    kind: str, direction: str, assets: pl.Series, nodes: pl.Series, mwh: np.ndarray
) -> pl.DataFrame:
    return pl.select(asset=assets, asset_kind=pl.lit(kind), direction=pl.lit(direction), node=nodes, mwh=mwh)


class Sums:
    """MWh in one direction, by asset and by user. Each batch of intervals may bring new names."""

    def __init__(self, direction: str) -> None:
        self.direction = direction
        self.branches = self.sites = self.users = pl.Series(dtype=pl.String)
        self.on_branches, self.on_sites = _tally(0, 0), _tally(0, 0)

    def make_room(self, net: Network, users: pl.Series) -> None:
        self.branches = _extended(self.branches, net.branch_names)
        self.sites, self.users = _extended(self.sites, net.site_names), _extended(self.users, users)
        self.on_branches = _tally(len(self.users), len(self.branches), self.on_branches)
        self.on_sites = _tally(len(self.users), len(self.sites), self.on_sites)

    def rows(self) -> pl.DataFrame:
        frames = []
        for kind, names, tally in (
            ("branch", self.branches, self.on_branches),
            ("substation", self.sites, self.on_sites),
        ):
            block, asset = np.nonzero(tally.row)
            mwh = tally.mwh[tally.row[block, asset]]
            row, place = np.nonzero(mwh)
            nodes = self.users.gather(block[row] * sweep.BLOCK + place)
            frames.append(usage_rows(kind, self.direction, names.gather(asset[row]), nodes, mwh[row, place]))
        return pl.concat(frames)


def add_traces(sums: Sums, net: Network, substations: Substations = "count_once") -> Sums:
    """Trace every interval of the network into the sums."""
    a, upstream, count_once = net.arrays, sums.direction == "upstream", substations == "count_once"
    active = np.bincount(a.node, a.injection if upstream else a.offtake, len(net.node_names)) > 0
    # Users keep the source's order: where that lists neighbours together, a block of them reaches few buses.
    nodes = pl.Series(np.append(a.node[slice(*a.node_start[:2])], np.arange(len(active))))
    users = nodes.unique(maintain_order=True).to_numpy()
    sums.make_room(net, net.node_names.gather(users[active[users]]))
    a = a._replace(
        branch=codes(net.branch_names, sums.branches).take(a.branch),
        site=codes(net.site_names, sums.sites).take(a.site),
    )
    user_of, blocks = codes(net.node_names, sums.users), len(sums.on_branches.row)
    size, into = (np.diff(a.bus_start).max(initial=0), len(sums.sites)), (sums.on_branches, sums.on_sites)
    cyclic = sweep.sweep(a, upstream, user_of, count_once, sweep.room_for(*size), *into)
    for t in np.flatnonzero(cyclic).tolist():
        feeds, mw = loops.solve(sweep.feeds_of(a, t, upstream, user_of, blocks), blocks * sweep.BLOCK)
        for block, solved in enumerate(np.hsplit(mw, blocks)):
            room = sweep.room_for(*size)._replace(at_buses=solved.copy())
            sweep.trace_block(feeds, block, True, count_once, room, *into)
    return sums


def trace(net: Network, substations: Substations = "count_once") -> pl.DataFrame:
    """Each node's MWh on each branch and substation, in each direction."""
    return pl.concat(add_traces(Sums(direction), net, substations).rows() for direction in DIRECTIONS)
