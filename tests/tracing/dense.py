"""Flow tracing in the plainest way, one interval at a time with dense matrices: the reference for the sweep."""

from collections import Counter

import numpy as np


def trace(branches, nodes, buses, count_once=True):
    """MW by (asset, direction, node), from one interval's canonical tables."""
    site = dict(buses.select("bus", "site").iter_rows())
    at = {bus: i for i, bus in enumerate(site)}
    names = sorted(set(nodes["node"]))
    generation, load = np.zeros((2, len(at), len(names)))
    for node, bus, g, d in nodes.select("node", "bus", "generation_mw", "load_mw").iter_rows():
        generation[at[bus], names.index(node)] += max(g, 0) + max(-d, 0)
        load[at[bus], names.index(node)] += max(d, 0) + max(-g, 0)
    through, arcs = generation.sum(axis=1), []
    for name, start, end, flow, loss in branches.select(
        "branch", "from_bus", "to_bus", "flow_mw", "loss_mw"
    ).iter_rows():
        if start != end and flow:
            sender, receiver = (start, end) if flow > 0 else (end, start)
            arcs.append((name, sender, receiver, abs(flow), max(abs(flow) - loss, 0)))
            through[at[receiver]] += arcs[-1][4]
    result = Counter()
    for direction, own in (("upstream", generation), ("downstream", load)):
        links = [
            (name, s, r, sent) if direction == "upstream" else (name, r, s, received)
            for name, s, r, sent, received in arcs
        ]
        links = [
            (name, source, fed, mw / through[at[source]])
            for name, source, fed, mw in links
            if through[at[source]]
        ]
        matrix = np.eye(len(at))
        for _, source, fed, part in links:
            matrix[at[fed], at[source]] -= part
        at_bus = np.linalg.solve(matrix, own)
        assets = {name: part * at_bus[at[source]] for name, source, _, part in links}
        for bus, place in site.items():
            assets[place] = assets.get(place, 0) + (own if count_once else at_bus)[at[bus]]
        if count_once:
            for name, source, fed, _ in links:
                if site[source] != site[fed]:
                    assets[site[fed]] = assets[site[fed]] + assets[name]
            for place in set(site.values()):
                assets[place] = np.minimum(assets[place], own.sum(axis=0))
        for asset, mw in assets.items():
            for k in np.flatnonzero(mw > 1e-11):
                result[asset, direction, names[k]] = mw[k]
    return result
