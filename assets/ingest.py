"""Market files into the canonical tables, by month."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts import market
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, MarketFiles, NodeFlows
from tpm_pipeline.engine.step import Check, Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods.network import Network, network
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import Market
from tpm_pipeline.sources.market import CASE_KINDS, batches, read_days, without_copies
from tpm_pipeline.sources.sites import Sites
from tpm_pipeline.storage.state import THREADS

GRID = [Intervals, BranchFlows, NodeFlows, Buses]
TRACED = pl.col("status") == "traced"
_MOST_BATCHES_KEPT = 5  # a month of half-hours on the national grid
_READERS = ThreadPoolExecutor(THREADS)
BALANCED = Check(
    "buses_balance", "Every bus balances. An interval in which one does not is rejected.", warns=True
)
WEIGHED = Check("half_hours_weigh_half_an_hour", "The traced intervals of each half-hour sum to 0.5 hours.")


@step(
    "month",
    "raw_months",
    makes=[*GRID, market.Nodes, market.LossBlocks, market.Constraints, market.ConstraintWeights, MarketFiles],
    checks=[BALANCED, WEIGHED],
    version=2,
)
def ingest(work: Work) -> None:
    files, settings = work.market_files(CASE_KINDS), work.settings(Market)
    used, notes = without_copies(files)
    work.note(notes)
    timelines, sites = [], Sites()
    fits = len(list(batches(work.partition.name, used))) <= _MOST_BATCHES_KEPT
    traders: dict[str, str] = {}
    read = partial(
        read_days,
        tolerance_mw=settings.balance_tolerance_mw,
        hvdc_patterns=settings.hvdc_branches,
        plain_minutes=settings.plain_minutes,
    )
    for tables, parts in work.read_market(used, read):
        if not parts:
            continue
        timelines.append(tables.pop(Intervals))
        for part in parts:
            work.note(part.notes)
            traders |= part.traders
        del parts, part
        sites.add(tables[BranchFlows], tables[NodeFlows], tables[Buses])
        for table, rows in tables.items():
            work.write(table, rows, keep=fits and table in GRID)
    if not timelines:
        raise Skip(f"market/ has no {'readable ' if work.record.unreadable else ''}cases for this month")
    intervals = pl.concat(timelines)
    traced, rejected = intervals.filter(TRACED), intervals.filter(status="rejected")
    detail = f"The largest mismatch is {traced['imbalance_mw'].max()!s} MW."
    if rejected.height:
        start, reason, source = rejected.select("interval_start", "reason", "source").row(0)
        detail = f"{rejected.height} rejected, the first at {show(start)} in {source}: {reason}."
    work.check(BALANCED, not rejected.height, detail)
    gap = worst_gap(traced, ["trading_date", "trading_period"], "hours", 0.5)
    work.check_sums(WEIGHED, gap)
    work.write(Intervals, intervals)
    trader = pl.col("node").replace_strict(traders, default=None, return_dtype=pl.String)
    work.write(market.Nodes, sites.of_nodes().with_columns(trader=trader))
    left_out = {file["path"] for file in work.record.unreadable if not file["day"]}
    read_from = [
        {"path": f.label, "kind": f.kind, "sha256": f.sha256} for f in files if f.label not in left_out
    ]
    work.write(MarketFiles, pl.DataFrame(read_from))


def networks(work: Work) -> Iterator[Network]:
    """The traced intervals of a step that needs GRID, in batches. Steps that take turns share each one."""
    paths, *others = (tuple(work.files(table)) for table in (BranchFlows, NodeFlows, Buses, Intervals))

    def read(path: Path) -> Network:
        *tables, intervals = work.batch(
            BranchFlows, path, dict(zip((NodeFlows, Buses, Intervals), others, strict=True))
        )
        return network(intervals.filter(TRACED), *tables)

    held = work.shared.setdefault((paths, *others), {})
    for number, path in enumerate(paths):
        wanted = paths[number : number + 2]  # the next is read while this one is worked on
        for done in held.keys() - wanted:
            del held[done]
        held |= {each: _READERS.submit(read, each) for each in wanted if each not in held}
        yield held[path].result()


def one_interval(work: Work, start: datetime) -> Network:
    at = pl.col("interval_start") == start
    return network(work.read(Intervals, at, TRACED), *(work.read(table, at) for table in GRID[1:]))
