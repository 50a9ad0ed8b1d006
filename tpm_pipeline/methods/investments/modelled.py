"""An investment whose market benefits come from one of the study's models.

The model's tables are turned into the rows that a user with results of their own would give, so that both take
one route through the price-quantity method. The user's own rows come before the model's drafts.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, counted, nearest, refuse, some
from tpm_pipeline.contracts.market_model.case import HVDC_NORTH, HVDC_SOUTH
from tpm_pipeline.methods.sums import total, totals

from .allocators import FUTURE_CUSTOMER, AllocatorsAt
from .horizon import calculation_years
from .market.customer_benefits import annual_allocators
from .market.model import IS_ON_HVDC_LINK, check_each_point_has_one_connection_location, named_constraints
from .market.potential_groups import FUTURE_GROUP_NAME
from .register import Inputs, Investment, check_rows_name_what_is_known

MOST_WITHOUT_A_CUSTOMER = 0.001
"""The part of the modelled load, or of the generation, that may be left out for want of a customer."""
_DRAFTED = ["location", "region", "type", "new_share", "future"]
_IS_LOAD = pl.col("type").is_in(files.LOAD_TYPES)


class Noted(NamedTuple):
    rows: pl.DataFrame
    notes: list[str]


# Whether the investment and its model suit each other


def check_there_are_no_other_results(investment: Investment, inputs: Inputs) -> None:
    if investment.vspd_runs:
        raise TpmError("it has a model and vspd_runs too. Keep one.")
    if inputs[files.ModelResults].height or inputs[files.BindingConstraints].height:
        raise TpmError(
            "it has a model, and rows in model_results.csv or binding_constraints.csv too. Keep one."
        )


def check_years_are_modelled(investment: Investment, modelled: range) -> None:
    needed = calculation_years(investment.commissioned, investment.life_years)
    if needed[0] not in modelled or needed[-1] not in modelled:
        raise TpmError(
            f"its calculation period is {needed[0]} to {needed[-1]}, and model {investment.model} has results for "
            f"{modelled[0]} to {modelled[-1]}. Set start_year = {needed[0]} and years = {len(needed)} under "
            f"[models.{investment.model}] in tpm.toml."
        )


def check_weights_are_of_its_scenarios(weights: pl.DataFrame, model: str, scenarios: Sequence[str]) -> None:
    """`weights` are its rows of scenario_weights.csv, each with its `row`."""
    listed_in = f"the scenarios of model {model} ({some(scenarios, 12)})"
    check_rows_name_what_is_known(
        weights, "scenario", pl.Series(scenarios), used_in="scenario_weights.csv", listed_in=listed_in
    )
    if weights.height and (unweighted := sorted(set(scenarios) - set(weights["scenario"]))):
        raise TpmError(
            f"scenario_weights.csv has no weight for {some(unweighted)} of model {model}. "
            "Give each a row, with 0 to leave it out."
        )


# The model's drafts, and the user's rows


def nodes_with_overrides(modelled: pl.DataFrame, own: pl.DataFrame, model: str) -> Noted:
    """`modelled` are the nodes of all its scenarios and cases. In a row of `own`, a blank keeps the model's cell."""
    _check_overrides_are_of_its_nodes(own, modelled, model)
    versions = modelled.select("node", *_DRAFTED).unique().sort("node", *_DRAFTED)
    drafts = versions.group_by("node", maintain_order=True).agg(
        pl.first("location", "region", "type", "future"), new_share=total("new_share") / pl.len()
    )
    nodes = drafts.join(own, on="node", how="left", suffix="_own", maintain_order="left").with_columns(
        pl.coalesce(f"{name}_own", name).alias(name) for name in _DRAFTED
    )
    # A point has one connection location, so what the user says of one node holds for the others there.
    stated = pl.col("connection_location").drop_nulls().first().over("location")
    nodes = nodes.with_columns(pl.col("connection_location").fill_null(stated))
    check_each_point_has_one_connection_location(nodes.drop_nulls("row").sort("row"))
    varying = sorted(set(versions.filter(pl.col("node").is_duplicated())["node"]) - set(own["node"]))
    note = (
        f"model {model} describes {some(varying)} differently in different scenarios or cases. The mean new_share "
        "is taken, and the first of anything else; a row in model_nodes.csv would settle it."
    )
    return Noted(nodes, [note] if varying else [])


