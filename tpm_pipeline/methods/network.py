"""Many intervals of a grid as flat arrays, which is how compiled code takes them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_CATEGORIES, Cells, codes, distinct
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import in_time_order


def _without_noise(column: str) -> pl.Expr:
    """Less than a milliwatt is a solver's rounding noise, and counts as zero."""
    return pl.col(column) * (pl.col(column).abs() >= 1e-9)


_GENERATION = _without_noise("generation_mw")
_LOAD = _without_noise("load_mw")
# Negative load is generation, and negative generation is load, node by node.
INJECTION = _GENERATION.clip(0) + (-_LOAD).clip(0)
OFFTAKE = _LOAD.clip(0) + (-_GENERATION).clip(0)


class Arrays(NamedTuple):
    """Interval t has the rows from `*_start[t]` to `*_start[t + 1]`. Buses count from 0 in each interval."""

    hours: np.ndarray
    # A row for each bus in each interval.
    bus_start: np.ndarray
    site: np.ndarray
    deficit: np.ndarray
    # A row for each branch in each interval.
    branch_start: np.ndarray
    branch: np.ndarray
    from_bus: np.ndarray
    to_bus: np.ndarray
    flow: np.ndarray
    loss: np.ndarray
    # A row for each node at each of its buses in each interval.
    node_start: np.ndarray
    node: np.ndarray
    node_bus: np.ndarray
    injection: np.ndarray
    offtake: np.ndarray


def rows_of(starts: np.ndarray, t: int) -> slice:
    """Interval t's rows, given one of the arrays' `*_start`."""
    return slice(starts[t], starts[t + 1])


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
        return network(
            self.intervals[t : t + 1],
            self.branches[rows_of(self.arrays.branch_start, t)],
            self.nodes[rows_of(self.arrays.node_start, t)],
            self.buses[rows_of(self.arrays.bus_start, t)],
        )

    def with_branch_rows(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows (by interval_start and branch) of branches in service, with each one's `index` among them."""
        keys = ["interval_start", "branch"]
        numbered = self.branches.select(keys).with_row_index()
        in_service = numbered.join(rows.cast({"branch": pl.Categorical}), on=keys)
        return in_service.sort("index", maintain_order=True)

    def interval_of(self, starts: np.ndarray) -> np.ndarray:
        """The interval of each row, given one of the arrays' `*_start`."""
        return _interval_of(starts)


def _interval_of(starts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _starts(intervals: pl.DataFrame, rows: pl.DataFrame) -> np.ndarray:
    """The first row of each interval, and then the number of rows. Both tables are in time order."""
    interval_times = intervals["interval_start"].to_physical().to_numpy()
    row_times = rows["interval_start"].to_physical().to_numpy()
    return np.append(np.searchsorted(row_times, interval_times), rows.height)


def _floats(rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
    return rows.select(value.cast(pl.Float64)).to_series().to_numpy(writable=True)


class _BusNumbers:
    """Each bus's number within its interval. A lookup by interval and name is much quicker than a join."""

    def __init__(self, names: pl.Series, bus_start: np.ndarray) -> None:
        interval = _interval_of(bus_start)
        self._cells = Cells(len(bus_start) - 1, names)
        self._numbers = np.full(self._cells.size, -1, np.int32)
        self._numbers[self._cells.of(interval, names)] = np.arange(len(names)) - bus_start.take(interval)

    def of(self, names: pl.Series, starts: np.ndarray) -> np.ndarray:
        """The numbers for a column of bus names, in a table whose intervals begin at `starts`."""
        numbers = self._numbers[self._cells.of(_interval_of(starts), names)]
        if (numbers < 0).any():
            unknown = names[int(numbers.argmin())]
            raise TpmError(f"Bus {unknown} has a branch or a node but is not among the buses.")
        return numbers


def network(
    intervals: pl.DataFrame, branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame
) -> Network:
    """`intervals` has interval_start and hours for each interval in the other three tables."""
    intervals = in_time_order(intervals)
    branches, nodes, buses = (in_time_order(rows).cast(AS_CATEGORIES) for rows in (branches, nodes, buses))
    bus_start, branch_start, node_start = (_starts(intervals, rows) for rows in (buses, branches, nodes))
    bus_numbers = _BusNumbers(buses["bus"], bus_start)
    branch_names = distinct(branches["branch"])
    site_names = distinct(buses["site"])
    node_names = distinct(nodes["node"])
    arrays = Arrays(
        hours=_floats(intervals, pl.col("hours")),
        bus_start=bus_start,
        site=codes(buses["site"], site_names),
        deficit=_floats(buses, pl.col("deficit_mw")),
        branch_start=branch_start,
        branch=codes(branches["branch"], branch_names),
        from_bus=bus_numbers.of(branches["from_bus"], branch_start),
        to_bus=bus_numbers.of(branches["to_bus"], branch_start),
        flow=_floats(branches, pl.col("flow_mw")),
        loss=_floats(branches, pl.col("loss_mw")),
        node_start=node_start,
        node=codes(nodes["node"], node_names),
        node_bus=bus_numbers.of(nodes["bus"], node_start),
        injection=_floats(nodes, INJECTION),
        offtake=_floats(nodes, OFFTAKE),
    )
    return Network(intervals, branches, nodes, buses, arrays, branch_names, site_names, node_names)
