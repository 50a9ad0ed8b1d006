"""Flow traces by month, and their averages by period."""

import dagster as dg

from tpm_pipeline.assets.common import PERIODS, for_each_partition, settings, stored_tables
from tpm_pipeline.contracts.other_methods import BranchLengths
from tpm_pipeline.contracts.tracing import Coverage, FlowTraces, MeanFlowAllocations
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.methods.tracing.measures.options import Options
from tpm_pipeline.settings import Measures, Tracing
from tpm_pipeline.storage.work import Work


def measure_options(work: Work, name: str) -> Options:
    """What the settings and branch_lengths.csv give the named measure of use."""
    substations = work.settings(Tracing).substations
    if name not in measures.MEASURES:
        # Another package supplies it. With its version on the record, results go out of date when it changes.
        work.fact(f"measure:{name}")
    if name == measures.DEFAULT:
        return Options(substations)
    lengths = dict(work.reference(BranchLengths).rows.select("branch", "length_km").iter_rows())
    return Options(substations, **work.settings(Measures).model_dump(), lengths_km=lengths)


class FlowTracing:
    """Sums each node's use of each asset over a month."""

    def __init__(self, work: Work) -> None:
        measure = work.settings(Tracing).measure
        self.work = work
        self.usage = measures.Usage(measure, measure_options(work, measure))

    def add(self, net: Network) -> None:
        self.usage.add(net)

    def write(self) -> None:
        self.work.write(FlowTraces, self.usage.rows())


def traced_hours(work: Work) -> float:
    return float(work.read(Coverage)["traced_half_hours"].sum()) / 2


def note_sample(work: Work) -> None:
    """Tell the user if the minimum power distance rests on a sample of the intervals."""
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
    """Average each node's use of each asset over the period's traced hours."""
    work.skip_without(Coverage, FlowTraces)
    if work.settings(Tracing).measure == "minimum_distance":
        note_sample(work)
    work.write(
        MeanFlowAllocations,
        work.sql("mean_flow_allocations", flow_traces=FlowTraces, hours=traced_hours(work)),
    )
