"""The compiled core of flow tracing: one pass over the branches in flow order, for each direction.

Both directions are the same problem. Each bus holds the MW of each user (generator or load) at that bus: its own
users' MW, plus a part of what each bus that *feeds* it holds. Upstream a bus feeds the buses that it sends to, and
downstream those that send to it.

Users are added up a *block* at a time, and a bus holds only the blocks that reach it: one bit of an integer
stands for each. A pass takes one *band* of blocks, so that its sums stay in the processor's cache on any grid.

Every step of the method is in this file, since numba compiles a function afresh only when its own file changes.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import njit

from tpm_pipeline.contracts.compiling import cached_if_possible, compiled, intrinsic, lowest_bit
from tpm_pipeline.methods.network import Arrays

# The inner loops allocate nothing, so they can do without reference counting. They index with unsigned
# numbers, which spares numba's test for a negative index.
inner = cached_if_possible(nogil=True, _nrt=False, error_model="numpy")
uint64: Any = numba.uint64
BLOCK = 8  # users
BAND = 31  # blocks: at most 63, for an integer's bits. An odd number spreads the buses' rows over the cache
_INTERVALS_TOGETHER = 24  # intervals that a band is traced through before the next band's turn


class Flows(NamedTuple):
    """One interval. The first five have an item for each branch, turned the way that its power flows."""

    branch: np.ndarray
    sender: np.ndarray
    receiver: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    # The MW through each bus.
    through: np.ndarray


class Feeds(NamedTuple):
    """One interval in one direction."""

    hours: float
    # For each bus: its site, and the MW through it.
    site: np.ndarray
    through: np.ndarray
    # For each feed: the bus that feeds, the bus that is fed, the part of the feeder's MW, and the branch.
    feeder: np.ndarray
    fed: np.ndarray
    part: np.ndarray
    branch: np.ndarray
    # For each user at each of its buses: the bus, the user's number, and its MW there.
    user_bus: np.ndarray
    user: np.ndarray
    user_mw: np.ndarray


class Tally(NamedTuple):
    """A block's MWh on an asset are mwh[row[asset, block]]. Rows from 1 to used[0] are given out as needed."""

    row: np.ndarray
    mwh: np.ndarray
    used: np.ndarray


class Direction(NamedTuple):
    """The sums of one direction, and each node's number as one of its users, or -1."""

    upstream: bool
    user_of: np.ndarray
    on_branches: Tally
    on_sites: Tally


class AtPlaces(NamedTuple):
    """A band's MW at some places, which are buses or sites.

    Where bit k of blocks[place] is set, block k's MW are mw[1 + place * BAND + k]. Row 0 is zero, and any
    other row is not to be read.
    """

    blocks: np.ndarray
    mw: np.ndarray


class Workspace(NamedTuple):
    at_buses: AtPlaces
    at_sites: AtPlaces
    most_at_a_site: np.ndarray
    capped: np.ndarray


@compiled
def flows_of(arrays: Arrays, t: int) -> Flows:
    """A bus's through-flow is its deficit, its generation, and what its branches deliver."""
    deficit = arrays.deficit[arrays.bus_start[t] : arrays.bus_start[t + 1]]
    through = np.empty(len(deficit))
    for bus in range(len(deficit)):
        through[bus] = max(deficit[bus], 0.0)
    for row in range(uint64(arrays.node_start[t]), uint64(arrays.node_start[t + 1])):
        through[uint64(arrays.node_bus[row])] += arrays.injection[row]

    rows = slice(arrays.branch_start[t], arrays.branch_start[t + 1])
    from_bus, to_bus = arrays.from_bus[rows], arrays.to_bus[rows]
    flow, loss = arrays.flow[rows], arrays.loss[rows]
    sender, receiver = np.empty(len(flow), np.uint32), np.empty(len(flow), np.uint32)
    sent, received = np.empty(len(flow)), np.empty(len(flow))
    for i in range(len(flow)):
        start, end, mw, lost = from_bus[i], to_bus[i], flow[i], loss[i]
        sender[i], receiver[i] = (end, start) if mw < 0 else (start, end)
        mw = abs(mw) if start != end else 0.0
        sent[i] = mw
        received[i] = max(mw - lost, 0.0) if mw > 0 else 0.0
        through[receiver[i]] += received[i]
    return Flows(arrays.branch[rows], sender, receiver, sent, received, through)


