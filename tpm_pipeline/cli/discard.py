"""`tpm discard`: giving up the market files that a month was made from and no longer has."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click
import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, counted, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.storage import archiving
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .terminal import progress_bars, say

_MOST_NAMED = 20


def _absent_files(state: State, month: Partition) -> dict[str, list[str]]:
    """By the step that read them."""
    if month.name not in state.stored_months:
        raise TpmError(f"There are no results for '{month.name}'. Write a month like 2025-02.")
    absent = {
        step.name: state.absent_files(step.name, month) for step in state.steps if step.scope == "month"
    }
    if not any(absent.values()):
        raise TpmError(
            f"market/ still has all the files of {month}. To discard some, move them out of it first."
        )
    return {step: files for step, files in absent.items() if files}


def _traced_hours(state: State, month: Partition, gone: Sequence[str]) -> str:
    if state.fault_of(Intervals, month):
        return "an unknown part of its traced hours"
    traced = state.read(Intervals, month).filter(status="traced")
    from_gone = traced.filter(pl.col("source").is_in(gone))
    return f"{from_gone['hours'].sum():,.1f} of its {traced['hours'].sum():,.1f} traced hours"


def _say_what_is_lost(state: State, month: Partition, gone: Sequence[str]) -> None:
    say(
        f"Month {month.name} would lose what came from {counted(len(gone), 'file')}: {some(gone, _MOST_NAMED)}."
    )
    say(f"  They gave the flows of {_traced_hours(state, month, gone)}.")
    if month.name in state.market.months:
        say("  It would be worked out again from the files that are left.")
    else:
        say("  No files are left, so it would have no results.")
    for name, period in state.settings.periods.items():
        if month.name in period.months:
            fate = "is frozen, and would keep its figures" if period.frozen else "would change"
            say(f"  Period {name} {fate}.")


def discard(folder: Path, names: Sequence[str], confirmed: bool) -> None:
    study = Study.open(folder)
    with study.working():
        with progress_bars() as progress:
            state = state_of(study, progress)
            months = {
                Partition("month", name): _absent_files(state, Partition("month", name)) for name in names
            }
        for month, absent in months.items():
            _say_what_is_lost(state, month, sorted({file for files in absent.values() for file in files}))
        if not (confirmed or (sys.stdin.isatty() and click.confirm("Go on without these files?"))):
            raise TpmError("Nothing was changed. To go on without these files, add --yes.")
        for month, absent in months.items():
            with study.lock(month.lock_name):
                for step, files in absent.items():
                    archiving.give_up(study, month, step, files)
    say(f"Discarded. Next: tpm run {folder}")
