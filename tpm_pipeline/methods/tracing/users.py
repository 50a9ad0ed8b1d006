"""Numbering the users of one direction, so that those who share a route are in one block.

Such a block reaches few buses, so it is quick to trace. Any numbering gives the same results, so no harm
is done when numba, after a change to sweep.py alone, keeps its earlier copies of the functions called from here.
"""

import numpy as np

from tpm_pipeline.contracts.code_loops import group
from tpm_pipeline.contracts.compiling import compiled
from tpm_pipeline.methods.network import Arrays
from tpm_pipeline.methods.tracing.sweep import Flows, flows_of, in_flow_order


@compiled
def _has_power(arrays: Arrays, nodes: int, upstream: bool) -> np.ndarray:
    """Whether each node ever injects (upstream) or takes power (downstream)."""
    mw = arrays.injection if upstream else arrays.offtake
    has_power = np.zeros(nodes, np.bool_)
    for row in range(len(mw)):
        has_power[np.uint32(arrays.node[row])] |= mw[row] > 0
    return has_power


@compiled
def _steps_of_sites(arrays: Arrays, sites: int, upstream: bool) -> np.ndarray:
    """Each site's last step in a walk along the first interval's flows, or 0 if the walk misses it.

    The walk goes towards the users, and follows each route to its end before it takes another.
    """
    flows = flows_of(arrays, 0)
    if upstream:
        flows = Flows(flows.branch, flows.receiver, flows.sender, flows.sent, flows.received, flows.through)
    steps = np.zeros(sites, np.int64)
    for step, branch in enumerate(in_flow_order(flows)[0]):
        steps[arrays.site[flows.sender[branch]]] = step + 1
        steps[arrays.site[flows.receiver[branch]]] = step + 1
    return steps


@compiled
def _steps_of_nodes(arrays: Arrays, nodes: int, sites: int, upstream: bool) -> np.ndarray:
    step_of_site = _steps_of_sites(arrays, sites, upstream)
    steps = np.zeros(nodes, np.int64)
    for row in range(arrays.node_start[1]):
        steps[arrays.node[row]] = step_of_site[arrays.site[arrays.node_bus[row]]]
    return steps


@compiled
def number_users(
    so_far: np.ndarray, arrays: Arrays, nodes: int, sites: int, upstream: bool
) -> tuple[np.ndarray, int]:
    """Each node's number as a user, or -1; and how many users there are. The numbers given so far are kept."""
    user_of, users = np.full(nodes, -1, np.int32), 0
    for node in range(len(so_far)):
        user_of[node] = so_far[node]
        users += so_far[node] >= 0

    has_power, steps = _has_power(arrays, nodes, upstream), _steps_of_nodes(arrays, nodes, sites, upstream)
    for node in range(nodes):
        if user_of[node] >= 0 or not has_power[node]:
            steps[node] = -1  # which leaves it out of the sort
    most_steps = arrays.branch_start[1]  # one for each branch
    _, new_in_order = group(steps, most_steps + 1)
    for node in new_in_order:
        user_of[node] = users
        users += 1
    return user_of, users
