"""What steps skipped, warned of or noted."""

import re
from collections.abc import Sequence

from tpm_pipeline.assets.graph import STEPS
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.storage.records import Partition, Record, name_partitions
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Step

from ..terminal import say

MOST_CAUSES = 8
MOST_LINES = 200
_CHECKS_SHOWN_ELSEWHERE = {"buses_balance", "nodes_have_customers"}
_PARTICULARS = re.compile(r"^months? [^:]*: |market/\S+|'[^']*'|\S*\d\S*")
_WORDS_THAT_TELL_A_CAUSE = 6


def _cause(line: str) -> str:
    """What lines have in common when they say one thing of several months, files, rows or names."""
    return " ".join(_PARTICULARS.sub("", line).split()[:_WORDS_THAT_TELL_A_CAUSE])


def _one_for_each_cause(lines: Sequence[str]) -> list[str]:
    by_cause: dict[str, list[str]] = {}
    for line in lines:
        by_cause.setdefault(_cause(line), []).append(line)
    return [
        f"{first} ({len(others):,} more like this in `tpm status`.)" if others else first
        for first, *others in by_cause.values()
    ]


def show_lines(lines: Sequence[str], brief: bool, style: str = "") -> None:
    if brief:
        show_first(_one_for_each_cause(lines), MOST_CAUSES, style, "; `tpm status` lists them")
    else:
        show_first(lines, MOST_LINES, style)


def show_first(lines: Sequence[str], most: int, style: str = "", where_else: str = "") -> None:
    for line in lines[:most]:
        say(f"  {line}", style)
    if len(lines) > most:
        say(f"  ... and {counted(len(lines) - most, 'more line')}{where_else}.")


def _failed_checks(step: Step, record: Record) -> list[str]:
    results = {check.name: record.checks.get(check.name) for check in step.checks}
    return [
        f"Check {name} failed: {result['detail']}"
        for name, result in results.items()
        if result and not result["passed"] and name not in _CHECKS_SHOWN_ELSEWHERE
    ]


def _skip_line(reason: str, first: str, *others: str) -> str:
    likewise = f" So too {some(others, 3)}." if others else ""
    return f"Skipped {first}: {reason}.{likewise}"


def _remarks_on(state: State, partition: Partition) -> list[str]:
    records = state.records(partition)
    if not any(record.files for record in records.values()):
        return []
    skipped: dict[str, list[str]] = {}
    checks, notes = [], []
    # A line names the first of the steps that one cause skipped, and the charges matter more than the tariffs.
    for step in sorted(STEPS, key=lambda step: step.group == "tariffs"):
        if record := records.get(step.name):
            checks += _failed_checks(step, record)
            notes += record.notes
            if record.skipped and not step.optional:
                skipped.setdefault(record.skipped, []).append(step.assets[0])
    skips = [_skip_line(reason, *assets) for reason, assets in skipped.items()]
    return [*checks, *skips, *notes]


def show_remarks(state: State, partitions: Sequence[Partition], brief: bool, heading: str = "") -> None:
    """A remark that many months share is made once."""
    where: dict[str, list[Partition]] = {}
    for partition in partitions:
        for remark in _remarks_on(state, partition):
            where.setdefault(remark, []).append(partition)
    lines = []
    for remark, places in where.items():
        months = name_partitions(place for place in places if place.scope == "month")
        lines.append(f"{some(months.split(', '), 3)}: {remark}" if months else remark)
    if heading and lines:
        say(f"\n{heading}", "bold")
    show_lines(lines, brief)
