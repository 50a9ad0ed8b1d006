"""From a customer's groups back to the scenarios, years and binding constraints behind their market benefits."""

from typing import Any

import polars as pl

from tpm_pipeline.contracts import how_sure
from tpm_pipeline.contracts.investments import IndividualNpb, InvestmentGroups
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.investments.groups import GROUP
from tpm_pipeline.methods.sums import total, totals

from .layout import Digits, say, table, with_total
from .subject import Subject

_ALL = "all"
_ROUNDING = 1e-9
_VERDICTS = {True: "IN DOUBT", False: "sure", None: "untested"}


def _amount(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.2f}"


def _percent(share: float) -> str:
    return f"{share:.2%}"


def explain(subject: Subject) -> None:
    origins, groups = (
        subject.read_of_investment(how_sure.GroupBenefitOrigins),
        subject.read_of_investment(InvestmentGroups),
    )
    if origins.is_empty():
        return
    if not _add_up_to(origins, groups):
        say("\nToday's inputs give other benefits than these, so their origins and spread are not shown.")
        return
    members = subject.read_of_investment(IndividualNpb).with_columns(group_ira=total("ira").over(GROUP))
    memberships = members.filter(customer=subject.customer)
    customers_npb = memberships.select(total("individual_npb")).item()
    shares = totals(
        memberships.filter(benefit="market"), ["group_name"], share=pl.col("ira") / pl.col("group_ira")
    )
    for final_group, share in shares.iter_rows():
        merged = groups.filter(benefit="market", final_group=final_group)
        say(f"\nBehind the group {final_group}, of whose allocators it has {share:.6%}", "bold")
        _show_potential_groups(merged, subject.read_of_investment(how_sure.GroupSpreads))
        of_group = origins.join(merged, on=GROUP, how="semi")
        _show_by_constraint(of_group, origins, share / customers_npb)
        _show_by_year(of_group, origins, share / customers_npb)
    if shares.height:
        say("Part of its charge = present value × its share of the allocators ÷ its NPB.")
        say(
            "The table group_benefit_origins has every scenario, year and constraint, with its hours and weight."
        )
    _show_allocations_spread(subject)
    _show_other_allocations(subject, how_sure.AllocationsByScenario, "scenario", "In one scenario alone")
    _show_other_allocations(subject, how_sure.AllocationsByClause, "clause", "Under each clause")


def _add_up_to(origins: pl.DataFrame, groups: pl.DataFrame) -> bool:
    """They do not if the groups are published, or are left from before a run that failed."""
    traced = totals(origins, GROUP, traced="npb")
    both = groups.filter(benefit="market").join(traced, on=GROUP, how="full").fill_null(0)
    gap, largest = (pl.col("npb") - pl.col("traced")).abs().max(), pl.col("npb").abs().max()
    return both.select(gap <= _ROUNDING * largest).item()


def _show_potential_groups(merged: pl.DataFrame, spreads: pl.DataFrame) -> None:
    merged = merged.sort("group_name")
    table(
        {"Potential group": [*merged["group_name"], "Total"]},
        {"NPB": [_amount(npb) for npb in with_total(merged["npb"])]},
    )
    spreads = spreads.join(merged, on=GROUP, how="semi").sort("group_name")
    headings = {
        "Lowest seed": "seed_low",
        "Highest seed": "seed_high",
        "Standard error, inflow years": "standard_error",
    }
    figures = {heading: [_amount(value) for value in spreads[column]] for heading, column in headings.items()}
    signs = [_VERDICTS[in_doubt] for in_doubt in spreads["sign_in_doubt"]]
    table({"Potential group": spreads["group_name"].to_list()}, figures | {"Sign": signs})


def _present_values(npbs: pl.Series, part_for_each_unit: float) -> dict[str, list[str]]:
    """The last two columns of a table that ends with a total."""
    values = with_total(npbs)
    return {
        "Present value": [_amount(npb) for npb in values],
        "Part of its charge": [_percent(npb * part_for_each_unit) for npb in values],
    }


def _show_by_constraint(of_group: pl.DataFrame, origins: pl.DataFrame, part_for_each_unit: float) -> None:
    slices = origins.unique(["scenario", "year", "binding"]).with_columns(
        years=pl.col("year").n_unique().over("scenario")
    )
    hours = totals(slices, ["scenario", "binding"], hours=pl.col("hours") / pl.col("years"))
    sums = totals(of_group, ["scenario", "binding"], "npb").join(
        hours, on=["scenario", "binding"], nulls_equal=True, maintain_order="left"
    )
    table(
        {
            "Scenario": [*sums["scenario"].fill_null(_ALL), "Total"],
            "Binds in the counterfactual": [*sums["binding"], ""],
        },
        {
            "Hours a year": [*(f"{hours:,.0f}" for hours in sums["hours"]), ""],
            **_present_values(sums["npb"], part_for_each_unit),
        },
    )


def _show_by_year(of_group: pl.DataFrame, origins: pl.DataFrame, part_for_each_unit: float) -> None:
    """The scenarios' shares sum to 1, so a year's weights sum to its discount factor."""
    weights = totals(origins.unique([*GROUP, "scenario", "year"]), [*GROUP, "year"], "weight")
    factors = weights.group_by("year").agg(pl.max("weight"))
    years = totals(of_group, ["year"], "npb").join(
        factors, on="year", nulls_equal=True, maintain_order="left"
    )
    benefits = years["npb"] / years["weight"]
    table(
        {"Year": [*(str(year or _ALL) for year in years["year"]), "Total"]},
        {
            "Benefit, over the scenarios": [*map(_amount, benefits), ""],
            "× discount factor": [*Digits(max(benefits.abs(), default=0)).column(years["weight"], 6), ""],
            **_present_values(years["npb"], part_for_each_unit),
        },
    )


def _show_allocations_spread(subject: Subject) -> None:
    for spread in (
        subject.read_of_investment(how_sure.AllocationSpreads).filter(customer=subject.customer).to_dicts()
    ):
        say(f"\nHow sure its starting allocation of {_percent(spread['allocation'])} is:")
        say(f"  Over training seeds: {_range_over_seeds(spread)}.")
        error = spread["standard_error"]
        in_words = "unknown" if error is None else f"a standard error of {100 * error:.2f} percentage points"
        say(f"  Over inflow years: {in_words}.")
        if (
            doubtful := subject.read_of_investment(how_sure.GroupSpreads)
            .filter("sign_in_doubt")["group_name"]
            .to_list()
        ):
            say(
                f"  Every allocation turns on whether these groups pay, which is in doubt: {', '.join(doubtful)}."
            )


def _range_over_seeds(spread: dict[str, Any]) -> str:
    if spread["seed_low"] is None:
        return "unknown, without a second seed"
    return f"{_percent(spread['seed_low'])} to {_percent(spread['seed_high'])}"


def _show_other_allocations(subject: Subject, contract: Contract, varied: str, title: str) -> None:
    trials = subject.read_of_investment(how_sure.InvestmentTrials).filter(varied=varied)
    if trials.height < 2:
        return
    own = subject.read_of_investment(contract).filter(customer=subject.customer)
    allocations = dict(own.select(pl.col(varied).cast(pl.String), "allocation").iter_rows())
    say(f"\n{title}, its starting allocation would be:")
    for trial in trials.iter_rows(named=True):
        finding = (
            f"none: {trial['reason']}" if trial["reason"] else _percent(allocations.get(trial["trial"], 0))
        )
        say(f"  {trial['trial']}: {finding}" + (" (applies)" if trial["gives_charges"] else ""))
