"""Flow tracing by Bialek's proportional sharing: gross flows upstream, net flows downstream (Scientia 2.1).

A bus's through-flow is its generation, any reported deficit, and what it receives. Fixed losses are a sink
that belongs to no one.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import DIRECTIONS

from . import sweep
from .network import Network

Substations = Literal["count_once", "sum_of_buses"]


def _extended(names: pl.Series, more: pl.Series) -> pl.Series:
    return pl.concat([names, more.filter(codes(more, names) < 0).rename(names.name)])


class Sums:
    """MWh in one direction, by asset and by user. Each batch of intervals may bring new names."""

    def __init__(self, direction: str) -> None:
        self.direction = direction
        self.branches = self.sites = self.users = pl.Series(dtype=pl.String)
        self.on_branches = self.on_sites = np.zeros((0, 0))

    def make_room(self, net: Network, users: pl.Series) -> None:
        self.branches, self.sites = (
            _extended(self.branches, net.branch_names),
            _extended(self.sites, net.site_names),
        )
        self.users = _extended(self.users, users)

        def grown(mwh: np.ndarray, assets: pl.Series) -> np.ndarray:
            if mwh.shape == (len(assets), len(self.users)):
                return mwh
            larger = np.zeros((len(assets), len(self.users)))
            larger[: mwh.shape[0], : mwh.shape[1]] = mwh
            return larger

        self.on_branches, self.on_sites = (
            grown(self.on_branches, self.branches),
            grown(self.on_sites, self.sites),
        )

    def rows(self) -> pl.DataFrame:
        frames = []
        for kind, names, mwh in (
            ("branch", self.branches, self.on_branches),
            ("substation", self.sites, self.on_sites),
        ):
            cells = np.flatnonzero(mwh > 0)
            asset, user = np.divmod(cells, max(len(self.users), 1))
            frames.append(
                pl.select(
                    asset=names.gather(asset),
                    asset_kind=pl.lit(kind),
                    direction=pl.lit(self.direction),
                    node=self.users.gather(user),
                    mwh=mwh.ravel()[cells],
                )
            )
        return pl.concat(frames)


def _solve_cycles(f: sweep.Feeds, users: int) -> sweep.Vectors | None:
    """The buses' vectors by sparse LU, exactly. None where power circulates and never gets out."""
    from scipy import sparse  # slow to import, and most months have no cycle
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import splu

    buses = len(f.start) - 1
    feeds = sparse.csr_array((f.part, f.feeder, f.start), shape=(buses, buses), copy=True)
    own = sparse.csr_array((f.own_mw, f.own_user, f.own_start), shape=(buses, users))
    mw = np.zeros((buses, users))
    if len(f.own_user):
        # A ring that no user's power reaches has no single solution, and needs none.
        distance = dijkstra(feeds.T, indices=np.flatnonzero(np.diff(f.own_start)), min_only=True)
        reached = np.flatnonzero(np.isfinite(distance))
        try:
            factors = splu((sparse.eye_array(len(reached)) - feeds[reached][:, reached]).tocsc())
        except RuntimeError:
            return None
        mw[reached] = factors.solve(own[reached].toarray())
        if mw.min() < -1e-6 or not mw.max() < 1e6 * f.own_mw.sum():
            return None
    bus, user = np.nonzero(mw > 1e-12)
    bounds = np.searchsorted(bus, np.arange(buses + 1))
    return sweep.Vectors(bounds[:-1], bounds[1:], user.astype(np.uint32), mw[bus, user])


def add_traces(sums: Sums, net: Network, substations: Substations = "count_once") -> Sums:
    """Trace every interval of the network into the sums."""
    a, upstream, count_once = net.arrays, sums.direction == "upstream", substations == "count_once"
    active = np.bincount(a.node, a.injection if upstream else a.offtake, len(net.node_names)) > 0
    # Sources list neighbours together. Keeping their order keeps an asset's users together in memory.
    nodes = pl.Series(np.append(a.node[slice(*a.node_start[:2])], np.arange(len(active))))
    users = nodes.unique(maintain_order=True).to_numpy()
    sums.make_room(net, net.node_names.gather(users[active[users]]))
    a = a._replace(
        branch=codes(net.branch_names, sums.branches).take(a.branch),
        site=codes(net.site_names, sums.sites).take(a.site),
    )
    user_of, into = codes(net.node_names, sums.users), (sums.on_branches, sums.on_sites)
    for t in np.flatnonzero(sweep.sweep(a, upstream, user_of, count_once, *into)).tolist():
        feeds = sweep.feeds_of(a, t, upstream, user_of)
        vectors = _solve_cycles(feeds, len(sums.users))
        if vectors is None:
            raise TpmError(
                f"The flows at {show(net.intervals['interval_start'][t])} go round a loop that no power "
                "leaves, so they cannot be traced. Correct the flows, or remove the interval."
            )
        sweep.add_up(a, t, feeds, vectors, count_once, *into)
    return sums


def trace_all(networks: Iterable[Network], substations: Substations = "count_once") -> pl.DataFrame:
    """Each node's MWh on each branch and substation, in each direction, summed over batches of intervals."""
    both = [Sums(direction) for direction in DIRECTIONS]
    for net in networks:
        for sums in both:
            add_traces(sums, net, substations)
    return pl.concat(sums.rows() for sums in both)


def trace(net: Network, substations: Substations = "count_once") -> pl.DataFrame:
    return trace_all([net], substations)
