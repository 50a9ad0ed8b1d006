"""Each node's anytime maximum demand (AMD) and injection (AMI)."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, settings, stored_tables
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.datasets import DatasetNodeDays
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.tracing import Coverage, NodeDays, NodePeaks
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.methods.tracing.coverage import shortfall, with_dataset_half_hours
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.work import Work

_FILES_OF_SOURCE = {"metered": "Grid_export and Grid_import", "dispatch": "DispatchNodalPricesAndVolumes"}


def _refuse_low_dataset_coverage(work: Work, months: pl.DataFrame) -> None:
    source = work.settings(Volumes).source
    min_coverage = work.period.min_coverage
    covered, in_period = months.select("dataset_half_hours", "half_hours").sum().row(0)
    if not covered or covered / in_period < min_coverage:
        gaps = shortfall(months, "dataset_half_hours", min_coverage)
        raise TpmError(
            f"The {source} volumes cover {covered:,} of {in_period:,} half-hours.{gaps} "
            f"Add their {_FILES_OF_SOURCE[source]} files to market/, or change [volumes] source in tpm.toml."
        )


def _note_traced_months_not_in_dataset(work: Work, months: pl.DataFrame) -> None:
    traced_months = months.filter(pl.col("traced_half_hours") > 0)
    if gaps := shortfall(traced_months, "dataset_half_hours", min_coverage=0):
        work.note([f"The {work.settings(Volumes).source} volumes do not cover all of the cases.{gaps}"])


def _note_traced_nodes_not_in_dataset(work: Work, dataset_peaks: pl.DataFrame) -> None:
    case_peaks = work.sql("node_peaks", node_days=NodeDays, months=work.period.months)
    nodes = volumes.nodes_lacking_a_peak(case_peaks, dataset_peaks)
    if len(nodes):
        work.note([f"Traced, but with no peak in the dataset, so not charged: {some(nodes)}."])


@dg.multi_asset(
    **stored_tables(
        NodePeaks,
        deps=[Coverage, NodeDays, DatasetNodeDays, PERIOD, settings(Volumes)],
        partitions_def=PERIODS,
    ),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def node_peaks(work: Work) -> None:
    """Find each node's highest half-hours in the period, in the source that [volumes] names."""
    work.skip_without(Coverage, NodeDays)
    node_days = from_source(work, NodeDays)
    peaks = work.sql("node_peaks", node_days=node_days, months=work.period.months)
    if node_days is DatasetNodeDays:
        months = with_dataset_half_hours(work.read(Coverage), work.read(DatasetNodeDays))
        _refuse_low_dataset_coverage(work, months)
        _note_traced_months_not_in_dataset(work, months)
        _note_traced_nodes_not_in_dataset(work, peaks)
    work.write(NodePeaks, peaks)