@compiled
def in_flow_order(flows: Flows) -> tuple[np.ndarray, bool]:
    """The branches that carry power, each after all that deliver to its sender; and whether flows go round a loop.

    If they do, the branches on the loop and beyond it are left out.
    """
    buses, branches = len(flows.through), len(flows.sent)
    # Each bus has a chain of the branches that leave it, and a count of those that have yet to arrive.
    first_out, next_out = np.full(buses, -1, np.int32), np.empty(branches, np.int32)
    awaited = np.zeros(buses, np.int32)
    for i in range(branches):
        if flows.sent[i] > 0:
            next_out[i] = first_out[flows.sender[i]]
            first_out[flows.sender[i]] = i
            awaited[flows.receiver[i]] += 1

    # The buses that await nothing. Each is written before it is known to count, which spares the processor a guess.
    ready, count = np.empty(buses + 1, np.uint32), 0
    for bus in range(buses):
        ready[uint64(count)] = bus
        count += awaited[bus] == 0

    order, placed = np.empty(branches, np.uint32), 0
    while count:
        count -= 1
        i = first_out[ready[uint64(count)]]
        while i >= 0:
            receiver = flows.receiver[uint64(i)]
            order[uint64(placed)] = i
            placed += 1
            awaited[receiver] -= 1
            ready[uint64(count)] = receiver
            count += awaited[receiver] == 0
            i = next_out[uint64(i)]
    return order[:placed], bool(awaited.any())


@compiled
def _users_of(arrays: Arrays, t: int, direction: Direction) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bus, the number and the MW of each user that has power."""
    rows = slice(arrays.node_start[t], arrays.node_start[t + 1])
    node, node_bus = arrays.node[rows], arrays.node_bus[rows]
    node_mw = arrays.injection[rows] if direction.upstream else arrays.offtake[rows]
    bus, user, mw = np.empty(len(node), np.uint32), np.empty(len(node), np.uint32), np.empty(len(node))
    count = 0
    for i in range(len(node)):
        j = uint64(count)  # a node with no power is written too, and then written over
        bus[j], user[j], mw[j] = node_bus[i], direction.user_of[uint64(node[i])], node_mw[i]
        count += node_mw[i] > 0
    return bus[:count], user[:count], mw[:count]


@compiled
def feeds_of(arrays: Arrays, t: int, flows: Flows, order: np.ndarray, direction: Direction) -> Feeds:
    """A feed for each branch in `order` that carries a part of its feeder's MW. Downstream, the order is reversed.

    Any order serves for an interval whose MW at the buses are solved for separately.
    """
    if direction.upstream:
        feeder_buses, fed_buses, carried = flows.sender, flows.receiver, flows.sent
    else:
        feeder_buses, fed_buses, carried = flows.receiver, flows.sender, flows.received
    feeder, fed, branch = np.empty_like(order), np.empty_like(order), np.empty_like(order)
    part, count = np.empty(len(order)), 0
    for place in range(len(order)):
        i = order[uint64(place if direction.upstream else len(order) - 1 - place)]
        through = flows.through[feeder_buses[i]]
        if carried[i] > 0 and through > 0:
            j, count = uint64(count), count + 1
            feeder[j], fed[j], part[j], branch[j] = (
                feeder_buses[i],
                fed_buses[i],
                carried[i] / through,
                flows.branch[i],
            )
    site = arrays.site[arrays.bus_start[t] : arrays.bus_start[t + 1]]
    each_feed = feeder[:count], fed[:count], part[:count], branch[:count]
    return Feeds(arrays.hours[t], site, flows.through, *each_feed, *_users_of(arrays, t, direction))


@compiled
def rows_of_blocks(count: int) -> np.ndarray:
    """Row 0 is zero and the rest are not set, so only those that are written ever take up memory."""
    # A row is quicker to add to if it starts where a line of the processor's cache does.
    values = np.empty((count + 2) * BLOCK)
    first = np.int64(-values.ctypes.data % 64) // 8
    rows = values[first : first + (count + 1) * BLOCK].reshape(-1, BLOCK)
    rows[0] = 0.0
    return rows


@compiled
def workspace_for(buses: int, sites: int) -> Workspace:
    at_buses = AtPlaces(np.empty(buses, np.int64), rows_of_blocks(buses * BAND))
    at_sites = AtPlaces(np.empty(sites, np.int64), rows_of_blocks(sites * BAND))
    return Workspace(at_buses, at_sites, np.empty((BAND, BLOCK)), np.empty((1, BLOCK)))


# numba makes vectors only of loops that are much longer than a block, so two steps are written in LLVM's terms.
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
_ROWS = numba.float64[:, ::1]


def _address(context: Any, builder: Any, rows: Any, row: Any) -> Any:
    first_row = context.make_array(_ROWS)(context, builder, rows).data
    return builder.gep(builder.bitcast(first_row, _VECTOR.as_pointer()), [row])


@intrinsic
def _add_part(typing: Any, into: Any, row: Any, before: Any, part: Any, mw: Any, source: Any) -> Any:
    """into[row] = into[before] + part * mw[source]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, row, before, part, mw, source = arguments
        parts = ir.Constant(_VECTOR, None)
        for user in range(BLOCK):
            parts = builder.insert_element(parts, part, ir.IntType(32)(user))
        added = builder.fmul(parts, builder.load(_address(context, builder, mw, source), align=8))
        total = builder.fadd(builder.load(_address(context, builder, into, before), align=8), added)
        builder.store(total, _address(context, builder, into, row), align=8)

    return numba.void(_ROWS, numba.int64, numba.int64, numba.float64, _ROWS, numba.int64), generate


