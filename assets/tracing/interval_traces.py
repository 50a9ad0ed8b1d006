"""Traces of single intervals, kept only for the assets and dates that tpm.toml asks for."""

from collections.abc import Sequence

import dagster as dg

from tpm_pipeline.assets.common import MONTHS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.tracing.flows import measure_options
from tpm_pipeline.contracts import analysis
from tpm_pipeline.contracts.errors import nearest
from tpm_pipeline.contracts.other_methods import BranchLengths
from tpm_pipeline.contracts.table import key_of
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.settings import IntervalTraces, Measures, Tracing
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.work import Work


def _note_unknown_assets(work: Work, wanted: Sequence[str], in_grid: set[str]) -> None:
    work.note(
        f"[interval_traces] names '{asset}', which is no asset.{nearest(asset, in_grid)}"
        for asset in wanted
        if asset not in in_grid
    )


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
    """Store each node's MW on the chosen assets in each interval of the chosen dates."""
    work.skip_without(*GRID)
    wanted = work.settings(IntervalTraces)
    if not (wanted.assets or wanted.dates):
        raise Skip("[interval_traces] in tpm.toml asks for none")
    measure = work.settings(Tracing).measure
    options = measure_options(work, measure)
    assets_in_grid: set[str] = set()
    for net in networks(work):
        assets_in_grid.update(net.branch_names, net.site_names)
        for day in measures.intervals_by_day(measure, net, options, wanted.assets, wanted.dates):
            work.write(analysis.IntervalTraces, day.sort(key_of(analysis.IntervalTraces)))
    _note_unknown_assets(work, wanted.assets, assets_in_grid)
