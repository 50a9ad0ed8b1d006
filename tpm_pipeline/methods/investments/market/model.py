"""What the user gives of a market model (Assumptions Book 3.3.6.4 to 3.3.6.6), and the checks that it agrees."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.methods.investments.horizon import Horizon
from tpm_pipeline.methods.investments.register import Inputs, check_names_are_known, names_in
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

BLOCK = ["scenario", "year", "block"]
IS_ON_HVDC_LINK = pl.col("constraint_name").str.contains("^(HVDC|BEN_HAY|HAY_BEN)")
# New Zealand names a point of connection by its substation, its voltage and a number, as in GLN0331.
_SUBSTATION = pl.col("location").str.extract(r"^([A-Z]{3})\d{4}$")


class MarketModel(NamedTuple):
    results: pl.DataFrame
    nodes: pl.DataFrame
    binding: pl.DataFrame
    sides: pl.DataFrame
    regions: pl.DataFrame


def market_model(inputs: Inputs) -> MarketModel:
    return MarketModel(
        results=inputs[files.ModelResults],
        nodes=with_locations(inputs[files.ModelNodes]).with_columns(pl.col("new_share").fill_null(0)),
        binding=inputs[files.BindingConstraints],
        sides=inputs[files.ConstraintSides],
        regions=inputs[files.ModelledRegions],
    )


def with_locations(nodes: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 416: each node's point of connection, and the connection location that holds that point."""
    nodes = nodes.with_columns(pl.col("location").fill_null(POINT_OF_CONNECTION))
    return nodes.with_columns(connection_location=pl.coalesce("connection_location", _SUBSTATION, "location"))


def check_each_point_has_one_connection_location(nodes: pl.DataFrame) -> None:
    """`nodes` are one investment's rows of model_nodes.csv, each with its `row`."""
    located = with_locations(nodes).with_columns(
        pl.first("row", "connection_location").over("location").name.prefix("first_")
    )
    differs = pl.col("connection_location") != pl.col("first_connection_location")
    refuse(
        [
            f"model_nodes.csv, row {conflict['row']}: {conflict['location']} is in the connection location "
            f"{conflict['connection_location']}, but row {conflict['first_row']} has it in "
            f"{conflict['first_connection_location']}. Give both the same connection_location."
            for conflict in located.filter(differs).iter_rows(named=True)
        ]
    )


def named_constraints(sides: pl.DataFrame) -> pl.Series:
    """Every constraint that constraint_sides.csv mentions."""
    return pl.concat([sides["constraint_name"], sides["unless"].drop_nulls()])


def with_binding_in_every_year(model: MarketModel, horizon: Horizon) -> MarketModel:
    """A pair of vSPD runs has no scenario or year: what binds in it binds in all of them."""
    return model._replace(binding=model.binding.drop("scenario", "year").join(horizon.weights, how="cross"))


def check_model(model: MarketModel, from_vspd: bool) -> None:
    _check_nodes_are_listed(model)
    _check_regions_have_nodes(model)
    _check_both_cases_are_given(model.results)
    _check_future_nodes_have_new_plant(model.nodes)
    _check_constraints_bind_in_known_blocks(model)
    # vSPD lists all that binds, most of which has nothing to do with the investment.
    if not from_vspd and model.sides.height:
        _check_constraints_are_spelt_alike(model)
        _check_binding_constraints_have_sides(model)


def _check_nodes_are_listed(model: MarketModel) -> None:
    active = model.results.filter(pl.any_horizontal(pl.col("load_mw", "generation_mw") != 0))
    check_names_are_known(
        active["node"], model.nodes["node"], used_in="its results", listed_in="model_nodes.csv"
    )


def _check_regions_have_nodes(model: MarketModel) -> None:
    known = model.nodes["region"]
    check_names_are_known(
        model.sides["region"], known, used_in="constraint_sides.csv", listed_in="model_nodes.csv"
    )
    for region, adjacent in model.regions.select("region", "adjacent").iter_rows():
        names = pl.Series([region, *names_in(adjacent)])
        check_names_are_known(names, known, used_in="modelled_regions.csv", listed_in="model_nodes.csv")


def _check_both_cases_are_given(results: pl.DataFrame) -> None:
    if results["case"].n_unique() < 2:
        raise TpmError("model_results.csv needs both its factual and its counterfactual. Add the other.")


def _check_future_nodes_have_new_plant(nodes: pl.DataFrame) -> None:
    refuse(
        [
            f"{node} is in a future group, but has no new_share. Give it in model_nodes.csv."
            for node in nodes.filter("future", pl.col("new_share") == 0)["node"]
        ]
    )


def _check_constraints_bind_in_known_blocks(model: MarketModel) -> None:
    if (unknown := model.binding.join(model.results, on=BLOCK, how="anti", nulls_equal=True)).height:
        block = " ".join(str(part) for part in unknown.select(BLOCK).row(0) if part)
        raise TpmError(f"a constraint binds in {block}, which is not a block of its results. Correct it.")


def _check_binding_constraints_have_sides(model: MarketModel) -> None:
    """A constraint on the HVDC link needs none: it may be listed only to keep the islands' groups apart."""
    check_names_are_known(
        model.binding.filter(~IS_ON_HVDC_LINK)["constraint_name"],
        named_constraints(model.sides),
        used_in="binding_constraints.csv",
        listed_in="constraint_sides.csv",
    )


def _check_constraints_are_spelt_alike(model: MarketModel) -> None:
    """A slip of case or punctuation in an `unless` would silently switch its exception off."""
    named = set(named_constraints(model.sides))
    by_letters = {_letters_of(name): name for name in named}
    problems = []
    for name in sorted(set(model.binding["constraint_name"]) - named):
        if like := by_letters.get(_letters_of(name)):
            problems.append(f"'{name}' binds, but constraint_sides.csv has '{like}'. Spell them alike.")
    refuse(problems)


def _letters_of(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
