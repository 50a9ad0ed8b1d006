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

from tpm_pipeline.contracts.compiling import cached_if_possible, compiled
from tpm_pipeline.methods.network import Arrays

# The inner loops allocate nothing, so they can do without reference counting. They index with unsigned
# numbers, which spares numba's test for a negative index. Together these halve the time.
inner = cached_if_possible(nogil=True, _nrt=False)
uint64: Any = numba.uint64
BLOCK = 32  # users that are traced side by side
_INTERVALS_TOGETHER = 48  # intervals that a block is traced through before the next block's turn


class Feeds(NamedTuple):
    """One interval in one direction."""

    hours: float
    # For each bus: its site, the MW through it, and the position of its first feed.
    site: np.ndarray
    through: np.ndarray
    start: np.ndarray
    # For each feed: the bus that it feeds, the part of its feeder's MW that it carries, and its branch.
    fed: np.ndarray
    part: np.ndarray
    branch: np.ndarray
    # For each block: the position of its first user.
    user_start: np.ndarray
    # For each user at each of its buses: the bus, the user's number, and its MW there.
    user_bus: np.ndarray
    user: np.ndarray
    user_mw: np.ndarray


class Tally(NamedTuple):
    """A block's MWh on an asset are mwh[row[block, asset]]. Rows from 1 to used[0] are given out as needed."""

    row: np.ndarray
    mwh: np.ndarray
    used: np.ndarray


