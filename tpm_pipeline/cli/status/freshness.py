"""What is out of date, and why."""

from collections.abc import Sequence

from tpm_pipeline.assets.graph import STEPS
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition, last_failure, name_partitions
from tpm_pipeline.storage.snapshot import market_fact
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step

from ..terminal import say
from .safekeeping import show_damage, show_frozen_rows

_CAUSES = {
    "never made": "not yet worked out",
    "code": "tpm-pipeline has changed",
    "measure": "the measure {} has changed",
    "settings": "[{}] has changed in tpm.toml",
    "unreadable": "[market] has changed in tpm.toml",
    "period": "the period has changed",
    "model": "its section of tpm.toml has changed",
    "model_files": "its JADE folder has changed",
    "region_maps": "a period's regions have changed",
    "reference": "reference/{} has changed",
    "market": "market files have changed",
    "undated": "market files have changed",
    "set_aside": "market files have changed",
    "table": "tables that it was made from have changed",
    "damaged": "the stored table {} is damaged",
    "faults": "stored tables have been damaged or mended",
    "frozen": "[frozen] has changed in tpm.toml",
    "columns": "tpm-pipeline has changed",
    "shipped_regions": "the shipped regions have changed",
    "shipped_book": "the shipped assumptions have changed",
    "input_files": "tpm.toml, a reference file or a model's file has been edited",
    "folder": "the study has moved",
}


def _causes(changes: Sequence[str]) -> str:
    causes = []
    for change in changes:
        kind, _, which = change.partition(":")
        if kind in _CAUSES:
            causes.append(_CAUSES[kind].format(which))
    return "; ".join(dict.fromkeys(causes)) or "earlier steps have run again"


def _files_needed(state: State, partition: Partition, steps: Sequence[Step]) -> list[str]:
    records = state.records(partition)
    facts = {step.name: market_fact(records[step.name]) for step in steps if step.name in records}
    return [file for step, fact in facts.items() if fact for file in state.gone_files(step, partition, fact)]


def _out_of_date(state: State, brief: bool) -> list[str]:
    alike: dict[str, list[Partition]] = {}
    for partition, steps in state.plan().items():
        changes = [change for step in steps for change in state.changes(step, partition)]
        text = f"{some(step.assets[0] for step in steps)} ({_causes(changes)})."
        if not brief and (failure := last_failure(state.study, partition)):
            text += f"\n  Its last run failed: {failure}"
        elif gone := _files_needed(state, partition, steps):
            text += f"\n  It needs files that market/ no longer has: {some(gone)}."
        alike.setdefault(text, []).append(partition)
    lines = [f"Out of date: {name_partitions(partitions)}: {text}" for text, partitions in alike.items()]
    for step in STEPS:
        if step.shows_stale and (changes := state.changes(step, WHOLE_STUDY)):
            lines.append(f"Out of date: {step.file} ({_causes(changes)}).")
    return lines


def _show_drift(state: State) -> None:
    for partition in filter(state.stays_frozen, state.partitions("period")):
        if changes := state.drift(partition):
            say(
                f"Frozen {partition} has drifted ({_causes(changes)}). Its figures stay as published.",
                "yellow",
            )


def show_freshness(state: State, brief: bool) -> None:
    say()
    lines = _out_of_date(state, brief)
    if not brief and not state.sets_aside:
        lines += state.market.problems(None)
    for line in lines:
        say(line, "red")
    _show_drift(state)
    show_frozen_rows(state)
    is_damaged = show_damage(state, brief)
    if not brief and not is_damaged:
        say("`tpm run` brings it up to date." if lines else "Everything is up to date.")
