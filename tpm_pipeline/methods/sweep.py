"""The compiled core of flow tracing: one pass over the buses in flow order, for each direction.

Both directions are the same problem. Each bus holds a sparse vector, the MW of each user (generator or
load) at that bus: its own users' MW, plus a part of the vector of each bus that *feeds* it. Upstream a bus
is fed by the buses that send to it, and downstream by those that it sends to.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, uint64

from .network import Arrays

compiled = njit(cache=True, nogil=True)
# The inner loops allocate nothing, so they can do without reference counting. They index with unsigned
# numbers, which spares numba's test for a negative index. Together these halve the time.
inner = njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]
_LEAST = 1e-300  # keeps a user that has been seen from ever summing to zero


class Feeds(NamedTuple):
    """One interval in one direction. Bus b has the feeds from start[b], and the users from own_start[b]."""

    start: np.ndarray
    feeder: np.ndarray
    part: np.ndarray
    branch: np.ndarray
    own_start: np.ndarray
    own_user: np.ndarray
    own_mw: np.ndarray


class Vectors(NamedTuple):
    """Bus b's vector is user[start[b]:end[b]], with those users' MW."""

    start: np.ndarray
    end: np.ndarray
    user: np.ndarray
    mw: np.ndarray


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
def feeds_of(a: Arrays, t: int, upstream: bool, user_of: np.ndarray) -> Feeds:
    """Orient interval t's branches by their flow, and find the part of its feeder that each one carries."""
    buses, first, first_node = a.bus_start[t + 1] - a.bus_start[t], a.branch_start[t], a.node_start[t]
    branches, nodes = a.branch_start[t + 1] - first, a.node_start[t + 1] - first_node
    through = np.empty(buses)
    for b in range(buses):
        through[b] = max(a.deficit[a.bus_start[t] + b], 0.0)
    own = a.injection if upstream else a.offtake
    used_at = np.empty(nodes, np.int32)
    for i in range(nodes):
        through[a.node_bus[first_node + i]] += a.injection[first_node + i]
        used_at[i] = a.node_bus[first_node + i] if own[first_node + i] > 0 else -1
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
            fed[i] = -1
    start, order = group(fed, buses)
    feeder, part, branch = np.empty_like(order), np.empty(len(order)), np.empty_like(order)
    for j, i in enumerate(order):
        feeder[j], part[j], branch[j] = feeding[i], carried[i] / through[feeding[i]], a.branch[first + i]
    own_start, order = group(used_at, buses)
    own_user, own_mw = np.empty(len(order), np.uint32), np.empty(len(order))
    for j, i in enumerate(order):
        own_user[j], own_mw[j] = user_of[a.node[first_node + i]], own[first_node + i]
    return Feeds(start, feeder, part, branch, own_start, own_user, own_mw)


@compiled
def flow_order(f: Feeds) -> np.ndarray:
    """The buses, each after all that feed it. Fewer than all of them where the flows form a cycle."""
    buses = len(f.start) - 1
    waiting, fed = np.empty(buses, np.int32), np.empty_like(f.feeder)
    order, count = np.empty(buses, np.int32), 0
    for b in range(buses):
        waiting[b] = f.start[b + 1] - f.start[b]
        for j in range(f.start[b], f.start[b + 1]):
            fed[j] = b
        if waiting[b] == 0:
            order[count] = b
            count += 1
    out_start, out = group(f.feeder, buses)
    done = 0
    while done < count:
        for j in range(out_start[order[done]], out_start[order[done] + 1]):
            b = fed[out[j]]
            waiting[b] -= 1
            if waiting[b] == 0:
                order[count] = b
                count += 1
        done += 1
    return order[:count]


@inner
def _mix(
    user: np.ndarray,
    mw: np.ndarray,
    first: int,
    last: int,
    part: float,
    mixed: np.ndarray,
    seen: np.ndarray,
    count: int,
) -> int:
    """Add a part of a sparse vector into `mixed`, listing newly seen users from seen[count]."""
    for i in range(uint64(first), uint64(last)):
        k = user[i]
        seen[uint64(count)] = k
        count += mixed[k] == 0
        mixed[k] += max(part * mw[i], _LEAST)
    return count


