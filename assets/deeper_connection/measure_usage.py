"""The HHI and the charges that the other measures of use would give."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.deeper_connection.charges import assets_with_revenue, base_case
from tpm_pipeline.assets.tracing.flows import note_sample, traced_hours
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.other_methods import ComparedTraces, MeasureCharges, MeasureUsage
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.methods.tracing import comparison
from tpm_pipeline.settings import DeeperConnection, Measures, Tracing
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _skip_unless_all_months_compared(work: Work) -> None:
    """The means are over all traced hours, so they would be too low without one of the months."""
    traced_months = work.read(Coverage, pl.col("traced_half_hours") > 0)["month"]
    lacking = [
        month for month in traced_months if not work.state.files(ComparedTraces, Partition("month", month))
    ]
    if lacking:
        raise Skip(f"the other measures could not be worked out for {name_months(lacking)}")


def _mean_flows_by_measure(work: Work) -> dict[str, pl.DataFrame]:
    """Each node's mean MW on each asset, by the study's own measure and by each of the others."""
    flows = {work.settings(Tracing).measure: work.read(MeanFlowAllocations)}
    compared = work.sql("compared_flows", compared_traces=ComparedTraces, hours=traced_hours(work))
    for (measure,), rows in compared.group_by("measure"):
        flows[measure] = rows
    if "minimum_distance" in flows:
        note_sample(work)
    return flows


@dg.multi_asset(
    **stored_tables(
        MeasureUsage,
        MeasureCharges,
        deps=[
            ComparedTraces,
            Coverage,
            MeanFlowAllocations,
            NodeCustomers,
            NodePeaks,
            AssetHhi,
            settings(Tracing),
            settings(Measures),
            settings(DeeperConnection),
            reference(GridAssets),
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="2",
)
@for_each_partition
def measure_usage(work: Work) -> None:
    """Work out each asset's HHI, and its deeper connection charges, under each measure of use."""
    work.skip_without(ComparedTraces, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks, AssetHhi)
    _skip_unless_all_months_compared(work)
    flows_by_measure = _mean_flows_by_measure(work)
    node_customers = work.read(NodeCustomers)
    # Without grid_assets.csv there is no revenue to charge, but use can still be compared.
    base = base_case(work) if work.reference(GridAssets).rows.height else None
    usage, charges = [], []
    for measure, flows in flows_by_measure.items():
        hhi = comparison.asset_hhi(flows, node_customers)
        usage.append(comparison.usage(measure, flows, hhi))
        if base is not None:
            assets = assets_with_revenue(work, flows["asset"])
            charges.append(comparison.charges(measure, base, flows, hhi, assets))
    work.write(MeasureUsage, pl.concat(usage))
    if charges:
        work.write(MeasureCharges, pl.concat(charges))
