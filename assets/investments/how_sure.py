"""How sure the register's starting allocations are: the price-quantity method, tried again in other ways."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import VSPD_RUNS
from tpm_pipeline.assets.investments.inputs import INPUT_FILES, inputs_of
from tpm_pipeline.assets.investments.modelled import MODEL_DEPS, ModelledInvestment
from tpm_pipeline.assets.investments.price_quantity import apply_method, with_own_results
from tpm_pipeline.assets.investments.trial_runner import TrialRunner, remembered_allocators
from tpm_pipeline.contracts import how_sure as tables
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.adjustments import AdjustmentEvents
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.methods.investments import trials
from tpm_pipeline.methods.investments.method_choice import check_clause_exists, choose_method
from tpm_pipeline.methods.investments.register import Investment, Tables, as_rows_of, investments_in, stacked
from tpm_pipeline.methods.investments.trials import trial_of
from tpm_pipeline.settings import StandardMethods, Volumes
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import InputOutOfDate, Work

SIGNS_ARE_SURE = Check("signs_are_sure", "No group's benefit has a sign that is in doubt.", warns=True)
CLAUSE_IS_SURE = Check("clause_is_sure", "Chance does not decide between clauses 51 and 52.", warns=True)
_FILES = [table for table in INPUT_FILES if table is not files.CoveredCosts]


class _Findings(NamedTuple):
    """One investment's rows, and its name with its clause if chance may decide that."""

    tables: Tables
    doubt_of_clause: str | None = None


@dg.multi_asset(
    **stored_tables(
        *tables.HOW_SURE_TABLES,
        deps=[
            *MODEL_DEPS,
            CustomerVolumes,
            DatasetCustomerVolumes,
            DraftCustomers,
            Intervals,
            NodeFlows,
            reference(files.InvestmentRegister),
            *[reference(table) for table in _FILES],
            reference(AdjustmentEvents),
            reference(Customers),
            VSPD_RUNS,
            settings(StandardMethods),
            settings(Volumes),
        ],
        checks=[SIGNS_ARE_SURE, CLAUSE_IS_SURE],
        optional=True,
    ),
    group_name="investments",
    code_version="3",
)
@for_each_partition
def how_sure(work: Work) -> None:
    """How each market benefit moves with the seed, the inflow years, the scenario and the clause."""
    register = investments_in(work.reference(files.InvestmentRegister, needed=True).rows)
    investments = [investment for investment in register if _has_market_benefits(work, investment)]
    if not investments:
        raise Skip("no investment in the register has market benefits")
    findings = [_findings_or_a_note(work, investment) for investment in investments]
    all_rows = stacked(work.step.makes, [each.tables for each in findings])
    _check_signs(work, all_rows[tables.GroupSpreads])
    _check_clauses(work, [each.doubt_of_clause for each in findings if each.doubt_of_clause])
    for table, rows in all_rows.items():
        work.write(table, rows)


def _has_market_benefits(work: Work, investment: Investment) -> bool:
    inputs = inputs_of(work, investment, [files.GivenAllocations, files.ModelResults])
    is_given = not inputs[files.GivenAllocations].is_empty()
    choice = choose_method(investment, work.settings(StandardMethods).high_value, is_given)
    has_results = investment.model or investment.vspd_runs or inputs[files.ModelResults].height
    return choice.method == "price_quantity" and bool(has_results)


def _findings_or_a_note(work: Work, investment: Investment) -> _Findings:
    """Bad inputs are only noted here, since investment_charges reports them or keeps the published allocations."""
    try:
        return _findings_of(work, investment)
    except InputOutOfDate:
        raise
    except TpmError:
        work.note(
            [f"{investment.name}: today's inputs give it no allocations, so it has no spreads or trials."]
        )
        return _Findings({})


def _findings_of(work: Work, investment: Investment) -> _Findings:
    check_clause_exists(investment)
    inputs = inputs_of(work, investment, _FILES)
    allocators_at = remembered_allocators(work, investment, inputs)
    model = None
    if investment.model:
        model = ModelledInvestment(work, investment, investment.model, inputs, allocators_at)
    inputs = model.inputs if model else with_own_results(work, investment, inputs)
    result = apply_method(work, investment, inputs, allocators_at, with_origins=True)
    charged = trial_of(lambda: result)
    if charged.reason:
        raise TpmError(charged.reason)
    assert result.clause
    runner = TrialRunner(work, investment, allocators_at, result.clause, charged)
    rows = {
        tables.AllocationsByScenario: runner.by_scenario(inputs),
        tables.AllocationsByClause: runner.by_clause(inputs),
    }
    doubt_of_clause = None
    if model:
        samples = runner.samples(model)
        rows[tables.GroupSpreads] = trials.group_spreads(charged, samples)
        rows[tables.AllocationSpreads] = trials.allocation_spreads(charged, samples)
        if trials.clause_is_in_doubt(charged, samples, investment.clause):
            doubt_of_clause = f"{investment.name} (now clause {result.clause.number})"
    rows[tables.InvestmentTrials] = runner.log
    return _Findings(_as_tables(investment, rows, result.origins), doubt_of_clause)


def _as_tables(
    investment: Investment, rows: Mapping[Any, list[dict[str, Any]]], origins: pl.DataFrame
) -> Tables:
    frames: Tables = {table: pl.DataFrame(each, infer_schema_length=None) for table, each in rows.items()}
    frames[tables.GroupBenefitOrigins] = origins.with_columns(npb=pl.col("weight") * pl.col("annual_benefit"))
    return as_rows_of(investment, {table: frame for table, frame in frames.items() if frame.height})


def _check_clauses(work: Work, doubtful: list[str]) -> None:
    if not doubtful:
        work.check(CLAUSE_IS_SURE, True, "No seed or part of the inflow years puts a clause in doubt.")
        return
    detail = (
        f"Chance may decide whether clause 51 or clause 52 applies to {some(doubtful)}. "
        "The table allocations_by_clause has the allocations under each."
    )
    work.check(CLAUSE_IS_SURE, False, detail)


def _check_signs(work: Work, spreads: pl.DataFrame) -> None:
    doubtful = spreads.filter("sign_in_doubt").group_by("investment", maintain_order=True).agg("group_name")
    if doubtful.is_empty():
        tested = spreads["sign_in_doubt"].count()
        work.check(SIGNS_ARE_SURE, True, f"None is in doubt, of the {tested} whose spread is known.")
        return
    named = "; ".join(f"{investment}'s {some(groups)}" for investment, groups in doubtful.iter_rows())
    detail = (
        f"Chance may decide whether these groups pay: {named}. The table group_spreads has their figures."
    )
    work.check(SIGNS_ARE_SURE, False, detail)