class Workspace(NamedTuple):
    """Working space for a block. It is all zero between uses, except for `order`, `path` and `next_feed`."""

    # The MW of each of the block's users.
    at_buses: np.ndarray
    at_sites: np.ndarray
    most_at_a_site: np.ndarray
    # The state of the search in `_reached`, and the sites that it came to.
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
def _walk(origins: np.ndarray, start: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The buses in breadth-first order. Each island is entered at the first of the origins that it has."""
    order, seen = np.empty_like(origins), np.zeros(len(origins), np.bool_)
    found = left = 0
    for origin in origins:
        if not seen[origin]:
            order[found], seen[origin] = origin, True
            found += 1
        while left < found:
            for bus in neighbours[start[order[left]] : start[order[left] + 1]]:
                if not seen[bus]:
                    order[found], seen[bus] = bus, True
                    found += 1
            left += 1
    return order


@compiled
def places_on_the_grid(from_bus: np.ndarray, to_bus: np.ndarray, buses: int) -> np.ndarray:
    """Each bus's place in a walk from one end of its island to the other."""
    start, ends = group(np.concatenate((from_bus, to_bus)), buses)
    neighbours = np.concatenate((to_bus, from_bus))[ends]
    furthest_first = _walk(np.arange(buses), start, neighbours)[::-1].copy()
    place = np.empty(buses, np.int64)
    for number, bus in enumerate(_walk(furthest_first, start, neighbours)):
        place[bus] = number
    return place


@compiled
def feeds_of(arrays: Arrays, t: int, upstream: bool, user_of: np.ndarray, blocks: int) -> Feeds:
    """Orient interval t's branches by their flow, and find the part of its feeder that each one carries."""
    buses, first, first_node = (
        arrays.bus_start[t + 1] - arrays.bus_start[t],
        arrays.branch_start[t],
        arrays.node_start[t],
    )
    branches, nodes = arrays.branch_start[t + 1] - first, arrays.node_start[t + 1] - first_node

    # A bus's through-flow starts as its deficit and its generation. A node that is no user has block -1.
    through = np.empty(buses)
    for b in range(buses):
        through[b] = max(arrays.deficit[arrays.bus_start[t] + b], 0.0)
    node_mw = arrays.injection if upstream else arrays.offtake
    block = np.empty(nodes, np.int32)
    for i in range(nodes):
        through[arrays.node_bus[first_node + i]] += arrays.injection[first_node + i]
        block[i] = user_of[arrays.node[first_node + i]] // BLOCK if node_mw[first_node + i] > 0 else -1

    # Each branch adds what it delivers to its receiver's through-flow, and is a feed one way or the other.
    fed, feeding, carried = np.empty(branches, np.int32), np.empty(branches, np.int32), np.empty(branches)
    for i in range(branches):
        flow, sender, receiver = arrays.flow[first + i], arrays.from_bus[first + i], arrays.to_bus[first + i]
        if flow < 0:
            sender, receiver = receiver, sender
        sent = abs(flow) if sender != receiver else 0.0
        received = max(sent - arrays.loss[first + i], 0.0) if sent > 0 else 0.0
        through[receiver] += received
        fed[i], feeding[i] = (receiver, sender) if upstream else (sender, receiver)
        carried[i] = sent if upstream else received

    # List the feeds that carry power, by feeder.
    for i in range(branches):
        if carried[i] <= 0 or through[feeding[i]] <= 0:
            feeding[i] = -1
    start, order = group(feeding, buses)
    to, part, branch = np.empty_like(order), np.empty(len(order)), np.empty_like(order)
    for j, i in enumerate(order):
        to[j], part[j], branch[j] = fed[i], carried[i] / through[feeding[i]], arrays.branch[first + i]

    # List the users, by block.
    user_start, order = group(block, blocks)
    bus, user, mw = np.empty_like(order), np.empty_like(order), np.empty(len(order))
    for j, i in enumerate(order):
        bus[j], user[j], mw[j] = (
            arrays.node_bus[first_node + i],
            user_of[arrays.node[first_node + i]],
            node_mw[first_node + i],
        )
    site = arrays.site[arrays.bus_start[t] : arrays.bus_start[t + 1]]
    return Feeds(arrays.hours[t], site, through, start, to, part, branch, user_start, bus, user, mw)


@compiled
def workspace_for(buses: int, sites: int) -> Workspace:
    # Bus numbers are unsigned, as the inner loops want them.
    lists = np.empty((3, buses), np.uint32)
    mw = np.zeros((buses, BLOCK)), np.zeros((sites, BLOCK)), np.zeros(BLOCK)
    return Workspace(*mw, np.zeros(buses, np.bool_), np.zeros(sites, np.bool_), lists[0], lists[1], lists[2])


@inner
def _reached(feeds: Feeds, sources: np.ndarray, space: Workspace) -> int:
    """List in space.order, from the place returned, the buses that the sources reach.

    The search is depth first, so that without a cycle each is after all that feed it.
    """
    first = len(space.order)
    for source in sources:
        bus, depth = uint64(source), 0
        if space.seen[bus]:
            continue
        space.seen[bus], j = True, uint64(feeds.start[bus])
        while True:
            if j < uint64(feeds.start[bus + uint64(1)]):
                to, j = uint64(feeds.fed[j]), j + uint64(1)
                if not space.seen[to]:
                    space.path[uint64(depth)], space.next_feed[uint64(depth)], space.seen[to] = bus, j, True
                    bus, j, depth = to, uint64(feeds.start[to]), depth + 1
            else:
                first, depth = first - 1, depth - 1
                space.order[uint64(first)] = bus
                if depth < 0:
                    break
                bus, j = uint64(space.path[uint64(depth)]), uint64(space.next_feed[uint64(depth)])
    for b in space.order[first:]:
        space.seen[b] = False
    return first


@compiled
def _has_cycle(feeds: Feeds, space: Workspace) -> bool:
    """Whether, among the buses that any user reaches, one feeds a bus that is before it in flow order."""
    order, rank = space.order[_reached(feeds, feeds.user_bus, space) :], np.empty(len(feeds.site), np.int32)
    for place, bus in enumerate(order):
        rank[bus] = place
    for bus in order:
        for j in range(feeds.start[bus], feeds.start[bus + 1]):
            if rank[feeds.fed[j]] < rank[bus]:
                return True
    return False


@njit(inline="always")
def _add(into: np.ndarray, row: int, part: float, mw: np.ndarray, bus: int) -> None:
    """Add a part of each user's MW at the bus into the row."""
    for k in range(mw.shape[1]):  # not BLOCK: a loop of constant length is unrolled, and then not vectorised
        into[uint64(row), k] += part * mw[uint64(bus), k]


@njit(inline="always")
def _row(tally: Tally, block: int, asset: int) -> int:
    """The tally's row for a block on an asset, which is given out on first use."""
    row = tally.row[uint64(block), uint64(asset)]
    if not row:
        tally.used[0] += 1
        row = tally.row[uint64(block), uint64(asset)] = tally.used[0]
    return row


@inner
def trace_block(
    feeds: Feeds,
    block: int,
    solved: bool,
    count_once: bool,
    space: Workspace,
    on_branches: Tally,
    on_sites: Tally,
) -> None:
    """Add a block's MWh into the tallies. If `solved`, space.at_buses has its MW at each bus already."""
    first, last, mw = feeds.user_start[block], feeds.user_start[block + 1], space.at_buses

    # Put each user's MW at its own bus and site. Counted once, a site carries no more of a user than that.
    for i in range(first, last):
        bus, k = feeds.user_bus[i], feeds.user[i] % BLOCK
        mw[bus, k] += 0.0 if solved else feeds.user_mw[i]
        space.at_sites[feeds.site[bus], k] += feeds.user_mw[i]
        space.most_at_a_site[k] += feeds.user_mw[i] if count_once else np.inf

    # In flow order, pass each bus's MW along its feeds, and clear the bus for the next block.
    order = space.order[_reached(feeds, feeds.user_bus[first:last], space) :]
    for b in order:
        space.seen_site[uint64(feeds.site[b])] = True
        for j in range(uint64(feeds.start[b]), uint64(feeds.start[b + uint64(1)])):
            to, part = uint64(feeds.fed[j]), feeds.part[j]
            _add(on_branches.mwh, _row(on_branches, block, feeds.branch[j]), feeds.hours * part, mw, b)
            if not solved:
                _add(mw, to, part, mw, b)
            if feeds.site[to] != feeds.site[b] or not count_once:
                _add(space.at_sites, feeds.site[to], part, mw, b)
        for k in range(len(space.most_at_a_site)):
            mw[b, k] = 0.0

    # Tally each site that was reached, once, and clear it too.
    for b in order:
        site = uint64(feeds.site[b])
        if space.seen_site[site]:
            space.seen_site[site], row = False, uint64(_row(on_sites, block, site))
            for k in range(len(space.most_at_a_site)):
                on_sites.mwh[row, k] += feeds.hours * min(space.at_sites[site, k], space.most_at_a_site[k])
                space.at_sites[site, k] = 0.0
    for k in range(len(space.most_at_a_site)):
        space.most_at_a_site[k] = 0.0


@compiled
def sweep(
    arrays: Arrays,
    upstream: bool,
    user_of: np.ndarray,
    count_once: bool,
    space: Workspace,
    on_branches: Tally,
    on_sites: Tally,
) -> np.ndarray:
    """Trace every interval into the tallies, except those with cycles, which are flagged."""
    count, blocks = len(arrays.hours), len(on_branches.row)
    cyclic = np.zeros(count, np.bool_)
    for first in range(0, count, _INTERVALS_TOGETHER):
        without_cycles = []
        for t in range(first, min(first + _INTERVALS_TOGETHER, count)):
            feeds = feeds_of(arrays, t, upstream, user_of, blocks)
            cyclic[t] = _has_cycle(feeds, space)
            if not cyclic[t]:
                without_cycles.append(feeds)
        for block in range(blocks):
            for feeds in without_cycles:
                trace_block(feeds, block, False, count_once, space, on_branches, on_sites)
    return cyclic
