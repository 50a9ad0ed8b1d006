"""Reading what the price-quantity method needs for an investment in the register."""

from tpm_pipeline.assets.investments.allocators import Allocators
from tpm_pipeline.assets.investments.inputs import customers_of_class
from tpm_pipeline.assets.investments.modelled import ModelledInvestment
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.allocators import AllocatorsAt
from tpm_pipeline.methods.investments.groups import Benefits, individual_npb
from tpm_pipeline.methods.investments.market.clause import Clause
from tpm_pipeline.methods.investments.market.lce import check_lce_inputs
from tpm_pipeline.methods.investments.market.model import (
    check_each_point_has_one_connection_location,
    named_constraints,
)
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply
from tpm_pipeline.methods.investments.modelled import in_terms_of_its_model
from tpm_pipeline.methods.investments.price_quantity import PriceQuantity, price_quantity
from tpm_pipeline.methods.investments.register import Inputs, Investment, standard_method_rate
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.storage.work import Work


def by_price_quantity_method(
    work: Work, investment: Investment, inputs: Inputs, allocators: Allocators
) -> Benefits:
    if investment.model:
        model = ModelledInvestment(work, investment, investment.model, inputs, allocators.at_locations)
        work.note(f"{investment.name}: {note}" for note in model.notes_on_model())
        inputs = model.inputs
    else:
        inputs = with_own_results(work, investment, inputs)
    result = apply_method(work, investment, inputs, allocators.at_locations)
    # The report finds the model by these words, in how_sure.js.
    detail = f"model {investment.model}; {result.detail}" if investment.model else result.detail
    individual = individual_npb(result.groups, result.members)
    return Benefits(result.groups, individual, allocators.energy_by_location(), detail)


def with_own_results(work: Work, investment: Investment, inputs: Inputs) -> Inputs:
    """For an investment without a model: its rows of model_results.csv, or its pair of vSPD runs."""
    _check_rows_of_market_model(work, investment)
    return _with_vspd_results(work, investment.vspd_runs, inputs) if investment.vspd_runs else inputs


def apply_method(
    work: Work,
    investment: Investment,
    inputs: Inputs,
    allocators_at: AllocatorsAt,
    fixed_clause: Clause | None = None,
    with_origins: bool = False,
) -> PriceQuantity:
    self_supply = _self_supply(work.settings(StandardMethods), investment)
    industrial = set(customers_of_class(work, "industrial")["customer"])
    try:
        return price_quantity(
            investment, inputs, allocators_at, industrial, self_supply, fixed_clause, with_origins
        )
    except TpmError as error:
        if investment.model:
            raise type(error)(in_terms_of_its_model(str(error), investment.model)) from None
        raise


def _self_supply(settings: StandardMethods, investment: Investment) -> SelfSupply:
    return SelfSupply(
        energy_deficit_cost=settings.energy_deficit_cost,
        capacity_deficit_cost=settings.capacity_deficit_cost,
        carbon_price=settings.carbon_price,
        discount_rate=standard_method_rate(investment, settings.discount_rate),
    )


def _check_rows_of_market_model(work: Work, investment: Investment) -> None:
    """The checks that name a row, and so need the files as they were read."""
    results = work.reference(files.ModelResults).rows.filter(investment=investment.name)
    nodes = work.reference(files.ModelNodes).rows.filter(investment=investment.name)
    check_each_point_has_one_connection_location(nodes)
    check_lce_inputs(results, nodes)


def _with_vspd_results(work: Work, stem: str, inputs: Inputs) -> Inputs:
    """A pair of vSPD runs takes the place of model_results.csv and binding_constraints.csv."""
    _check_there_are_no_other_results(inputs)
    modelled_constraints = set(named_constraints(inputs[files.ConstraintSides]))
    return {**inputs, **vspd_pair.read(stem, work.reference_rows, modelled_constraints)}


def _check_there_are_no_other_results(inputs: Inputs) -> None:
    if inputs[files.ModelResults].height or inputs[files.BindingConstraints].height:
        raise TpmError(
            "it has vspd_runs, and rows in model_results.csv or binding_constraints.csv too. Keep one."
        )
