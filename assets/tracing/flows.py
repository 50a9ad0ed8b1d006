"""Flow traces and node volumes by month, and their averages and peaks by period."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    PERIOD,
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.contracts import analysis
from tpm_pipeline.contracts.calendar import half_hours_in, name_months
from tpm_pipeline.contracts.errors import counted, nearest, some
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.other_methods import BranchLengths
from tpm_pipeline.contracts.table import key_of
from tpm_pipeline.contracts.tracing import (
    Coverage,
    FlowTraces,
    MeanFlowAllocations,
)
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.methods.tracing.measures.options import Options
from tpm_pipeline.settings import IntervalTraces, Measures, Tracing
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

COVERED = Check("coverage_is_met", "Enough of the period's half-hours were traced.")


def measure_options(work: Work, name: str) -> Options:
    substations = work.settings(Tracing).substations
    if name not in measures.MEASURES:
        work.fact(f"measure:{name}")
    if name == measures.DEFAULT:
        return Options(substations)
    lengths = dict(work.reference(BranchLengths).rows.select("branch", "length_km").iter_rows())
    return Options(substations, **work.settings(Measures).model_dump(), lengths_km=lengths)


class FlowTracing:
    """Sums each node's use of each asset over a month."""

    def __init__(self, work: Work) -> None:
        measure = work.settings(Tracing).measure
        self.work, self.usage = work, measures.Usage(measure, measure_options(work, measure))

    def add(self, net: Network) -> None:
        self.usage.add(net)

    def write(self) -> None:
        self.work.write(FlowTraces, self.usage.rows())


@dg.multi_asset(
    **stored_tables(
        analysis.IntervalTraces,
        deps=[
            *GRID,
            settings(IntervalTraces),
            settings(Tracing),
            settings(Measures),
            reference(BranchLengths),
        ],
        partitions_def=MONTHS,
        optional=True,
    ),
    group_name="tracing",
    code_version="2",
)
@for_each_partition
def interval_traces(work: Work) -> None:
    work.skip_without(*GRID)
    wanted = work.settings(IntervalTraces)
    if not (wanted.assets or wanted.dates):
        raise Skip("[interval_traces] in tpm.toml asks for none")
    name, known = work.settings(Tracing).measure, set[str]()
    options = measure_options(work, name)
    for net in networks(work):
        known |= {*net.branch_names, *net.site_names}
        for (day,), chosen in net.intervals.with_row_index().group_by("trading_date", maintain_order=True):
            if day in wanted.dates or not wanted.dates:
                rows = (
                    measures.at_interval(name, net.only(t), options, wanted.assets) for t in chosen["index"]
                )
                work.write(analysis.IntervalTraces, pl.concat(rows).sort(key_of(analysis.IntervalTraces)))
    work.note(
        f"[interval_traces] names '{a}', which is no asset.{nearest(a, known)}"
        for a in wanted.assets
        if a not in known
    )


def shortfall(months: pl.DataFrame, have: str, least: float) -> str:
    """The months with no half-hours, and those with too few, from a frame with month and half_hours."""
    none = months.filter(pl.col(have) == 0)["month"]
    few = months.filter(pl.col(have) > 0, pl.col(have) < least * pl.col("half_hours"))["month"]
    lists = (("Missing months", none), ("Months only partly covered", few))
    return "".join(f" {title}: {name_months(found)}." for title, found in lists if len(found))


@dg.multi_asset(
    **stored_tables(Coverage, deps=[Intervals, PERIOD], partitions_def=PERIODS, checks=[COVERED]),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def coverage(work: Work) -> None:
    period = work.period
    months = work.sql(
        "coverage",
        intervals=Intervals,
        months=period.months,
        half_hours=list(map(half_hours_in, period.months)),
    )
    traced, whole = months.select("traced_half_hours", "half_hours").sum().row(0)
    detail = f"{traced:,} of {whole:,} half-hours were traced ({traced / whole:.2%})."
    lower = f", or lower min_coverage from {period.min_coverage:g} in tpm.toml" if traced else ""
    rejected = months["rejected_intervals"].sum()
    why = f" The table intervals explains {counted(int(rejected), 'rejected interval')}." if rejected else ""
    if set_aside := work.state.set_aside(work.partition):
        why += f" Set aside as unreadable: {some((file.path for file in set_aside), 3)}."
    missing = shortfall(months, "traced_half_hours", period.min_coverage)
    otherwise = f"Coverage is too low: {detail}{missing}{why} Add their files to market/{lower}."
    work.check(COVERED, traced > 0 and traced / whole >= period.min_coverage, detail, otherwise)
    work.write(Coverage, months)


def traced_hours(work: Work) -> float:
    return float(work.read(Coverage)["traced_half_hours"].sum()) / 2


def note_sample(work: Work) -> None:
    if (every := work.settings(Measures).sample_every) > 1:
        work.note([f"The minimum power distance was solved for one interval in {every}."])


@dg.multi_asset(
    **stored_tables(
        MeanFlowAllocations,
        deps=[Coverage, FlowTraces, settings(Tracing), settings(Measures)],
        partitions_def=PERIODS,
    ),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def mean_flow_allocations(work: Work) -> None:
    work.skip_without(Coverage, FlowTraces)
    if work.settings(Tracing).measure == "minimum_distance":
        note_sample(work)
    work.write(
        MeanFlowAllocations,
        work.sql("mean_flow_allocations", flow_traces=FlowTraces, hours=traced_hours(work)),
    )
