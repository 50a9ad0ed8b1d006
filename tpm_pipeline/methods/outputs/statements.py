"""A pricing year's statements: benefit-based charges less rental rebates, with all that is absent named."""

from collections.abc import Collection, Iterable
from datetime import date
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.bills import KINDS, CustomerStatements
from tpm_pipeline.contracts.calendar import add_months, months_between, name_months
from tpm_pipeline.contracts.table import conform, empty
from tpm_pipeline.methods.sums import to_cents, totals, worst_gap

_PORTIONS = {
    "connection": "Rentals on connection assets",
    "hvdc": "Rentals on the HVDC link",
    "interconnection": "Rentals on interconnection assets",
}
_NOT_WORKED_OUT = "Not worked out by tpm-pipeline."
_BENEFIT_BASED, _REBATES = "Benefit-based charges", "Rental rebates"


class Sources(NamedTuple):
    """What all years' statements are drawn from."""

    charges: pl.DataFrame
    """investment_charges."""
    allocations: pl.DataFrame
    """investment_allocations."""
    unregistered: pl.DataFrame
    """The rows of benefit_based_charges for investments that are not in the register."""
    rebates: pl.DataFrame
    """regional_rental_allocations."""
    months_with_rentals: Collection[str]
    months_with_receipts: Collection[str]


class PeriodInForce(NamedTuple):
    """The simple method period on a pricing year's first day, or why there is none."""

    name: str | None
    why_none: str = ""


def pricing_year_of(month: str) -> int:
    return int(add_months(month, -3)[:4])


def months_of(year: int) -> list[str]:
    return months_between(f"{year}-04", f"{year + 1}-03")


def _lines(rows: pl.DataFrame, year: int, kind: str) -> pl.DataFrame:
    return conform(CustomerStatements, rows.with_columns(pricing_year=year, kind=pl.lit(kind)))


def _same_line(
    customers: Iterable[str], year: int, kind: str, item: str, amount: float | None, basis: str
) -> pl.DataFrame:
    rows = [(year, customer, kind, item, amount, basis) for customer in customers]
    return pl.DataFrame(rows, empty(CustomerStatements).schema, orient="row")


def _register_lines(sources: Sources, year: int) -> pl.DataFrame:
    rows = sources.charges.filter(pricing_year=year)
    basis = [f"{allocation:.4%} of the year's covered cost." for allocation in rows["allocation"]]
    rows = rows.with_columns(item="investment", amount="charge", basis=pl.Series(basis, dtype=pl.String))
    return _lines(rows, year, "benefit_based")


def _uncosted_lines(sources: Sources, year: int) -> pl.DataFrame:
    """The investments that a customer has an allocation of by the year's end, but that have no cost in the year."""
    begun = sources.allocations.filter(pl.col("from_date") < date(year + 1, 4, 1))
    latest = begun.filter(pl.col("from_date") == pl.col("from_date").max().over("investment"))
    uncosted = latest.join(sources.charges.filter(pricing_year=year), on="investment", how="anti")
    basis = pl.lit("covered_costs.csv gives it no cost in this year.")
    return _lines(uncosted.with_columns(item="investment", basis=basis), year, "benefit_based")


def _unregistered_in(period: PeriodInForce, sources: Sources) -> pl.DataFrame:
    return sources.unregistered.filter(pl.col("measurement_period").eq_missing(period.name))


def _unregistered_lines(sources: Sources, year: int, period: PeriodInForce) -> pl.DataFrame:
    """These investments have no dates, so they take the allocations in force when the year starts."""
    rows = _unregistered_in(period, sources).sort("investment", "customer")
    basis = [
        f"Indicative, since it is not in the register: {allocation:.4%} of its annual cost, by period {period.name}."
        for allocation in rows["allocation"]
    ]
    rows = rows.with_columns(
        item="investment",
        amount=to_cents("charge").over("investment"),
        basis=pl.Series(basis, dtype=pl.String),
    )
    return _lines(rows, year, "unregistered")


