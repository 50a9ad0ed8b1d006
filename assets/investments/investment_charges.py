"""The investment register: each investment by its own method, adjusted by the ledger of events, by pricing year."""

import dagster as dg

from tpm_pipeline.assets.common import for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import ALL_PERIODS, VSPD_RUNS
from tpm_pipeline.assets.investments.adjustments import Ledger, ledger_problems, read_ledger
from tpm_pipeline.assets.investments.inputs import (
    INPUT_FILES,
    inputs_of,
    rows_for_unknown_investments,
)
from tpm_pipeline.assets.investments.modelled import MODEL_DEPS
from tpm_pipeline.assets.investments.starting_allocations import (
    as_start,
    published_start,
    starting_tables,
)
from tpm_pipeline.assets.simple_method.period_regions import with_settled
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.adjustments import AdjustmentEvents, InvestmentAdjustments
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.investments import (
    BenefitFactors,
    IndividualNpb,
    InvestmentAllocations,
    InvestmentCharges,
    InvestmentGroups,
    InvestmentMethods,
)
from tpm_pipeline.contracts.market import Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.reference import Customers, Investments, Regions
from tpm_pipeline.contracts.simple_method import (
    BranchRegions,
    CustomerAllocations,
    CustomerVolumes,
    InvestmentRegions,
    RegionalNpb,
    SimpleMethodFactors,
)
from tpm_pipeline.methods.investments import charges
from tpm_pipeline.methods.investments.ledger.event_checks import unsized_newcomers
from tpm_pipeline.methods.investments.ledger.history import as_frames, history_of
from tpm_pipeline.methods.investments.ledger.start import Start
from tpm_pipeline.methods.investments.register import (
    Investment,
    Tables,
    as_rows_of,
    investments_in,
    problem_of,
    stacked,
)
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import StandardMethods, Volumes
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

ALLOCATED = Check("shares_sum_to_1", "Each investment's allocations sum to 1 from each date.")
CHARGED = Check("charges_sum_to_covered_cost", "Each year's charges sum to the covered cost, to the cent.")
# A covered cost may have fractions of a cent, and charges do not.
_HALF_A_CENT = 0.00501


@dg.multi_asset(
    **stored_tables(
        InvestmentCharges,
        InvestmentAllocations,
        InvestmentMethods,
        InvestmentGroups,
        IndividualNpb,
        BenefitFactors,
        InvestmentAdjustments,
        deps=[
            InvestmentRegions,
            RegionalNpb,
            SimpleMethodFactors,
            CustomerAllocations,
            *with_settled(BranchRegions, CustomerVolumes, DatasetCustomerVolumes),
            DraftCustomers,
            Intervals,
            NodeFlows,
            Nodes,
            reference(files.InvestmentRegister),
            *[reference(table) for table in INPUT_FILES],
            reference(AdjustmentEvents),
            reference(Investments),
            reference(Customers),
            reference(Regions),
            VSPD_RUNS,
            *MODEL_DEPS,
            settings(StandardMethods),
            settings(Volumes),
            ALL_PERIODS,
        ],
        checks=[ALLOCATED, CHARGED],
        optional=True,
    ),
    group_name="investments",
    code_version="5",
)
@for_each_partition
def investment_charges(work: Work) -> None:
    """Who pays for each investment in the register, in each pricing year."""
    tables = _tables_of_register(work, work.reference(files.InvestmentRegister, needed=True))
    costs = work.reference(files.CoveredCosts).rows
    work.check_sums(
        ALLOCATED, worst_gap(tables[InvestmentAllocations], ["investment", "from_date"], "allocation")
    )
    work.check_sums(CHARGED, charges.gap_to_covered_costs(tables[InvestmentCharges], costs), _HALF_A_CENT)
    for table, rows in tables.items():
        work.write(table, rows)


def _tables_of_register(work: Work, register: Reference) -> Tables:
    """Every investment is tried, so that one run reports all of those that have a problem."""
    investments, ledger = investments_in(register.rows), read_ledger(work)
    stray_rows = rows_for_unknown_investments(work, investments)
    problems_by_row: dict[int, str] = {}
    starts: dict[Investment, Start] = {}
    results: list[Tables] = []
    for investment in investments:
        try:
            charges.check_costs_are_given(inputs_of(work, investment)[files.CoveredCosts])
            tables = starting_tables(work, investment)
            starts[investment] = as_start(published_start(work, investment) or tables)
            results.append(as_rows_of(investment, tables))
        except TpmError as error:
            problems_by_row[investment.row] = problem_of(investment, register.label, error)
    # The ledger may name any investment's customers, so it can be checked only once all of them are known.
    if not problems_by_row:
        names = {investment.name for investment in investments}
        refuse(stray_rows + ledger_problems(work, ledger, starts.values(), names))
    for investment, start in starts.items():
        try:
            results.append(as_rows_of(investment, _through_time(work, investment, start, ledger)))
        except TpmError as error:
            problems_by_row[investment.row] = problem_of(investment, register.label, error)
    refuse(stray_rows + [problems_by_row[row] for row in sorted(problems_by_row)])
    work.note(unsized_newcomers(ledger.implied, ledger.listed, list(starts.values())))
    return stacked(work.step.makes, results)


def _through_time(work: Work, investment: Investment, start: Start, ledger: Ledger) -> Tables:
    inputs = inputs_of(work, investment)
    costs, estimated = inputs[files.CoveredCosts], set(inputs[files.SuppliedIras]["customer"])
    first_day = charges.first_day_charged(costs, investment.commissioned)
    history = history_of(
        investment.name, start, ledger.events_for(investment.name), first_day, ledger.areas, estimated
    )
    work.note(history.notes)
    allocations, adjustments = as_frames(history)
    return {
        InvestmentCharges: charges.yearly_charges(allocations, costs, investment.commissioned),
        InvestmentAllocations: allocations,
        InvestmentAdjustments: adjustments,
    }
