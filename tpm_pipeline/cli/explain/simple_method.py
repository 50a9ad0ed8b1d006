"""A benefit-based charge under the simple method, from contributions to dollars."""

import polars as pl

from tpm_pipeline.contracts import simple_method as tables

from ..terminal import money, say, table
from .subject import Subject

_MOST_SPELLS = 12


def names(subject: Subject) -> set[str]:
    return set(subject.read(tables.InvestmentRegions)["investment"])


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tables.SimpleMethodFactors)["customer"])


def _groups_of_customer(subject: Subject, region: str) -> pl.DataFrame:
    """The customer's groups that benefit from an investment in the region, with its factor in each."""
    group = ["region", "customer_group"]
    factors = subject.read(tables.SimpleMethodFactors).with_columns(
        group_ira_mwh=pl.sum("ira_mwh").over(group)
    )
    npb = subject.read(tables.RegionalNpb, investment_region=region)
    return npb.join(factors.filter(customer=subject.customer), on=group).sort(group)


def _show_groups(groups: pl.DataFrame) -> None:
    headings = [
        "Customer group",
        "Mean contribution",
        "Regional NPB",
        "Its IRA, MWh",
        "Group's IRA",
        "Factor",
        "NPB × factor",
    ]
    rows = [
        [
            f"{group['region']} {group['customer_group']}",
            f"{group['mean_smc']:.6f}",
            f"{group['npb']:.6f}",
            f"{group['ira_mwh']:,.0f}",
            f"{group['group_ira_mwh']:,.0f}",
            f"{group['smf']:.6f}",
            f"{group['npb'] * group['smf']:.6f}",
        ]
        for group in groups.iter_rows(named=True)
    ]
    table(headings, rows)


def allocation_in(subject: Subject, region: str) -> float:
    """Prints how the customer's allocation for one investment region comes about, and returns it."""
    groups = _groups_of_customer(subject, region)
    allocations = subject.read(tables.CustomerAllocations, investment_region=region)
    if not groups.height:
        say(
            f"Not charged here: none of its customer groups sent power through {region} or drew power through it."
        )
        return 0.0
    _show_groups(groups)
    npb, allocation = (
        allocations.filter(customer=subject.customer).select("individual_npb", "allocation").row(0)
    )
    total_npb = allocations["individual_npb"].sum()
    say(f"Allocation = its NPB {npb:.6f} ÷ all customers' {total_npb:.6f} = {allocation:.6%}")
    return allocation


def _show_weights(subject: Subject) -> None:
    spells = subject.read(tables.WeightedSpells)
    if not spells.height:
        return
    say("The mean contributions weigh these spells as shown, and other half-hours 1 (Assumptions Book 410).")
    rows = [
        [
            f"{spell['from_date']} TP{spell['from_trading_period']}",
            f"{spell['to_date']} TP{spell['to_trading_period']}",
            f"{spell['weight']:g}",
            f"{spell['traced_hours']:,.1f}",
        ]
        for spell in spells.head(_MOST_SPELLS).iter_rows(named=True)
    ]
    table(["From", "To", "Weight", "Traced hours"], rows)
    if spells.height > _MOST_SPELLS:
        say(f"The table weighted_spells has all {spells.height:,}.")


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, {subject.period}", "bold")
    scaling = subject.settings("regional_npb", "simple_method")
    say("The simple method. Contributions are our reconstruction of clause 64(5).")
    say(
        f"Demand groups' contributions are scaled by {scaling['demand_factor']:g} ({scaling['demand_scaling']})."
    )
    _show_weights(subject)
    costs = subject.read(tables.InvestmentRegions, investment=subject.name)
    for region, cost in costs.select("region", "covered_cost").iter_rows():
        say(f"\nIn {region}", "bold")
        allocation = allocation_in(subject, region)
        say(f"{allocation:.6%} × covered cost {money(cost)} = {money(allocation * cost)}")
    charges = subject.read(tables.BenefitBasedCharges, investment=subject.name, customer=subject.customer)
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")
