"""What can be told of the register's modelled investments before their models are solved, which can take hours."""

import polars as pl

from tpm_pipeline.assets.investments.modelled import NEEDED_TO_CHECK, check_model_suits
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.investments.method_choice import choose_method
from tpm_pipeline.methods.investments.register import Investment, applies_to, investments_in, problem_of
from tpm_pipeline.storage.frozen import published_rows
from tpm_pipeline.storage.state import State


def check_models_suit_the_register(state: State) -> None:
    """Refuse now, in the register's words, what it would refuse once the models had been solved."""
    register = state.references.read(files.InvestmentRegister)
    problems = []
    for investment in investments_in(register.rows):
        if not investment.model or not _needs_its_model(state, investment):
            continue
        inputs = {table: _rows_of(state, table, investment) for table in NEEDED_TO_CHECK}
        try:
            check_model_suits(investment, investment.model, state.settings.models, inputs)
        except TpmError as error:
            problems.append(problem_of(investment, register.label, error))
    refuse(problems)


def _needs_its_model(state: State, investment: Investment) -> bool:
    """One that is published keeps its allocations, whatever has become of its model."""
    is_given = not _rows_of(state, files.GivenAllocations, investment).is_empty()
    choice = choose_method(investment, state.settings.standard_methods.high_value, is_given)
    return choice.method == "price_quantity" and published_rows(state, "investment", investment.name) is None


def _rows_of(state: State, table: Contract, investment: Investment) -> pl.DataFrame:
    return state.references.read(table).rows.filter(applies_to(investment))
