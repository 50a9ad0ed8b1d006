"""The sweep against SciPy's sparse LU, from the same arrays."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import splu

from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.demo.market import solve
from tpm_pipeline.methods.network import Arrays, Network, network
from tpm_pipeline.methods.tracing.proportional_sharing import Sums, trace
from tpm_pipeline.sources import spd
from tpm_pipeline.sources.cases import settle

from .inputs import REAL_SCHEDULE, has_the_real_schedule, national_grid
from .measure import report, timed


def by_sparse_lu(a: Arrays, t: int) -> float:
    """One interval in both directions, for branches alone. Returns the MWh traced, to compare."""
    rows, nodes = slice(*a.branch_start[t : t + 2]), slice(*a.node_start[t : t + 2])
    buses, flow = a.bus_start[t + 1] - a.bus_start[t], a.flow[rows]
    sender, receiver = np.where(
        flow >= 0, [a.from_bus[rows], a.to_bus[rows]], [a.to_bus[rows], a.from_bus[rows]]
    )
    sent = np.abs(flow) * (sender != receiver)
    received = (sent - a.loss[rows]).clip(0)
    through = np.bincount(a.node_bus[nodes], a.injection[nodes], buses) + np.bincount(
        receiver, received, buses
    )
    mwh = 0.0
    for own, feeder, fed, carried in (
        (a.injection, sender, receiver, sent),
        (a.offtake, receiver, sender, received),
    ):
        part, busy = carried / np.where(through > 0, through, np.inf)[feeder], own[nodes] > 0
        users, user = np.unique(a.node[nodes][busy], return_inverse=True)
        at_buses = np.zeros((buses, len(users)))
        at_buses[a.node_bus[nodes][busy], user] = own[nodes][busy]
        matrix = sparse.eye_array(buses, format="csc") - sparse.csc_array(
            (part, (fed, feeder)), shape=(buses, buses)
        )
        mwh += a.hours[t] * (part[:, None] * splu(matrix).solve(at_buses)[feeder]).sum()
    return mwh


def compare(net: Network, name: str, target: int) -> None:
    count = net.intervals.height
    ours = trace(net).filter(asset_kind="branch")["mwh"].sum()
    np.testing.assert_allclose(ours, sum(by_sparse_lu(net.arrays, t) for t in range(count)), rtol=1e-6)
    # The machine's speed drifts, so the two take turns. The best of each is taken, and a short case needs more turns.
    sweeps, lus = [], []
    for _ in range(max(1, 240 // count)):
        sweeps.append(timed(lambda: Sums().add(net), 5))
        lus.append(timed(lambda: [by_sparse_lu(net.arrays, t) for t in range(count)], 5))
    sweep, lu = min(sweeps) / count, min(lus) / count
    figure = f"{sweep * 1e3:.3f} ms an interval against {lu * 1e3:.2f} ms, {lu / sweep:.0f} times"
    report(f"Tracer, {name}", figure, f"at least {target} times", lu / sweep >= target)


def real_network() -> Network:
    tables = settle(list(spd.read([(REAL_SCHEDULE, REAL_SCHEDULE.name)])), tolerance_mw=0.5)
    return network(*(tables[table] for table in (Intervals, BranchFlows, NodeFlows, Buses)))


def tracer(_: Path) -> None:
    grid = national_grid()
    branches, nodes = solve(grid, [date(2020, month, 15) for month in (1, 4, 7, 10)])
    intervals = branches.select(pl.col("interval_start").unique().sort(), hours=0.5)
    buses = intervals.join(grid.buses, how="cross").with_columns(deficit_mw=0.0)
    size = f"{grid.buses.height} buses, {grid.branches.height} branches and {grid.nodes.height} nodes"
    compare(network(intervals, branches, nodes, buses), size, 20)
    if has_the_real_schedule("Tracer, the real case of February 2025"):
        compare(real_network(), "the real case of February 2025", 40)