@intrinsic
def _cap(typing: Any, into: Any, mw: Any, row: Any, caps: Any, cap_row: Any) -> Any:
    """into[0] = minimum(mw[row], caps[cap_row])

    Capping a row in place would compile to a masked store, which is very slow on AMD's processors.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, mw, row, caps, cap_row = arguments
        present = builder.load(_address(context, builder, mw, row), align=8)
        most = builder.load(_address(context, builder, caps, cap_row), align=8)
        capped = builder.select(builder.fcmp_ordered("<", most, present), most, present)
        builder.store(capped, _address(context, builder, into, ir.IntType(64)(0)), align=8)

    return numba.void(_ROWS, _ROWS, numba.int64, _ROWS, numba.int64), generate


@njit(inline="always")
def _row_at(place: int, k: int) -> int:
    return 1 + place * BAND + k


@njit(inline="always")
def _add_at_place(
    at: AtPlaces, place: int, blocks: int, k: int, part: float, mw: np.ndarray, source: int
) -> None:
    """Add a part of mw[source] to block k at a place that has these blocks so far."""
    row = _row_at(place, k)
    before = row if blocks >> k & 1 else 0  # a block that is new here starts from row 0, which is zero
    _add_part(at.mw, row, before, part, mw, source)


@njit(inline="always")
def _add_to_tally(tally: Tally, asset: int, block: int, part: float, mw: np.ndarray, source: int) -> None:
    row = before = tally.row[uint64(asset), uint64(block)]
    if not row:
        tally.used[0] += 1
        row = tally.row[uint64(asset), uint64(block)] = tally.used[0]
    _add_part(tally.mwh, row, before, part, mw, source)


@njit(inline="always")
def _add_user(at: AtPlaces, place: int, k: int, user_in_block: int, mw: float) -> None:
    _add_at_place(at, place, at.blocks[place], k, 0.0, at.mw, 0)  # which zeroes a block that is new here
    at.blocks[place] |= 1 << k
    at.mw[_row_at(place, k), user_in_block] += mw


@inner
def start_band(feeds: Feeds, first_block: int, count_once: bool, space: Workspace) -> None:
    """Put each user's MW at its own bus and site. Counted once, a site carries no more of a user than that."""
    space.at_buses.blocks[:] = 0
    space.at_sites.blocks[:] = 0
    space.most_at_a_site[:] = 0.0 if count_once else np.inf
    for i in range(len(feeds.user)):
        k, user_in_block = feeds.user[i] // BLOCK - first_block, feeds.user[i] % BLOCK
        if 0 <= k < BAND:
            bus, mw = feeds.user_bus[i], feeds.user_mw[i]
            _add_user(space.at_buses, bus, k, user_in_block, mw)
            _add_user(space.at_sites, feeds.site[bus], k, user_in_block, mw)
            space.most_at_a_site[k, user_in_block] += mw