@inner
def _propagate(f: Feeds, order: np.ndarray, v: Vectors, mixed: np.ndarray) -> None:
    used = 0
    for b in order:
        v.start[b], j = used, f.start[b]
        if f.start[b + 1] == j + 1 and f.own_start[b] == f.own_start[b + 1]:  # most buses: nothing to mix
            for i in range(uint64(v.start[f.feeder[j]]), uint64(v.end[f.feeder[j]])):
                v.user[uint64(used)], v.mw[uint64(used)] = v.user[i], f.part[j] * v.mw[i]
                used += 1
        else:
            used = _mix(f.own_user, f.own_mw, f.own_start[b], f.own_start[b + 1], 1.0, mixed, v.user, used)
            for j in range(f.start[b], f.start[b + 1]):
                used = _mix(
                    v.user, v.mw, v.start[f.feeder[j]], v.end[f.feeder[j]], f.part[j], mixed, v.user, used
                )
            for i in range(uint64(v.start[b]), uint64(used)):
                v.mw[i], mixed[v.user[i]] = mixed[v.user[i]], 0.0
        v.end[b] = used


@inner
def _add_branches(f: Feeds, v: Vectors, hours: float, sums: np.ndarray) -> None:
    for j in range(len(f.feeder)):
        branch, weight = uint64(f.branch[j]), hours * f.part[j]
        for i in range(uint64(v.start[f.feeder[j]]), uint64(v.end[f.feeder[j]])):
            sums[branch, v.user[i]] += weight * v.mw[i]


@inner
def _add_sites(
    f: Feeds,
    v: Vectors,
    hours: float,
    site: np.ndarray,
    by_site: tuple[np.ndarray, np.ndarray],
    count_once: bool,
    most: np.ndarray,
    mixed: np.ndarray,
    seen: np.ndarray,
    sums: np.ndarray,
) -> None:
    start, members = by_site
    for s in range(uint64(len(sums))):
        count = 0
        for m in range(start[s], start[s + uint64(1)]):
            b = members[m]
            count = _mix(f.own_user, f.own_mw, f.own_start[b], f.own_start[b + 1], 1.0, mixed, seen, count)
            for j in range(f.start[b], f.start[b + 1]):
                feeder = f.feeder[j]
                if site[feeder] != site[b] or not count_once:
                    count = _mix(v.user, v.mw, v.start[feeder], v.end[feeder], f.part[j], mixed, seen, count)
        for i in range(uint64(count)):
            k = seen[i]
            sums[s, k] += hours * min(mixed[k], most[k])
            mixed[k] = 0


@compiled
def add_up(
    a: Arrays, t: int, f: Feeds, v: Vectors, count_once: bool, on_branches: np.ndarray, on_sites: np.ndarray
) -> None:
    """Add interval t's MWh, by asset and user, into the running sums."""
    users, site = on_branches.shape[1], a.site[a.bus_start[t] : a.bus_start[t + 1]]
    most = np.full(users, 0.0 if count_once else np.inf)  # a site carries no more of a user than its own MW
    for i in range(len(f.own_user)):
        most[f.own_user[i]] += f.own_mw[i]
    mixed, seen = np.zeros(users), np.empty(users + 1, np.uint32)
    _add_branches(f, v, a.hours[t], on_branches)
    _add_sites(f, v, a.hours[t], site, group(site, len(on_sites)), count_once, most, mixed, seen, on_sites)


@compiled
def sweep(
    a: Arrays,
    upstream: bool,
    user_of: np.ndarray,
    count_once: bool,
    on_branches: np.ndarray,
    on_sites: np.ndarray,
) -> np.ndarray:
    """Trace every interval into the running sums, except those with cycles, which are flagged."""
    users, most_buses = on_branches.shape[1], 0
    for t in range(len(a.hours)):
        most_buses = max(most_buses, a.bus_start[t + 1] - a.bus_start[t])
    # Room for the worst case. Only the pages that are written ever take up memory.
    room, bounds = most_buses * users + 1, np.empty((2, most_buses), np.int64)
    v, mixed = Vectors(bounds[0], bounds[1], np.empty(room, np.uint32), np.empty(room)), np.zeros(users)
    cyclic = np.zeros(len(a.hours), np.bool_)
    for t in range(len(a.hours)):
        f = feeds_of(a, t, upstream, user_of)
        order = flow_order(f)
        if len(order) < len(f.start) - 1:
            cyclic[t] = True
        else:
            _propagate(f, order, v, mixed)
            add_up(a, t, f, v, count_once, on_branches, on_sites)
    return cyclic
