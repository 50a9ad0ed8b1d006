"""Market files into the canonical tables, by month."""

from collections.abc import Sequence
from functools import partial

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, settings, stored_tables
from tpm_pipeline.assets.common.inputs import CASE_FILES
from tpm_pipeline.assets.raw.grid import GRID, TRACED
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.market import (
    Constraints,
    ConstraintWeights,
    Intervals,
    LossBlocks,
    MarketFiles,
    Nodes,
)
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import Market
from tpm_pipeline.sources.market import CASE_KINDS, read_days, without_copies
from tpm_pipeline.sources.market_file import MarketFile
from tpm_pipeline.storage.month_of_cases import MonthOfCases
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

BALANCED = Check(
    "buses_balance", "Every bus balances. An interval in which one does not is rejected.", warns=True
)
WEIGHED = Check("half_hours_weigh_half_an_hour", "The traced intervals of each half-hour sum to 0.5 hours.")


def _store_days(work: Work, files: Sequence[MarketFile]) -> MonthOfCases:
    market = work.settings(Market)
    read = partial(
        read_days,
        tolerance_mw=market.balance_tolerance_mw,
        hvdc_patterns=market.hvdc_branches,
        plain_minutes=market.plain_minutes,
    )
    month = work.store_cases(files, read)
    if not month.intervals:
        lacking = "readable cases" if work.record.unreadable else "cases"
        raise Skip(f"market/ has no {lacking} for this month")
    return month


def _check_buses_balance(work: Work, intervals: pl.DataFrame) -> None:
    rejected = intervals.filter(status="rejected")
    if rejected.height:
        start, reason, source = rejected.select("interval_start", "reason", "source").row(0)
        detail = f"{rejected.height} rejected, the first at {show(start)} in {source}: {reason}."
    else:
        detail = f"The largest mismatch is {intervals.filter(TRACED)['imbalance_mw'].max()!s} MW."
    work.check(BALANCED, not rejected.height, detail)


def _check_half_hours_are_whole(work: Work, intervals: pl.DataFrame) -> None:
    gap = worst_gap(intervals.filter(TRACED), ["trading_date", "trading_period"], "hours", target=0.5)
    work.check_sums(WEIGHED, gap)


def _files_read(work: Work, files: Sequence[MarketFile]) -> pl.DataFrame:
    """A file of which only some days were set aside as unreadable still counts as read."""
    wholly_set_aside = {file["path"] for file in work.record.unreadable if not file["day"]}
    rows = [
        {"path": file.label, "kind": file.kind, "sha256": file.sha256}
        for file in files
        if file.label not in wholly_set_aside
    ]
    return pl.DataFrame(rows)


@dg.multi_asset(
    **stored_tables(
        *GRID,
        Nodes,
        LossBlocks,
        Constraints,
        ConstraintWeights,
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
    """Read the month's cases, whatever their format, into the canonical tables."""
    files = work.market_files(CASE_KINDS)
    distinct_files, notes = without_copies(files)
    work.note(notes)
    month = _store_days(work, distinct_files)
    intervals = pl.concat(month.intervals)
    _check_buses_balance(work, intervals)
    _check_half_hours_are_whole(work, intervals)
    work.write(Intervals, intervals)
    work.write(Nodes, month.nodes())
    work.write(MarketFiles, _files_read(work, files))
