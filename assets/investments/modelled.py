"""Reading the model that an investment in the register names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tpm_pipeline.assets.common.declare import Dependency
from tpm_pipeline.assets.common.inputs import settings_named
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market_model.comparison import ComparedBinding, ComparedResults, ComparedSamples
from tpm_pipeline.contracts.market_model.nodes import (
    ModelAssumptions,
    ModelledNeighbours,
    ModelledNodes,
    ModelledSides,
)
from tpm_pipeline.contracts.market_model.results import ModelPolicies
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.investments import modelled
from tpm_pipeline.methods.investments.allocators import AllocatorsAt
from tpm_pipeline.methods.investments.horizon import calculation_years
from tpm_pipeline.methods.investments.market.lce import check_lce_inputs
from tpm_pipeline.methods.investments.register import Inputs, Investment, Tables, as_rows_of
from tpm_pipeline.methods.market_model.hand_over import as_binding_constraints, as_model_results
from tpm_pipeline.settings import Model, StandardMethods
from tpm_pipeline.storage.records import Partition, Scope
from tpm_pipeline.storage.work import Work

_YEARS_AT_A_TIME = 4
NEEDED_TO_CHECK: list[Contract] = [files.ModelResults, files.BindingConstraints, files.ScenarioWeights]
ALL_MODELS = settings_named("models")
MODEL_DEPS: list[Dependency] = [
    ComparedSamples,
    ComparedResults,
    ComparedBinding,
    ModelledNodes,
    ModelledSides,
    ModelledNeighbours,
    ModelAssumptions,
    ModelPolicies,
    ALL_MODELS,
]


def _named_model(models: Mapping[str, Model], name: str) -> Model:
    if name not in models:
        raise TpmError(
            f"tpm.toml has no [models.{name}]. Add it, or correct the model in the register.{nearest(name, models)}"
        )
    if not models[name].is_of_an_investment:
        raise TpmError(
            f"model {name} is a JADE folder as it stands, with no factual and counterfactual. "
            f"Give it hvdc_north_mw, hvdc_south_mw or a constraint under [models.{name}] in tpm.toml."
        )
    return models[name]


def _scenarios_of(model: Model) -> list[str]:
    return list(dict.fromkeys(scenario for scenario, _ in model.cases))


def check_model_suits(investment: Investment, name: str, models: Mapping[str, Model], inputs: Inputs) -> None:
    """All that can be told without the model's results. `inputs` need only the files in NEEDED_TO_CHECK."""
    modelled.check_there_are_no_other_results(investment, inputs)
    model = _named_model(models, name)
    assert model.start_year
    modelled.check_years_are_modelled(investment, range(model.start_year, model.start_year + model.years))
    modelled.check_weights_are_of_its_scenarios(inputs[files.ScenarioWeights], name, _scenarios_of(model))


