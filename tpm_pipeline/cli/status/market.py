"""An account of every file in market/, and of the intervals read from them."""

import re
from collections.abc import Sequence

import polars as pl

from tpm_pipeline.contracts.calendar import name_months, show
from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.sources.survey import UNRECOGNISED
from tpm_pipeline.sources.unreadable import without_file_name
from tpm_pipeline.storage.state import State

from ..terminal import say
from .remarks import MOST_CAUSES, show_first, show_lines
from .safekeeping import show_archived

_LONGEST_LIST_OF_MONTHS = 60  # characters
_KIND_NOUNS = {
    "spd_case": "SPD case",
    "metered_grid_flows": "grid metering file",
    "generation_by_plant": "plant generation file",
    "dispatch_nodal_volumes": "dispatch volumes file",
    "final_energy_prices": "final prices file",
    "network_supply_points": "supply points table",
}


def _noun(kind: str) -> str:
    return _KIND_NOUNS.get(kind, f"{kind.replace('_', ' ').replace('vspd', 'vSPD')} file")


def _show_kinds(files: pl.DataFrame, months: Sequence[str], has_results: bool) -> None:
    if not files.height:
        say("  None in market/." if has_results else "  None yet: put some in market/.")
        return
    recognised = files.filter(pl.col("kind") != UNRECOGNISED)
    parts = [
        counted(count, _noun(kind)) for kind, count in recognised.group_by("kind").len().sort("kind").rows()
    ]
    if unused := files.height - recognised.height:
        parts.append(f"{unused:,} not used")
    span = name_months(months) or "no month"
    if len(span) >= _LONGEST_LIST_OF_MONTHS:
        span = f"{len(months)} months, {months[0]} to {months[-1]}"
    say(f"  {counted(files.height, 'file')}: {', '.join(parts)}; for {span}.")


def _unused_lines(unused: pl.DataFrame, brief: bool) -> list[str]:
    """In brief, files whose names differ only in their numbers share a line."""
    alike: dict[tuple[str, str], list[str]] = {}
    for path, notes in unused.select("path", "notes").iter_rows():
        pattern = re.sub(r"\d{4,}(?=[^/]*$)", "*", path) if brief else path
        reason = " ".join(without_file_name(note, path) for note in notes)
        alike.setdefault((pattern, reason), []).append(path)
    lines = []
    for (pattern, reason), paths in alike.items():
        files = paths[0] if len(paths) == 1 else f"{pattern} ({counted(len(paths), 'file')})"
        lines.append(f"Not used: {files}: {reason}" if reason else f"Not recognised, so not used: {files}")
    return lines


def _show_intervals(intervals: pl.DataFrame, brief: bool) -> None:
    counts = dict(intervals.group_by("status").len().iter_rows())
    statuses = (f"{counts.get(status, 0):,} {status}" for status in ("traced", "superseded", "rejected"))
    say(f"  Intervals: {', '.join(statuses)}.")
    rejected = intervals.filter(status="rejected").select("interval_start", "source", "reason")
    lines = [
        f"Rejected {show(start)} ({source}): {reason}." for start, source, reason in rejected.iter_rows()
    ]
    show_lines(lines, brief, "yellow")


def show_market(state: State, brief: bool) -> None:
    files = state.market.files
    say("\nMarket files", "bold")
    _show_kinds(files, state.market.months, bool(state.stored_months))
    for file in state.set_aside():  # every one, however many: each is missing from the figures
        say(f"  Set aside: {file}", "red")
    unused = _unused_lines(files.filter(kind=UNRECOGNISED), brief)
    show_first(unused, MOST_CAUSES if brief else len(unused), "yellow", "; `tpm status` lists them")
    notes = files.filter(pl.col("kind") != UNRECOGNISED)["notes"].explode().drop_nulls()
    show_lines(notes.to_list(), brief)
    show_archived(state, brief)
    if not state.fault_of(Intervals) and (intervals := state.read(Intervals)).height:
        _show_intervals(intervals, brief)
