"""The investment register: each investment by its own method, adjusted for new customers, by pricing year."""

from datetime import date

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    ALL_PERIODS,
    VSPD_RUNS,
)
from tpm_pipeline.assets.investments.benefits import INPUTS, Benefits, Row, benefits_of
from tpm_pipeline.assets.simple_method.period_regions import with_settled
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts import investments as results
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes, DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, refuse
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
from tpm_pipeline.methods.investments import groups, selection
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import StandardMethods, Volumes
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

ALLOCATED = Check("shares_sum_to_1", "Each investment's allocations sum to 1 from each date.")
CHARGED = Check("charges_sum_to_covered_cost", "Each year's charges sum to the covered cost, to the cent.")
_MADE: list[Contract] = [
    *(results.InvestmentCharges, results.InvestmentAllocations, results.InvestmentMethods),
    *(results.InvestmentGroups, results.IndividualNpb, results.BenefitFactors),
]


def _arrivals(
    work: Work, investment: Row, listed: pl.DataFrame, found: Benefits, factors: pl.DataFrame
) -> list[tuple[date, str, float]]:
    """Each new customer's date, name and starting allocation. A row for this investment comes before one for all."""
    rows = listed.sort("investment", nulls_last=True).unique(["customer", "from_date"], keep="first")
    events, name = [], investment["investment"]
    for event in rows.sort("from_date", "customer").iter_rows(named=True):
        customer, why = event["customer"], ""
        if event["from_date"] > investment["commissioned"]:
            part = groups.starting_allocation(event, factors, found.groups, found.energy)
            events.append((event["from_date"], customer, part))
            why = "" if part else f"{event['joins'] or event['comparators']} has none"
        elif event["investment"]:
            raise TpmError(
                f"{customer} connects before it is commissioned. Give its allocator in supplied_iras.csv "
                "or, under the simple method, in ira_overrides.csv."
            )
        elif customer not in found.energy["customer"]:
            why = "it connects before the commissioning, and has no allocator"
        work.note([f"{customer} gets no allocation of {name}: {why}."] * bool(why))
    return events


def _work_out(work: Work, investment: Row) -> list[pl.DataFrame]:
    own = pl.col("investment") == investment["investment"]
    inputs = {table: work.reference(table).rows.filter(own.fill_null(True)).drop("row") for table in INPUTS}
    method, reason = selection.method_of(investment, work.settings(StandardMethods).high_value)
    if inputs[files.GivenAllocations].height:
        method, reason = "given", "given_allocations.csv has its allocations"
    if investment["clause"] not in (None, 51, 52):
        raise TpmError("its clause must be 51, 52 or blank. Correct it.")
    if not inputs[files.CoveredCosts].height:
        raise TpmError("covered_costs.csv has no rows for it. Add its cost in each pricing year.")
    found = benefits_of(work, investment, method, inputs)
    factors = groups.benefit_factors(found.npb, found.energy)
    events = _arrivals(work, investment, inputs[files.NewCustomers], found, factors)
    allocations = groups.adjusted(factors, investment["commissioned"], events)
    charges = groups.yearly_charges(allocations, inputs[files.CoveredCosts])
    chosen = pl.DataFrame({"method": [method], "reason": ["; ".join(filter(None, [reason, found.detail]))]})
    return [charges, allocations, chosen, found.groups, found.npb, factors]


@dg.multi_asset(
    **stored_tables(
        *_MADE,
        deps=[
            *(InvestmentRegions, RegionalNpb, SimpleMethodFactors, CustomerAllocations),
            *with_settled(BranchRegions, CustomerVolumes, DatasetCustomerVolumes),
            *(DraftCustomers, Intervals, NodeFlows, Nodes),
            reference(files.InvestmentRegister),
            *map(reference, INPUTS),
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
    work.reference(files.InvestmentRegister, needed=True)
    register = work.reference(files.InvestmentRegister)
    names = set(register.rows["investment"])
    problems = [
        line
        for table in INPUTS
        for line in work.reference(table).unknown("investment", names, "the register")
    ]
    made = []
    for investment in register.rows.iter_rows(named=True):
        try:
            frames = zip(_MADE, _work_out(work, investment), strict=True)
            made.append(
                [
                    conform(table, rows.with_columns(investment=pl.lit(investment["investment"])))
                    for table, rows in frames
                ]
            )
        except TpmError as error:
            problems.append(f"{register.label}, row {investment['row']}: {investment['investment']}: {error}")
    refuse(problems)
    tables = [pl.concat(frames) for frames in zip(*made, strict=True)]
    work.check_sums(ALLOCATED, worst_gap(tables[1], ["investment", "from_date"], "allocation"))
    owed = work.reference(files.CoveredCosts).rows.select(
        "investment", "pricing_year", charge=-pl.col("covered_cost")
    )
    work.check_sums(
        CHARGED,
        worst_gap(pl.concat([tables[0].select(owed.columns), owed]), owed.columns[:2], "charge", 0),
        0.00501,
    )
    for table, rows in zip(_MADE, tables, strict=True):
        work.write(table, rows)
