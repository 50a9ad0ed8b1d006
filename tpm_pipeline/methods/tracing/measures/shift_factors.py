"""Shift factors: a generator serves all loads in proportion, and a load draws on all generators in proportion."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.table import DIRECTIONS
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import Interval, against, by_bus, load_flows
from tpm_pipeline.methods.tracing.proportional_sharing import usage_rows

from .options import Options

_NOISE = 1e-7  # a smaller part of a node's MW than this is the load flow's rounding


def user_flows(at: Interval, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The lossless flows when each column of `own` goes to all of `others`. No reference bus shows in them."""
    flows = at.load_flow.flows(against(own, others, at.load_flow.island))
    return flows * (np.abs(flows) > _NOISE * own.sum(axis=0))


def measure(net: Network, options: Options) -> pl.DataFrame:
    """A flow against the branch's own counts as zero, or in full. A site has no direction, so all flows count."""
    from scipy.sparse import csc_array

    a, sites = net.arrays, len(net.site_names)
    count_once = options.substations == "count_once"
    assets = {"branch": net.branch_names, "substation": net.site_names}
    sums = {
        (kind, direction): np.zeros((len(names), len(net.node_names)))
        for direction in DIRECTIONS
        for kind, names in assets.items()
    }
    for at in load_flows(net, link_by_flow=True):
        site = a.site[a.bus_start[at.t] : a.bus_start[at.t + 1]]
        start, end = site[a.from_bus[at.branches]], site[a.to_bus[at.branches]]
        counted = (start != end) | (not count_once)
        entered = np.concatenate([site, end[counted], start[counted]])
        count = len(entered)
        by_site = csc_array((np.ones(count), entered, np.arange(count + 1)), shape=(sites, count))
        generation, load = by_bus(net, at, a.injection), by_bus(net, at, a.offtake)
        # A load's flows are worked out backwards, from it to the generators.
        for direction, mw, others, sign in (
            ("upstream", generation, load, 1),
            ("downstream", load, generation, -1),
        ):
            users = np.flatnonzero(mw.any(axis=0))
            own = mw[:, users]
            flows = user_flows(at, own, others.sum(axis=1))
            along = sign * np.sign(a.flow[at.branches])[:, None] * flows
            used = np.abs(flows) if options.counter_flows == "absolute" else along.clip(0)
            sums["branch", direction][np.ix_(a.branch[at.branches], users)] += a.hours[at.t] * used
            through = by_site @ np.vstack([own[at.place], flows[counted].clip(0), (-flows[counted]).clip(0)])
            sums["substation", direction][:, users] += a.hours[at.t] * (
                np.minimum(through, own.sum(axis=0)) if count_once else through
            )
    frames = []
    for (kind, direction), mwh in sums.items():
        asset, node = np.nonzero(mwh > 0)
        named = assets[kind].gather(asset), net.node_names.gather(node)
        frames.append(usage_rows(kind, direction, *named, mwh[asset, node]))
    return pl.concat(frames)
