"""The investment register: each investment by its own method, adjusted for new customers, by pricing year."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts import investments as results
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.contracts.market import Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import (
    CustomerAllocations,
    CustomerVolumes,
    InvestmentRegions,
    RegionalNpb,
    SimpleMethodFactors,
)
from tpm_pipeline.contracts.table import Contract, conform
from tpm_pipeline.engine.step import Check, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods.customers import POINT_OF_CONNECTION
from tpm_pipeline.methods.investments import groups, selection, simple
from tpm_pipeline.methods.investments.market_benefits import SelfSupply
from tpm_pipeline.methods.investments.price_quantity import price_quantity
from tpm_pipeline.methods.sums import totals, worst_gap
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.sources.reference import SHARE_TOLERANCE

from .allocators import Allocators, annual_energy, years_before

Row = Mapping[str, Any]
ALLOCATED = Check("shares_sum_to_1", "Each investment's allocations sum to 1 from each date.")
CHARGED = Check("charges_sum_to_covered_cost", "Each year's charges sum to the covered cost, to the cent.")
INPUTS: list[Contract] = [
    *(
        files.CoveredCosts,
        files.ModelResults,
        files.ModelNodes,
        files.BindingConstraints,
        files.ConstraintSides,
    ),
    *(
        files.ModelledRegions,
        files.ScenarioWeights,
        files.Outages,
        files.DurationCurves,
        files.SuppliedBenefits,
    ),
    *(files.SuppliedIras, files.GivenAllocations, files.NewCustomers),
]
_MADE: list[Contract] = [
    *(results.InvestmentCharges, results.InvestmentAllocations, results.InvestmentMethods),
    *(results.InvestmentGroups, results.IndividualNpb, results.BenefitFactors),
]


class Benefits(NamedTuple):
    groups: pl.DataFrame
    npb: pl.DataFrame
    energy: pl.DataFrame
    """customer, location and annual_mwh."""
    detail: str


def _energy(annual: pl.DataFrame) -> pl.DataFrame:
    sides = totals(annual, ["customer", "location", "customer_group"], annual_mwh="ira_mwh")
    return sides.group_by("customer", "location").agg(pl.max("annual_mwh"))


def _simple(work: Work, investment: Row) -> Benefits:
    work.fact("settings:periods")
    if not (name := work.state.settings.period_in_force(investment["commissioned"])):
        raise TpmError(
            f"no simple method period applies on {investment['commissioned']}. Set a period's applies_from in tpm.toml."
        )
    period, own = work.state.settings.period(name), pl.col("measurement_period") == name
    lies = work.read(InvestmentRegions, own, pl.col("investment") == investment["investment"])
    if not lies.height:
        raise TpmError(
            f"period {name} does not know where it lies. Add it to investments.csv; the period must have results."
        )
    annual = annual_energy(work, period.months, period.region_map)
    found, members = simple.groups_and_members(
        lies, *(work.read(t, own) for t in (RegionalNpb, SimpleMethodFactors, CustomerAllocations)), annual
    )
    return Benefits(found, groups.individual_npb(found, members), _energy(annual), f"period {name} applies")


def _of_class(work: Work, name: str) -> pl.DataFrame:
    rows = work.reference(Customers).rows.filter(pl.col("customer_class").str.to_lowercase() == name)
    return rows.select("customer", location=POINT_OF_CONNECTION)


def _resiliency(work: Work, investment: Row, allocators: Allocators) -> Benefits:
    """Paragraphs 366 to 373: one demand group, without batteries, in which each customer's NPB is its offtake."""
    mapped = work.reference(Regions).rows.select("node", "region", stated="island")
    nodes = (
        work.read(Nodes).select("node", "island").unique().join(mapped, on="node", how="full", coalesce=True)
    )
    places = [
        nodes.select(location=POINT_OF_CONNECTION, name=name)
        for name in (pl.coalesce("stated", "island"), pl.col("region"))
    ]
    named = pl.concat([*places, allocators.annual.select("location", name="region")]).drop_nulls()
    wanted = selection.parts(investment["regions"])
    for name in sorted(set(wanted or [""]) - set(named["name"])):
        raise TpmError(
            f"its regions in the register must name connection regions or islands, not '{name}'.{nearest(name, set(named['name']))}"
        )
    locations = named.filter(pl.col("name").is_in(wanted))["location"].unique().to_list()
    members = allocators("offtake", locations).join(
        _of_class(work, "battery"), on=["customer", "location"], how="anti"
    )
    found, members = simple.one_group(members.with_columns(npb="ira"), "resiliency", "; ".join(wanted))
    return Benefits(found, members, _energy(allocators.annual), f"the region is {', '.join(wanted)}")


