"""A network's DC load flow, interval by interval, factorised again only when the topology changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.load_flow import LoadFlow, ReactancesCancel
from tpm_pipeline.methods.network import Network

# The link joins the islands as a branch so weak that it carries only what one island must send the other.
LINK_SUSCEPTANCE = 1e-3
_MOST_KEPT = 16


@dataclass(frozen=True)
class Interval:
    """One interval's rows of a network. `place` numbers its buses as its load flow does."""

    t: int
    branches: slice
    nodes: slice
    place: np.ndarray
    load_flow: LoadFlow


def has_reactances(net: Network) -> bool:
    return not net.branches.filter(~net.branches["is_hvdc"])["susceptance_pu"].has_nulls()


def load_flows(net: Network, link_by_flow: bool = False) -> Iterator[Interval]:
    """The link's poles share equally; or, with `link_by_flow`, as they did."""
    a, link = net.arrays, net.branches["is_hvdc"].to_numpy()
    susceptance = np.where(link, LINK_SUSCEPTANCE, net.branches["susceptance_pu"].to_numpy())
    known: dict[bytes, LoadFlow] = {}
    place: np.ndarray = np.empty(0, np.intp)
    previous, load_flow = b"", None
    for t in range(len(a.hours)):
        rows, buses = slice(*a.branch_start[t : t + 2]), a.bus_start[t + 1] - a.bus_start[t]
        ends, weights = (
            np.concatenate([a.from_bus[rows], a.to_bus[rows], np.arange(buses)]),
            susceptance[rows],
        )
        if link_by_flow and (carried := np.abs(a.flow[rows]) * link[rows]).any():
            weights = np.where(link[rows], LINK_SUSCEPTANCE * carried / carried.sum(), weights)
        if (raw := ends.tobytes() + weights.tobytes()) != previous or load_flow is None:
            if np.isnan(weights).any():
                name = net.branches["branch"][rows][int(np.isnan(weights).argmax())]
                when = show(net.intervals["interval_start"][t])
                raise TpmError(
                    f"{name} has no reactance at {when}, and a load flow needs one. vSPD results have none."
                )
            # Bus numbers change between intervals, so buses are numbered again in order of appearance.
            place, previous = np.argsort(np.argsort(np.unique(ends, return_index=True)[1])), raw
            key = place[ends[:-buses]].tobytes() + weights.tobytes() + buses.tobytes()
            if key not in known:
                known = {} if len(known) >= _MOST_KEPT else known
                try:
                    known[key] = LoadFlow(place[a.from_bus[rows]], place[a.to_bus[rows]], weights, buses)
                except ReactancesCancel:
                    when = show(net.intervals["interval_start"][t])
                    raise ReactancesCancel(
                        f"The branches' reactances cancel out at {when}, so there is no load flow. Correct them."
                    ) from None
            load_flow = known[key]
        yield Interval(t, rows, slice(*a.node_start[t : t + 2]), place, load_flow)


def by_bus(net: Network, at: Interval, mw: np.ndarray) -> np.ndarray:
    """MW by bus and by node, from a value for each of the network's node rows."""
    a, spread = net.arrays, np.zeros((len(at.place), len(net.node_names)))
    np.add.at(spread, (at.place[a.node_bus[at.nodes]], a.node[at.nodes]), mw[at.nodes])
    return spread


def against(own: np.ndarray, others: np.ndarray, island: np.ndarray) -> np.ndarray:
    """Each column of `own`, less the same MW spread over `others` in its island: a distributed slack."""
    whole = np.bincount(island, others)
    taken = np.zeros((len(whole), own.shape[1]))
    np.add.at(taken, island, own)
    reached = whole[island] > 0
    return (own - (others / np.where(reached, whole[island], 1))[:, None] * taken[island]) * reached[:, None]
