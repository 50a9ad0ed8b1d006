"""Flow traces and node volumes by month, and their averages and peaks by period."""

import polars as pl

from tpm_pipeline.contracts.calendar import half_hours_in, name_months
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market import Intervals, NodeFlows, Nodes
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.tracing import (
    Coverage,
    FlowTraces,
    MeanFlowAllocations,
    NodeCustomers,
    NodeDays,
    NodePeaks,
)
from tpm_pipeline.engine.step import Check, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import customers, tracing, volumes
from tpm_pipeline.methods.sums import totals, worst_gap
from tpm_pipeline.settings import Tracing

from .ingest import GRID, TRACED, networks

COVERED = Check("coverage_is_met", "Enough of the period's half-hours were traced.")
MAPPED = Check("nodes_have_customers", "Every node with energy is in customers.csv.", warns=True)
SHARED = Check("shares_sum_to_1", "Each node's customers' shares sum to 1.")


@step("month", "flow_tracing", makes=[FlowTraces], needs=GRID)
def flow_traces(work: Work) -> None:
    substations = work.settings(Tracing).substations
    sums = None
    for net in networks(work):
        traced = tracing.trace(net, substations)
        sums = traced if sums is None else totals(pl.concat([sums, traced]), traced.columns[:-1], "mwh")
    assert sums is not None
    work.write(FlowTraces, sums)


@step("month", "flow_tracing", makes=[NodeDays], needs=[NodeFlows, Intervals])
def node_days(work: Work) -> None:
    batches = work.batches(NodeFlows, Intervals)
    days = [
        volumes.node_days(volumes.node_volumes(intervals.filter(TRACED), nodes))
        for nodes, intervals in batches
    ]
    work.write(NodeDays, pl.concat(days))


def shortfall(months: pl.DataFrame, have: str, least: float) -> str:
    """The months with no half-hours, and those with too few, from a frame with month and half_hours."""
    none = months.filter(pl.col(have) == 0)["month"]
    few = months.filter(pl.col(have) > 0, pl.col(have) < least * pl.col("half_hours"))["month"]
    lists = (("Missing months", none), ("Months only partly covered", few))
    return "".join(f" {title}: {name_months(found)}." for title, found in lists if len(found))


@step("period", "averages", makes=[Coverage], uses=[Intervals], checks=[COVERED])
def coverage(work: Work) -> None:
    period = work.period
    months = work.sql(
        "coverage", Intervals, months=period.months, half_hours=list(map(half_hours_in, period.months))
    )
    traced, whole = months.select("traced_half_hours", "half_hours").sum().row(0)
    detail = f"{traced:,} of {whole:,} half-hours were traced ({traced / whole:.2%})."
    lower = f", or lower min_coverage from {period.min_coverage:g} in tpm.toml" if traced else ""
    rejected = months["rejected_intervals"].sum()
    why = f" {rejected} intervals were rejected; the table intervals says why." if rejected else ""
    missing = shortfall(months, "traced_half_hours", period.min_coverage)
    otherwise = f"Coverage is too low: {detail}{missing}{why} Add their files to market/{lower}."
    work.check(COVERED, traced > 0 and traced / whole >= period.min_coverage, detail, otherwise)
    work.write(Coverage, months)


def traced_hours(work: Work) -> float:
    return float(work.read(Coverage)["traced_half_hours"].sum()) / 2


@step("period", "averages", makes=[MeanFlowAllocations], needs=[Coverage, FlowTraces])
def mean_flow_allocations(work: Work) -> None:
    work.write(MeanFlowAllocations, work.sql("mean_flow_allocations", FlowTraces, hours=traced_hours(work)))


@step("period", "averages", makes=[NodePeaks], needs=[Coverage, NodeDays])
def node_peaks(work: Work) -> None:
    work.write(NodePeaks, work.sql("node_peaks", NodeDays))


@step("period", "averages", makes=[NodeCustomers], needs=[Coverage, NodeDays, Nodes], checks=[SHARED, MAPPED])
def node_customers(work: Work) -> None:
    listed, days = work.reference(Customers), work.read(NodeDays)
    owners = customers.node_customers(days, listed.rows)
    gap = worst_gap(owners, ["node", "direction"], "share")
    work.check_sums(SHARED, gap)
    unmapped = customers.unmapped(owners)
    largest = [f"{node} ({mwh:,.0f} MWh)" for node, mwh in unmapped.iter_rows()]
    work.check(MAPPED, not largest, f"{len(largest)} nodes have no customer. {some(largest)}")
    work.note(
        listed.unknown("node", set(work.read(Nodes)["node"]), "the period's cases", set(unmapped["node"]))
    )
    work.write(NodeCustomers, owners)
