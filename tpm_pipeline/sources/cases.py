"""What every source yields, and the choice among cases of what is traced and for how long."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_TEXT, Cells
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market import CASE_TYPES, BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.table import Contract, conform, in_time_order

from .unserved import served

_CASE_ID = re.compile(r"(\d{1,2})(\d{3})(20\d\d)(\d\d)(\d\d)(\d\d)\d{3}")
_MOST_MW = 1e6
_TYPE_CODES = {111: "final_pricing", 101: "real_time_dispatch", 110: "real_time", 201: "real_time"}
_CASES: dict[str, Any] = {
    "case": pl.UInt32,
    "interval_start": calendar.INSTANT,
    "case_id": pl.String,
    "case_type": pl.String,
    "source": pl.String,
    "begins": calendar.INSTANT,
    "run_time": calendar.INSTANT,
    "reason": pl.String,
}


@dataclass
class Cases:
    """Solved intervals, before any is chosen.

    `cases` has a row for each interval of each case, numbered by `case`; `reason` is set on one that is
    already rejected. Of two runs the later is a re-issued final case, then the one that `begins` later,
    then the later `run_time`.
    `tables` are the canonical tables with `case` in place of interval_start.
    """

    cases: pl.DataFrame
    tables: dict[Contract, pl.DataFrame] = field(default_factory=dict)
    replay: bool = False
    """A replay of a case gives way to the system operator's own solution of the same kind."""
    notes: list[str] = field(default_factory=list)
    traders: dict[str, str] = field(default_factory=dict)
    """Who offers each node's generation."""


def without_a_bus(nodes: pl.DataFrame) -> list[str]:
    """A note on nodes that have MW but no bus. Those beyond the tolerance also unbalance their interval."""
    size = pl.max_horizontal(pl.col("generation_mw", "load_mw").abs())
    lost = nodes.filter(pl.col("bus").is_null() & (size > 0)).group_by("node").agg(mw=size.max())
    names = [f"{node} ({mw:g} MW)" for node, mw in lost.sort("mw", "node", descending=True).iter_rows()]
    return [f"Left out of intervals in which they are on no live bus: {some(names)}."] if names else []


def case_type(code: int) -> str | None:
    return "forecast" if 120 <= code < 140 else _TYPE_CODES.get(code)


def is_case_id(text: str) -> bool:
    return bool(_CASE_ID.fullmatch(text))


def read_case_id(case_id: str) -> tuple[str | None, datetime | None]:
    """The kind of case, and the instant at which it begins, where the id tells them."""
    if not (found := _CASE_ID.fullmatch(case_id)):
        return None, None
    day, code, year, month, hour, minute = map(int, found.groups())
    try:
        return case_type(code), datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return case_type(code), None


def bus_mismatch(branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame) -> pl.Series:
    """For each row of `buses`, the MW that arrive less the MW that leave; null for a bus with nothing on it."""
    flow, half_fixed = pl.col("flow_mw"), pl.col("fixed_loss_mw") / 2
    lost_at_start = pl.when(flow < 0).then("loss_mw").otherwise(0.0)
    lost_at_end = pl.col("loss_mw") - lost_at_start
    terms = [
        nodes.select("case", "bus", mw=pl.col("generation_mw") - pl.col("load_mw")),
        branches.select("case", bus="from_bus", mw=-flow - lost_at_start - half_fixed),
        branches.select("case", bus="to_bus", mw=flow - lost_at_end - half_fixed),
    ]
    cells = Cells(max(rows["case"].to_numpy().max(initial=0) for rows in (buses, *terms)) + 1, buses["bus"])
    where = np.concatenate([cells.of(rows["case"], rows["bus"]) for rows in terms])
    sums = np.bincount(where, np.concatenate([rows["mw"].to_numpy() for rows in terms]), cells.size)
    used, own = np.bincount(where, minlength=cells.size) > 0, cells.of(buses["case"], buses["bus"])
    return pl.Series(np.where(used[own], sums[own], np.nan), nan_to_null=True)


