"""Tracing an interval whose flows go round loops, which a single pass in flow order cannot do.

SciPy is imported where it is used: it is slow to import, and most months have no loop.
"""

from typing import TYPE_CHECKING

import numpy as np

from tpm_pipeline.methods.network import Arrays
from tpm_pipeline.methods.tracing import sweep
from tpm_pipeline.methods.tracing.sweep import BAND, BLOCK, AtPlaces, Direction, Feeds

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Users' MW at a bus can exceed its flow, because they include losses. Beyond this multiple they only
# reflect rounding in the little power that leaves a loop.
_MOST_GROSS_RATIO = 100
# Keeps a loop solvable when what feeds it is too small to show beside what circles in it.
_MARGIN = 1 + 1e-9


def trace(arrays: Arrays, t: int, direction: Direction, count_once: bool) -> None:
    """Solve for each user's MW at each bus, and then share those over the branches and sites as the sweep does."""
    flows = sweep.flows_of(arrays, t)
    feeds = sweep.feeds_of(arrays, t, flows, np.arange(len(flows.sent), dtype=np.uint32), direction)
    if not len(feeds.user):
        return
    buses = len(feeds.through)
    sites, blocks = direction.on_sites.row.shape
    feeds, mw = _solve(feeds, blocks * BLOCK)
    mw_by_block = mw.reshape(buses, blocks, BLOCK)
    space = sweep.workspace_for(buses, sites)
    for first_block in range(0, blocks, BAND):
        sweep.start_band(feeds, first_block, count_once, space)
        _hold(space.at_buses, mw_by_block[:, first_block : first_block + BAND])
        sweep.pass_along_feeds(feeds, first_block, True, count_once, space, direction.on_branches)
        sweep.tally_sites(feeds.hours, first_block, space, direction.on_sites)


def _hold(at_buses: AtPlaces, mw: np.ndarray) -> None:
    """Have the buses hold these MW, which are by bus, block and user."""
    buses, blocks, _ = mw.shape
    at_buses.mw[1:].reshape(buses, BAND, BLOCK)[:, :blocks] = mw
    at_buses.blocks[:] = mw.any(axis=2) @ (1 << np.arange(blocks, dtype=np.int64))


def _solve(feeds: Feeds, users: int) -> tuple[Feeds, np.ndarray]:
    """Each user's MW at each bus, and the feeds to share them over. This succeeds for any flows."""
    mw = _users_at_buses(feeds, users)
    if mw is None or mw.min() < -1e-6 or not _is_plausible(mw.sum(axis=1), _arriving(feeds)):
        feeds = _with_closed_loops_shared(feeds)
        mw = _users_at_buses(feeds, users)
        assert mw is not None, "once closed loops are shared, the system has one solution"
    return feeds, np.where(mw > 1e-12, mw, 0)


def _matrix(feeds: Feeds) -> "csc_array":
    """The part of each column's bus that goes to each row's."""
    from scipy.sparse import csc_array

    buses = len(feeds.through)
    # The parts of parallel branches are added up.
    return csc_array((feeds.part, (feeds.fed, feeds.feeder)), shape=(buses, buses))


def _steady_state(matrix: "csc_array", sources: np.ndarray) -> np.ndarray | None:
    """The MW for which mw = sources + matrix × mw, by sparse LU. None where the system is singular."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return splu((eye_array(len(sources)) - matrix).tocsc()).solve(sources)
    except RuntimeError:
        return None


def _users_at_buses(feeds: Feeds, users: int) -> np.ndarray | None:
    """MW with a row for each bus and a column for each user. None if there is no single solution."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    matrix = _matrix(feeds)
    shape = (len(feeds.through), users)
    sources = csr_array((feeds.user_mw, (feeds.user_bus, feeds.user)), shape=shape)
    # A ring that no user's power reaches has no single solution, and needs none.
    distance = dijkstra(matrix.T, indices=np.unique(feeds.user_bus), min_only=True)
    reached = np.flatnonzero(np.isfinite(distance))
    solution = _steady_state(matrix[reached][:, reached], sources[reached].toarray())
    if solution is None:
        return None
    mw = np.zeros(shape)
    mw[reached] = solution
    return mw


def _arriving(feeds: Feeds, counted: np.ndarray | bool = True) -> np.ndarray:
    """The MW of each bus's own users, plus the actual flows of the counted feeds into it."""
    buses, flows = len(feeds.through), feeds.part * feeds.through[feeds.feeder]
    from_feeds = np.bincount(feeds.fed, np.where(counted, flows, 0), buses)
    return np.bincount(feeds.user_bus, feeds.user_mw, buses) + from_feeds


def _is_plausible(traced_mw: np.ndarray, actual_mw: np.ndarray) -> bool:
    return bool((traced_mw <= _MOST_GROSS_RATIO * actual_mw + 1e-9).all())


def _in_closed_loop(feeds: Feeds) -> np.ndarray:
    """Whether each bus is on a loop that next to no power leaves, so that users' MW there grow without end."""
    from scipy.sparse.csgraph import connected_components

    matrix = _matrix(feeds)
    loop_of = connected_components(matrix, connection="strong")[1]
    actual_mw = _arriving(feeds)
    entering_mw = _arriving(feeds, counted=loop_of[feeds.fed] != loop_of[feeds.feeder])
    closed = np.zeros(len(loop_of), bool)
    for loop in np.flatnonzero(np.bincount(loop_of) > 1):
        buses = np.flatnonzero(loop_of == loop)
        mw = _steady_state(matrix[buses][:, buses], entering_mw[buses])
        closed[buses] = mw is None or mw.min() <= 0 or not _is_plausible(mw, actual_mw[buses])
    return closed


def _with_closed_loops_shared(feeds: Feeds) -> Feeds:
    """Share a closed loop's actual flows, in place of its gross ones, among the users who feed it.

    Each of its buses divides by all that arrives there, so that none passes on more than it was given.
    """
    through = feeds.through[feeds.feeder]
    divisor = np.maximum(through, _arriving(feeds)[feeds.feeder]) * _MARGIN
    part = np.where(_in_closed_loop(feeds)[feeds.feeder], feeds.part * through / divisor, feeds.part)
    return feeds._replace(part=part)
