"""Other measures of use, set beside the study's own."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.deeper_connection.charges import assets_with_revenue, base_case
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.tracing.flows import measure_options, note_sample, traced_hours
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.other_methods import BranchLengths, ComparedTraces, MeasureCharges, MeasureUsage
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.tracing import comparison, measures
from tpm_pipeline.settings import Comparison, DeeperConnection, Measures, Tracing
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _other_measures(work: Work) -> list[str]:
    """Those that [comparison] names, once each, without the study's own."""
    distinct_names = dict.fromkeys(work.settings(Comparison).measures)
    return [name for name in distinct_names if name != work.settings(Tracing).measure]


def _traces_by(work: Work, measure: str) -> pl.DataFrame:
    traces = measures.measure_all(measure, networks(work), measure_options(work, measure))
    return traces.with_columns(measure=pl.lit(measure))


@dg.multi_asset(
    **stored_tables(
        ComparedTraces,
        deps=[*GRID, settings(Comparison), settings(Tracing), settings(Measures), reference(BranchLengths)],
        partitions_def=MONTHS,
        optional=True,
    ),
    group_name="tracing",
    code_version="2",
)
@for_each_partition
def compared_traces(work: Work) -> None:
    """Sum each node's use of each asset in the month, by each measure that [comparison] names."""
    work.skip_without(*GRID)
    names = _other_measures(work)
    if not names:
        raise Skip("[comparison] in tpm.toml names no other measure")
    try:
        work.write(ComparedTraces, pl.concat(_traces_by(work, name) for name in names))
    except ReactancesCancel as error:
        work.note([f"The other measures of use are not compared in this month or its periods. {error}"])
        raise Skip(str(error).rstrip(".")) from None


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
    group_name="tracing",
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
        if base:
            assets = assets_with_revenue(work, flows["asset"])
            charges.append(comparison.charges(measure, base, flows, hhi, assets))
    work.write(MeasureUsage, pl.concat(usage))
    if charges:
        work.write(MeasureCharges, pl.concat(charges))
