"""The investment register: each investment by its own method, adjusted for new customers, by pricing year."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import ALL_PERIODS, VSPD_RUNS
from tpm_pipeline.assets.investments.benefits import benefits_of
from tpm_pipeline.assets.investments.inputs import (
    INPUT_FILES,
    inputs_of,
    note_unused_rows,
    rows_for_unknown_investments,
)
from tpm_pipeline.assets.simple_method.period_regions import with_settled
from tpm_pipeline.contracts import investment_inputs as files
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
from tpm_pipeline.contracts.table import Contract, conform
from tpm_pipeline.methods.investments import charges, method_choice
from tpm_pipeline.methods.investments.adjustments import adjust_for_new_customers
from tpm_pipeline.methods.investments.benefit_factors import benefit_factors
from tpm_pipeline.methods.investments.register import Investment, investments_in
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import StandardMethods, Volumes
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

Tables = dict[Contract, pl.DataFrame]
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
            reference(Investments),
            reference(Customers),
            reference(Regions),
            VSPD_RUNS,
            settings(StandardMethods),
            settings(Volumes),
            ALL_PERIODS,
        ],
        checks=[ALLOCATED, CHARGED],
        optional=True,
    ),
    group_name="investments",
    code_version="2",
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
    investments = investments_in(register.rows)
    problems = rows_for_unknown_investments(work, investments)
    results: list[Tables] = []
    for investment in investments:
        try:
            results.append(_named(investment, _tables_of_investment(work, investment)))
        except TpmError as error:
            problems.append(f"{register.label}, row {investment.row}: {investment.name}: {error}")
    refuse(problems)
    return {table: pl.concat(result[table] for result in results) for table in results[0]}


def _tables_of_investment(work: Work, investment: Investment) -> Tables:
    inputs = inputs_of(work, investment)
    choice = method_choice.choose_method(
        investment,
        work.settings(StandardMethods).high_value,
        has_given_allocations=not inputs[files.GivenAllocations].is_empty(),
    )
    method_choice.check_clause_exists(investment)
    charges.check_costs_are_given(inputs[files.CoveredCosts])
    note_unused_rows(work, investment, choice.method, inputs)

    benefits = benefits_of(work, investment, choice.method, inputs)
    factors = benefit_factors(benefits)
    allocations, notes = adjust_for_new_customers(investment, inputs[files.NewCustomers], benefits, factors)
    work.note(notes)
    return {
        InvestmentCharges: charges.yearly_charges(allocations, inputs[files.CoveredCosts]),
        InvestmentAllocations: allocations,
        InvestmentMethods: method_choice.describe(choice, benefits.detail),
        InvestmentGroups: benefits.groups,
        IndividualNpb: benefits.individual_npb,
        BenefitFactors: factors,
    }


def _named(investment: Investment, tables: Tables) -> Tables:
    """With the investment's name, and only the contracts' columns, so that all investments' rows fit together."""
    name = pl.lit(investment.name)
    return {table: conform(table, rows.with_columns(investment=name)) for table, rows in tables.items()}
