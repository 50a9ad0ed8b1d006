"""A charge for an investment in the register, from its groups' benefits to dollars in each pricing year."""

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


def _starting_allocation(subject: Subject) -> None:
    everyone = _read(subject, tables.IndividualNpb)
    rows = everyone.with_columns(total(pl.col("ira", "individual_npb")).over(GROUP).name.prefix("group_"))
    if not (own := rows.filter(customer=subject.customer)).height:
        say("It has no starting allocation: it is in no customer group with a positive benefit.")
        return
    figures = ["group_individual_npb", "ira", "group_ira", "individual_npb"]
    table(
        ["Benefit", "Customer group", "Location", "Group's NPB", "Its IRA", "Group's IRA", "Individual NPB"],
        ([*row[:3], *map(_figure, row[3:])] for row in own.select(*GROUP, "location", *figures).iter_rows()),
    )
    part, whole = (found.select(total("individual_npb")).item() for found in (own, everyone))
    say(
        f"Starting allocation = its NPB {_figure(part)} ÷ all customers' {_figure(whole)} = {part / whole:.6%}"
    )


def _adjustments(subject: Subject) -> None:
    """Each rescaling is read from the allocations: customers who did not arrive all shrink alike."""
    days = _read(subject, tables.InvestmentAllocations).sort("from_date").partition_by("from_date")
    shares = [dict(rows.select("customer", "allocation").iter_rows()) for rows in days]
    for rows, before, after in zip(days[1:], shares, shares[1:], strict=False):
        scale = max(before[name] / after[name] for name in before if after[name])
        added = {name: share * scale - before.get(name, 0) for name, share in after.items()}
        arrivals = ", ".join(f"{name} with {share:.6%}" for name, share in added.items() if share > 1e-12)
        own = after.get(subject.customer, 0)
        say(f"\nNew on {rows['from_date'][0]}, by our reading of clause 83: {arrivals}.")
        say(f"Allocation from then = {own * scale:.6%} ÷ {scale:.6%} = {own:.6%}")


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, from the register", "bold")
    method, reason = _read(subject, tables.InvestmentMethods).select("method", "reason").row(0)
    say(f"Method: {method.replace('_', '-')} ({reason}). {_READINGS.get(method, '')}".strip())
    _starting_allocation(subject)
    _adjustments(subject)
    charges = _read(subject, tables.InvestmentCharges)
    own = charges.filter(customer=subject.customer)
    years = totals(charges, ["pricing_year"], cost="charge").join(own, on="pricing_year", how="left")
    say(
        "\nAllocation, averaged over the year's days, × covered cost. Odd cents go to the largest remainders."
    )
    for year, cost, allocation, charge in (
        years.select("pricing_year", "cost", "allocation", "charge")
        .fill_null(0)
        .sort("pricing_year")
        .iter_rows()
    ):
        say(f"Charge from April {year}: {allocation:.6%} × {money(cost)} = {money(charge)}", "bold")