def _unallocated_lines(sources: Sources, year: int, period: PeriodInForce) -> pl.DataFrame:
    """The unregistered investments that only other periods charge, as when one is listed after a freeze."""
    lacking = sources.unregistered.join(_unregistered_in(period, sources), on="investment", how="anti")
    why = period.why_none or f"period {period.name} has no charge for it."
    basis = pl.lit(f"It is not in the register, and {why}")
    absent = lacking.select("customer", item="investment").unique()
    return _lines(absent.with_columns(basis=basis), year, "unregistered")


def rebate_coverage(sources: Sources, year: int) -> str:
    """Which of the year's months have rebates, and why each of the others has none."""
    months = set(months_of(year))
    shared = months & set(sources.rebates["month"])
    if shared == months:
        return "All 12 months."
    rentals, receipts = set(sources.months_with_rentals), set(sources.months_with_receipts)
    lacking = months - shared
    reasons = {
        "Rentals but no receipts": lacking & rentals - receipts,
        "Receipts but no rentals": lacking & receipts - rentals,
        "No simple method allocations in force": lacking & rentals & receipts,
        "No rentals or receipts": lacking - rentals - receipts,
    }
    opening = [f"Only {len(shared)} of 12 months: {name_months(shared)}."] if shared else []
    return " ".join(opening + [f"{why}: {name_months(some)}." for why, some in reasons.items() if some])


def _rebate_lines(sources: Sources, year: int) -> pl.DataFrame:
    of_year = sources.rebates.filter(pl.col("month").is_in(months_of(year)))
    rows = totals(of_year, ["customer", "portion"], "amount").with_columns(
        item=pl.col("portion").replace_strict(_PORTIONS, return_dtype=pl.String),
        amount=0.0 - pl.col("amount").round(2),
        basis=pl.lit(rebate_coverage(sources, year)),
    )
    return _lines(rows, year, "rental_rebate")


def _lines_for_those_without(
    sources: Sources, year: int, customers: set[str], charges: pl.DataFrame, rebates: pl.DataFrame
) -> list[pl.DataFrame]:
    """A customer with no part in something has 0 if it was worked out for the year, and otherwise it is absent."""
    uncharged, unrebated = customers - set(charges["customer"]), customers - set(rebates["customer"])
    if charges["amount"].count():
        no_charge, why = 0.0, "It has no allocation of any investment charged in this year."
    else:
        no_charge, why = None, "No investment has a covered cost and allocations in this year."
    no_rebate = 0.0 if rebates.height else None
    return [
        _same_line(uncharged, year, "benefit_based", _BENEFIT_BASED, no_charge, why),
        _same_line(unrebated, year, "rental_rebate", _REBATES, no_rebate, rebate_coverage(sources, year)),
    ]


def statements_of_year(sources: Sources, year: int, period: PeriodInForce) -> pl.DataFrame:
    """The lines of every customer that has a charge or a rebate in the year."""
    charges = pl.concat(
        [
            _register_lines(sources, year),
            _uncosted_lines(sources, year),
            _unregistered_lines(sources, year, period),
            _unallocated_lines(sources, year, period),
        ]
    )
    rebates = _rebate_lines(sources, year)
    customers = {*charges["customer"], *rebates["customer"]}
    return pl.concat(
        [
            charges,
            rebates,
            *_lines_for_those_without(sources, year, customers, charges, rebates),
            _same_line(customers, year, "connection", "Connection charges", None, _NOT_WORKED_OUT),
            _same_line(customers, year, "residual", "Residual charge", None, _NOT_WORKED_OUT),
        ]
    )


def in_statement_order(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.sort("customer", "pricing_year", pl.col("kind").cast(pl.Enum(KINDS)), "item")


def gap_to_sources(lines: pl.DataFrame, sources: Sources) -> float:
    """The most dollars by which a customer's lines, over all years, miss its register's charges less its rebates."""
    stated = lines.filter(pl.col("kind") != "unregistered").select("customer", "amount")
    charged = sources.charges.select("customer", amount=-pl.col("charge"))
    rebated = sources.rebates.select("customer", "amount")
    return worst_gap(pl.concat([stated, charged, rebated]), ["customer"], "amount", target=0)
