"""One-interval grids, as canonical tables."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import network

START = datetime(2024, 6, 3, tzinfo=UTC)


def grid(branches, nodes, sites=None, deficits=None):
    """Branches are (name, from, to, flow[, loss]); nodes are (name, bus, generation, load). It lasts an hour."""
    columns = ["branch", "from_bus", "to_bus", "flow_mw", "loss_mw"]
    branches = pl.DataFrame(
        [(*b[:3], float(b[3]), float(sum(b[4:]))) for b in branches], columns, orient="row"
    )
    nodes = [(*n[:2], float(n[2]), float(n[3])) for n in nodes]
    nodes = pl.DataFrame(nodes, ["node", "bus", "generation_mw", "load_mw"], orient="row")
    names = sorted({*branches["from_bus"], *branches["to_bus"], *nodes["bus"]})
    buses = pl.DataFrame(
        [(bus, (sites or {}).get(bus, bus), float((deficits or {}).get(bus, 0))) for bus in names],
        ["bus", "site", "deficit_mw"],
        orient="row",
    )
    branches = branches.with_columns(is_hvdc=pl.col("branch").str.starts_with("dc"))
    frames = pl.DataFrame({"hours": 1.0}), branches, nodes, buses
    return network(*(frame.with_columns(interval_start=START) for frame in frames))


def random_grid(seed, lossy=True, cycles=False, buses=(4, 25)):
    """Random flows, with generation and load put where they balance every bus."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(*buses))
    branches, net = [], np.zeros(count)
    for i in range(2 * count):
        sender, receiver = rng.choice(count, 2, replace=False)
        if not cycles and sender > receiver:
            sender, receiver = receiver, sender
        sent = rng.uniform(1, 100)
        loss = sent * rng.uniform(0, 0.05) * lossy
        net[sender] += sent
        net[receiver] -= sent - loss
        ends = (f"b{sender}", f"b{receiver}", sent) if i % 2 else (f"b{receiver}", f"b{sender}", -sent)
        branches.append((f"x{i}", *ends, loss))
    nodes = []
    for bus, mw in enumerate(net):
        extra = rng.uniform(0, 20) * (bus % 3 == 0)
        nodes.append(
            (f"G{bus // 2}", f"b{bus}", *((max(mw, 0) + extra, 0) if bus % 4 else (0, -max(mw, 0) - extra)))
        )
        nodes.append((f"D{bus // 2}", f"b{bus}", 0, max(-mw, 0) + extra))
    return grid(branches, nodes, {f"b{bus}": f"S{rng.integers(count // 2)}" for bus in range(count)})
