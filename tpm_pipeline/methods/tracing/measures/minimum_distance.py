"""Minimum power distance: power takes the paths with the fewest MW-km, found as a linear programme.

It is lossless, with each island's generation scaled to its load, and knows no limits. Equally short paths share
evenly, except the link's branches between the same two buses, which share as they did. Every way of splitting
the optimal flows among users is optimal too; proportional sharing picks one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.methods.load_flow import LoadFlow
from tpm_pipeline.methods.network import Arrays, Network, rows_of
from tpm_pipeline.methods.tracing.proportional_sharing import trace

from .options import Options

_SHORTEST = 1e-4  # no branch is free, or power could circle for nothing
_TIE = 1e-7  # a path that is longer than the shortest by less than this is equally short
_LEAK = 1e-8  # the part of its susceptance that a shut valve keeps, so that it can open again
_MOST_ROUNDS = 50


def _given_lengths(net: Network, lengths_km: Mapping[str, float]) -> np.ndarray:
    """A line that was left out would be a free path, so only branches within a site may be."""
    arrays = net.arrays
    km_by_name = np.array([lengths_km.get(" ".join(name.split()), np.nan) for name in net.branch_names])
    given = km_by_name[arrays.branch]
    first_bus = arrays.bus_start[net.interval_of(arrays.branch_start)]
    joins_two_sites = arrays.site[first_bus + arrays.from_bus] != arrays.site[first_bus + arrays.to_bus]
    missing = np.isnan(given) & joins_two_sites
    if names := some(net.branch_names.gather(np.unique(arrays.branch[missing]))):
        raise TpmError(
            f"reference/branch_lengths.csv has no length for {names}. Add a row for each branch between two sites."
        )
    return np.nan_to_num(given)


def _lengths(net: Network, options: Options) -> np.ndarray:
    """Each branch row's length: its km if they are given, or else its reactance."""
    if options.lengths_km:
        return _given_lengths(net, options.lengths_km).clip(_SHORTEST)
    reactance = (1 / net.branches["susceptance_pu"].abs()).to_numpy()
    reactance = np.where(np.isnan(reactance) & net.branches["is_hvdc"].to_numpy(), 0, reactance)
    if np.isnan(reactance).any():
        raise TpmError(
            "The minimum power distance needs reactances, or reference/branch_lengths.csv. Add that file."
        )
    return reactance.clip(_SHORTEST, 1e6)


class _Corridors(NamedTuple):
    """A corridor is all of the branches between the same two buses. It runs from the lower-numbered bus."""

    from_bus: np.ndarray
    to_bus: np.ndarray
    length: np.ndarray
    """That of its shortest branch."""
    of_branch: np.ndarray
    """Each branch's corridor."""


def _corridors(from_bus: np.ndarray, to_bus: np.ndarray, length: np.ndarray) -> _Corridors:
    ends, of_branch = np.unique(np.sort([from_bus, to_bus], axis=0), axis=1, return_inverse=True)
    shortest = np.full(ends.shape[1], np.inf)
    np.minimum.at(shortest, of_branch, length)
    return _Corridors(ends[0], ends[1], shortest, of_branch)


