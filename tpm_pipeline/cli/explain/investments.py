"""A charge for an investment in the register, from its groups' benefits to dollars in each pricing year."""

from typing import Any

import polars as pl

from tpm_pipeline.contracts import investments as tables
from tpm_pipeline.contracts.adjustments import InvestmentAdjustments
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.investments.groups import GROUP
from tpm_pipeline.methods.sums import total, totals

from ..terminal import money, say, table
from . import market_benefits
from .subject import Subject

_READINGS = {
    "simple": "It keeps that period's allocations. Contributions are our reconstruction of clause 64(5).",
    "price_quantity": "The formulas of clauses 51 and 52 are our reading of the Assumptions Book.",
}


def names(subject: Subject) -> set[str]:
    return set(subject.state.read(tables.InvestmentMethods)["investment"])


def customers(subject: Subject) -> set[str]:
    naming = (tables.InvestmentAllocations, tables.BenefitFactors, InvestmentAdjustments)
    return {customer for contract in naming for customer in subject.state.read(contract)["customer"]}


def _read(subject: Subject, contract: Contract) -> pl.DataFrame:
    return subject.state.read(contract).filter(investment=subject.name)


def _figure(value: float) -> str:
    return f"{value:,.2f}" if value >= 1000 else f"{value:.6f}"


def _explain_method(subject: Subject) -> None:
    method, reason = _read(subject, tables.InvestmentMethods).select("method", "reason").row(0)
    say(f"Method: {method.replace('_', '-')} ({reason}). {_READINGS.get(method, '')}".strip())
    if publication := subject.state.in_force("investment", subject.name):
        say(f"Its starting allocations are as published on {publication.published}.")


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


def _show_adjustment(step: dict[str, Any]) -> None:
    event = step["event"].replace("_", " ")
    say(f"  {step['customer']}, {event}: {step['weight_change']:+.6%} ({step['working']}; {step['source']})")


def _explain_adjustments(subject: Subject) -> None:
    steps, allocations = _read(subject, InvestmentAdjustments), _read(subject, tables.InvestmentAllocations)
    if steps.is_empty():
        if allocations["from_date"].n_unique() > 1:
            say("\nIt has been adjusted. Run `tpm run` to have the events behind each step recorded.")
        return
    say("\nAdjustments, by our reading of clause 83 and its kin. A weight starts as the starting allocation.")
    for of_day in steps.sort("from_date", "step").partition_by("from_date", maintain_order=True):
        day = of_day["from_date"][0]
        say(f"From {day}:")
        for step in of_day.iter_rows(named=True):
            _show_adjustment(step)
        so_far = allocations.filter(pl.col("from_date") <= day)
        in_force = so_far.filter(pl.col("from_date") == pl.col("from_date").max())
        weight, everyone = (
            rows["weight"].sum() for rows in (in_force.filter(customer=subject.customer), in_force)
        )
        say(
            f"  Allocation = its weight {weight:.6%} ÷ {everyone:.6%} = {float(weight) / float(everyone):.6%}"
        )


def _explain_charges(subject: Subject) -> None:
    charges = _read(subject, tables.InvestmentCharges)
    costs = totals(charges, ["pricing_year"], cost="charge")
    years = costs.join(charges.filter(customer=subject.customer), on="pricing_year", how="left")
    years = years.select("pricing_year", "cost", "allocation", "charge").fill_null(0).sort("pricing_year")
    say(
        "\nAllocation, averaged over the days in service, × covered cost. Odd cents go to the largest remainders."
    )
    for year, cost, allocation, charge in years.iter_rows():
        say(f"Charge from April {year}: {allocation:.6%} × {money(cost)} = {money(charge)}", "bold")


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, from the register", "bold")
    _explain_method(subject)
    _explain_starting_allocation(subject)
    market_benefits.explain(subject)
    _explain_adjustments(subject)
    _explain_charges(subject)
