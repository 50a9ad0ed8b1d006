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
from tpm_pipeline.methods.network import Arrays, Network
from tpm_pipeline.methods.tracing import loops, sweep
from tpm_pipeline.methods.tracing.users import number_users

Substations = Literal["count_once", "sum_of_buses"]


_NO_NAMES = pl.Series(dtype=pl.String)
_NO_TALLY = sweep.Tally(np.zeros((0, 0), np.int32), np.zeros((1, sweep.BLOCK)), np.zeros(1, np.int32))
_NOTHING_TRACED = sweep.Direction(False, np.empty(0, np.int32), _NO_TALLY, _NO_TALLY)


def usage_rows(
    kind: str, direction: str, assets: pl.Series, nodes: pl.Series, mwh: np.ndarray
) -> pl.DataFrame:
    return pl.select(asset=assets, asset_kind=pl.lit(kind), direction=pl.lit(direction), node=nodes, mwh=mwh)


def _extended(names: pl.Series, more: pl.Series, numbers: np.ndarray) -> tuple[pl.Series, np.ndarray]:
    """The names, then those of `more` that are new; and `numbers`, from positions in `more` to positions there."""
    if names.is_empty() or names.equals(more):
        return more, numbers
    positions = codes(more, names)
    is_new = positions < 0
    positions[is_new] = len(names) + np.arange(is_new.sum())
    return pl.concat([names, more.filter(is_new).rename(names.name)]), positions.take(numbers)


def _enlarged(tally: sweep.Tally, assets: int, users: int) -> sweep.Tally:
    """The same sums, in a tally with room for every user on every asset."""
    blocks = ceil(users / sweep.BLOCK)
    if tally.row.shape == (assets, blocks):
        return tally
    larger = sweep.Tally(
        row=np.zeros((assets, blocks), np.int32),
        mwh=sweep.rows_of_blocks(assets * blocks),
        used=tally.used.copy(),
    )
    if used := tally.used[0]:
        old_assets, old_blocks = tally.row.shape
        larger.row[:old_assets, :old_blocks] = tally.row
        larger.mwh[: used + 1] = tally.mwh[: used + 1]
    return larger


class Sums:
    """MWh in each direction, by asset and by user. Each batch of intervals may bring new names."""

    def __init__(self) -> None:
        self._branches = self._sites = self._nodes = _NO_NAMES
        self._directions = dict.fromkeys(DIRECTIONS, _NOTHING_TRACED)

    def add(self, net: Network, substations: Substations = "count_once") -> None:
        """Trace every interval of the network into the sums."""
        if not len(net.arrays.hours):
            return
        arrays = self._take_in_names(net)
        for name in DIRECTIONS:
            self._take_in_users(name, arrays)
        directions = tuple(self._directions.values())
        count_once = substations == "count_once"
        has_loops = sweep.sweep(arrays, directions, count_once)
        for t in has_loops.nonzero()[0].tolist():
            for direction in directions:
                loops.trace(arrays, t, direction, count_once)

    def rows(self) -> pl.DataFrame:
        """Each node's MWh on each branch and substation, in each direction."""
        tables = []
        for name, direction in self._directions.items():
            tables.append(self._rows_of_tally("branch", name, self._branches, direction.on_branches))
            tables.append(self._rows_of_tally("substation", name, self._sites, direction.on_sites))
        return pl.concat(tables)

    def _take_in_names(self, net: Network) -> Arrays:
        """The network's arrays, with branches, sites and nodes numbered as they are here."""
        self._branches, branch = _extended(self._branches, net.branch_names, net.arrays.branch)
        self._sites, site = _extended(self._sites, net.site_names, net.arrays.site)
        self._nodes, node = _extended(self._nodes, net.node_names, net.arrays.node)
        return net.arrays._replace(branch=branch, site=site, node=node)

    def _take_in_users(self, name: str, arrays: Arrays) -> None:
        """Number the nodes that inject (upstream) or take power (downstream) for the first time, and make room."""
        upstream, sites = name == "upstream", len(self._sites)
        so_far = self._directions[name]
        user_of, users = number_users(so_far.user_of, arrays, len(self._nodes), sites, upstream)
        on_branches = _enlarged(so_far.on_branches, len(self._branches), users)
        on_sites = _enlarged(so_far.on_sites, sites, users)
        self._directions[name] = sweep.Direction(upstream, user_of, on_branches, on_sites)

    def _rows_of_tally(
        self, kind: str, direction: str, assets: pl.Series, tally: sweep.Tally
    ) -> pl.DataFrame:
        asset, block = np.nonzero(tally.row)
        mwh = tally.mwh[tally.row[asset, block]]
        row, user_in_block = np.nonzero(mwh)
        user_of = self._directions[direction].user_of
        node_of_user = np.argsort(user_of)[(user_of < 0).sum() :]  # the nodes that are no users sort first
        nodes = self._nodes.gather(node_of_user[block[row] * sweep.BLOCK + user_in_block])
        return usage_rows(kind, direction, assets.gather(asset[row]), nodes, mwh[row, user_in_block])


def trace(net: Network, substations: Substations = "count_once") -> pl.DataFrame:
    """Each node's MWh on each branch and substation, in each direction."""
    sums = Sums()
    sums.add(net, substations)
    return sums.rows()