def _balancing_scales(
    corridors: _Corridors, generation: np.ndarray, load: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factors by bus for generation and for load, which bring the larger down to the smaller in each island."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses = len(load)
    links = coo_array(
        (np.ones(len(corridors.length)), (corridors.from_bus, corridors.to_bus)), shape=(buses, buses)
    )
    island = connected_components(links, directed=False)[1]
    island_generation = np.bincount(island, generation)
    island_load = np.bincount(island, load)
    served = np.minimum(island_generation, island_load)
    generation_scale = served / np.where(island_generation > 0, island_generation, 1)
    load_scale = served / np.where(island_load > 0, island_load, 1)
    return generation_scale[island], load_scale[island]


def _evenly(
    from_bus: np.ndarray, to_bus: np.ndarray, circuits: np.ndarray, mw: np.ndarray
) -> np.ndarray | None:
    """Of all flows that run only forwards, those with the least sum of squares. There is just one set.

    It is a load flow through one-way valves: each round all but shuts those that ran backwards in the round
    before. The result is None if the flows do not settle.
    """
    flow = np.ones(len(from_bus))
    for _ in range(_MOST_ROUNDS):
        previous = flow
        flow = LoadFlow(from_bus, to_bus, circuits * np.where(previous > 0, 1, _LEAK), len(mw)).flows(mw)
        if np.abs(flow - previous).max(initial=0) < 1e-6:
            without_leaks = LoadFlow(from_bus, to_bus, np.where(flow > 0, circuits, 0.0), len(mw))
            return without_leaks.flows(mw).round(9).clip(0)
    return None


def _shortest_flows(corridors: _Corridors, net_injection: np.ndarray) -> np.ndarray:
    """The MW by corridor that balance every bus with the fewest MW-km.

    The programme's variables cannot be negative, so there is one for each corridor forwards, then each backwards.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    count = len(corridors.length)
    senders = np.concatenate([corridors.from_bus, corridors.to_bus])
    receivers = np.concatenate([corridors.to_bus, corridors.from_bus])
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (senders, np.tile(np.arange(count), 2))),
        shape=(len(net_injection), count),
    )
    balance = sparse.hstack([incidence, -incidence])
    solution = linprog(np.tile(corridors.length, 2), A_eq=balance, b_eq=net_injection, method="highs")
    if not solution.success:
        raise TpmError(f"The minimum power distance has no solution: {solution.message}")
    mw = solution.x.round(9)
    # The solver puts all on any one of equally short paths, by the order of the buses. The variables with no
    # reduced cost make up all such paths, so the flow is spread again over those.
    tied = solution.lower.marginals < _TIE
    circuits = np.tile(np.bincount(corridors.of_branch), 2)
    even_mw = _evenly(senders[tied], receivers[tied], circuits[tied], net_injection)
    if even_mw is not None:
        mw[tied] = even_mw
    return mw[:count] - mw[count:]


def _shared_among_branches(corridors: _Corridors, corridor_mw: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A corridor's branches share its flow by `weight`, or equally where none has any."""
    corridor = corridors.of_branch
    weight = np.where(np.bincount(corridor, weight)[corridor] > 0, weight, 1)
    mw_per_weight = corridor_mw / np.bincount(corridor, weight)
    return mw_per_weight[corridor] * weight


class _Solution(NamedTuple):
    """MW for each of one interval's branch rows, and for each of its node rows."""

    flow: np.ndarray
    injection: np.ndarray
    offtake: np.ndarray


def _solve_interval(arrays: Arrays, t: int, length: np.ndarray, weight: np.ndarray) -> _Solution:
    branches, nodes = rows_of(arrays.branch_start, t), rows_of(arrays.node_start, t)
    buses = arrays.bus_start[t + 1] - arrays.bus_start[t]
    from_bus, to_bus, node_bus = arrays.from_bus[branches], arrays.to_bus[branches], arrays.node_bus[nodes]
    generation = np.bincount(node_bus, arrays.injection[nodes], buses)
    load = np.bincount(node_bus, arrays.offtake[nodes], buses)

    corridors = _corridors(from_bus, to_bus, length[branches])
    generation_scale, load_scale = _balancing_scales(corridors, generation, load)
    corridor_mw = _shortest_flows(corridors, generation * generation_scale - load * load_scale)
    sign_along_corridor = np.sign(to_bus - from_bus)
    return _Solution(
        flow=_shared_among_branches(corridors, corridor_mw, weight[branches]) * sign_along_corridor,
        injection=arrays.injection[nodes] * generation_scale[node_bus],
        offtake=arrays.offtake[nodes] * load_scale[node_bus],
    )


def measure(net: Network, options: Options) -> pl.DataFrame:
    """Solves every `sample_every`-th interval, which stands for those up to the next."""
    arrays = net.arrays
    length = _lengths(net, options)
    # The market has a branch for each way on each pole, and the idle way must not take half of the flow.
    weight = np.where(net.branches["is_hvdc"].to_numpy(), np.abs(arrays.flow), 1)
    # The intervals that are not sampled keep these zeros, so they add nothing.
    lossless = arrays._replace(
        hours=np.zeros_like(arrays.hours),
        deficit=np.zeros_like(arrays.deficit),
        flow=np.zeros_like(arrays.flow),
        loss=np.zeros_like(arrays.loss),
        injection=np.zeros_like(arrays.injection),
        offtake=np.zeros_like(arrays.offtake),
    )
    for t in range(0, len(arrays.hours), options.sample_every):
        solution = _solve_interval(arrays, t, length, weight)
        lossless.flow[rows_of(arrays.branch_start, t)] = solution.flow
        lossless.injection[rows_of(arrays.node_start, t)] = solution.injection
        lossless.offtake[rows_of(arrays.node_start, t)] = solution.offtake
        lossless.hours[t] = arrays.hours[t : t + options.sample_every].sum()
    return trace(replace(net, arrays=lossless), options.substations)
