"""Other measures of use, set beside the study's own."""

from dataclasses import replace

import polars as pl

from tpm_pipeline.contracts import other_methods as tables
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.other_methods import ComparedTraces
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import AssetHhi, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks
from tpm_pipeline.engine.step import Skip, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import deeper_connection, measures
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.settings import Comparison, Tracing
from tpm_pipeline.storage.records import Partition

from .deeper_connection import assets_with_revenue, base_case
from .ingest import GRID, networks
from .tracing import measure_options, note_sample, traced_hours


@step("month", "flow_traces", makes=[ComparedTraces], needs=GRID, quiet=True, version=2)
def compared_traces(work: Work) -> None:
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


@step(
    "period",
    "analysis",
    makes=[tables.MeasureUsage, tables.MeasureCharges],
    needs=[ComparedTraces, Coverage, MeanFlowAllocations, NodeCustomers, NodePeaks, AssetHhi],
    quiet=True,
    version=2,
)
def measure_usage(work: Work) -> None:
    _skip_unless_all_months_compared(work)
    flows, owners = {work.settings(Tracing).measure: work.read(MeanFlowAllocations)}, work.read(NodeCustomers)
    means = work.sql("compared_flows", compared_traces=ComparedTraces, hours=traced_hours(work))
    flows |= {name: rows for (name,), rows in means.group_by("measure")}
    if "minimum_distance" in flows:
        note_sample(work)
    base = base_case(work) if work.reference(GridAssets).rows.height else None
    usage, charges = [], []
    for name, rows in flows.items():
        indices = deeper_connection.hhi(deeper_connection.flow_shares(rows, owners))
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
