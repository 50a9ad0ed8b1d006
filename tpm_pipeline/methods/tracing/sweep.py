"""The compiled core of flow tracing: passes over the buses in flow order, for each direction.

Both directions are the same problem. Each bus holds the MW of each user (generator or load) at that bus: its own
users' MW, plus a part of what each bus that *feeds* it holds. Upstream a bus feeds the buses that it sends to, and
downstream those that send to it.

Users are traced a block at a time, over only the buses that the block reaches. A block's sums fit the processor's
cache however large the grid is, and its users are added side by side.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import njit

from tpm_pipeline.methods.compiling import cached_if_possible
from tpm_pipeline.methods.network import Arrays

compiled = cached_if_possible(nogil=True)
# The inner loops allocate nothing, so they can do without reference counting. They index with unsigned
# numbers, which spares numba's test for a negative index. Together these halve the time.
inner = cached_if_possible(nogil=True, _nrt=False)
uint64: Any = numba.uint64
BLOCK = 32
_TOGETHER = 48  # intervals that a block is traced through before the next block's turn


class Feeds(NamedTuple):
    """One interval in one direction. Bus b has the feeds from start[b], and block k the users from own_start[k]."""

    hours: float
    site: np.ndarray
    through: np.ndarray
    start: np.ndarray
    fed: np.ndarray
    part: np.ndarray
    branch: np.ndarray
    own_start: np.ndarray
    own_bus: np.ndarray
    own_user: np.ndarray
    own_mw: np.ndarray


class Tally(NamedTuple):
    """A block's MWh on an asset are mwh[row[block, asset]]. Rows from 1 to used[0] are given out as needed."""

    row: np.ndarray
    mwh: np.ndarray
    used: np.ndarray


class Room(NamedTuple):
    """Working space for a block. It is all zero between uses, except for `order`, `path` and `next_feed`."""

    at_buses: np.ndarray
    at_sites: np.ndarray
    most: np.ndarray
    seen: np.ndarray
    seen_site: np.ndarray
    order: np.ndarray
    path: np.ndarray
    next_feed: np.ndarray