def _check_overrides_are_of_its_nodes(own: pl.DataFrame, modelled: pl.DataFrame, model: str) -> None:
    unknown = own.join(modelled, on="node", how="anti").sort("row")
    refuse(
        [
            f"model_nodes.csv, row {row}: model {model} has no node '{node}'. The table modelled_nodes lists "
            f"them.{nearest(node, set(modelled['node']))}"
            for row, node in unknown.select("row", "node").iter_rows()
        ]
    )


def sides_in_force(
    drafts: pl.DataFrame, own: pl.DataFrame, nodes: pl.DataFrame, binding: Collection[str], model: str
) -> Noted:
    """The user's rows of constraint_sides.csv if there are any, and otherwise the model's."""
    if own.is_empty():
        in_use = drafts.join(nodes, on="region", how="semi")
        return Noted(
            in_use.select("constraint_name", "region", "side", "unless").unique(maintain_order=True), []
        )
    _check_constraints_are_the_models(
        own, {*named_constraints(drafts), *binding, HVDC_NORTH, HVDC_SOUTH}, model
    )
    sideless = sorted(set(drafts["constraint_name"]).intersection(binding) - set(own["constraint_name"]))
    note = f"{some(sideless)} is relieved and binds, but has no rows in constraint_sides.csv, so clause 51 ignores it."
    return Noted(own, [note] if sideless else [])


def _check_constraints_are_the_models(sides: pl.DataFrame, known: set[str], model: str) -> None:
    refuse(
        [
            f"'{name}' is in constraint_sides.csv, but model {model} neither relieves it nor finds that it "
            f"binds. Use one of {some(sorted(known), 12)}."
            for name in sorted(set(named_constraints(sides)) - known)
        ]
    )


def check_new_regions_have_sides(
    nodes: pl.DataFrame, modelled: pl.DataFrame, own_sides: pl.DataFrame, model: str
) -> None:
    """The draft sides know only the model's regions, so clause 51 would find no relief in any other."""
    if own_sides.is_empty() and (moved := nodes.join(modelled, on="region", how="anti").sort("row")).height:
        row, region = moved.select("row", "region").row(0)
        regions = sorted(set(modelled["region"]))
        raise TpmError(
            f"model_nodes.csv, row {row}: model {model} has no region '{region}'. Use one of {some(regions, 12)}, "
            f"or give every region's sides in constraint_sides.csv.{nearest(region, regions)}"
        )


