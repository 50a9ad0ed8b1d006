"""A charge for an investment in the register, from its groups' benefits to dollars in each pricing year."""

from contextlib import suppress
from datetime import date
from typing import Any

import polars as pl

from tpm_pipeline.contracts import investments as tables
from tpm_pipeline.contracts.adjustments import InvestmentAdjustments
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investment_inputs import InvestmentRegister
from tpm_pipeline.methods.investments.charges import parts_of_years
from tpm_pipeline.methods.investments.groups import GROUP
from tpm_pipeline.methods.sums import total, totals

from ..terminal import money
from . import market_benefits
from .layout import Digits, say, table, with_total
from .subject import Subject

_ROUNDING = 1e-9
_READINGS = {
    "simple": (
        "It keeps that period's allocations. Contributions are our reconstruction of clause 64(5). "
        "A group's NPB is the sum, over the investment's regions, of the region's part of the cost × the group's "
        "regional NPB ÷ all groups'. Give that period as --period to see those."
    ),
    "price_quantity": "The formulas of clauses 51 and 52 are our reading of the Assumptions Book.",
}


def names(subject: Subject) -> set[str]:
    return set(subject.state.read(tables.InvestmentMethods)["investment"])


def customers(subject: Subject) -> set[str]:
    naming = (tables.InvestmentAllocations, tables.BenefitFactors, InvestmentAdjustments)
    return {customer for contract in naming for customer in subject.state.read(contract)["customer"]}


def _explain_method(subject: Subject) -> None:
    method, reason = subject.read_of_investment(tables.InvestmentMethods).select("method", "reason").row(0)
    say(f"Method: {method.replace('_', '-')} ({reason}). {_READINGS.get(method, '')}".strip())
    if publication := subject.state.in_force("investment", subject.name):
        say(f"Its starting allocations are as published on {publication.published}.")


def _show_groups(members: pl.DataFrame, digits: Digits) -> None:
    """Every group that pays, since their NPBs are what the customer's is divided by."""
    groups = totals(members, GROUP, "ira", "individual_npb")
    table(
        {"Benefit": [*groups["benefit"], "Total"], "Customer group": [*groups["group_name"], ""]},
        {
            "Group's IRA": [*digits.column(groups["ira"]), ""],
            "Group's NPB": digits.column(with_total(groups["individual_npb"]), 2),
        },
    )


def _show_membership(members: pl.DataFrame, customer: str, digits: Digits) -> None:
    """One group's allocators: the customer's own by location, and each other customer's in all."""
    own = members.filter(customer=customer).sort("location")
    others = totals(members.filter(pl.col("customer") != customer), ["customer"], "ira")
    iras = digits.column(with_total([*own["ira"], *others["ira"]]))
    say(f"\nThe group {own['group_name'][0]} ({own['benefit'][0]})", "bold")
    table(
        {
            "Customer": [*own["customer"], *others["customer"], "Total"],
            "Location": [*own["location"], *["all"] * others.height, ""],
        },
        {"IRA": iras},
    )
    group_npb, own_npb = (digits.of(float(rows["individual_npb"].sum()), 2) for rows in (members, own))
    own_ira = digits.of(float(own["ira"].sum()))
    say(f"Individual NPB = the group's {group_npb} × its IRA {own_ira} ÷ {iras[-1]} = {own_npb}")


def _explain_starting_allocation(subject: Subject, digits: Digits) -> None:
    members = subject.read_of_investment(tables.IndividualNpb)
    memberships = members.filter(customer=subject.customer)
    _show_groups(members, digits)
    if memberships.is_empty():
        say("It has no starting allocation: it is in no customer group with a positive benefit.")
        return
    for group in members.join(memberships, on=GROUP, how="semi").sort(GROUP).partition_by(GROUP):
        _show_membership(group, subject.customer, digits)
    customers_npb = memberships.select(total("individual_npb")).item()
    everyones_npb = members.select(total("individual_npb")).item()
    say(
        f"\nStarting allocation = its NPB {digits.of(customers_npb, 2)} ÷ all customers' "
        f"{digits.of(everyones_npb, 2)} = {digits.percent(customers_npb / everyones_npb)}"
    )


def _show_adjustment(step: dict[str, Any], digits: Digits) -> None:
    event, change = step["event"].replace("_", " "), digits.percent(step["weight_change"])
    signed = change if change.startswith("-") else f"+{change}"
    say(f"  {step['customer']}, {event}: {signed} ({step['working']}; {step['source']})")


