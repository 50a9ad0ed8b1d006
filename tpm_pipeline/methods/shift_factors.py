"""A network's DC load flow, interval by interval, factorised again only when the topology changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.load_flow import LoadFlow, ReactancesCancel
from tpm_pipeline.methods.network import Network, rows_of

# The link joins the islands as a branch so weak that it carries only what one island must send the other.
LINK_SUSCEPTANCE = 1e-3
_MOST_KEPT = 16  # factorised topologies, which bounds the memory that they take
_Fingerprint = tuple[bytes, bytes, bytes, int]


@dataclass(frozen=True)
class Interval:
    """One interval's rows of a network. `place[bus]` is the number that its load flow gives the bus."""

    t: int
    branches: slice
    nodes: slice
    place: np.ndarray
    load_flow: LoadFlow


def has_reactances(net: Network) -> bool:
    return not net.branches.filter(~net.branches["is_hvdc"])["susceptance_pu"].has_nulls()


def _with_poles_shared_by_flow(susceptance: np.ndarray, is_link: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Divide the link's susceptance among its branches as its flow was divided. An idle link is left as it is."""
    link_mw = np.abs(flow) * is_link
    if not link_mw.any():
        return susceptance
    return np.where(is_link, LINK_SUSCEPTANCE * link_mw / link_mw.sum(), susceptance)


def _refuse_missing_reactance(net: Network, t: int, susceptance: np.ndarray) -> None:
    missing = np.isnan(susceptance)
    if missing.any():
        branch = net.branches["branch"][rows_of(net.arrays.branch_start, t)][int(missing.argmax())]
        when = show(net.intervals["interval_start"][t])
        raise TpmError(
            f"{branch} has no reactance at {when}, and a load flow needs one. vSPD results have none."
        )


def _numbered_by_appearance(from_bus: np.ndarray, to_bus: np.ndarray, buses: int) -> np.ndarray:
    """A new number for each bus, in the order in which the branches mention them. Those with no branch come last.

    The market's bus numbers change between intervals even if the grid does not. These stay the same.
    """
    mentions = np.concatenate([from_bus, to_bus, np.arange(buses)])
    first_mention = np.unique(mentions, return_index=True)[1]
    return np.argsort(np.argsort(first_mention))


def _fingerprint(
    from_bus: np.ndarray, to_bus: np.ndarray, susceptance: np.ndarray, buses: int
) -> _Fingerprint:
    return from_bus.tobytes(), to_bus.tobytes(), susceptance.tobytes(), buses


class _Topologies:
    """The load flows of a network's recent topologies, since the grid often returns to an earlier one."""

    def __init__(self, net: Network) -> None:
        self._net = net
        self._load_flows: dict[_Fingerprint, LoadFlow] = {}

    def load_flow(
        self, t: int, from_bus: np.ndarray, to_bus: np.ndarray, susceptance: np.ndarray, buses: int
    ) -> LoadFlow:
        topology = _fingerprint(from_bus, to_bus, susceptance, buses)
        if topology not in self._load_flows:
            if len(self._load_flows) >= _MOST_KEPT:
                self._load_flows.clear()
            try:
                self._load_flows[topology] = LoadFlow(from_bus, to_bus, susceptance, buses)
            except ReactancesCancel:
                when = show(self._net.intervals["interval_start"][t])
                raise ReactancesCancel(
                    f"The branches' reactances cancel out at {when}, so there is no load flow. Correct them."
                ) from None
        return self._load_flows[topology]


def load_flows(net: Network, link_by_flow: bool = False) -> Iterator[Interval]:
    """Each interval with its load flow. The link's poles share equally; or, with `link_by_flow`, as they did."""
    arrays = net.arrays
    is_link = net.branches["is_hvdc"].to_numpy()
    susceptances = np.where(is_link, LINK_SUSCEPTANCE, net.branches["susceptance_pu"].to_numpy())
    topologies = _Topologies(net)
    previous_topology = None
    for t, buses in enumerate(np.diff(arrays.bus_start).tolist()):
        branches = rows_of(arrays.branch_start, t)
        from_bus, to_bus = arrays.from_bus[branches], arrays.to_bus[branches]
        susceptance = susceptances[branches]
        if link_by_flow:
            susceptance = _with_poles_shared_by_flow(susceptance, is_link[branches], arrays.flow[branches])
        topology = _fingerprint(from_bus, to_bus, susceptance, buses)
        if topology != previous_topology:  # most intervals repeat the one before, and keep its load flow
            _refuse_missing_reactance(net, t, susceptance)
            place = _numbered_by_appearance(from_bus, to_bus, buses)
            load_flow = topologies.load_flow(t, place[from_bus], place[to_bus], susceptance, buses)
            previous_topology = topology
        yield Interval(t, branches, rows_of(arrays.node_start, t), place, load_flow)


def by_bus(net: Network, interval: Interval, mw: np.ndarray) -> np.ndarray:
    """MW with a row for each bus and a column for each node, from a value for each of the network's node rows."""
    bus = interval.place[net.arrays.node_bus[interval.nodes]]
    node = net.arrays.node[interval.nodes]
    mw_by_bus = np.zeros((len(interval.place), len(net.node_names)))
    np.add.at(mw_by_bus, (bus, node), mw[interval.nodes])
    return mw_by_bus


def against(user_mw: np.ndarray, slack_mw: np.ndarray, island: np.ndarray) -> np.ndarray:
    """Each column of `user_mw`, less the same MW spread over `slack_mw` in its island: a distributed slack.

    All three have a row for each bus. An island with no slack cannot be balanced, so its rows are zero.
    """
    island_slack_mw = np.bincount(island, slack_mw)
    island_user_mw = np.zeros((len(island_slack_mw), user_mw.shape[1]))
    np.add.at(island_user_mw, island, user_mw)
    has_slack = island_slack_mw[island] > 0
    slack_share = slack_mw / np.where(has_slack, island_slack_mw[island], 1)
    return (user_mw - slack_share[:, None] * island_user_mw[island]) * has_slack[:, None]
