"""Scenarios, effective peak charges and cliff edges, from the stored averages."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import settings_named
from tpm_pipeline.assets.deeper_connection.charges import BASE_CASE, base_case
from tpm_pipeline.contracts.analysis import (
    CliffEdges,
    CustomerPeakCharges,
    NodeClasses,
    PeakCharges,
    ScenarioCharges,
    ScenarioPeakCharges,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.methods.deeper_connection import scenarios
from tpm_pipeline.methods.deeper_connection.cliff_edges import cliff_edges
from tpm_pipeline.settings import Analysis, DeeperConnection, Scenario
from tpm_pipeline.storage.work import Work

SCENARIO_SETTINGS = settings_named("scenarios")


def _scientia_scenarios() -> dict[str, Scenario]:
    return {name: Scenario.model_validate(each) for name, each in scenarios.scientia_scenarios().items()}


def _scenarios_of_period(work: Work) -> dict[str, Scenario]:
    """Those in tpm.toml that apply to this period, and Scientia's unless they are turned off."""
    work.dependency(SCENARIO_SETTINGS.fact)
    by_name = dict(work.state.settings.scenarios)
    if work.settings(Analysis).scientia_grid:
        by_name |= _scientia_scenarios()
    return {
        name: scenario for name, scenario in by_name.items() if scenario.period in (None, work.partition.name)
    }


def _case_of(name: str, scenario: Scenario, base: scenarios.Case) -> scenarios.Case:
    """The base case with the scenario's changes. An error says which scenario is at fault."""
    try:
        return scenarios.vary(base, **scenario.model_dump(exclude={"period"}))
    except TpmError as error:
        raise TpmError(f"tpm.toml, scenarios.{name}: {error}") from None


def _with_present_value(work: Work, annual_costs: pl.DataFrame) -> pl.DataFrame:
    analysis = work.settings(Analysis)
    return scenarios.with_present_value(annual_costs, analysis.discount_rate, analysis.peak_years)


@dg.multi_asset(
    **stored_tables(
        ScenarioCharges,
        ScenarioPeakCharges,
        PeakCharges,
        CustomerPeakCharges,
        CliffEdges,
        deps=[
            *BASE_CASE,
            NodeClasses,
            settings(DeeperConnection),
            reference(GridAssets),
            settings(Analysis),
            SCENARIO_SETTINGS,
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="2",
)
@for_each_partition
def scenario_charges(work: Work) -> None:
    """The charge under other thresholds and peaks, and where a small change would move it most."""
    work.skip_without(*BASE_CASE, NodeClasses)
    base = base_case(work)
    classes = work.read(NodeClasses)

    charges, peak_costs = [], []
    for name, scenario in _scenarios_of_period(work).items():
        case = _case_of(name, scenario, base)
        charges.append(scenarios.by_class(base, case, classes).with_columns(scenario=pl.lit(name)))
        if scenario.peaks:
            costs = scenarios.cost_of_peak_changes(base, case)
            peak_costs.append(costs.with_columns(scenario=pl.lit(name)))
            if costs.is_empty():
                work.note(
                    [f"Scenario {name} changes no customer's total peak. Loads have AMD, and plant AMI."]
                )

    if charges:
        work.write(ScenarioCharges, pl.concat(charges))
    if peak_costs:
        work.write(ScenarioPeakCharges, _with_present_value(work, pl.concat(peak_costs)))
    work.write(PeakCharges, _with_present_value(work, scenarios.peak_charges(base)))
    work.write(CustomerPeakCharges, _with_present_value(work, scenarios.customer_peak_charges(base)))
    work.write(CliffEdges, cliff_edges(base))