@inner
def pass_along_feeds(
    feeds: Feeds, first_block: int, solved: bool, count_once: bool, space: Workspace, on_branches: Tally
) -> None:
    """Pass each feeder's MW to the branch, the bus and the site. If `solved`, the buses have all theirs already."""
    at_buses, at_sites, mw = space.at_buses, space.at_sites, space.at_buses.mw
    for j in range(len(feeds.feeder)):
        feeder, fed, part, branch = feeds.feeder[j], feeds.fed[j], feeds.part[j], feeds.branch[j]
        blocks = at_buses.blocks[feeder]
        if not blocks:
            continue
        site = feeds.site[fed]
        enters_site = site != feeds.site[feeder] or not count_once
        bus_blocks, site_blocks = at_buses.blocks[fed], at_sites.blocks[uint64(site)]
        if not solved:
            at_buses.blocks[fed] |= blocks
        if enters_site:
            at_sites.blocks[uint64(site)] |= blocks
        while blocks:
            k = lowest_bit(blocks)
            blocks &= blocks - 1  # without that bit
            source = _row_at(feeder, k)
            _add_to_tally(on_branches, branch, first_block + k, feeds.hours * part, mw, source)
            if not solved:
                _add_at_place(at_buses, fed, bus_blocks, k, part, mw, source)
            if enters_site:
                _add_at_place(at_sites, site, site_blocks, k, part, mw, source)


@inner
def tally_sites(hours: float, first_block: int, space: Workspace, on_sites: Tally) -> None:
    at_sites = space.at_sites
    for site in range(len(at_sites.blocks)):
        blocks = at_sites.blocks[site]
        while blocks:
            k = lowest_bit(blocks)
            blocks &= blocks - 1
            _cap(space.capped, at_sites.mw, _row_at(site, k), space.most_at_a_site, k)
            _add_to_tally(on_sites, site, first_block + k, hours, space.capped, 0)


@compiled
def _trace(intervals: list[Feeds], direction: Direction, count_once: bool, space: Workspace) -> None:
    for first_block in range(0, direction.on_branches.row.shape[1], BAND):
        for feeds in intervals:
            start_band(feeds, first_block, count_once, space)
            pass_along_feeds(feeds, first_block, False, count_once, space, direction.on_branches)
            tally_sites(feeds.hours, first_block, space, direction.on_sites)


@compiled
def sweep(arrays: Arrays, directions: tuple[Direction, ...], count_once: bool) -> np.ndarray:
    """Trace every interval into the tallies, except those with loops, which are flagged."""
    count, most_buses = len(arrays.hours), 0
    for t in range(count):
        most_buses = max(most_buses, arrays.bus_start[t + 1] - arrays.bus_start[t])
    space = workspace_for(most_buses, len(directions[0].on_sites.row))
    has_loops = np.zeros(count, np.bool_)
    for first in range(0, count, _INTERVALS_TOGETHER):
        without_loops = []
        for t in range(first, min(first + _INTERVALS_TOGETHER, count)):
            flows = flows_of(arrays, t)
            order, has_loops[t] = in_flow_order(flows)
            if not has_loops[t]:
                without_loops.append((t, flows, order))
        for direction in directions:
            intervals = [feeds_of(arrays, t, flows, order, direction) for t, flows, order in without_loops]
            _trace(intervals, direction, count_once, space)
    return has_loops