def regions_in_force(drafts: pl.DataFrame, own: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """The user's rows of modelled_regions.csv if there are any, and otherwise the model's that have nodes."""
    if own.height:
        return own
    regions = nodes["region"].unique().to_list()
    neighbours = pl.col("adjacent").str.split(";").list.eval(pl.element().str.strip_chars())
    with_nodes = neighbours.list.eval(pl.element().filter(pl.element().is_in(regions)))
    in_use = drafts.filter(pl.col("region").is_in(regions)).unique(
        "region", keep="first", maintain_order=True
    )
    return in_use.select("region", "island", adjacent=with_nodes.list.join(";"))


def binding_with_sides(binding: pl.DataFrame, sides: pl.DataFrame) -> pl.DataFrame:
    """Less the constraints that the investment leaves as they are, which have no sides. The link always stays."""
    return binding.filter(
        pl.col("constraint_name").is_in(named_constraints(sides).to_list()) | IS_ON_HVDC_LINK
    )


# What follows from the nodes' energy


def mean_annual_energy(results: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """The nodes, each with the `annual_mwh` that it takes or gives: a plain mean of scenarios, cases and years."""
    years = results.select("scenario", "case", "year").n_unique()
    load_mw, generation_mw = pl.col("load_mw").fill_null(0), pl.col("generation_mw").fill_null(0)
    sums = totals(
        results,
        ["node"],
        load=load_mw.abs() * pl.col("hours"),
        injection=generation_mw.clip(0) * pl.col("hours"),
        throughput=(load_mw.abs() + generation_mw.abs()) * pl.col("hours"),
    )
    return nodes.join(sums, on="node", how="left", maintain_order="left").with_columns(
        annual_mwh=pl.when(_IS_LOAD).then("load").otherwise("injection").fill_null(0) / years,
        is_idle=pl.col("throughput").fill_null(0) == 0,
    )


def nodes_without_customers(energy: pl.DataFrame, allocators_at: AllocatorsAt) -> Noted:
    """Existing nodes at points where no customer has an allocator. They are left out only if they are tiny."""
    iras = annual_allocators(energy, allocators_at).filter(pl.col("ira") > 0)
    existing = energy.filter(pl.col("new_share") < 1).with_columns(
        measure=pl.when(_IS_LOAD).then(pl.lit("offtake")).otherwise(pl.lit("injection"))
    )
    existing = existing.with_columns(all_mwh=total("annual_mwh").over("measure"))
    vacant = (
        existing.filter(pl.col("customer").is_null(), ~pl.col("future"))
        .join(iras, on=["location", "measure"], how="anti")
        .sort("annual_mwh", "node", descending=[True, False])
    )
    _check_vacant_nodes_are_tiny(vacant)
    active = vacant.filter(~pl.col("is_idle"))
    note = (
        f"left out {counted(active.height, 'small modelled node')}, because no customer has {_places(active, 6)}. "
        "Allocators in supplied_iras.csv would bring them in."
    )
    return Noted(vacant, [note] if active.height else [])


def _check_vacant_nodes_are_tiny(vacant: pl.DataFrame) -> None:
    too_large = vacant.filter(
        total("annual_mwh").over("measure") > MOST_WITHOUT_A_CUSTOMER * pl.col("all_mwh")
    )
    if too_large.height:
        raise TpmError(
            f"no customer has {_places(too_large.filter(~pl.col('is_idle')), 30)}. Give their allocators in "
            "supplied_iras.csv, or give those nodes another location, or a new_share of 1, in model_nodes.csv."
        )


def _places(nodes: pl.DataFrame, most: int) -> str:
    rows = nodes.select("measure", "location", "node", "annual_mwh").iter_rows()
    return some(
        (f"{measure} at {place} ({node}, {mwh:,.0f} MWh a year)" for measure, place, node, mwh in rows), most
    )


def notional_allocators(energy: pl.DataFrame, supplied: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 358: for each future group of plant that has none supplied, its new part's mean annual injection."""
    plants = energy.filter("future", ~_IS_LOAD).with_columns(location=FUTURE_GROUP_NAME)
    groups = totals(plants, ["location"], ira=pl.col("annual_mwh") * pl.col("new_share"))
    lacking = groups.join(supplied.filter(customer=FUTURE_CUSTOMER), on="location", how="anti")
    return lacking.with_columns(customer=pl.lit(FUTURE_CUSTOMER), measure=pl.lit("injection"))


def without_idle_future_groups(nodes: pl.DataFrame, notional: pl.DataFrame) -> Noted:
    """A placeholder that never runs has no energy by which its group's benefit could be scaled to a newcomer."""
    idle = notional.filter(ira=0)["location"].to_list()
    note = (
        f"{some(idle)} is not formed, because its plant never runs in the model. "
        "Give it a notional allocator in supplied_iras.csv to keep it."
    )
    kept = nodes.with_columns(future=pl.col("future") & ~FUTURE_GROUP_NAME.is_in(idle))
    return Noted(kept, [note] if idle else [])


# What the user should know of the model


def notes_on_policies(policies: pl.DataFrame, model: str) -> list[str]:
    unconverged = (
        policies.filter(~pl.col("converged")).select(pl.format("{} {}", "scenario", "case")).to_series()
    )
    if unconverged.is_empty():
        return []
    return [
        f"its benefits rest on policies that have not converged ({some(unconverged.unique().sort())}). "
        f"Raise max_iterations under [models.{model}] in tpm.toml."
    ]


def notes_on_price_cap(samples: pl.DataFrame, energy_deficit_cost: float, model: str) -> list[str]:
    return [
        f"model {model} capped prices at ${cap:,.2f}/MWh before it summed them, but energy_deficit_cost under "
        f"[standard_methods] is ${energy_deficit_cost:,.2f}. Clause 52 is exact only if they are the same."
        for cap in sorted(set(samples["price_cap"]) - {energy_deficit_cost})
    ]


def notes_on_assumptions(assumptions: pl.DataFrame, model: str) -> list[str]:
    ours = assumptions.filter(whose="ours")["assumption"].n_unique()
    if not ours:
        return []
    return [
        f"model {model} rests on {counted(ours, 'default')} of ours, where the Assumptions Book prints nothing. "
        "The table model_assumptions lists them."
    ]


def in_terms_of_its_model(message: str, model: str) -> str:
    """The method's messages name the files of a user's own results, which a modelled investment need not have."""
    message = message.replace("model_results.csv", f"the results of model {model}")
    if "model_nodes.csv" in message:
        message += (
            f" Its nodes are model {model}'s, in the table modelled_nodes; a row in that file overrides one."
        )
    return message
