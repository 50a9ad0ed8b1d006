"""Reading what the price-quantity method needs for an investment in the register."""

from tpm_pipeline.assets.investments.allocators import Allocators
from tpm_pipeline.assets.investments.inputs import customers_of_class
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.groups import Benefits, individual_npb
from tpm_pipeline.methods.investments.market.lce import check_lce_inputs
from tpm_pipeline.methods.investments.market.model import (
    check_each_point_has_one_connection_location,
    named_constraints,
)
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply
from tpm_pipeline.methods.investments.price_quantity import price_quantity
from tpm_pipeline.methods.investments.register import Inputs, Investment, standard_method_rate
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.storage.work import Work


def by_price_quantity_method(
    work: Work, investment: Investment, inputs: Inputs, allocators: Allocators
) -> Benefits:
    _check_rows_of_market_model(work, investment)
    if investment.vspd_runs:
        inputs = _with_vspd_results(work, investment.vspd_runs, inputs)
    self_supply = _self_supply(work.settings(StandardMethods), investment)
    industrial = set(customers_of_class(work, "industrial")["customer"])
    groups, members, detail = price_quantity(
        investment, inputs, allocators.at_locations, industrial, self_supply
    )
    return Benefits(groups, individual_npb(groups, members), allocators.energy_by_location(), detail)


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
