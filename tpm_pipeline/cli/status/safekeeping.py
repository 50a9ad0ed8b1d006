"""What is archived, frozen or damaged."""

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.storage.cautions import drifted_rows
from tpm_pipeline.storage.facts import version_in
from tpm_pipeline.storage.frozen import asked_to_freeze, renaming_problems
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State

from ..terminal import say
from .remarks import show_lines


def _archived_files(state: State, month: Partition) -> set[str]:
    return {
        file for step in state.steps if step.scope == "month" for file in state.archived_files(step, month)
    }


def _files_for_an_upgrade(state: State, month: Partition) -> set[str]:
    records = state.records(month)
    older = [
        step
        for step in state.steps
        if step.name in records and version_in(records[step.name]) != step.version
    ]
    return {file for step in older for file in state.archived_files(step, month)}


def show_archived(state: State, brief: bool) -> None:
    months = state.partitions("month", stored=True)
    archived = {month.name: files for month in months if (files := _archived_files(state, month))}
    whole = [month for month in archived if month not in state.market.months]
    if whole:
        say(f"  Archived: {name_months(whole)}. The files have gone from market/, and the results are kept.")
    partly = [
        f"Partly archived: {month} keeps its results from {some(sorted(files), 3)}, which market/ no longer has. "
        "`tpm discard` accepts what is left."
        for month, files in archived.items()
        if month not in whole
    ]
    show_lines(partly, brief, "yellow")
    older = {month.name: files for month in months if (files := _files_for_an_upgrade(state, month))}
    if older:
        files = set().union(*older.values())
        say(
            f"  {name_months(older)}: read by an earlier tpm-pipeline, and this one may read them differently. "
            f"To take its corrections, put back {counted(len(files), 'file')}: {some(sorted(files), 3)}.",
            "yellow",
        )


def show_frozen_rows(state: State) -> None:
    """Frozen periods are shown with their figures."""
    for kind, name in asked_to_freeze(state):
        if kind != "period" and not state.in_force(kind, name):
            say(
                f"Not frozen yet: {kind.replace('_', ' ')} {name}. A run freezes it once it has results.",
                "yellow",
            )
    in_force = [entry for entry in state.ledger if entry.in_force]
    if frozen := [str(entry) for entry in in_force if entry.kind != "period"]:
        say(f"Frozen: {some(frozen)}.")
    if drifted := drifted_rows(state):
        say(f"Drifted, and kept as published: {some(drifted)}. Today's inputs give other figures.", "yellow")
    for entry in in_force:
        if entry.kind == "period" and entry.name not in state.settings.periods:
            say(
                f"Published {entry} is no longer in tpm.toml. Its figures are kept in {entry.file}.", "yellow"
            )


def show_damage(state: State, brief: bool) -> bool:
    """Returns whether there is any."""
    partitions = state.all_partitions()
    faults = list(
        dict.fromkeys(fault for partition in partitions for fault in state.damage(partition).values())
    )
    faults += renaming_problems(state)
    show_lines(faults, brief, "red")
    return bool(faults)