def _differing_bus_names(part: Cases, unbalanced: pl.Series) -> pl.DataFrame:
    """The reason for each of these cases in which no branch reaches at least half of the nodes' buses."""
    branches, nodes = (
        part.tables[table].filter(pl.col("case").is_in(unbalanced.implode()))
        for table in (BranchFlows, NodeFlows)
    )
    keys = ["case", "bus"]
    ends = pl.concat(branches.select("case", bus=end) for end in ("from_bus", "to_bus"))
    of_branches, of_nodes = (rows.select(keys).cast(AS_TEXT).unique() for rows in (ends, nodes))

    def unmatched(buses: pl.DataFrame, others: pl.DataFrame, side: str) -> pl.DataFrame:
        examples = ("'" + pl.col("bus").sort().head(3) + "'").str.join(", ").alias(side)
        rows = buses.join(others, on=keys, how="anti")
        return rows.group_by("case").agg(examples, pl.len().alias(f"{side}_count"))

    sides = unmatched(of_nodes, of_branches, "nodes").join(
        unmatched(of_branches, of_nodes, "branches"), on="case"
    )
    differing = sides.join(of_nodes.group_by("case").len(), on="case").filter(
        2 * pl.col("nodes_count") >= pl.col("len")
    )
    reason = (
        "the bus names differ between the files: nodes are at {}, but branches end at {}. Spell them alike"
    )
    return differing.select("case", names_differ=pl.format(reason, "nodes", "branches"))


def _reject_unbalanced(part: Cases, tolerance_mw: float) -> pl.DataFrame:
    buses = part.tables[Buses]
    size = (bus_mismatch(part.tables[BranchFlows], part.tables[NodeFlows], buses) + buses["deficit_mw"]).abs()
    worst = (
        buses.select("case", "bus", imbalance_mw=size.round(6))
        .filter(pl.col("imbalance_mw") == pl.col("imbalance_mw").max().over("case"))
        .cast({"bus": pl.String})
        .group_by("case")
        .min()
    )
    reason = pl.format(
        "bus {} is out of balance by {} MW (the tolerance is {} MW)",
        "bus",
        pl.col("imbalance_mw").round(3),
        pl.lit(tolerance_mw),
    )
    unbalanced = pl.when(pl.col("imbalance_mw") > tolerance_mw).then(reason)
    nodes = part.tables[NodeFlows]
    load = np.bincount(
        nodes["case"].to_numpy(),
        nodes["load_mw"].clip(0).to_numpy(),
        part.cases["case"].to_numpy().max(initial=0) + 1,
    )
    cases = part.cases.with_columns(load_mw=load[part.cases["case"].to_numpy()].round(6)).join(
        worst, on="case", how="left"
    )
    too_large = pl.when(pl.col("load_mw") > _MOST_MW).then(
        pl.lit("its load is over a million MW: check the units")
    )
    if (beyond := worst.filter(pl.col("imbalance_mw") > tolerance_mw)).height:
        cases = cases.join(_differing_bus_names(part, beyond["case"]), on="case", how="left")
        unbalanced = pl.when(pl.col("imbalance_mw") > tolerance_mw).then(pl.coalesce("names_differ", reason))
    return cases.with_columns(reason=pl.coalesce("reason", too_large, unbalanced)).drop("bus")


def hours_in_force() -> pl.Expr:
    """For intervals in time order: until the next, within the half-hour. The first reaches back to its start."""
    start, half_hour = pl.col("interval_start"), pl.col("interval_start").dt.truncate("30m")
    since = pl.when(half_hour.is_first_distinct()).then(half_hour).otherwise(start)
    until = pl.min_horizontal(start.shift(-1), half_hour + pl.duration(minutes=30))
    return (until - since).dt.total_microseconds() / 3.6e9


