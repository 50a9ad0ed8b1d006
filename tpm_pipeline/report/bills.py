"""The report's data on the two regimes, and on the causes of changes."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any

import polars as pl

from tpm_pipeline.bills import changes
from tpm_pipeline.bills.changes import Change
from tpm_pipeline.bills.regimes import RIVALS, pricing_years, regimes_in
from tpm_pipeline.bills.stored_periods import in_study
from tpm_pipeline.contracts.investments import InvestmentCharges
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State

MOST_PERIODS_FOR_ALL_PAIRS = 4
"""With more, each period is compared only with the next, since pairs multiply."""


def _periods_in_order(state: State) -> list[Partition]:
    """Those with sound results, by when they end and then by when they start, as the page orders them."""
    sound = [period for period in state.partitions("period") if not state.damage(period)]
    months = {period: sorted(state.read(Coverage, period)["month"]) for period in sound}
    with_results = [period for period in sound if months[period]]
    return sorted(with_results, key=lambda period: (months[period][-1], months[period][0]))


def _changes(state: State, periods: Sequence[Partition]) -> Iterator[tuple[str, str | None, Change]]:
    """Each change that the report shows, with what it is between and the period that it lies within, if any."""
    stored = [in_study(state, period) for period in periods]
    pairs = combinations(stored, 2) if len(stored) <= MOST_PERIODS_FOR_ALL_PAIRS else pairwise(stored)
    for before, after in pairs:
        for change in changes.between_periods(before, after):
            yield "periods", None, change
    if not state.fault_of(InvestmentCharges):
        for years in pairwise(pricing_years(state)):
            yield "pricing years", None, changes.between_pricing_years(state, *years)
    for period in stored:
        for change in changes.between_years(period, *changes.capacity_years(period)):
            yield "capacity years", period.title, change
        for name in changes.scenario_names(period):
            yield "scenarios", period.title, changes.between_scenarios(period, changes.BASE_CASE, name)


def bills(state: State) -> tuple[dict[str, Any], dict[str, pl.DataFrame]]:
    """What each comparison is, and their rows as tables. A row of `causes` has its change's position in `changes`."""
    periods = _periods_in_order(state)
    regimes = {} if state.fault_of(InvestmentCharges) else {p.name: regimes_in(state, p) for p in periods}
    comparisons = list(_changes(state, periods))
    about = {
        "rivals": RIVALS,
        "regimes": {
            name: {"pricing_year": each.pricing_year, "covers": [each.deeper_covers, each.benefit_covers]}
            for name, each in regimes.items()
        },
        "changes": [
            {
                "between": between,
                "period": period,
                "title": changes.TITLES[change.charges],
                "before": change.before,
                "after": change.after,
                "causes": list(changes.MEANINGS[change.charges]),
                "order": change.order,
                "notes": change.notes,
            }
            for between, period, change in comparisons
        ],
    }
    parts = {
        "regimes": [each.customers for each in regimes.values()],
        "causes": [
            change.customers.with_columns(position=position)
            for position, (_, _, change) in enumerate(comparisons)
            if change.customers is not None
        ],
    }
    return about, {name: pl.concat(rows) for name, rows in parts.items() if rows}
