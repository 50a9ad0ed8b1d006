"""A benefit-based charge under the simple method, from contributions to dollars."""

import polars as pl

from tpm_pipeline.contracts import simple_method as tables

from ..terminal import money
from .layout import Digits, say, table, with_total
from .subject import Subject

_MOST_SPELLS = 12
_GROUP = ["region", "customer_group"]
_GROUP_NAME = pl.format("{} {}", *_GROUP)


def names(subject: Subject) -> set[str]:
    return set(subject.read(tables.InvestmentRegions)["investment"])


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tables.SimpleMethodFactors)["customer"])


def _show_factors(subject: Subject, regions: pl.Series, digits: Digits) -> None:
    """The members of each of the customer's groups that benefit in one of these regions."""
    factors = subject.read(tables.SimpleMethodFactors).with_columns(group=_GROUP_NAME)
    benefits = subject.read(tables.RegionalNpb).filter(pl.col("investment_region").is_in(regions.implode()))
    own = factors.filter(customer=subject.customer).join(benefits, on=_GROUP, how="semi").sort(_GROUP)
    for group, ira_mwh, factor, overridden in own["group", "ira_mwh", "smf", "overridden"].iter_rows():
        members = factors.filter(group=group).sort("ira_mwh", "customer", descending=[True, False])
        iras = digits.column(with_total(members["ira_mwh"]))
        say(f"\nThe group {group}", "bold")
        table({"Customer": [*members["customer"], "Total"]}, {"IRA, MWh a year": iras})
        say(f"Factor = its IRA {digits.of(ira_mwh)} ÷ the group's {iras[-1]} = {digits.of(factor, 6)}")
        if overridden:
            say("Its IRA is from ira_overrides.csv.")


def _show_overall_scaling(groups: pl.DataFrame, demand_factor: float, digits: Digits) -> None:
    supply, demand = (
        float(groups.filter(customer_group=side)["mean_smc"].sum()) for side in ("supply", "demand")
    )
    if demand:
        working = f"{digits.of(demand_factor)} × supply's {digits.of(supply)} ÷ demand's {digits.of(demand)}"
        say(
            f"Demand groups' contributions are scaled by {working} = {digits.of(demand_factor * supply / demand)}."
        )


def _show_groups(groups: pl.DataFrame, digits: Digits) -> None:
    """Every group, since their NPBs are what the customer's is divided by."""
    own_npbs = digits.column(with_total(groups["npb"] * groups["smf"].fill_null(0)), 6)
    has_figure = [*groups["smf"].is_not_null(), True]
    table(
        {"Customer group": [*groups.select(_GROUP_NAME).to_series(), "Total"]},
        {
            "Mean contribution": digits.column(with_total(groups["mean_smc"]), 6),
            "Regional NPB": digits.column(with_total(groups["npb"]), 6),
            "NPB × its factor": [
                npb if shown else "" for npb, shown in zip(own_npbs, has_figure, strict=True)
            ],
        },
    )


def _allocation_in(subject: Subject, region: str, digits: Digits) -> float:
    """Prints how the customer's allocation for one investment region comes about, and returns it."""
    factors = subject.read(tables.SimpleMethodFactors)
    allocations = subject.read(tables.CustomerAllocations, investment_region=region)
    own = allocations.filter(customer=subject.customer)
    if not own.height:
        say(
            f"Not charged here: none of its customer groups sent power through {region} or drew power through it."
        )
        return 0.0
    groups = subject.read(tables.RegionalNpb, investment_region=region)
    groups = groups.join(factors.filter(customer=subject.customer), on=_GROUP, how="left").sort(_GROUP)
    scaling = subject.settings("regional_npb", "simple_method")
    if scaling["demand_scaling"] == "overall":
        _show_overall_scaling(groups, scaling["demand_factor"], digits)
    _show_groups(groups, digits)
    for group, npb in groups.join(factors, on=_GROUP, how="anti").select(_GROUP_NAME, "npb").iter_rows():
        say(f"{group} has no customers, so its {digits.of(npb, 6)} comes off the total.")
    npb, allocation = own.select("individual_npb", "allocation").row(0)
    everyones = digits.of(float(allocations["individual_npb"].sum()), 6)
    say(
        f"Allocation = its NPB {digits.of(npb, 6)} ÷ all customers' {everyones} = {digits.percent(allocation)}"
    )
    return allocation


def _show_weights(subject: Subject) -> None:
    spells = subject.read(tables.WeightedSpells)
    if not spells.height:
        return
    say("The mean contributions weigh these spells as shown, and other half-hours 1 (Assumptions Book 410).")
    shown = spells.head(_MOST_SPELLS)
    table(
        {
            "From": [f"{day} TP{period}" for day, period in shown["from_date", "from_trading_period"].rows()],
            "To": [f"{day} TP{period}" for day, period in shown["to_date", "to_trading_period"].rows()],
        },
        {
            "Weight": Digits().column(shown["weight"]),
            "Traced hours": Digits().column(shown["traced_hours"], 1),
        },
    )
    if spells.height > _MOST_SPELLS:
        say(f"... and {spells.height - _MOST_SPELLS:,} more. The table weighted_spells has them all.")


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s benefit-based charge for {subject.name}, {subject.period}", "bold")
    scaling = subject.settings("regional_npb", "simple_method")
    say("The simple method. Contributions are our reconstruction of clause 64(5).")
    costs = subject.read(tables.InvestmentRegions, investment=subject.name)
    digits = Digits(float(costs["covered_cost"].sum()))
    say(
        "A group's regional NPB is its mean contribution, scaled for a demand group by "
        f"{digits.of(scaling['demand_factor'])} ({scaling['demand_scaling']})."
    )
    _show_weights(subject)
    _show_factors(subject, costs["region"], digits)
    for region, cost in costs.select("region", "covered_cost").iter_rows():
        say(f"\nIn {region}", "bold")
        allocation = _allocation_in(subject, region, digits)
        say(f"{digits.percent(allocation)} × covered cost {money(cost)} = {money(allocation * cost)}")
    charges = subject.read(tables.BenefitBasedCharges, investment=subject.name, customer=subject.customer)
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")
