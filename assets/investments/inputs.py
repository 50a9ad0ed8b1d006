"""Reading the register's reference files for one investment."""

from collections.abc import Iterable

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.methods.investments.method_choice import Method
from tpm_pipeline.methods.investments.register import Inputs, Investment, applies_to
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.storage.work import Work

_EVERY_METHOD: list[Method] = ["simple", "resiliency", "price_quantity", "given"]
# Each file that has rows by investment, and the methods that use it.
INPUT_FILES: dict[Contract, list[Method]] = {
    files.CoveredCosts: _EVERY_METHOD,
    files.ModelResults: ["price_quantity"],
    files.ModelNodes: ["price_quantity"],
    files.BindingConstraints: ["price_quantity"],
    files.ConstraintSides: ["price_quantity"],
    files.ModelledRegions: ["price_quantity"],
    files.ScenarioWeights: ["price_quantity"],
    files.Outages: ["price_quantity"],
    files.DurationCurves: ["price_quantity"],
    files.SuppliedBenefits: ["price_quantity"],
    files.SuppliedIras: ["resiliency", "price_quantity"],
    files.GivenAllocations: ["given"],
    files.NewCustomers: _EVERY_METHOD,
}
# The files whose rows keep their `row`, so that the methods' errors can name it.
_NUMBERED = (files.ScenarioWeights, files.Outages, files.DurationCurves, files.SuppliedBenefits)


def inputs_of(work: Work, investment: Investment, tables: Iterable[Contract] = INPUT_FILES) -> Inputs:
    """Its rows in each file."""
    inputs = {table: work.reference(table).rows.filter(applies_to(investment)) for table in tables}
    return {table: rows if table in _NUMBERED else rows.drop("row") for table, rows in inputs.items()}


def rows_for_unknown_investments(work: Work, investments: list[Investment]) -> list[str]:
    """The problems with rows that name an investment that is not in the register."""
    names = {investment.name for investment in investments}
    problems: list[str] = []
    for table in INPUT_FILES:
        problems += work.reference(table).unknown("investment", names, "the register")
    return problems


def note_unused_rows(work: Work, investment: Investment, method: Method, inputs: Inputs) -> None:
    work.note(
        f"{investment.name}: its rows in {name_of(table)}.csv are not used, since its method is {method}."
        for table, used_by in INPUT_FILES.items()
        if inputs[table].height and method not in used_by
    )
    if investment.model and method != "price_quantity":
        work.note(
            [f"{investment.name}: its model {investment.model} is not used, since its method is {method}."]
        )


def customers_of_class(work: Work, customer_class: str) -> pl.DataFrame:
    """The customer and location of each row of customers.csv that has this class."""
    customers = work.reference(Customers).rows
    of_class = customers.filter(pl.col("customer_class").str.to_lowercase() == customer_class)
    return of_class.select("customer", location=POINT_OF_CONNECTION)
