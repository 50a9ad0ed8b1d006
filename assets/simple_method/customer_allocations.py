"""Each customer's share of a low-value investment in each region."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIODS, for_each_partition, stored_tables
from tpm_pipeline.contracts.simple_method import CustomerAllocations, RegionalNpb, SimpleMethodFactors
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

ALLOCATIONS_SUM_TO_1 = Check("shares_sum_to_1", "Each investment region's allocations sum to 1.")


def _note_groups_without_customers(work: Work, npb: pl.DataFrame, factors: pl.DataFrame) -> None:
    work.note(
        f"No customer has an allocator in {region}'s {group} group, so the other groups share its part."
        for region, group in regional_benefits.groups_without_customers(npb, factors).iter_rows()
    )


def _note_overrides_without_effect(work: Work, npb: pl.DataFrame, factors: pl.DataFrame) -> None:
    work.note(
        f"ira_overrides.csv: {customer}'s allocator has no effect, since {region}'s "
        f"{group} group had no flow in the period, and so has no benefit."
        for region, group, customer in regional_benefits.overrides_without_effect(npb, factors).iter_rows()
    )


@dg.multi_asset(
    **stored_tables(
        CustomerAllocations,
        deps=[RegionalNpb, SimpleMethodFactors],
        partitions_def=PERIODS,
        checks=[ALLOCATIONS_SUM_TO_1],
    ),
    group_name="simple_method",
    code_version="1",
)
@for_each_partition
def customer_allocations(work: Work) -> None:
    """Share each group's benefit among its customers by their factors."""
    work.skip_without(RegionalNpb, SimpleMethodFactors)
    npb = work.read(RegionalNpb)
    factors = work.read(SimpleMethodFactors)
    allocations = regional_benefits.customer_allocations(npb, factors)

    _note_groups_without_customers(work, npb, factors)
    _note_overrides_without_effect(work, npb, factors)
    work.check_sums(ALLOCATIONS_SUM_TO_1, worst_gap(allocations, ["investment_region"], "allocation"))
    work.write(CustomerAllocations, allocations)