def _show_starting_holdings(subject: Subject, steps: pl.DataFrame, digits: Digits) -> None:
    """Those of the customers that the adjustments name: sellers, leavers, and those that a newcomer is like."""
    workings = " ".join(steps["working"])
    holdings = subject.read_of_investment(tables.BenefitFactors)
    named = [name for name in holdings["customer"].unique() if name in steps["customer"] or name in workings]
    holdings = holdings.filter(pl.col("customer").is_in(named)).sort("customer", "location")
    table(
        {"Customer": holdings["customer"].to_list(), "Location": holdings["location"].to_list()},
        {
            "Starting allocation": digits.percents(holdings["allocation"]),
            "MWh a year": digits.column(holdings["annual_mwh"]),
        },
    )
    if any(" × " in working for working in steps["working"]):
        say(
            "A newcomer's rate is its group's part of the total NPB ÷ the group's IRA or, where it is like "
            "other customers, the mean of their starting allocation ÷ MWh."
        )


def _explain_adjustments(subject: Subject, digits: Digits) -> None:
    steps, allocations = (
        subject.read_of_investment(InvestmentAdjustments),
        subject.read_of_investment(tables.InvestmentAllocations),
    )
    if steps.is_empty():
        if allocations["from_date"].n_unique() > 1:
            say("\nIt has been adjusted. Run `tpm run` to have the events behind each step recorded.")
        return
    say("\nAdjustments, by our reading of clause 83 and its kin. A weight starts as the starting allocation.")
    say("Its weight moves by its own changes, and the sum of the weights, from 100%, by everyone's.")
    _show_starting_holdings(subject, steps, digits)
    for of_day in steps.sort("from_date", "step").partition_by("from_date", maintain_order=True):
        day = of_day["from_date"][0]
        say(f"From {day}:")
        for step in of_day.iter_rows(named=True):
            _show_adjustment(step, digits)
        so_far = allocations.filter(pl.col("from_date") <= day)
        in_force = so_far.filter(pl.col("from_date") == pl.col("from_date").max())
        weight, everyone = (
            float(rows["weight"].sum()) for rows in (in_force.filter(customer=subject.customer), in_force)
        )
        terms = f"{digits.percent(weight)} ÷ {digits.percent(everyone)}"
        say(f"  Allocation = its weight {terms} = {digits.percent(weight / everyone)}")


def _commissioned(subject: Subject, first_day_charged: date) -> date:
    """The stored tables have only the first day charged, which is earlier if an earlier year has a cost."""
    with suppress(TpmError):
        listed = subject.state.references.read(InvestmentRegister).rows.filter(investment=subject.name)
        if listed.height:
            return listed["commissioned"][0]
    return first_day_charged


def _spans(subject: Subject, costs: pl.DataFrame) -> pl.DataFrame:
    """The `days` of each pricing year for which each of the customer's allocations holds."""
    allocations = subject.read_of_investment(tables.InvestmentAllocations)
    commissioned = _commissioned(subject, min(allocations["from_date"], default=date.min))
    own = allocations.filter(customer=subject.customer)
    spans = parts_of_years(allocations, costs, commissioned).join(own, on="from_date", how="left")
    return spans.with_columns(pl.col("allocation").fill_null(0)).sort("from_date")


def _show_mean_allocation(spans: pl.DataFrame, year: int, stored: float, digits: Digits) -> None:
    mean = float((spans["part"] * spans["allocation"]).sum())
    if spans["allocation"].n_unique() > 1:
        terms = " + ".join(
            f"{days} × {digits.percent(share)}" for days, share in spans["days", "allocation"].rows()
        )
        say(f"Mean from April {year}: ({terms}) ÷ {spans['days'].sum()} days = {digits.percent(mean)}")
    if abs(mean - stored) > _ROUNDING:
        say(
            f"The working gives {digits.percent(mean)} from April {year}. The stored charge is from other inputs."
        )


def _explain_charges(subject: Subject, costs: pl.DataFrame, digits: Digits) -> None:
    own = subject.read_of_investment(tables.InvestmentCharges).filter(customer=subject.customer)
    years = costs.join(own, on="pricing_year", how="left")
    years = years.select("pricing_year", "cost", "allocation", "charge").fill_null(0).sort("pricing_year")
    spans = _spans(subject, costs)
    say(
        "\nAllocation, averaged over the days in service, × covered cost. Odd cents go to the largest remainders."
    )
    for year, cost, allocation, charge in years.iter_rows():
        _show_mean_allocation(spans.filter(pricing_year=year), year, allocation, digits)
        say(
            f"Charge from April {year}: {digits.percent(allocation)} × {money(cost)} = {money(charge)}",
            "bold",
        )


def explain(subject: Subject) -> None:
    costs = totals(subject.read_of_investment(tables.InvestmentCharges), ["pricing_year"], cost="charge")
    digits = Digits(max(costs["cost"], default=0))
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, from the register", "bold")
    _explain_method(subject)
    _explain_starting_allocation(subject, digits)
    market_benefits.explain(subject)
    _explain_adjustments(subject, digits)
    _explain_charges(subject, costs, digits)
