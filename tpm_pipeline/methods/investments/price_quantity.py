"""The price-quantity method for one investment, in the order of the Assumptions Book's section 3.3."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from . import groups, market_benefits
from .groups import GROUP
from .selection import Horizon, parts

Inputs = Mapping[Contract, pl.DataFrame]
# Given some locations, their customers' allocators by a measure, as location, customer and ira.
Allocators = Callable[[str, list[str]], pl.DataFrame]
FUTURE = "(future)"
_LINK = "^(HVDC|BEN_HAY|HAY_BEN)"
_MEMBER = [*GROUP, "customer", "location", "ira"]


def _known(names: pl.Series, known: pl.Series, file: str, other: str) -> None:
    for name in sorted(set(names.drop_nulls()) - set(known)):
        raise TpmError(f"'{name}' is in {file} but not in {other}.{nearest(name, known)}")


def _horizon(investment: Mapping[str, Any], inputs: Inputs, rate: float) -> Horizon:
    named = pl.concat(
        inputs[table]["scenario"]
        for table in (files.ModelResults, files.DurationCurves, files.SuppliedBenefits)
    )
    weights = dict(inputs[files.ScenarioWeights].select("scenario", "weight").iter_rows())
    if weights:
        _known(named, inputs[files.ScenarioWeights]["scenario"], "its results", "scenario_weights.csv")
    weights = weights or dict.fromkeys(named.drop_nulls().unique().sort().to_list() or ["all"], 1.0)
    return Horizon.of(investment["commissioned"], investment["life_years"], rate, weights)


def _adjacency(inputs: Inputs) -> Callable[[str, str], bool]:
    regions = {row["region"]: row for row in inputs[files.ModelledRegions].iter_rows(named=True)}
    pairs = {frozenset((name, other)) for name, row in regions.items() for other in parts(row["adjacent"])}
    parted = any(
        inputs[table]["constraint_name"].str.contains(_LINK).any()
        for table in (files.BindingConstraints, files.ConstraintSides)
    )

    def adjacent(one: str, other: str) -> bool:
        islands = {regions.get(name, {}).get("island") for name in (one, other)}
        return one == other or (frozenset((one, other)) in pairs and not (parted and len(islands) > 1))

    return adjacent


def _check_model(inputs: Inputs, from_vspd: bool) -> None:
    """A name that matches nothing would otherwise only make a benefit smaller."""
    results, nodes = inputs[files.ModelResults], inputs[files.ModelNodes]
    sides, binding = inputs[files.ConstraintSides], inputs[files.BindingConstraints]
    busy = results.filter(pl.any_horizontal(pl.col("load_mw", "generation_mw") != 0))
    _known(busy["node"], nodes["node"], "its results", "model_nodes.csv")
    _known(sides["region"], nodes["region"], "constraint_sides.csv", "model_nodes.csv")
    for region, adjacent in inputs[files.ModelledRegions].select("region", "adjacent").iter_rows():
        named = pl.Series([region, *parts(adjacent)])
        _known(named, nodes["region"], "modelled_regions.csv", "model_nodes.csv")
    if results["case"].n_unique() < 2:
        raise TpmError("model_results.csv needs both its factual and its counterfactual. Add the other.")
    for node in nodes.filter("future", pl.col("new_share").fill_null(0) == 0)["node"]:
        raise TpmError(f"{node} is in a future group, but has no new_share. Give it in model_nodes.csv.")
    block = ["scenario", "year", "block"]
    for stray in binding.join(results, on=block, how="anti", nulls_equal=True).select(block).iter_rows():
        which = " ".join(str(part) for part in stray if part)
        raise TpmError(f"a constraint binds in {which}, which is not a block of its results. Correct it.")
    if not from_vspd and sides.height:
        modelled = binding.filter(~pl.col("constraint_name").str.contains(_LINK))["constraint_name"]
        known = pl.concat([sides["constraint_name"], sides["unless"].drop_nulls()])
        _known(modelled, known, "binding_constraints.csv", "constraint_sides.csv")


def _market(
    investment: Mapping[str, Any],
    inputs: Inputs,
    horizon: Horizon,
    allocators: Allocators,
    industrial: set[str],
    supply: market_benefits.SelfSupply,
    alone: bool,
) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    nodes = inputs[files.ModelNodes].with_columns(
        pl.col("location").fill_null(POINT_OF_CONNECTION), pl.col("new_share").fill_null(0)
    )
    sides, binding = inputs[files.ConstraintSides], inputs[files.BindingConstraints]
    _check_model(inputs, from_vspd := bool(investment["vspd_runs"]))
    if from_vspd:
        horizon = horizon.as_one_year()
        binding = binding.drop("scenario", "year").join(horizon.weights, how="cross")
    relief = market_benefits.periods_of_benefit(binding, sides)
    benefits = market_benefits.node_benefits(inputs[files.ModelResults], nodes, relief, horizon, supply)
    clause, why = market_benefits.choose_clause(benefits, investment["clause"])
    if clause == 51 and not relief.join(horizon.weights, on=["scenario", "year"]).height:
        raise TpmError(
            "clause 51 applies, and no constraint in constraint_sides.csv binds. "
            "Give its binding constraints and their sides."
        )
    value, locations = "mwh" if clause == 51 else "dollars", nodes["location"].unique().to_list()
    annual = pl.concat(
        allocators(measure, locations).with_columns(measure=pl.lit(measure))
        for measure in ("offtake", "injection")
    )
    name = pl.format("{} {}", "region", "type")
    placed = market_benefits.netted(
        market_benefits.by_customer(benefits, annual, industrial), value
    ).with_columns(group_name=name)
    members = []
    for (region, side), rows in placed.group_by("region", "side", maintain_order=True):
        measure = "injection" if side == "supply" else "peak_offtake" if investment["peak"] else "offtake"
        iras = allocators(measure, nodes.filter(region=region)["location"].unique().to_list())
        place, energy = ["location", "customer"], "injection" if side == "supply" else "offtake"
        known = pl.concat([iras.select(place), annual.filter(measure=energy).select(place)])
        for location, customer in (
            rows.join(known, on=place, how="anti").select(place).sort(place).iter_rows()
        ):
            raise TpmError(
                f"'{customer}' of model_nodes.csv has no {energy} at {location}. Correct the name, or give "
                f"its allocator in supplied_iras.csv.{nearest(customer, known.filter(location=location)['customer'])}"
            )
        members.append(rows.join(iras, on=place, how="left").with_columns(pl.col("ira").fill_null(0)))
    if not members:
        raise TpmError(
            "no existing customer has a positive benefit, so it cannot be allocated. Check its inputs."
        )
    joined = pl.concat(members).with_columns(benefit=pl.lit("market"))
    by = ["group_name", "region", "side"]
    found = totals(joined, by, "mwh", "dollars", "ira").with_columns(future=False)
    coming = benefits.filter("future").with_columns(
        pl.col("mwh", "dollars") * pl.col("new_share"), group_name=name + " (future)"
    )
    notional = inputs[files.SuppliedIras].filter(customer=FUTURE).select("ira", group_name="location")
    coming = (
        totals(coming, by, "mwh", "dollars")
        .join(notional, on="group_name", how="left")
        .with_columns(future=True)
    )
    for lacking in coming.filter(pl.col("ira").fill_null(0) == 0)["group_name"]:
        raise TpmError(
            f"its group '{lacking}' needs a notional allocator. "
            f"Give one in supplied_iras.csv, for the customer {FUTURE}."
        )
    found = pl.concat([found, coming])
    found = market_benefits.in_dollars(found) if clause == 51 and not alone else found.with_columns(npb=value)
    final = groups.amalgamate(
        found.filter(pl.col("npb") > 0, pl.col("ira") > 0, ~pl.col("future")), _adjacency(inputs)
    )
    found = found.with_columns(benefit=pl.lit("market"), final_group=pl.col("group_name").replace(final))
    return found, joined.select(_MEMBER), f"clause {clause} ({why})"


def price_quantity(
    investment: Mapping[str, Any],
    inputs: Inputs,
    allocators: Allocators,
    industrial: set[str],
    supply: market_benefits.SelfSupply,
) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    """The potential groups, their members' allocators, and which clause applied. `inputs` are its own rows."""
    horizon, others = _horizon(investment, inputs, supply.discount_rate), []
    _known(
        inputs[files.DurationCurves]["outage"],
        inputs[files.Outages]["outage"],
        "duration_curves.csv",
        "outages.csv",
    )
    if inputs[files.Outages].height:
        measure = "peak_offtake" if investment["peak"] else "offtake"
        others.append(
            groups.reliability(inputs[files.Outages], inputs[files.DurationCurves], horizon, measure)
        )
    if inputs[files.SuppliedBenefits].height:
        others.append(groups.supplied(inputs[files.SuppliedBenefits], horizon))
    found, members, clause = [], [], "no market benefits"
    for group in (row for rows in others for row in rows.iter_rows(named=True)):
        iras = allocators(group["measure"], parts(group["locations"]))
        for location in sorted(set(parts(group["locations"])) - set(iras["location"])):
            raise TpmError(
                f"no customer has {group['measure']} at {location}. "
                "Correct the name, or give it in supplied_iras.csv."
            )
        members.append(iras.with_columns(pl.lit(group[name]).alias(name) for name in GROUP).select(_MEMBER))
        found.append(
            pl.DataFrame(
                [
                    group
                    | {"ira": float(iras["ira"].sum()), "future": False, "final_group": group["group_name"]}
                ]
            )
        )
    if inputs[files.ModelResults].height:
        market, own, clause = _market(
            investment, inputs, horizon, allocators, industrial, supply, alone=not others
        )
        found, members = [*found, market], [*members, own]
    if not found:
        raise TpmError(
            "the price-quantity method needs rows in model_results.csv, outages.csv or supplied_benefits.csv. "
            "Add them."
        )
    every = pl.concat(rows.select(*GROUP, "npb", "ira", "final_group", "future") for rows in found)
    return (
        every.with_columns(final_group=pl.when(pl.col("npb") > 0).then("final_group")),
        pl.concat(members),
        clause,
    )
