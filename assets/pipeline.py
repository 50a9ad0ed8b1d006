"""Every step, in the order in which they run."""

from tpm_pipeline.contracts import investment_inputs, reference
from tpm_pipeline.contracts import other_methods as other_inputs
from tpm_pipeline.contracts import rentals as rental_inputs
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.methods.measures import version as measure_version
from tpm_pipeline.storage.market_index import Progress
from tpm_pipeline.storage.state import State, quietly
from tpm_pipeline.storage.study import Study

from . import (
    analysis,
    benefits,
    boundaries,
    customers,
    datasets,
    deeper_connection,
    generator_tariffs,
    ingest,
    irish_tariff,
    measures,
    register,
    rentals,
    settled_regions,
    simple_method,
    stability,
    tracing,
    volumes,
)
from .manifest import manifest_of
from .report import report_after
from .warehouse import warehouse_of

_BY_MONTH = [
    ingest.ingest,
    datasets.metered_volumes,
    datasets.dispatch_volumes,
    datasets.final_prices,
    customers.supply_points,
    customers.draft_customers,
    # These five take turns over the month's intervals, which only neighbours can.
    tracing.flow_traces,
    volumes.node_days,
    simple_method.regional_contributions,
    rentals.branch_rentals,
    rentals.ftr_rentals,
    volumes.dataset_volumes,
    measures.compared_traces,
    datasets.volume_reconciliation,
    tracing.interval_traces,
    rentals.rental_allocations,
]
_IN_NO_PERIOD = [
    *(datasets.final_prices, datasets.volume_reconciliation, tracing.interval_traces),
    *(rentals.branch_rentals, rentals.ftr_rentals, rentals.rental_allocations),
]
_BY_PERIOD = [
    tracing.coverage,
    tracing.mean_flow_allocations,
    volumes.node_peaks,
    customers.node_customers,
    deeper_connection.asset_hhi,
    deeper_connection.deeper_connection_charges,
    settled_regions.settled_nodes,
    simple_method.regional_npb,
    simple_method.simple_method_factors,
    simple_method.customer_allocations,
    simple_method.benefit_based_charges,
    analysis.node_classes,
    analysis.scenario_charges,
    stability.yearly_flows,
    stability.yearly_hhi,
    stability.yearly_charges,
    boundaries.region_tests,
    measures.measure_usage,
    generator_tariffs.generator_tariffs,
]
_RESULTS = [
    *_BY_MONTH,
    *_BY_PERIOD,
    manifest_of(_BY_PERIOD, [step for step in _BY_MONTH if step not in _IN_NO_PERIOD]),
    boundaries.regions_draft,
    register.investment_charges,
    rentals.regional_rental_allocations,
    irish_tariff.irish_bills,
    customers.customers_draft,
]
WAREHOUSE = warehouse_of(_RESULTS)
STEPS = [*_RESULTS, WAREHOUSE, report_after(WAREHOUSE)]
REFERENCES: list[Contract] = [
    reference.Customers,
    reference.GridAssets,
    reference.Regions,
    reference.Investments,
    reference.IraOverrides,
    investment_inputs.Interfaces,
    investment_inputs.InvestmentRegister,
    *benefits.INPUTS,
    *(
        rental_inputs.FtrPatterns,
        rental_inputs.RentalsReceived,
        rental_inputs.ConnectionAssets,
        rental_inputs.RentalAllocators,
    ),
    *(other_inputs.Generators, other_inputs.BranchLengths, other_inputs.TariffRates),
    *(other_inputs.DemandAccounts, other_inputs.MeterReadings, other_inputs.UnitTrips),
]


def state_of(study: Study, progress: Progress = quietly, look_only: bool = False) -> State:
    return State(study, STEPS, measure_version, progress, look_only)


def check_references(state: State) -> list[str]:
    """Read every reference file, and refuse with all of their problems at once. Returns notes on them."""
    wanted = {name_of(table): table for table in REFERENCES}
    wanted |= {period.region_map: reference.Regions for period in state.settings.periods.values()}
    notes, problems = state.references.strangers(set(wanted)), []
    for name, table in wanted.items():
        try:
            notes += state.references.read(table, name).notes
        except TpmError as error:
            problems.append(str(error))
    refuse(list(dict.fromkeys(problems)))
    return notes
