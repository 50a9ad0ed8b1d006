"""An investment's starting allocations: as today's inputs give them, and as they were published."""

from datetime import date, timedelta

import polars as pl

from tpm_pipeline.assets.investments.benefits import benefits_of
from tpm_pipeline.assets.investments.inputs import inputs_of, note_unused_rows
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.calendar import add_months, first_day
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investments import (
    BenefitFactors,
    IndividualNpb,
    InvestmentGroups,
    InvestmentMethods,
)
from tpm_pipeline.methods.investments import method_choice
from tpm_pipeline.methods.investments.benefit_factors import benefit_factors
from tpm_pipeline.methods.investments.ledger.start import Start
from tpm_pipeline.methods.investments.register import Investment, Tables, as_rows_of
from tpm_pipeline.settings import StandardMethods
from tpm_pipeline.storage.frozen import published_rows
from tpm_pipeline.storage.work import InputOutOfDate, Work


def _measured_to(investment: Investment, last_month: str | None) -> date:
    """Given allocations are taken to be as at the commissioning."""
    return first_day(add_months(last_month, 1)) - timedelta(days=1) if last_month else investment.commissioned


def _from_todays_inputs(work: Work, investment: Investment) -> Tables:
    inputs = inputs_of(work, investment)
    choice = method_choice.choose_method(
        investment,
        work.settings(StandardMethods).high_value,
        has_given_allocations=not inputs[files.GivenAllocations].is_empty(),
    )
    method_choice.check_clause_exists(investment)
    note_unused_rows(work, investment, choice.method, inputs)
    benefits = benefits_of(work, investment, choice.method, inputs)
    method = method_choice.describe(choice, benefits.detail)
    tables: Tables = {
        InvestmentMethods: method.with_columns(measured_to=_measured_to(investment, benefits.last_month)),
        InvestmentGroups: benefits.groups,
        IndividualNpb: benefits.individual_npb,
        BenefitFactors: benefit_factors(benefits),
    }
    return as_rows_of(investment, tables)


def published_start(work: Work, investment: Investment) -> Tables | None:
    """The rows that publishing locked. The store puts them back in place of today's, and notes any drift."""
    tables = published_rows(work.state, "investment", investment.name)
    if tables:
        methods = tables[InvestmentMethods]
        tables[InvestmentMethods] = methods.with_columns(
            pl.col("measured_to").fill_null(investment.commissioned)
        )
    return tables


def starting_tables(work: Work, investment: Investment) -> Tables:
    """From today's inputs. A published investment needs none of them any more."""
    try:
        return _from_todays_inputs(work, investment)
    except TpmError as error:
        published = published_rows(work.state, "investment", investment.name)
        if published is None or isinstance(error, InputOutOfDate):
            raise
        work.note(
            [f"{investment.name} keeps its published allocations, unchecked against today's inputs: {error}"]
        )
        return published


def as_start(tables: Tables) -> Start:
    method, measured_to = tables[InvestmentMethods].select("method", "measured_to").row(0)
    return Start(method, measured_to, tables[InvestmentGroups], tables[IndividualNpb], tables[BenefitFactors])
