"""Each customer's part of its regional customer groups."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.simple_method.period_regions import of_period, period_region_map, with_settled
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.datasets import DatasetCustomerVolumes
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.reference import Customers, IraOverrides, Regions
from tpm_pipeline.contracts.simple_method import CustomerVolumes, RegionalNpb, SimpleMethodFactors
from tpm_pipeline.contracts.tracing import NodePeaks
from tpm_pipeline.methods.simple_method import own_months, regional_benefits
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.settings import Volumes
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

FACTORS_SUM_TO_1 = Check("shares_sum_to_1", "Each group's simple method factors sum to 1.")


def _refuse_without_volumes(volumes: pl.DataFrame) -> None:
    if not volumes.height:
        raise TpmError(
            "No node of the [volumes] source is in a region, so no customer has an allocator. "
            "Add its points of connection to reference/regions.csv, or change the source in tpm.toml."
        )


def _refuse_unknown_periods(work: Work, overrides: Reference) -> None:
    refuse(overrides.unknown("measurement_period", set(work.state.settings.periods), "tpm.toml"))


def _refuse_unknown_regions(work: Work, overrides: Reference) -> None:
    refuse(overrides.unknown("region", set(period_region_map(work).rows["region"]), "the regions"))


def _note_new_customers(work: Work, overrides: Reference, volumes: pl.DataFrame) -> None:
    measured = set(volumes["customer"])
    work.note(overrides.unknown("customer", measured, "the period's data, so it counts as a new customer"))


def _overrides_of_period(work: Work, overrides: Reference, volumes: pl.DataFrame) -> pl.DataFrame:
    """The rows of ira_overrides.csv that name this period or none, checked."""
    _refuse_unknown_periods(work, overrides)
    period = work.partition.name
    applicable = overrides.only(pl.col("measurement_period").fill_null(period) == period)
    _refuse_unknown_regions(work, applicable)
    _note_new_customers(work, applicable, volumes)
    return regional_benefits.most_specific_overrides(applicable.rows)


def _measured_allocators(work: Work, volumes: pl.DataFrame, overrides: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 419 to 421. A customer that connects during the period is measured over its own months."""
    customers = work.reference(Customers).rows
    overridden = set(overrides.select("region", "customer").iter_rows())
    work.note(own_months.notes_on_part_periods(volumes, customers, overridden))
    filled = own_months.with_earlier_months_filled(volumes, own_months.stays_at_new_nodes(volumes, customers))
    return regional_benefits.intra_regional_allocators(filled, work.period.months)


@dg.multi_asset(
    **stored_tables(
        SimpleMethodFactors,
        deps=[
            RegionalNpb,
            CustomerVolumes,
            NodePeaks,
            *with_settled(CustomerVolumes, DatasetCustomerVolumes),
            settings(Volumes),
            reference(IraOverrides),
            reference(Customers),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
        checks=[FACTORS_SUM_TO_1],
    ),
    group_name="simple_method",
    code_version="4",
)
@for_each_partition
def simple_method_factors(work: Work) -> None:
    """Each customer's intra-regional allocator, measured or overridden, as a share of its group's."""
    work.skip_without(RegionalNpb, CustomerVolumes, NodePeaks)
    volumes = of_period(work, from_source(work, CustomerVolumes))
    overrides_file = work.reference(IraOverrides)
    _refuse_without_volumes(volumes)
    overrides = _overrides_of_period(work, overrides_file, volumes)

    allocators = _measured_allocators(work, volumes, overrides)
    factors = regional_benefits.simple_method_factors(allocators, overrides)

    work.check_sums(FACTORS_SUM_TO_1, worst_gap(factors, ["region", "customer_group"], "smf"))
    work.write(SimpleMethodFactors, factors)