def _benefits(work: Work, investment: Row, method: str, inputs: dict[Contract, pl.DataFrame]) -> Benefits:
    if method == "given":
        given = inputs[files.GivenAllocations]
        if abs(given["allocation"].sum() - 1) > SHARE_TOLERANCE:
            raise TpmError(f"its given allocations sum to {given['allocation'].sum():g}. Make them sum to 1.")
        found, members = simple.one_group(
            given.with_columns(ira="annual_mwh", npb="allocation"), "given", "given"
        )
        return Benefits(found, members, given.select("customer", "location", "annual_mwh"), "")
    if method == "simple":
        return _simple(work, investment)
    if not investment["decided"]:
        raise TpmError("a standard method needs the date on which it was decided. Fill it in.")
    if work.read(InvestmentRegions, pl.col("investment") == investment["investment"]).height:
        raise TpmError(
            "it is high-value, but investments.csv charges it by the simple method too. Remove it from there."
        )
    allocators = Allocators(work, years_before(investment["decided"]), inputs[files.SuppliedIras])
    if method == "resiliency":
        return _resiliency(work, investment, allocators)
    if stem := investment["vspd_runs"]:
        inputs |= vspd_pair.read(stem, work.reference_rows)
    settings = work.settings(StandardMethods)
    supply = SelfSupply(
        settings.energy_deficit_cost,
        settings.capacity_deficit_cost,
        settings.carbon_price,
        settings.discount_rate,
    )
    found, members, clause = price_quantity(
        investment, inputs, allocators, set(_of_class(work, "industrial")["customer"]), supply
    )
    supplied = (
        inputs[files.SuppliedIras]
        .filter(pl.col("measure").is_in(["offtake", "injection"]))
        .select("customer", "location", annual_mwh="ira")
    )
    energy = pl.concat([supplied, _energy(allocators.annual)]).unique(["customer", "location"], keep="first")
    return Benefits(found, groups.individual_npb(found, members), energy, clause)


def _work_out(work: Work, investment: Row) -> list[pl.DataFrame]:
    own = pl.col("investment") == investment["investment"]
    inputs = {table: work.reference(table).rows.filter(own.fill_null(True)).drop("row") for table in INPUTS}
    method, reason = selection.method_of(investment, work.settings(StandardMethods).high_value)
    if inputs[files.GivenAllocations].height:
        method, reason = "given", "given_allocations.csv has its allocations"
    if investment["clause"] not in (None, 51, 52):
        raise TpmError("its clause must be 51, 52 or blank. Correct it.")
    if not inputs[files.CoveredCosts].height:
        raise TpmError("covered_costs.csv has no rows for it. Add its cost in each pricing year.")
    found = _benefits(work, investment, method, inputs)
    factors, events = groups.benefit_factors(found.npb, found.energy), []
    for event in inputs[files.NewCustomers].iter_rows(named=True):
        if event["from_date"] > investment["commissioned"]:
            part = groups.starting_allocation(event, factors, found.groups, found.energy)
            events.append((event["from_date"], event["customer"], part))
            work.note(
                [f"{event['customer']} gets no allocation of {investment['investment']}: its like have none."]
                * (not part)
            )
        elif event["investment"]:
            raise TpmError(
                f"{event['customer']} connects before it is commissioned. Give its allocator as a supplied one."
            )
    allocations = groups.adjusted(factors, investment["commissioned"], events)
    charges = groups.yearly_charges(allocations, inputs[files.CoveredCosts])
    chosen = pl.DataFrame({"method": method, "reason": "; ".join(filter(None, [reason, found.detail]))})
    return [charges, allocations, chosen, found.groups, found.npb, factors]


@step(
    "study",
    "investments",
    makes=_MADE,
    uses=[
        *(InvestmentRegions, RegionalNpb, SimpleMethodFactors, CustomerAllocations),
        *(CustomerVolumes, DatasetCustomerVolumes, DraftCustomers, Intervals, NodeFlows, Nodes),
    ],
    checks=[ALLOCATED, CHARGED],
    only_with=files.InvestmentRegister,
    quiet=True,
)
def investment_charges(work: Work) -> None:
    register = work.reference(files.InvestmentRegister)
    names = set(register.rows["investment"])
    problems = [
        line
        for table in INPUTS
        for line in work.reference(table).unknown("investment", names, "the register")
    ]
    made = []
    for investment in register.rows.iter_rows(named=True):
        try:
            frames = zip(_MADE, _work_out(work, investment), strict=True)
            made.append(
                [
                    conform(table, rows.with_columns(investment=pl.lit(investment["investment"])))
                    for table, rows in frames
                ]
            )
        except TpmError as error:
            problems.append(f"{register.label}, row {investment['row']}: {investment['investment']}: {error}")
    refuse(problems)
    tables = [pl.concat(frames) for frames in zip(*made, strict=True)]
    work.check_sums(ALLOCATED, worst_gap(tables[1], ["investment", "from_date"], "allocation"))
    owed = work.reference(files.CoveredCosts).rows.select(
        "investment", "pricing_year", charge=-pl.col("covered_cost")
    )
    work.check_sums(
        CHARGED,
        worst_gap(pl.concat([tables[0].select(owed.columns), owed]), owed.columns[:2], "charge", 0),
        0.00501,
    )
    for table, rows in zip(_MADE, tables, strict=True):
        work.write(table, rows)
