"""Allocations through time: how they are adjusted as new customers connect (Assumptions Book chapter 5)."""

from collections.abc import Sequence
from datetime import date
from statistics import fmean
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import share_of, totals

from .benefit_factors import comparator_factor, group_factor
from .groups import Benefits
from .register import Investment, names_in


class NewCustomer(NamedTuple):
    """A row of new_customers.csv."""

    investment: str | None
    """None in a row that is for all investments."""
    customer: str
    from_date: date
    ira: float
    comparators: str | None
    joins: str | None


class Arrival(NamedTuple):
    from_date: date
    customer: str
    allocation: float
    """Its starting allocation, before all are rescaled to sum to 1."""


class Adjusted(NamedTuple):
    allocations: pl.DataFrame
    notes: list[str]
    """On the new customers that get no allocation."""


def adjust_for_new_customers(
    investment: Investment, new_customers: pl.DataFrame, benefits: Benefits, factors: pl.DataFrame
) -> Adjusted:
    """The investment's allocations from its commissioning, and again from each day that a customer connects."""
    arrivals: list[Arrival] = []
    notes: list[str] = []
    for newcomer in _in_date_order(new_customers):
        gets_nothing = f"{newcomer.customer} gets no allocation of {investment.name}"
        if newcomer.from_date > investment.commissioned:
            allocation = starting_allocation(newcomer, benefits, factors)
            arrivals.append(Arrival(newcomer.from_date, newcomer.customer, allocation))
            if not allocation:
                notes.append(f"{gets_nothing}: {newcomer.joins or newcomer.comparators} has none.")
        else:
            _check_early_row_is_for_all_investments(newcomer)
            if newcomer.customer not in benefits.energy["customer"]:
                notes.append(f"{gets_nothing}: it connects before the commissioning, and has no allocator.")
    return Adjusted(allocations_through_time(factors, investment.commissioned, arrivals), notes)


def _in_date_order(new_customers: pl.DataFrame) -> list[NewCustomer]:
    """A row for this investment replaces a row for all investments that has the same customer and date."""
    specific_first = new_customers.sort("investment", nulls_last=True)
    rows = specific_first.unique(["customer", "from_date"], keep="first").sort("from_date", "customer")
    return [NewCustomer(*row) for row in rows.select(NewCustomer._fields).iter_rows()]


def _check_early_row_is_for_all_investments(newcomer: NewCustomer) -> None:
    """A customer that connects before the commissioning belongs in the starting allocations."""
    if newcomer.investment:
        raise TpmError(
            f"{newcomer.customer} connects before it is commissioned. Give its allocator in supplied_iras.csv "
            "or, under the simple method, in ira_overrides.csv."
        )


def starting_allocation(newcomer: NewCustomer, benefits: Benefits, factors: pl.DataFrame) -> float:
    """Paragraph 443, in our reading of clause 83: a new customer's allocation before all are rescaled."""
    if newcomer.joins:
        # A row for all investments is no error for those that have no such group.
        if newcomer.investment is None and newcomer.joins not in benefits.groups["group_name"]:
            return 0.0
        return newcomer.ira * group_factor(newcomer.joins, benefits.groups)
    comparators = names_in(newcomer.comparators)
    if not comparators:
        raise TpmError(f"{newcomer.customer} has no comparators. Name them in new_customers.csv.")
    return newcomer.ira * fmean(comparator_factor(name, factors, benefits.energy) for name in comparators)


def allocations_through_time(factors: pl.DataFrame, start: date, arrivals: Sequence[Arrival]) -> pl.DataFrame:
    """Allocations from the start, and again from each arrival's date, rescaled to sum to 1."""
    allocations = totals(factors, ["customer"], "allocation")
    history = [allocations.with_columns(from_date=start)]
    for day in sorted({arrival.from_date for arrival in arrivals}):
        rows = [
            (arrival.customer, float(arrival.allocation)) for arrival in arrivals if arrival.from_date == day
        ]
        newcomers = pl.DataFrame(rows, allocations.schema, orient="row")
        if newcomers["allocation"].sum():
            unscaled = totals(pl.concat([allocations, newcomers]), ["customer"], "allocation")
            allocations = unscaled.with_columns(share_of("allocation"))
            history.append(allocations.with_columns(from_date=day))
    return pl.concat(history)