@dataclass
class ModelledInvestment:
    """An investment's inputs as its model gives them, for any sample of its seeds and inflow years."""

    work: Work
    investment: Investment
    name: str
    """The model's."""
    own_inputs: Inputs
    """The user's rows."""
    allocators_at: AllocatorsAt

    def __post_init__(self) -> None:
        self.work.dependency(ALL_MODELS.fact)
        models = self.work.state.settings.models
        check_model_suits(self.investment, self.name, models, self.own_inputs)
        if lacking := sorted(set(_scenarios_of(models[self.name])) - set(self.samples["scenario"])):
            raise TpmError(f"model {self.name} has no results for {lacking[0]}. `tpm status` says why.")
        self.notes: list[str] = []
        self._left_out: list[str] = []
        """Small nodes that have no customer."""
        self.inputs = self._inputs_of_charges()
        """The user's rows and the model's, with the results of the seed that gives the charges."""

    @cached_property
    def samples(self) -> pl.DataFrame:
        return self._read(ComparedSamples)

    def inputs_from(self, samples: pl.DataFrame) -> Inputs:
        """With the mean results of these rows of compared_samples in place of those that give the charges."""
        return self._with_results(self.inputs, self._mean_results(samples))

    def notes_on_model(self) -> list[str]:
        deficit_cost = self.work.settings(StandardMethods).energy_deficit_cost
        return [
            *modelled.notes_on_policies(self._read(ModelPolicies), self.name),
            *modelled.notes_on_price_cap(self.samples, deficit_cost, self.name),
            *modelled.notes_on_assumptions(self._read(ModelAssumptions), self.name),
            *self.notes,
        ]

    def _inputs_of_charges(self) -> Inputs:
        results = self._mean_results(self.samples.filter("gives_charges"))
        nodes = self._nodes(results)
        energy = modelled.mean_annual_energy(results, nodes)
        without_customers = self._keep_notes(modelled.nodes_without_customers(energy, self.allocators_at))
        self._left_out = without_customers["node"].to_list()
        supplied = self.own_inputs[files.SuppliedIras]
        notional = modelled.notional_allocators(energy, supplied)
        regions = modelled.regions_in_force(
            self._read(ModelledNeighbours), self.own_inputs[files.ModelledRegions], nodes
        )
        drafted: Tables = {
            files.ModelNodes: self._keep_notes(modelled.without_idle_future_groups(nodes, notional)),
            files.ConstraintSides: self._sides(nodes),
            files.ModelledRegions: regions,
            files.SuppliedIras: pl.concat([supplied, notional], how="diagonal"),
        }
        return self._with_results({**self.own_inputs, **as_rows_of(self.investment, drafted)}, results)

    def _nodes(self, results: pl.DataFrame) -> pl.DataFrame:
        drafts = self._read(ModelledNodes)
        own = self.work.reference(files.ModelNodes).rows.filter(investment=self.investment.name)
        check_lce_inputs(results.clear(), own)  # a model gives no lce, so only the shares are checked
        nodes = self._keep_notes(modelled.nodes_with_overrides(drafts, own, self.name))
        modelled.check_new_regions_have_sides(
            nodes, drafts, self.own_inputs[files.ConstraintSides], self.name
        )
        return nodes

    def _sides(self, nodes: pl.DataFrame) -> pl.DataFrame:
        own, binding = self.own_inputs[files.ConstraintSides], set(self._binding["constraint_name"])
        return self._keep_notes(
            modelled.sides_in_force(self._read(ModelledSides), own, nodes, binding, self.name)
        )

    def _with_results(self, inputs: Inputs, results: pl.DataFrame) -> Inputs:
        results = results.filter(~pl.col("node").is_in(self._left_out))
        binding = modelled.binding_with_sides(self._binding, inputs[files.ConstraintSides])
        binding = as_binding_constraints(binding, results)
        return {**inputs, files.ModelResults: results, files.BindingConstraints: binding}

    def _mean_results(self, samples: pl.DataFrame) -> pl.DataFrame:
        """The parts of a scenario can be a million rows, so they are read and summed a few years at a time."""
        years = calculation_years(self.investment.commissioned, self.investment.life_years)
        means = []
        for scenario in self._partitions("comparison"):
            parts = samples.filter(scenario=scenario.key["scenario"])
            for start in range(0, len(years), _YEARS_AT_A_TIME):
                sums = self.work.read_part(
                    ComparedResults,
                    scenario,
                    pl.col("seed").is_in(parts["seed"].to_list()),
                    pl.col("first_inflow_year").is_in(parts["first_inflow_year"].to_list()),
                    pl.col("year").is_in(list(years[start : start + _YEARS_AT_A_TIME])),
                )
                means.append(as_model_results(sums, parts))
        return pl.concat(means)

    @cached_property
    def _binding(self) -> pl.DataFrame:
        return self._read(ComparedBinding)

    def _partitions(self, scope: Scope) -> list[Partition]:
        return [part for part in self.work.state.partitions(scope) if part.key["model"] == self.name]

    def _read(self, table: Contract) -> pl.DataFrame:
        parts = self._partitions(self.work.state.maker[table].scope)
        return pl.concat(self.work.read_part(table, part) for part in parts)

    def _keep_notes(self, noted: modelled.Noted) -> pl.DataFrame:
        self.notes += noted.notes
        return noted.rows
