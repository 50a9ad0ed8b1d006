"""A charge for an investment in the register, from its groups' benefits to dollars in each pricing year."""

from itertools import pairwise

import polars as pl

from tpm_pipeline.contracts import investments as tables
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.investments.groups import GROUP
from tpm_pipeline.methods.sums import total, totals

from ..terminal import money, say, table
from .subject import Subject

_READINGS = {
    "simple": "It keeps that period's allocations. Contributions are our reconstruction of clause 64(5).",
    "price_quantity": "The formulas of clauses 51 and 52 are our reading of the Assumptions Book.",
}


def names(subject: Subject) -> set[str]:
    return set(subject.state.read(tables.InvestmentMethods)["investment"])


def customers(subject: Subject) -> set[str]:
    return set(subject.state.read(tables.InvestmentAllocations)["customer"])


def _read(subject: Subject, contract: Contract) -> pl.DataFrame:
    return subject.state.read(contract).filter(investment=subject.name)


def _figure(value: float) -> str:
    return f"{value:,.2f}" if value >= 1000 else f"{value:.6f}"


def _explain_method(subject: Subject) -> None:
    method, reason = _read(subject, tables.InvestmentMethods).select("method", "reason").row(0)
    say(f"Method: {method.replace('_', '-')} ({reason}). {_READINGS.get(method, '')}".strip())


def _explain_starting_allocation(subject: Subject) -> None:
    members = _read(subject, tables.IndividualNpb).with_columns(
        group_ira=total("ira").over(GROUP), group_npb=total("individual_npb").over(GROUP)
    )
    memberships = members.filter(customer=subject.customer)
    if memberships.is_empty():
        say("It has no starting allocation: it is in no customer group with a positive benefit.")
        return
    _show_memberships(memberships)
    customers_npb = memberships.select(total("individual_npb")).item()
    everyones_npb = members.select(total("individual_npb")).item()
    say(
        f"Starting allocation = its NPB {_figure(customers_npb)} ÷ all customers' {_figure(everyones_npb)} "
        f"= {customers_npb / everyones_npb:.6%}"
    )


def _show_memberships(memberships: pl.DataFrame) -> None:
    rows = memberships.select(*GROUP, "location", "group_npb", "ira", "group_ira", "individual_npb")
    table(
        ["Benefit", "Customer group", "Location", "Group's NPB", "Its IRA", "Group's IRA", "Individual NPB"],
        (
            [benefit, group, location, *map(_figure, figures)]
            for benefit, group, location, *figures in rows.iter_rows()
        ),
    )


def _explain_adjustments(subject: Subject) -> None:
    history = _read(subject, tables.InvestmentAllocations).sort("from_date").partition_by("from_date")
    for earlier, later in pairwise(history):
        before, after = _by_customer(earlier), _by_customer(later)
        # The divisor is not stored. Customers who gained nothing all shrank by it, and nobody shrank by more.
        divisor = max(before[name] / after[name] for name in before if after[name])
        added = {name: share * divisor - before.get(name, 0) for name, share in after.items()}
        arrivals = ", ".join(f"{name} with {share:.6%}" for name, share in added.items() if share > 1e-12)
        allocation = after.get(subject.customer, 0)
        say(f"\nNew on {later['from_date'][0]}, by our reading of clause 83: {arrivals}.")
        say(f"Allocation from then = {allocation * divisor:.6%} ÷ {divisor:.6%} = {allocation:.6%}")


def _by_customer(allocations: pl.DataFrame) -> dict[str, float]:
    return dict(allocations.select("customer", "allocation").iter_rows())


def _explain_charges(subject: Subject) -> None:
    charges = _read(subject, tables.InvestmentCharges)
    costs = totals(charges, ["pricing_year"], cost="charge")
    years = costs.join(charges.filter(customer=subject.customer), on="pricing_year", how="left")
    years = years.select("pricing_year", "cost", "allocation", "charge").fill_null(0).sort("pricing_year")
    say(
        "\nAllocation, averaged over the year's days, × covered cost. Odd cents go to the largest remainders."
    )
    for year, cost, allocation, charge in years.iter_rows():
        say(f"Charge from April {year}: {allocation:.6%} × {money(cost)} = {money(charge)}", "bold")


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, from the register", "bold")
    _explain_method(subject)
    _explain_starting_allocation(subject)
    _explain_adjustments(subject)
    _explain_charges(subject)
