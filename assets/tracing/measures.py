"""Other measures of use, set beside the study's own."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.raw.grid import GRID, networks
from tpm_pipeline.assets.tracing.flows import measure_options
from tpm_pipeline.contracts.other_methods import BranchLengths, ComparedTraces
from tpm_pipeline.methods.load_flow import ReactancesCancel
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.settings import Comparison, Measures, Tracing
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
