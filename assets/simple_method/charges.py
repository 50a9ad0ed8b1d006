"""Benefit-based charges by the simple method."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.simple_method.period_regions import of_period, with_settled
from tpm_pipeline.contracts.errors import refuse, some
from tpm_pipeline.contracts.reference import Investments
from tpm_pipeline.contracts.simple_method import (
    BenefitBasedCharges,
    BranchRegions,
    CustomerAllocations,
    InvestmentRegions,
)
from tpm_pipeline.methods.investments.placement import (
    cost_by_region,
    regions_of_branches,
    with_transformers_in_lv,
)
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import HALF_A_CENT, Check
from tpm_pipeline.storage.work import Work

CHARGES_SUM_TO_COST = Check(
    "charges_sum_to_covered_cost", "Each investment's charges sum to its covered cost."
)


def _refuse_unknown_locations(investments: Reference, regions: set[str], branches: set[str]) -> None:
    refuse(
        investments.unknown(
            "region", regions, f"the regions that carried power ({some(sorted(regions), 30)})"
        )
        + investments.unknown("branch", branches, "the period's branches that lie in a region")
    )


def place_investments(listed: Reference, branch_regions: pl.DataFrame, known: set[str]) -> pl.DataFrame:
    """Rows of investments.csv as covered cost by region. `known` are the regions that have allocations."""
    branch_parts = with_transformers_in_lv(regions_of_branches(branch_regions))
    branch_parts = branch_parts.filter(pl.col("region").is_in(sorted(known)))
    _refuse_unknown_locations(listed, known, set(branch_parts["branch"]))
    return cost_by_region(listed.rows, branch_parts)


@dg.multi_asset(
    **stored_tables(
        BenefitBasedCharges,
        InvestmentRegions,
        deps=[
            CustomerAllocations,
            BranchRegions,
            *with_settled(BranchRegions),
            reference(Investments),
            PERIOD,
        ],
        partitions_def=PERIODS,
        checks=[CHARGES_SUM_TO_COST],
    ),
    group_name="simple_method",
    code_version="3",
)
@for_each_partition
def benefit_based_charges(work: Work) -> None:
    """Each investment's covered cost by region, and what each customer pays of it."""
    work.skip_without(CustomerAllocations, BranchRegions)
    investments = work.reference(Investments, needed=True)
    allocations = work.read(CustomerAllocations)
    branch_regions = of_period(work, BranchRegions)

    costs = place_investments(investments, branch_regions, set(allocations["investment_region"]))
    charges = regional_benefits.benefit_based_charges(allocations, costs)

    work.check_sums(
        CHARGES_SUM_TO_COST, regional_benefits.covered_cost_gap(charges, investments.rows), HALF_A_CENT
    )
    work.write(BenefitBasedCharges, charges)
    work.write(InvestmentRegions, costs)
