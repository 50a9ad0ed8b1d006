"""Why a table has no rows for a frozen period."""

from collections import defaultdict
from collections.abc import Iterable

from .records import name_partitions
from .state import State


def absences(state: State) -> dict[str, str]:
    """A sentence for each table that some frozen period never had, by the table's name."""
    periods = defaultdict(list)
    for period in state.partitions("period"):
        for name in state.absent_tables(period):
            periods[name].append(period)
    return {
        name: f"The table {name} is absent for {name_partitions(frozen)}, frozen before tpm-pipeline had that table."
        for name, frozen in periods.items()
    }


def absences_among(state: State, names: Iterable[str]) -> list[str]:
    asked_for = set(names)
    return [reason for name, reason in absences(state).items() if name in asked_for]
