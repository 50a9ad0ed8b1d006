"""Market files into the canonical tables, by month."""

from functools import partial

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, settings, stored_tables
from tpm_pipeline.assets.common.inputs import CASE_FILES
from tpm_pipeline.assets.raw.grid import GRID, TRACED
from tpm_pipeline.contracts import market
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, MarketFiles, NodeFlows
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import Market
from tpm_pipeline.sources.market import CASE_KINDS, read_days, without_copies
from tpm_pipeline.sources.sites import Sites
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

BALANCED = Check(
    "buses_balance", "Every bus balances. An interval in which one does not is rejected.", warns=True
)
WEIGHED = Check("half_hours_weigh_half_an_hour", "The traced intervals of each half-hour sum to 0.5 hours.")


@dg.multi_asset(
    **stored_tables(
        *GRID,
        market.Nodes,
        market.LossBlocks,
        market.Constraints,
        market.ConstraintWeights,
        MarketFiles,
        deps=[CASE_FILES, settings(Market), "downloads"],
        partitions_def=MONTHS,
        checks=[BALANCED, WEIGHED],
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def ingest(work: Work) -> None:
    files, settings = work.market_files(CASE_KINDS), work.settings(Market)
    used, notes = without_copies(files)
    work.note(notes)
    timelines, sites = [], Sites()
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
            work.write(table, rows)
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
