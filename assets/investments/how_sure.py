"""How sure the register's starting allocations are: the price-quantity method, tried again in other ways."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import VSPD_RUNS
from tpm_pipeline.assets.investments.allocators import Allocators
from tpm_pipeline.assets.investments.inputs import INPUT_FILES, inputs_of
from tpm_pipeline.assets.investments.modelled import MODEL_DEPS, ModelledInvestment
from tpm_pipeline.assets.investments.price_quantity import apply_method, with_own_results
from tpm_pipeline.contracts import how_sure as tables
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.adjustments import AdjustmentEvents
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.simple_method import CustomerVolumes
from tpm_pipeline.contracts.table import Contract, empty
from tpm_pipeline.methods.investments import trials
from tpm_pipeline.methods.investments.allocators import AllocatorsAt, Measure, years_before
from tpm_pipeline.methods.investments.market.clause import Clause
from tpm_pipeline.methods.investments.method_choice import check_clause_exists, choose_method, decision_date
from tpm_pipeline.methods.investments.modelled import as_rows_of
from tpm_pipeline.methods.investments.price_quantity import market_scenarios
from tpm_pipeline.methods.investments.register import Inputs, Investment, investments_in
from tpm_pipeline.methods.investments.trials import Samples, Trial, trial_of
from tpm_pipeline.settings import StandardMethods, Volumes
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import InputOutOfDate, Work

SIGNS_ARE_SURE = Check("signs_are_sure", "No group's benefit has a sign that is in doubt.", warns=True)
CLAUSE_IS_SURE = Check("clause_is_sure", "Chance does not decide between clauses 51 and 52.", warns=True)
_FILES = [table for table in INPUT_FILES if table is not files.CoveredCosts]
Tables = dict[Contract, pl.DataFrame]


class _Findings(NamedTuple):
    """Of one investment."""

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
    results = [each.tables for each in findings]
    all_rows = {
        table: pl.concat([empty(table), *(result[table] for result in results if table in result)])
        for table in work.step.makes
    }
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
    """The register reports what is wrong with an investment's inputs, or keeps its published allocations."""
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
    allocators_at = _remembered_allocators(work, investment, inputs)
    model = None
    if investment.model:
        model = ModelledInvestment(work, investment, investment.model, inputs, allocators_at)
    inputs = model.inputs if model else with_own_results(work, investment, inputs)
    result = apply_method(work, investment, inputs, allocators_at, with_origins=True)
    charged = trial_of(lambda: result)
    if charged.reason:
        raise TpmError(charged.reason)
    assert result.clause
    bench = _Trials(work, investment, allocators_at, result.clause, charged)
    rows = {
        tables.AllocationsByScenario: bench.by_scenario(inputs),
        tables.AllocationsByClause: bench.by_clause(inputs),
    }
    doubt_of_clause = None
    if model:
        samples = bench.samples(model)
        rows[tables.GroupSpreads] = trials.group_spreads(charged, samples)
        rows[tables.AllocationSpreads] = trials.allocation_spreads(charged, samples)
        if trials.clause_is_in_doubt(charged, samples, investment.clause):
            doubt_of_clause = f"{investment.name} (now clause {result.clause.number})"
    frames: Tables = {table: pl.DataFrame(each, infer_schema_length=None) for table, each in rows.items()}
    frames[tables.InvestmentTrials] = pl.DataFrame(bench.log, infer_schema_length=None)
    frames[tables.GroupBenefitOrigins] = result.origins.with_columns(
        npb=pl.col("weight") * pl.col("annual_benefit")
    )
    frames = {table: as_rows_of(table, frame, investment) for table, frame in frames.items() if frame.height}
    return _Findings(frames, doubt_of_clause)


