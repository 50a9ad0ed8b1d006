"""The Irish paper's six-bus example and New Zealand's peak, for tests of tariffs and of measures of use."""

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    NOON,
    make_study,
    table,
    work_out,
    write,
)
from tpm_pipeline.assets.graph import STEPS, state_of
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.methods.network import network
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

# Appendix 2. Circuit: susceptance, total flow, and for generators 1, 2 and 5 the flow without it and its own.
SIX_BUS = {
    "1-2": (25, -3.21, (-10.30, 4.77, -0.89), (7.09, -7.98, -2.32)),
    "1-3": (50, 23.21, (10.30, 15.23, 20.89), (12.91, 7.98, 2.32)),
    "2-3": (25, 14.81, (15.45, 2.83, 11.33), (-0.64, 11.98, 3.48)),
    "2-4": (20, 15.06, (13.07, 3.50, 13.55), (1.99, 11.56, 1.51)),
    "2-6": (50, 16.91, (11.17, -1.57, 24.22), (5.74, 18.48, -7.31)),
    "3-4": (50, 8.02, (1.76, 3.06, 11.22), (6.26, 4.96, -3.20)),
    "4-5": (25, -16.91, (-17.16, -13.43, -3.215), (0.25, -3.48, -13.70)),
    "5-6": (50, 13.09, (12.84, 16.57, -3.215), (0.25, -3.48, 16.31)),
}
CIRCUIT_PAYMENTS = {
    "G1": [-7090, 12910, -640, 1990, 5740, 6260, -250, 250],
    "G2": [7980, 7980, 11980, 11560, 18480, 4960, 3480, -3480],
    "G5": [2320, 2320, 3480, 1510, -7310, -3200, 13700, 16310],
}
DISPATCH, LOADS = {"G1": 20, "G2": 50, "G5": 30}, {"D3": 30, "D4": 40, "D6": 30}
EARLIER = "2024-06-03 11:30"


def records(folder, step, partition=None):
    state = state_of(Study.open(folder))
    return state.records(partition or state.partitions("period")[0])[step]


def six_bus(folder):
    """The example at noon, after a half-hour in which G1 alone serves D3 over one circuit."""
    make_study(folder)
    write(
        folder / "market/branch_flows.csv",
        f"{BRANCH_HEADER},reactance_pu,capacity_mw",
        f"{EARLIER},1-3,1,3,25,0.02,50",
        *(f"{NOON},{name},{name[0]},{name[2]},{row[1]},{1 / row[0]},50" for name, row in SIX_BUS.items()),
    )
    write(
        folder / "market/node_flows.csv",
        NODE_HEADER,
        f"{EARLIER},G1,1,25,0",
        f"{EARLIER},D3,3,0,25",
        *(f"{NOON},{node},{node[1]},{mw},0" for node, mw in DISPATCH.items()),
        *(f"{NOON},{node},{node[1]},0,{mw}" for node, mw in LOADS.items()),
    )
    write(folder / "reference/grid_assets.csv", "asset,annual_revenue", *(f"{c},50000" for c in SIX_BUS))
    return folder


def run(folder, *names):
    """Only the named steps, which is quicker than a whole build."""
    state = state_of(Study.open(folder))
    for partition in [*state.partitions("month"), *state.partitions("period"), WHOLE_STUDY]:
        work_out(state, partition, [s for s in STEPS if s.name in names and s.scope == partition.scope])


def peak_network(february):
    """The February schedule's half-hour of most load."""
    state = state_of(Study.open(february))
    start = table(february, "intervals").sort("load_mw")["interval_start"][-1]
    tables = (Intervals, BranchFlows, NodeFlows, Buses)
    return network(*(state.read(contract).filter(interval_start=start) for contract in tables))