def _choose(cases: pl.DataFrame) -> pl.DataFrame:
    """The best kind in each half-hour, the latest run of each interval, and each one's time in force."""
    start = pl.col("interval_start")
    ranked = cases.with_columns(
        half_hour=start.dt.truncate("30m"),
        rank=pl.col("case_type").replace_strict({kind: i for i, kind in enumerate(CASE_TYPES)}),
        reissued=(pl.col("case_type") == "final_pricing") & pl.col("case_id").str.contains(r"^\d{14,15}999$"),
    ).sort(
        # An id's last digits are random. The last two keys only make a tie come out the same way each time.
        ["interval_start", "rank", "replay", "reissued", "begins", "run_time", "case_id", "source"],
        descending=[False, False, False, True, True, True, True, True],
        nulls_last=True,
    )
    sound = ranked.filter(pl.col("reason").is_null())
    best = sound.filter(pl.col("rank") == pl.col("rank").min().over("half_hour"))
    traced = best.unique("interval_start", keep="first", maintain_order=True)
    weights = traced.select("part", "case", hours=hours_in_force())
    winners = traced.group_by("half_hour").agg(
        winner=pl.col("case_type").first(), best=pl.col("rank").first()
    )
    beaten = (
        pl.when(pl.col("rank") > pl.col("best"))
        .then(pl.format("a {} case covers this half-hour", pl.col("winner").str.replace_all("_", " ")))
        .otherwise(pl.lit("another run of this interval is preferred"))
    )
    rejected, superseded = pl.col("reason").is_not_null(), pl.col("hours").is_null()
    return (
        ranked.join(weights, on=["part", "case"], how="left", maintain_order="left")
        .join(winners, on="half_hour", how="left", maintain_order="left")
        .with_columns(
            month=calendar.trading_date(start).dt.strftime("%Y-%m"),
            trading_date=calendar.trading_date(start),
            trading_period=calendar.trading_period(start),
            hours=pl.col("hours").fill_null(0),
            status=pl.when(rejected)
            .then(pl.lit("rejected"))
            .otherwise(pl.when(superseded).then(pl.lit("superseded")).otherwise(pl.lit("traced"))),
            reason=pl.coalesce("reason", pl.when(superseded).then(beaten)),
        )
    )


def _ties(intervals: pl.DataFrame) -> pl.DataFrame:
    """Each traced interval beside any run of it that lost only because one had to be taken."""
    rivals = intervals.filter(status="traced").join(
        intervals.filter(status="superseded"),
        on=["interval_start", "rank", "replay", "reissued"],
        suffix="_rival",
        maintain_order="left_right",
    )
    later = [(pl.col(time) > pl.col(f"{time}_rival")).fill_null(False) for time in ("begins", "run_time")]
    return rivals.filter(~pl.any_horizontal(later))


def _note_ties(parts: Sequence[Cases], intervals: pl.DataFrame) -> None:
    ties = _ties(intervals)
    if ties.height:
        first = ties.row(0, named=True)
        parts[first["part"]].notes.append(
            f"Nothing shows which run is the later for {counted(ties['interval_start'].n_unique(), 'interval')}. "
            f"At {calendar.show(first['interval_start'])}, {first['case_id']} in {first['source']} was taken, "
            f"and not {first['case_id_rival']} in {first['source_rival']}. To choose, remove one."
        )


def _with_served_load(part: Cases) -> Cases:
    """A copy that shares the part's notes, so that those added while settling reach its reader."""
    nodes, buses, notes = served(part.tables[NodeFlows], part.tables[Buses])
    part.notes.extend(notes)
    return replace(part, tables=part.tables | {NodeFlows: nodes, Buses: buses})


def settle(parts: Sequence[Cases], tolerance_mw: float) -> dict[Contract, pl.DataFrame]:
    """`intervals`, and the canonical tables of those traced. The parts hold all cases of whole half-hours.

    What the user should know about the choice is added to the parts' notes.
    """
    parts = [_with_served_load(part) for part in parts]
    checked = [
        _reject_unbalanced(part, tolerance_mw).select(
            *(pl.col(name).cast(dtype) for name, dtype in _CASES.items()),
            "imbalance_mw",
            pl.col("load_mw").cast(pl.Float64),
            part=pl.lit(number, pl.Int32),
            replay=pl.lit(part.replay),
        )
        for number, part in enumerate(parts)
    ]
    intervals = _choose(pl.concat(checked))
    _note_ties(parts, intervals)
    pieces: dict[Contract, list[pl.DataFrame]] = {}
    for number, part in enumerate(parts):
        traced = intervals.filter(part=number, status="traced")
        # A part may have rows of cases that it no longer lists, from outside the days being read.
        count = max(rows["case"].to_numpy().max(initial=0) for rows in part.tables.values()) + 1
        starts = pl.DataFrame({"case": pl.Series(range(count), dtype=pl.UInt32)}).join(
            traced, on="case", how="left", maintain_order="left"
        )["interval_start"]
        for table, rows in part.tables.items():
            kept = rows.with_columns(starts.gather(rows["case"])).drop_nulls("interval_start")
            pieces.setdefault(table, []).append(conform(table, kept, keep_categories=len(parts) == 1))
    tables = {table: in_time_order(pl.concat(frames)) for table, frames in pieces.items()}
    return {Intervals: conform(Intervals, intervals), **tables}
