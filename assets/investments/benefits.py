"""Who benefits from one investment in the register, by each method."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from tpm_pipeline.assets.investments.allocators import Allocators, annual_energy, years_before
from tpm_pipeline.assets.simple_method.charges import place_investments
from tpm_pipeline.assets.simple_method.period_regions import of_period
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers, Investments, Regions
from tpm_pipeline.contracts.simple_method import (
    BranchRegions,
    CustomerAllocations,
    CustomerVolumes,
    InvestmentRegions,
    RegionalNpb,
    SimpleMethodFactors,
)
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.methods.investments import groups, selection, simple
from tpm_pipeline.methods.investments.market_benefits import SelfSupply
from tpm_pipeline.methods.investments.price_quantity import Inputs, price_quantity
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.sources.reference import SHARE_TOLERANCE
from tpm_pipeline.storage.work import Work

Row = Mapping[str, Any]
INPUTS: list[Contract] = [
    *(files.CoveredCosts, files.ModelResults, files.ModelNodes, files.BindingConstraints),
    *(files.ConstraintSides, files.ModelledRegions, files.ScenarioWeights, files.Outages),
    *(files.DurationCurves, files.SuppliedBenefits, files.SuppliedIras, files.GivenAllocations),
    files.NewCustomers,
]
_METHODS = ["simple", "resiliency", "price_quantity", "given"]
# The other inputs are for the price-quantity method alone.
_USED_BY: dict[Contract, list[str]] = {
    files.CoveredCosts: _METHODS,
    files.NewCustomers: _METHODS,
    files.SuppliedIras: ["resiliency", "price_quantity"],
    files.GivenAllocations: ["given"],
}


class Benefits(NamedTuple):
    groups: pl.DataFrame
    npb: pl.DataFrame
    energy: pl.DataFrame
    """customer, location and annual_mwh."""
    detail: str


def _energy(annual: pl.DataFrame) -> pl.DataFrame:
    sides = totals(annual, ["customer", "location", "customer_group"], annual_mwh="ira_mwh")
    return sides.group_by("customer", "location").agg(pl.max("annual_mwh"))


def _placed(work: Work, investment: Row, name: str) -> pl.DataFrame:
    """Where an investment lies, if it was listed after its period was frozen."""
    listed = work.reference(Investments).only(pl.col("investment") == investment["investment"])
    if not listed.rows.height:
        raise TpmError("the simple method needs to know where it lies. Add it to investments.csv.")
    known = work.read(CustomerAllocations, pl.col("measurement_period") == name)["investment_region"]
    if known.is_empty():
        raise TpmError(f"period {name} has no simple method allocations. `tpm status` says why.")
    flows = of_period(work, BranchRegions, name)
    return place_investments(listed, flows, set(known)).drop("investment")


def _simple(work: Work, investment: Row) -> Benefits:
    work.dependency("settings:periods")
    if not (name := work.state.settings.period_in_force(investment["commissioned"])):
        raise TpmError(
            f"no simple method period applies on {investment['commissioned']}. Set a period's applies_from in tpm.toml."
        )
    period, own = work.state.settings.period(name), pl.col("measurement_period") == name
    lies = work.read(InvestmentRegions, own, pl.col("investment") == investment["investment"])
    if not lies.height:
        lies = _placed(work, investment, name)
    annual = annual_energy(of_period(work, from_source(work, CustomerVolumes), name), period.months)
    npb, factors, allocations = (
        work.read(t, own) for t in (RegionalNpb, SimpleMethodFactors, CustomerAllocations)
    )
    found, members = simple.groups_and_members(lies, npb, factors, allocations, annual)
    energy = _energy(members.with_columns(ira_mwh="ira"))
    return Benefits(found, groups.individual_npb(found, members), energy, f"period {name} applies")


def _measured_or_supplied(allocators: Allocators) -> pl.DataFrame:
    group = pl.col("measure").replace_strict({"offtake": "demand", "injection": "supply"}, default=None)
    supplied = allocators.supplied.select(
        "customer", "location", customer_group=group, ira_mwh="ira"
    ).drop_nulls()
    measured = allocators.annual.join(supplied, on=supplied.columns[:3], how="anti")
    return _energy(pl.concat([measured.select(supplied.columns), supplied]))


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
            f"its regions in the register must name connection regions or islands, not '{name}'."
            + nearest(name, set(named["name"]))
        )
    if investment["cascade_failure"] and set(wanted) - (islands := set(places[0]["name"].drop_nulls())):
        raise TpmError(
            f"it averts cascade failure, so its region is an island (paragraph 367). "
            f"Name {' or '.join(sorted(islands)) or 'its island, and give that in regions.csv'}."
        )
    locations = named.filter(pl.col("name").is_in(wanted))["location"].unique().to_list()
    members = allocators("offtake", locations).join(
        _of_class(work, "battery"), on=["customer", "location"], how="anti"
    )
    found, members = simple.one_group(members.with_columns(npb="ira"), "resiliency", "; ".join(wanted))
    return Benefits(found, members, _measured_or_supplied(allocators), f"the region is {', '.join(wanted)}")


def _given(given: pl.DataFrame) -> Benefits:
    if abs(float(given["allocation"].sum()) - 1) > SHARE_TOLERANCE:
        raise TpmError(f"its given allocations sum to {given['allocation'].sum():g}. Make them sum to 1.")
    found, members = simple.one_group(
        given.with_columns(ira="annual_mwh", npb="allocation"), "given", "given"
    )
    return Benefits(found, members, given.select("customer", "location", "annual_mwh"), "")


def _price_quantity(work: Work, investment: Row, inputs: Inputs, allocators: Allocators) -> Benefits:
    if stem := investment["vspd_runs"]:
        if inputs[files.ModelResults].height or inputs[files.BindingConstraints].height:
            raise TpmError(
                "it has vspd_runs, and rows in model_results.csv or binding_constraints.csv too. Keep one."
            )
        sides = inputs[files.ConstraintSides]
        modelled = {*sides["constraint_name"], *sides["unless"].drop_nulls()}
        inputs = {**inputs, **vspd_pair.read(stem, work.reference_rows, modelled)}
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
    return Benefits(found, groups.individual_npb(found, members), _measured_or_supplied(allocators), clause)


def benefits_of(work: Work, investment: Row, method: str, inputs: Inputs) -> Benefits:
    name = investment["investment"]
    work.note(
        f"{name}: its rows in {name_of(table)}.csv are not used, since its method is {method}."
        for table in INPUTS
        if inputs[table].height and method not in _USED_BY.get(table, ["price_quantity"])
    )
    if method == "simple":
        return _simple(work, investment)
    if name in work.reference(Investments).rows["investment"]:
        raise TpmError(
            f"its method is {method}, but investments.csv charges it by the simple method too. Remove it from there."
        )
    if method == "given":
        return _given(inputs[files.GivenAllocations])
    if not investment["decided"]:
        raise TpmError("a standard method needs the date on which it was decided. Fill it in.")
    if investment["decided"] > investment["commissioned"]:
        raise TpmError("it is commissioned before it is decided. Correct the dates.")
    allocators = Allocators(work, name, years_before(investment["decided"]), inputs[files.SuppliedIras])
    if method == "resiliency":
        found = _resiliency(work, investment, allocators)
    else:
        found = _price_quantity(work, investment, inputs, allocators)
    allocators.review()
    return found
