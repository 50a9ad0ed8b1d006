"""Tracing flows that are in memory, with no study."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, get_args

import polars as pl

from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.tracing.proportional_sharing import Substations, trace
from tpm_pipeline.settings import Market
from tpm_pipeline.sources import plain
from tpm_pipeline.sources.cases import settle
from tpm_pipeline.sources.layout import folded
from tpm_pipeline.sources.tables import read_frame

from . import snapshots
from .frames import Frame, Frames, as_asked, check_frames, to_polars

_LAYOUTS = {"branch_flows": plain.BRANCHES, "node_flows": plain.NODES}
_ANY_TIME = "2020-01-01 00:00"


def _check_substations(substations: object) -> None:
    if substations not in get_args(Substations):
        raise TpmError(f"substations is {substations!r:.40}. Give 'count_once' or 'sum_of_buses'.")


def _both_have(column: str, given: dict[str, pl.DataFrame]) -> bool:
    lacking = [label for label, rows in given.items() if folded(column) not in map(folded, rows.columns)]
    if len(lacking) == 1:
        raise TpmError(f"{lacking[0]} has no column {column}, and the other frame has. Give it in both.")
    return not lacking


def _settled(given: dict[str, pl.DataFrame]) -> dict[Contract, pl.DataFrame]:
    branches, nodes = (read_frame(given[label], label, layout) for label, layout in _LAYOUTS.items())
    market = Market()
    return settle([plain.read(branches, nodes, market.hvdc_branches)], market.balance_tolerance_mw)


def _check_none_rejected(intervals: pl.DataFrame, names: Mapping[datetime, str]) -> None:
    rejected = intervals.drop_nulls("reason").select("interval_start", "reason")
    refuse([f"{names[start]} cannot be traced: {reason}." for start, reason in rejected.iter_rows()])


def _tables_of_intervals(given: dict[str, pl.DataFrame]) -> dict[Contract, pl.DataFrame]:
    tables = _settled(given)
    names = {start: f"The interval at {show(start)}" for start in tables[Intervals]["interval_start"]}
    _check_none_rejected(tables[Intervals], names)
    return tables


def _tables_of_snapshots(given: dict[str, pl.DataFrame]) -> dict[Contract, pl.DataFrame]:
    timed, weights = snapshots.as_intervals(given)
    tables = _settled(timed)
    names = weights.select("interval_start", pl.format("Snapshot {}", "snapshot"))
    _check_none_rejected(tables[Intervals], dict(names.iter_rows()))
    weighted = tables[Intervals].drop("hours").join(weights, on="interval_start", maintain_order="left")
    return tables | {Intervals: weighted}


def _tables_of_one_interval(given: dict[str, pl.DataFrame]) -> dict[Contract, pl.DataFrame]:
    tables = _settled(
        {label: rows.with_columns(interval_start=pl.lit(_ANY_TIME)) for label, rows in given.items()}
    )
    _check_none_rejected(tables[Intervals], dict.fromkeys(tables[Intervals]["interval_start"], "An interval"))
    return tables


def trace_flows(
    branch_flows: Any, node_flows: Any, substations: Substations = "count_once", *, frames: Frames = "polars"
) -> Frame:
    """Each node's mean MW on each asset, from frames (pandas, Polars or dicts) in the plain format.

    Rows belong to an interval_start, or to a model's snapshot; for a single interval, leave both out.
    One that does not balance is an error. Those of unequal length are weighed by a column hours or
    duration_minutes. The result is a Polars frame or, with frames="pandas", a pandas frame.
    """
    check_frames(frames)
    _check_substations(substations)
    given = {
        label: to_polars(rows, label, layout)
        for rows, (label, layout) in zip((branch_flows, node_flows), _LAYOUTS.items(), strict=True)
    }
    if _both_have("interval_start", given):
        tables = _tables_of_intervals(given)
    elif _both_have("snapshot", given):
        tables = _tables_of_snapshots(given)
    else:
        tables = _tables_of_one_interval(given)
    net = network(*(tables[table] for table in (Intervals, BranchFlows, NodeFlows, Buses)))
    traced = trace(net, substations).with_columns(pl.col("mwh") / net.arrays.hours.sum())
    return as_asked(traced.rename({"mwh": "mw"}).sort("asset", "direction", "node"), frames)
