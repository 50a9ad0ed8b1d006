"""Other measures of use, set beside the study's own."""

from dataclasses import replace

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
from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.other_methods import BranchLengths, ComparedTraces
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.settings import Comparison, DeeperConnection, Measures, Tracing
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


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
    work.skip_without(*GRID)
    names = [
        name
        for name in dict.fromkeys(work.settings(Comparison).measures)
        if name != work.settings(Tracing).measure
    ]
    if not names:
        raise Skip("[comparison] in tpm.toml names no other measure")
    traces = (
        measures.measure_all(name, networks(work), measure_options(work, name)).with_columns(
            measure=pl.lit(name)
        )
        for name in names
    )
    try:
        work.write(ComparedTraces, pl.concat(traces))
    except ReactancesCancel as error:
        work.note([f"The other measures of use are not compared in this month or its periods. {error}"])
        raise Skip(str(error).rstrip(".")) from None


def _skip_unless_all_months_compared(work: Work) -> None:
    """The means are over all traced hours, so they would be too low without one of the months."""
    traced = work.read(Coverage, pl.col("traced_half_hours") > 0)["month"]
    lacking = [m for m in traced if not work.state.files(ComparedTraces, Partition("month", m))]
    if lacking:
        raise Skip(f"the other measures could not be worked out for {name_months(lacking)}")


@dg.multi_asset(
    **stored_tables(
        tables.MeasureUsage,
        tables.MeasureCharges,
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
    work.skip_without(ComparedTraces, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks, AssetHhi)
    _skip_unless_all_months_compared(work)
    flows, owners = {work.settings(Tracing).measure: work.read(MeanFlowAllocations)}, work.read(NodeCustomers)
    means = work.sql("compared_flows", compared_traces=ComparedTraces, hours=traced_hours(work))
    flows |= {name: rows for (name,), rows in means.group_by("measure")}
    if "minimum_distance" in flows:
        note_sample(work)
    base = base_case(work) if work.reference(GridAssets).rows.height else None
    usage, charges = [], []
    for name, rows in flows.items():
        indices = deeper_charges.hhi(deeper_charges.flow_shares(rows, owners))
        usage.append(
            totals(rows, ["asset", "direction"], "mw")
            .join(indices, on=["asset", "direction"])
            .with_columns(measure=pl.lit(name))
        )
        if base:
            case = replace(base, flows=rows, indices=indices, assets=assets_with_revenue(work, rows["asset"]))
            charges.append(
                totals(case.charges, ["asset", "customer"], "charge").with_columns(measure=pl.lit(name))
            )
    work.write(tables.MeasureUsage, pl.concat(usage))
    if charges:
        work.write(tables.MeasureCharges, pl.concat(charges))
