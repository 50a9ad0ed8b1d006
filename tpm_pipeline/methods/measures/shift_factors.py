"""Shift factors: a generator serves all loads in proportion, and a load draws on all generators in proportion."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.table import DIRECTIONS

from ..network import Network
from ..shift_factors import Interval, against, by_bus, load_flows
from ..tracing import Sums, as_rows
from .options import Options


def user_flows(net: Network, at: Interval, direction: str) -> tuple[np.ndarray, np.ndarray]:
    """Each node's MW at each bus, and its lossless flow on each branch. No reference bus shows in them."""
    generation, load = by_bus(net, at, net.arrays.injection), by_bus(net, at, net.arrays.offtake)
    own, others, sign = (generation, load, 1) if direction == "upstream" else (load, generation, -1)
    busy, flows = own.any(axis=0), np.zeros((at.branches.stop - at.branches.start, own.shape[1]))
    flows[:, busy] = sign * at.load_flow.flows(against(own[:, busy], others.sum(axis=1), at.load_flow.island))
    return own, np.where(np.abs(flows) > 1e-9, flows, 0)


def measure(net: Network, options: Options) -> pl.DataFrame:
    """A flow against the branch's own counts as zero, or in full. At a site, what enters it counts once."""
    from scipy.sparse import csr_array

    a, nodes, sites = net.arrays, len(net.node_names), len(net.site_names)
    sums = {
        d: Sums(np.arange(nodes), np.zeros((len(net.branch_names), nodes)), np.zeros((sites, nodes)))
        for d in DIRECTIONS
    }

    def at_sites(site: np.ndarray, mw: np.ndarray) -> np.ndarray:
        return csr_array((np.ones(len(site)), (site, np.arange(len(site)))), shape=(sites, len(site))) @ mw

    for at in load_flows(net, link_by_flow=True):
        site = a.site[a.bus_start[at.t] : a.bus_start[at.t + 1]]
        start, end = site[a.from_bus[at.branches]], site[a.to_bus[at.branches]]
        for direction, into in sums.items():
            own, flows = user_flows(net, at, direction)
            along = (np.sign(a.flow[at.branches])[:, None] * flows).clip(0)
            into.on_branches[a.branch[at.branches]] += a.hours[at.t] * (
                np.abs(flows) if options.counter_flows == "absolute" else along
            )
            crossing = flows * ((start != end) * (1 if direction == "upstream" else -1))[:, None]
            through = (
                at_sites(site, own[at.place])
                + at_sites(end, crossing.clip(0))
                + at_sites(start, (-crossing).clip(0))
            )
            into.on_sites[:] += a.hours[at.t] * np.minimum(through, own.sum(axis=0))
    rows = pl.concat(frame for direction, into in sums.items() for frame in as_rows(net, direction, into))
    return rows.with_columns(pl.exclude("mwh").cast(pl.String))