@compiled
def group(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: the positions of key k are order[start[k]:start[k + 1]]. Negative keys are left out."""
    start = np.zeros(count + 2, np.int32)
    for k in keys:
        if k >= 0:
            start[k + 2] += 1
    for k in range(count):
        start[k + 2] += start[k + 1]
    order = np.empty(start[count + 1], np.int32)
    for i in range(len(keys)):
        if keys[i] >= 0:
            order[start[keys[i] + 1]] = i
            start[keys[i] + 1] += 1
    return start[: count + 1], order


@compiled
def feeds_of(a: Arrays, t: int, upstream: bool, user_of: np.ndarray, blocks: int) -> Feeds:
    """Orient interval t's branches by their flow, and find the part of its feeder that each one carries."""
    buses, first, first_node = a.bus_start[t + 1] - a.bus_start[t], a.branch_start[t], a.node_start[t]
    branches, nodes = a.branch_start[t + 1] - first, a.node_start[t + 1] - first_node
    through = np.empty(buses)
    for b in range(buses):
        through[b] = max(a.deficit[a.bus_start[t] + b], 0.0)
    own = a.injection if upstream else a.offtake
    block = np.empty(nodes, np.int32)
    for i in range(nodes):
        through[a.node_bus[first_node + i]] += a.injection[first_node + i]
        block[i] = user_of[a.node[first_node + i]] // BLOCK if own[first_node + i] > 0 else -1
    fed, feeding, carried = np.empty(branches, np.int32), np.empty(branches, np.int32), np.empty(branches)
    for i in range(branches):
        flow, sender, receiver = a.flow[first + i], a.from_bus[first + i], a.to_bus[first + i]
        if flow < 0:
            sender, receiver = receiver, sender
        sent = abs(flow) if sender != receiver else 0.0
        received = max(sent - a.loss[first + i], 0.0) if sent > 0 else 0.0
        through[receiver] += received
        fed[i], feeding[i] = (receiver, sender) if upstream else (sender, receiver)
        carried[i] = sent if upstream else received
    for i in range(branches):
        if carried[i] <= 0 or through[feeding[i]] <= 0:
            feeding[i] = -1
    start, order = group(feeding, buses)
    to, part, branch = np.empty_like(order), np.empty(len(order)), np.empty_like(order)
    for j, i in enumerate(order):
        to[j], part[j], branch[j] = fed[i], carried[i] / through[feeding[i]], a.branch[first + i]
    own_start, order = group(block, blocks)
    bus, user, mw = np.empty_like(order), np.empty_like(order), np.empty(len(order))
    for j, i in enumerate(order):
        bus[j], user[j], mw[j] = (
            a.node_bus[first_node + i],
            user_of[a.node[first_node + i]],
            own[first_node + i],
        )
    site = a.site[a.bus_start[t] : a.bus_start[t + 1]]
    return Feeds(a.hours[t], site, through, start, to, part, branch, own_start, bus, user, mw)


@compiled
def room_for(buses: int, sites: int) -> Room:
    lists = np.empty((3, buses), np.uint32)
    mw = np.zeros((buses, BLOCK)), np.zeros((sites, BLOCK)), np.zeros(BLOCK)
    return Room(*mw, np.zeros(buses, np.bool_), np.zeros(sites, np.bool_), lists[0], lists[1], lists[2])


@inner
def _reached(f: Feeds, sources: np.ndarray, r: Room) -> int:
    """List in r.order, from the place returned, the buses that the sources reach.

    The search is depth first, so that without a cycle each is after all that feed it.
    """
    first = len(r.order)
    for source in sources:
        bus, depth = uint64(source), 0
        if r.seen[bus]:
            continue
        r.seen[bus], j = True, uint64(f.start[bus])
        while True:
            if j < uint64(f.start[bus + uint64(1)]):
                to, j = uint64(f.fed[j]), j + uint64(1)
                if not r.seen[to]:
                    r.path[uint64(depth)], r.next_feed[uint64(depth)], r.seen[to] = bus, j, True
                    bus, j, depth = to, uint64(f.start[to]), depth + 1
            else:
                first, depth = first - 1, depth - 1
                r.order[uint64(first)] = bus
                if depth < 0:
                    break
                bus, j = uint64(r.path[uint64(depth)]), uint64(r.next_feed[uint64(depth)])
    for b in r.order[first:]:
        r.seen[b] = False
    return first


@compiled
def _has_cycle(f: Feeds, r: Room) -> bool:
    """Among the buses that any user reaches."""
    order, rank = r.order[_reached(f, f.own_bus, r) :], np.empty(len(f.site), np.int32)
    for place, bus in enumerate(order):
        rank[bus] = place
    for bus in order:
        for j in range(f.start[bus], f.start[bus + 1]):
            if rank[f.fed[j]] < rank[bus]:
                return True
    return False


@njit(inline="always")
def _add(into: np.ndarray, row: int, part: float, mw: np.ndarray, bus: int) -> None:
    for k in range(mw.shape[1]):  # not BLOCK: a loop of constant length is unrolled, and then not vectorised
        into[uint64(row), k] += part * mw[uint64(bus), k]


@njit(inline="always")
def _row(tally: Tally, block: int, asset: int) -> int:
    row = tally.row[uint64(block), uint64(asset)]
    if not row:
        tally.used[0] += 1
        row = tally.row[uint64(block), uint64(asset)] = tally.used[0]
    return row


@inner
def trace_block(
    f: Feeds,
    block: int,
    solved: bool,
    count_once: bool,
    r: Room,
    on_branches: Tally,
    on_sites: Tally,
) -> None:
    """Add a block's MWh into the tallies. If `solved`, r.at_buses has its MW at each bus already."""
    first, last, mw = f.own_start[block], f.own_start[block + 1], r.at_buses
    for i in range(first, last):
        bus, k = f.own_bus[i], f.own_user[i] % BLOCK
        mw[bus, k] += 0.0 if solved else f.own_mw[i]
        r.at_sites[f.site[bus], k] += f.own_mw[i]
        r.most[k] += f.own_mw[i] if count_once else np.inf  # a site carries no more of a user than its own MW
    order = r.order[_reached(f, f.own_bus[first:last], r) :]
    for b in order:
        r.seen_site[uint64(f.site[b])] = True
        for j in range(uint64(f.start[b]), uint64(f.start[b + uint64(1)])):
            to, part = uint64(f.fed[j]), f.part[j]
            _add(on_branches.mwh, _row(on_branches, block, f.branch[j]), f.hours * part, mw, b)
            if not solved:
                _add(mw, to, part, mw, b)
            if f.site[to] != f.site[b] or not count_once:
                _add(r.at_sites, f.site[to], part, mw, b)
        for k in range(len(r.most)):
            mw[b, k] = 0.0
    for b in order:
        site = uint64(f.site[b])
        if r.seen_site[site]:
            r.seen_site[site], row = False, uint64(_row(on_sites, block, site))
            for k in range(len(r.most)):
                on_sites.mwh[row, k] += f.hours * min(r.at_sites[site, k], r.most[k])
                r.at_sites[site, k] = 0.0
    for k in range(len(r.most)):
        r.most[k] = 0.0


@compiled
def sweep(
    a: Arrays,
    upstream: bool,
    user_of: np.ndarray,
    count_once: bool,
    r: Room,
    on_branches: Tally,
    on_sites: Tally,
) -> np.ndarray:
    """Trace every interval into the tallies, except those with cycles, which are flagged."""
    count, blocks = len(a.hours), len(on_branches.row)
    cyclic = np.zeros(count, np.bool_)
    for first in range(0, count, _TOGETHER):
        feeds = []
        for t in range(first, min(first + _TOGETHER, count)):
            f = feeds_of(a, t, upstream, user_of, blocks)
            cyclic[t] = _has_cycle(f, r)
            if not cyclic[t]:
                feeds.append(f)
        for block in range(blocks):
            for f in feeds:
                trace_block(f, block, False, count_once, r, on_branches, on_sites)
    return cyclic
