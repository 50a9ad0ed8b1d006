"""Many intervals of a grid as flat arrays, which is how compiled code takes them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_CATEGORIES, Cells, codes, distinct
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import in_time_order

# Less than a milliwatt is a solver's rounding noise.
_GENERATION, _LOAD = (pl.col(name) * (pl.col(name).abs() >= 1e-9) for name in ("generation_mw", "load_mw"))
# Negative load is generation, and negative generation is load, node by node.
INJECTION = _GENERATION.clip(0) + (-_LOAD).clip(0)
OFFTAKE = _LOAD.clip(0) + (-_GENERATION).clip(0)


class Arrays(NamedTuple):
    """Interval t has the rows from `*_start[t]` to `*_start[t + 1]`. Buses count from 0 in each interval."""

    hours: np.ndarray
    bus_start: np.ndarray
    site: np.ndarray
    deficit: np.ndarray
    branch_start: np.ndarray
    branch: np.ndarray
    from_bus: np.ndarray
    to_bus: np.ndarray
    flow: np.ndarray
    loss: np.ndarray
    node_start: np.ndarray
    node: np.ndarray
    node_bus: np.ndarray
    injection: np.ndarray
    offtake: np.ndarray


@dataclass(frozen=True)
class Network:
    """The canonical tables of some traced intervals, and the same rows, in the same order, as arrays.

    Names in `branches`, `nodes` and `buses` are categories.
    `arrays.branch`, `.site` and `.node` are positions in the sorted names.
    """

    intervals: pl.DataFrame
    branches: pl.DataFrame
    nodes: pl.DataFrame
    buses: pl.DataFrame
    arrays: Arrays
    branch_names: pl.Series
    site_names: pl.Series
    node_names: pl.Series

    def only(self, t: int) -> "Network":
        """One of its intervals."""
        a = self.arrays
        tables = zip(
            (self.branches, self.nodes, self.buses), (a.branch_start, a.node_start, a.bus_start), strict=True
        )
        return network(self.intervals[t : t + 1], *(rows[start[t] : start[t + 1]] for rows, start in tables))

    def with_branch_rows(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows (by interval_start and branch) of branches in service, with each one's `index` among them."""
        keys = ["interval_start", "branch"]
        found = (
            self.branches.select(keys).with_row_index().join(rows.cast({"branch": pl.Categorical}), on=keys)
        )
        return found.sort("index", maintain_order=True)

    def interval_of(self, starts: np.ndarray) -> np.ndarray:
        """The interval of each row, given one of the arrays' `*_start`."""
        return np.repeat(np.arange(self.intervals.height), np.diff(starts))


def network(
    intervals: pl.DataFrame, branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame
) -> Network:
    """`intervals` has interval_start and hours for each interval in the other three tables."""
    intervals = in_time_order(intervals)
    branches, nodes, buses = (in_time_order(rows).cast(AS_CATEGORIES) for rows in (branches, nodes, buses))
    times = intervals["interval_start"].to_physical().to_numpy()

    def starts(rows: pl.DataFrame) -> np.ndarray:
        return np.append(np.searchsorted(rows["interval_start"].to_physical().to_numpy(), times), rows.height)

    bus_start, branch_start, node_start = starts(buses), starts(branches), starts(nodes)
    cells = Cells(len(times), buses["bus"])
    interval = np.repeat(np.arange(len(times)), np.diff(bus_start))
    place = np.full(cells.size, -1, np.int32)
    place[cells.of(interval, buses["bus"])] = np.arange(buses.height) - bus_start[interval]

    def places(names: pl.Series, start: np.ndarray) -> np.ndarray:
        found = place[cells.of(np.repeat(np.arange(len(times)), np.diff(start)), names)]
        if (found < 0).any():
            raise TpmError(
                f"Bus {names[int(found.argmin())]} has a branch or a node but is not among the buses."
            )
        return found

    def floats(rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
        return rows.select(value.cast(pl.Float64)).to_series().to_numpy(writable=True)

    branch_names, site_names, node_names = map(distinct, (branches["branch"], buses["site"], nodes["node"]))
    arrays = Arrays(
        hours=floats(intervals, pl.col("hours")),
        bus_start=bus_start,
        site=codes(buses["site"], site_names),
        deficit=floats(buses, pl.col("deficit_mw")),
        branch_start=branch_start,
        branch=codes(branches["branch"], branch_names),
        from_bus=places(branches["from_bus"], branch_start),
        to_bus=places(branches["to_bus"], branch_start),
        flow=floats(branches, pl.col("flow_mw")),
        loss=floats(branches, pl.col("loss_mw")),
        node_start=node_start,
        node=codes(nodes["node"], node_names),
        node_bus=places(nodes["bus"], node_start),
        injection=floats(nodes, INJECTION),
        offtake=floats(nodes, OFFTAKE),
    )
    return Network(intervals, branches, nodes, buses, arrays, branch_names, site_names, node_names)
