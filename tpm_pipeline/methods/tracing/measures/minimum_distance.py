"""Minimum power distance: power takes the paths with the fewest MW-km, found as a linear programme.

It is lossless, with each island's generation scaled to its load, and knows no limits. Equally short paths share
evenly, except the link's branches between the same two buses, which share as they did. Every way of splitting
the optimal flows among users is optimal too; proportional sharing picks one.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.methods.load_flow import LoadFlow
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing.proportional_sharing import trace

from .options import Options

_SHORTEST = 1e-4  # no branch is free, or power could circle for nothing
_TIE, _LEAK, _MOST_ROUNDS = 1e-7, 1e-8, 50


def _given_lengths(net: Network, lengths_km: Mapping[str, float]) -> np.ndarray:
    """A line that was left out would be a free path, so only branches within a site may be."""
    a = net.arrays
    given = np.array([lengths_km.get(" ".join(name.split()), np.nan) for name in net.branch_names])[a.branch]
    first = a.bus_start[net.interval_of(a.branch_start)]
    missing = np.isnan(given) & (a.site[first + a.from_bus] != a.site[first + a.to_bus])
    if names := some(net.branch_names.gather(np.unique(a.branch[missing]))):
        raise TpmError(
            f"reference/branch_lengths.csv has no length for {names}. Add a row for each branch between two sites."
        )
    return np.nan_to_num(given)


def _lengths(net: Network, options: Options) -> np.ndarray:
    if options.lengths_km:
        return _given_lengths(net, options.lengths_km).clip(_SHORTEST)
    reactance = (1 / net.branches["susceptance_pu"].abs()).to_numpy()
    reactance = np.where(np.isnan(reactance) & net.branches["is_hvdc"].to_numpy(), 0, reactance)
    if np.isnan(reactance).any():
        raise TpmError(
            "The minimum power distance needs reactances, or reference/branch_lengths.csv. Add that file."
        )
    return reactance.clip(_SHORTEST, 1e6)


def _evenly(start: np.ndarray, end: np.ndarray, circuits: np.ndarray, mw: np.ndarray) -> np.ndarray | None:
    """Of all flows that run only from start to end, those with the least sum of squares. There is just one set.

    It is a load flow through valves: each round all but shuts those that the last found running backwards.
    """
    flow = np.ones(len(start))
    for _ in range(_MOST_ROUNDS):
        last, flow = flow, LoadFlow(start, end, circuits * np.where(flow > 0, 1, _LEAK), len(mw)).flows(mw)
        if np.abs(flow - last).max(initial=0) < 1e-6:
            return LoadFlow(start, end, np.where(flow > 0, circuits, 0.0), len(mw)).flows(mw).round(9).clip(0)
    return None


def shortest_flows(
    start: np.ndarray,
    end: np.ndarray,
    length: np.ndarray,
    weight: np.ndarray,
    generation: np.ndarray,
    load: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MW by branch, and the factors by bus that generation and load were scaled by.

    Branches between the same two buses share by `weight`, or equally where none has any.
    """
    from scipy import sparse
    from scipy.optimize import linprog
    from scipy.sparse.csgraph import connected_components

    pairs, corridor = np.unique(np.sort([start, end], axis=0), axis=1, return_inverse=True)
    count, buses = pairs.shape[1], len(load)
    cost = np.full(count, np.inf)
    np.minimum.at(cost, corridor, length)
    island = connected_components(
        sparse.coo_array((np.ones(count), tuple(pairs)), shape=(buses, buses)), directed=False
    )[1]
    made, taken = np.bincount(island, generation), np.bincount(island, load)
    scales = [(np.minimum(made, taken) / np.where(whole > 0, whole, 1))[island] for whole in (made, taken)]
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (pairs.ravel(), np.tile(np.arange(count), 2))), shape=(buses, count)
    )
    mw = generation * scales[0] - load * scales[1]
    solved = linprog(
        np.tile(cost, 2),
        A_eq=sparse.hstack([incidence, -incidence]),
        b_eq=mw,
        method="highs",
    )
    if not solved.success:
        raise TpmError(f"The minimum power distance has no solution: {solved.message}")
    # The solver puts all on any one of equally short paths, by the order of the buses. Its prices show them all.
    tied, ways = solved.lower.marginals < _TIE, solved.x.round(9)
    ends = np.hstack([pairs, pairs[::-1]])[:, tied]
    if (even := _evenly(ends[0], ends[1], np.tile(np.bincount(corridor), 2)[tied], mw)) is not None:
        ways[tied] = even
    weight = np.where(np.bincount(corridor, weight)[corridor] > 0, weight, 1)
    flow = (ways[:count] - ways[count:]) / np.bincount(corridor, weight)
    return flow[corridor] * weight * np.sign(end - start), scales[0], scales[1]


def measure(net: Network, options: Options) -> pl.DataFrame:
    """Solves every `sample_every`-th interval, which stands for those up to the next."""
    a, length = net.arrays, _lengths(net, options)
    # The market has a branch for each way on each pole, and the idle way must not take half of the flow.
    weight = np.where(net.branches["is_hvdc"].to_numpy(), np.abs(a.flow), 1)
    flow, hours, injection, offtake = (np.zeros_like(x) for x in (a.flow, a.hours, a.injection, a.offtake))
    for t in range(0, len(hours), options.sample_every):
        rows, nodes, buses = (
            slice(*a.branch_start[t : t + 2]),
            slice(*a.node_start[t : t + 2]),
            np.diff(a.bus_start)[t],
        )
        generation, load = (
            np.bincount(a.node_bus[nodes], mw[nodes], buses) for mw in (a.injection, a.offtake)
        )
        flow[rows], *scales = shortest_flows(
            a.from_bus[rows], a.to_bus[rows], length[rows], weight[rows], generation, load
        )
        injection[nodes], offtake[nodes] = (
            mw[nodes] * s[a.node_bus[nodes]] for mw, s in zip((a.injection, a.offtake), scales, strict=True)
        )
        hours[t] = a.hours[t : t + options.sample_every].sum()
    lossless = a._replace(
        flow=flow, hours=hours, injection=injection, offtake=offtake, loss=0 * a.loss, deficit=0 * a.deficit
    )
    return trace(replace(net, arrays=lossless), options.substations)
