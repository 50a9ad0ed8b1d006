"""Flow tracing by Bialek's proportional sharing: gross flows upstream, net flows downstream (Scientia 2.1).

A bus's through-flow is its generation, any reported deficit, and what it receives. Fixed losses are a sink
that belongs to no one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import DIRECTIONS

from . import sweep
from .network import Network

Substations = Literal["count_once", "sum_of_buses"]


@dataclass(frozen=True)
class Sums:
    """MWh in one direction, by asset and by user. `users` are positions in the network's node names."""

    users: np.ndarray
    on_branches: np.ndarray
    on_sites: np.ndarray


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


def trace_direction(net: Network, direction: str, substations: Substations = "count_once") -> Sums:
    a, upstream, count_once = net.arrays, direction == "upstream", substations == "count_once"
    active = np.bincount(a.node, a.injection if upstream else a.offtake, len(net.node_names)) > 0
    users, user_of = np.flatnonzero(active), (np.cumsum(active) - 1).astype(np.int32)
    sums = [np.zeros((len(names), len(users))) for names in (net.branch_names, net.site_names)]
    for t in np.flatnonzero(sweep.sweep(a, upstream, user_of, count_once, *sums)).tolist():
        feeds = sweep.feeds_of(a, t, upstream, user_of)
        vectors = _solve_cycles(feeds, len(users))
        if vectors is None:
            raise TpmError(
                f"The flows at {show(net.intervals['interval_start'][t])} go round a loop that no power "
                "leaves, so they cannot be traced. Correct the flows, or remove the interval."
            )
        sweep.add_up(a, t, feeds, vectors, count_once, *sums)
    return Sums(users, *sums)


def as_rows(net: Network, direction: str, sums: Sums) -> Iterator[pl.DataFrame]:
    """With names as categories, which are quicker to sum by."""
    nodes = net.node_names.gather(sums.users).cast(pl.Categorical)
    for kind, names, mwh in (
        ("branch", net.branch_names, sums.on_branches),
        ("substation", net.site_names, sums.on_sites),
    ):
        cells = np.flatnonzero(mwh > 0)
        asset, user = np.divmod(cells, max(len(nodes), 1))
        yield pl.select(
            asset=names.cast(pl.Categorical).gather(asset),
            asset_kind=pl.lit(kind, pl.Categorical),
            direction=pl.lit(direction, pl.Categorical),
            node=nodes.gather(user),
            mwh=mwh.ravel()[cells],
        )


def trace_all(networks: Iterable[Network], substations: Substations = "count_once") -> pl.DataFrame:
    """Each node's MWh on each branch and substation, in each direction, summed over batches of intervals."""
    sums: list[pl.DataFrame] = []
    for net in networks:
        new = [rows for d in DIRECTIONS for rows in as_rows(net, d, trace_direction(net, d, substations))]
        # Each sum has two terms at most, so their order cannot show in it.
        sums = [
            pl.concat(pair)
            .group_by("asset", "node")
            .agg(pl.first("asset_kind", "direction"), pl.sum("mwh"))
            .select(new[0].columns)
            for pair in zip(sums, new, strict=False)
        ] or new
    return pl.concat(sums).with_columns(pl.exclude("mwh").cast(pl.String))


def trace(net: Network, substations: Substations = "count_once") -> pl.DataFrame:
    return trace_all([net], substations)
