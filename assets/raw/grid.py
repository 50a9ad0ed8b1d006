"""Reading the stored grid as networks, for the assets that work through intervals."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.network import Network, network
from tpm_pipeline.storage.work import Work, read_batch

GRID: list[Contract] = [Intervals, BranchFlows, NodeFlows, Buses]
TRACED = pl.col("status") == "traced"


def networks(work: Work) -> Iterator[Network]:
    """The traced intervals, a few days at a time. The next batch is read while this one is worked on."""
    beside_branches: list[Contract] = [NodeFlows, Buses, Intervals]
    others = {table: work.files(table) for table in beside_branches}
    paths = work.files(BranchFlows)

    def read(path: Path) -> Network:
        branches, nodes, buses, intervals = read_batch(BranchFlows, path, others)
        return network(intervals.filter(TRACED), branches, nodes, buses)

    if not paths:
        return
    with ThreadPoolExecutor(1) as reader:
        batch = read(paths[0])
        for path in paths[1:]:
            next_batch = reader.submit(read, path)
            yield batch
            batch = next_batch.result()
        yield batch


def one_interval(work: Work, start: datetime) -> Network:
    """The network of the traced interval that begins at `start`."""
    is_wanted = pl.col("interval_start") == start
    branches = work.read(BranchFlows, is_wanted)
    nodes = work.read(NodeFlows, is_wanted)
    buses = work.read(Buses, is_wanted)
    return network(work.read(Intervals, is_wanted, TRACED), branches, nodes, buses)
