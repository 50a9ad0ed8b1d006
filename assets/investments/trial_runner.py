"""Applying the price-quantity method to one investment again, with one thing varied each time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from tpm_pipeline.assets.investments.allocators import allocators_of
from tpm_pipeline.assets.investments.modelled import ModelledInvestment
from tpm_pipeline.assets.investments.price_quantity import apply_method
from tpm_pipeline.methods.investments import trials
from tpm_pipeline.methods.investments.allocators import AllocatorsAt, Measure
from tpm_pipeline.methods.investments.market.clause import Clause
from tpm_pipeline.methods.investments.price_quantity import market_scenarios
from tpm_pipeline.methods.investments.register import Inputs, Investment
from tpm_pipeline.methods.investments.trials import Samples, Trial, trial_of
from tpm_pipeline.storage.work import Work


def remembered_allocators(work: Work, investment: Investment, inputs: Inputs) -> AllocatorsAt:
    """Allocators are the same in every trial, and measuring them can mean reading five years of cases."""
    allocators = allocators_of(work, investment, inputs)
    known: dict[tuple[Measure, frozenset[str]], pl.DataFrame] = {}

    def allocators_at(measure: Measure, locations: Sequence[str]) -> pl.DataFrame:
        asked = measure, frozenset(locations)
        if asked not in known:
            known[asked] = allocators.at_locations(measure, locations)
        return known[asked]

    return allocators_at


@dataclass
class TrialRunner:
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
