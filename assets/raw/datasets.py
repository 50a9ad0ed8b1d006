"""The EMI datasets by month, and their reconciliation with the cases."""

from collections.abc import Callable, Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    for_each_partition,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    DISPATCH_FILES,
    METERING_FILES,
    PRICE_FILES,
)
from tpm_pipeline.assets.raw.grid import GRID, TRACED
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.datasets import DispatchVolumes, FinalPrices, MeteredVolumes, VolumeReconciliation
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market import Intervals, NodeFlows
from tpm_pipeline.methods.raw import datasets
from tpm_pipeline.methods.tracing import volumes
from tpm_pipeline.settings import Volumes
from tpm_pipeline.sources import emi
from tpm_pipeline.sources.market import staged
from tpm_pipeline.sources.tables import Layout
from tpm_pipeline.sources.unreadable import Rows
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

RECONCILED = Check(
    "volumes_agree_with_the_cases", "Each point of connection is within tolerance.", warns=True
)


def _read(work: Work, layout: Layout, convert: Callable[[pl.DataFrame], Rows]) -> Iterator[Rows]:
    """The month's rows of one dataset, converted a few days at a time."""
    files = work.market_files([layout.kind])
    if not files:
        raise Skip(f"market/ has no {layout.kind.replace('_', ' ')} for this month")
    return work.read_market(files, lambda files, days: convert(staged(files, layout, days)))


@dg.multi_asset(
    **stored_tables(MeteredVolumes, deps=[METERING_FILES, "downloads"], partitions_def=MONTHS, optional=True),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def metered_volumes(work: Work) -> None:
    for readings, notes in _read(work, emi.METERED, emi.metered):
        work.note(notes)
        work.write(MeteredVolumes, readings)


@dg.multi_asset(
    **stored_tables(
        DispatchVolumes, deps=[DISPATCH_FILES, "downloads"], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def dispatch_volumes(work: Work) -> None:
    for rows in _read(work, emi.DISPATCH, emi.dispatch):
        work.write(DispatchVolumes, rows)


def _traced_nodes(work: Work) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    return ((times.filter(TRACED), nodes) for nodes, times in work.batches(NodeFlows, Intervals))


@dg.multi_asset(
    **stored_tables(
        FinalPrices, deps=[Intervals, NodeFlows, PRICE_FILES], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def final_prices(work: Work) -> None:
    prices = pl.concat(_read(work, emi.FINAL_PRICES, emi.final_prices))
    own = [datasets.case_prices(times, nodes.cast(AS_TEXT)) for times, nodes in _traced_nodes(work)]
    if own:
        prices = prices.join(pl.concat(own), on=own[0].columns[:2], how="left", maintain_order="left")
    work.write(FinalPrices, prices)


def half_hourly(work: Work, source: str) -> pl.DataFrame:
    """The month's half-hourly volumes by node, from the cases or the dispatch dataset."""
    if source == "cases":
        batches = _traced_nodes(work)
    else:
        batches = ((r.unique("interval_start"), r) for (r,) in work.batches(DispatchVolumes))
    return pl.concat(volumes.half_hours(volumes.node_volumes(*batch)) for batch in batches)


@dg.multi_asset(
    **stored_tables(
        VolumeReconciliation,
        deps=[*GRID, MeteredVolumes, DispatchVolumes, settings(Volumes)],
        partitions_def=MONTHS,
        checks=[RECONCILED],
        optional=True,
    ),
    group_name="raw",
    code_version="1",
)
@for_each_partition
def volume_reconciliation(work: Work) -> None:
    others = {}
    if work.files(MeteredVolumes):
        metered = work.read(MeteredVolumes)
        others["metered"] = (
            datasets.metered_by_point(metered),
            metered.select("interval_start", "direction").unique(),
        )
    if work.files(DispatchVolumes):
        rows = half_hourly(work, "dispatch")
        sides = pl.DataFrame({"direction": ["offtake", "injection"]})
        others["dispatch"] = rows, rows.select("interval_start").unique().join(sides, how="cross")
    if not others or not work.files(NodeFlows):
        raise Skip("it needs both cases and metered or dispatch volumes")
    settings, cases = work.settings(Volumes), half_hourly(work, "cases")
    found = pl.concat(
        datasets.reconcile(cases, *other, settings.reconcile_share, settings.reconcile_mw).with_columns(
            source=pl.lit(name)
        )
        for name, other in others.items()
    )
    if not found.height:
        raise Skip("the cases and the datasets have no half-hour in common")
    apart = found.filter(~pl.col("agrees")).sort(
        (pl.col("cases_mwh") - pl.col("source_mwh")).abs(), descending=True
    )
    worst = [
        f"{r['point_of_connection']} {r['direction']} "
        f"({r['source_mwh']:,.1f} MWh {r['source']}, {r['cases_mwh']:,.1f} in cases)"
        for r in apart.iter_rows(named=True)
    ]
    work.check(RECONCILED, not worst, f"{len(worst)} of {found.height} differ. {some(worst, 3)}")
    work.write(VolumeReconciliation, found)