def _remembered_allocators(work: Work, investment: Investment, inputs: Inputs) -> AllocatorsAt:
    """Allocators are the same in every trial, and measuring them can mean reading five years of cases."""
    allocators = Allocators(
        work, investment, years_before(decision_date(investment)), inputs[files.SuppliedIras]
    )
    known: dict[tuple[Measure, frozenset[str]], pl.DataFrame] = {}

    def allocators_at(measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
        asked = measure, frozenset(locations)
        if asked not in known:
            known[asked] = allocators.at_locations(measure, locations)
        return known[asked]

    return allocators_at


@dataclass
class _Trials:
    """One investment's trials. Only each one's groups and allocations are kept, and never its results."""

    work: Work
    investment: Investment
    allocators_at: AllocatorsAt
    clause: Clause
    """The one that applies."""
    charged: Trial
    """The calculation that gives the charges."""
    log: list[dict[str, Any]] = field(default_factory=list)
    """Rows of investment_trials."""

    def by_scenario(self, inputs: Inputs) -> list[dict[str, Any]]:
        scenarios = [name for name, weight in market_scenarios(inputs).items() if weight > 0]
        rows = []
        for name in scenarios:
            trial = self.charged if len(scenarios) == 1 else self._try(trials.in_one_scenario(inputs, name))
            self._record("scenario", name, trial)
            rows += _allocation_rows(trial, scenario=name)
        return rows

    def by_clause(self, inputs: Inputs) -> list[dict[str, Any]]:
        rows = []
        for number in (51, 52):
            trial = (
                self.charged if number == self.clause.number else self._try(inputs, Clause(number, "a trial"))
            )
            self._record("clause", str(number), trial)
            rows += _allocation_rows(trial, clause=number)
        return rows

    def samples(self, model: ModelledInvestment) -> Samples:
        samples = Samples(self._on_other_seeds(model), self._without_each_part(model))
        if not samples.other_seeds:
            self._note(
                f"its spread over seeds is unknown, because model {model.name} has one seed. "
                f"Raise seeds under [models.{model.name}] in tpm.toml."
            )
        if not samples.left_out:
            self._note("its spread over inflow years is unknown, because the model has too few of them.")
        return samples

    def _on_other_seeds(self, model: ModelledInvestment) -> list[Trial]:
        self._record("seed", str(model.samples.filter("gives_charges")["seed"][0]), self.charged)
        on_other_seeds = []
        for seed in model.samples.filter(~pl.col("gives_charges"))["seed"].unique().sort():
            trial = self._try(model.inputs_from(model.samples.filter(seed=seed)))
            self._record("seed", str(seed), trial)
            on_other_seeds.append(trial)
        return on_other_seeds

    def _without_each_part(self, model: ModelledInvestment) -> list[tuple[int, Trial]]:
        """A part is left out of every scenario at once, because they all share its inflows."""
        own_seed = model.samples.filter("gives_charges")
        parts = sorted(set(own_seed.select("first_inflow_year", "last_inflow_year").rows()))
        if len(parts) == 1:
            return []
        left_out = []
        for first, last in parts:
            trial = self._try(model.inputs_from(own_seed.filter(pl.col("first_inflow_year") != first)))
            self._record("inflow_years", f"without {first} to {last}", trial)
            left_out.append((last - first + 1, trial))
        return left_out

    def _try(self, inputs: Inputs, clause: Clause | None = None) -> Trial:
        fixed_clause = clause or self.clause
        return trial_of(
            lambda: apply_method(self.work, self.investment, inputs, self.allocators_at, fixed_clause)
        )

    def _record(self, varied: str, name: str, trial: Trial) -> None:
        row = {"varied": varied, "trial": name, "gives_charges": trial is self.charged}
        self.log.append(row | {"outcome": trial.outcome, "reason": trial.reason})
        if trial.reason and varied in ("seed", "inflow_years"):
            self._note(f"in the trial of {varied.replace('_', ' ')} ({name}), {trial.reason}")

    def _note(self, text: str) -> None:
        self.work.note([f"{self.investment.name}: {text}"])


def _allocation_rows(trial: Trial, **labels: str | int) -> list[dict[str, Any]]:
    return [labels | {"customer": name, "allocation": share} for name, share in trial.allocations.items()]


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
