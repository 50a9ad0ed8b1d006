"""A benefit-based charge under the simple method, from contributions to dollars."""

import polars as pl

from tpm_pipeline.contracts import simple_method as tables

from ..terminal import money, say, table
from .subject import Subject


def names(subject: Subject) -> set[str]:
    return set(subject.read(tables.InvestmentRegions)["investment"])


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tables.SimpleMethodFactors)["customer"])


def allocation_in(subject: Subject, region: str) -> float:
    """Prints how the customer's allocation for one investment region comes about, and returns it."""
    groups, factors = ["region", "customer_group"], subject.read(tables.SimpleMethodFactors)
    factors = factors.with_columns(whole=pl.sum("ira_mwh").over(groups)).filter(customer=subject.customer)
    own = subject.read(tables.RegionalNpb, investment_region=region).join(factors, on=groups).sort(groups)
    allocations = subject.read(tables.CustomerAllocations, investment_region=region)
    if not own.height:
        say(
            f"Not charged here: none of its customer groups sent power through {region} or drew power through it."
        )
        return 0.0
    table(
        [
            "Customer group",
            "Mean contribution",
            "Regional NPB",
            "Its IRA, MWh",
            "Group's IRA",
            "Factor",
            "NPB × factor",
        ],
        (
            [
                f"{r['region']} {r['customer_group']}",
                f"{r['mean_smc']:.6f}",
                f"{r['npb']:.6f}",
                f"{r['ira_mwh']:,.0f}",
                f"{r['whole']:,.0f}",
                f"{r['smf']:.6f}",
                f"{r['npb'] * r['smf']:.6f}",
            ]
            for r in own.iter_rows(named=True)
        ),
    )
    npb, allocation = (
        allocations.filter(customer=subject.customer).select("individual_npb", "allocation").row(0)
    )
    say(
        f"Allocation = its NPB {npb:.6f} ÷ all customers' {allocations['individual_npb'].sum():.6f} = {allocation:.6%}"
    )
    return allocation


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, {subject.period}", "bold")
    scaling = subject.settings("regional_npb", "simple_method")
    say("The simple method. Contributions are our reconstruction of clause 64(5).")
    say(
        f"Demand groups' contributions are scaled by {scaling['demand_factor']:g} ({scaling['demand_scaling']})."
    )
    for _, region, cost in subject.read(tables.InvestmentRegions, investment=subject.name).iter_rows():
        say(f"\nIn {region}", "bold")
        allocation = allocation_in(subject, region)
        say(f"{allocation:.6%} × covered cost {money(cost)} = {money(allocation * cost)}")
    charges = subject.read(tables.BenefitBasedCharges, investment=subject.name, customer=subject.customer)
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")
