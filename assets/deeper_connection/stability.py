"""The deeper connection charge for each capacity year by itself. Only the last step depends on thresholds."""

from dataclasses import replace

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.assets.deeper_connection.charges import BASE_CASE, assets_with_revenue, base_case
from tpm_pipeline.assets.tracing.customers import customers_of
from tpm_pipeline.assets.tracing.volumes import from_source
from tpm_pipeline.contracts.analysis import (
    NodeClasses,
    YearlyCharges,
    YearlyCustomers,
    YearlyFlows,
    YearlyHhi,
    YearlyPeaks,
)
from tpm_pipeline.contracts.calendar import capacity_year
from tpm_pipeline.contracts.datasets import DatasetNodeDays, DraftCustomers
from tpm_pipeline.contracts.reference import Customers, GridAssets
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import Coverage, FlowTraces, MeanFlowAllocations, NodeDays
from tpm_pipeline.methods.deeper_connection import deeper_charges, scenarios
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing import customers
from tpm_pipeline.settings import DeeperConnection, Volumes
from tpm_pipeline.storage.work import Work

_BY_YEAR: list[Contract] = [YearlyHhi, YearlyPeaks, YearlyCustomers]


def _years(work: Work) -> pl.DataFrame:
    """The months with traced hours, each with its capacity year and that year's hours."""
    months = work.read(Coverage, pl.col("traced_half_hours") > 0)
    months = months.with_columns(year=pl.Series(map(capacity_year, months["month"])))
    return months.select("month", "year", hours=pl.sum("traced_half_hours").over("year") / 2)


@dg.multi_asset(
    **stored_tables(
        YearlyFlows,
        deps=[Coverage, FlowTraces, MeanFlowAllocations, reference(GridAssets)],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def yearly_flows(work: Work) -> None:
    work.skip_without(Coverage, FlowTraces, MeanFlowAllocations)
    assets = assets_with_revenue(work, work.read(MeanFlowAllocations)["asset"])["asset"].to_list()
    months, years, hours = (column.to_list() for column in _years(work))
    work.write(
        YearlyFlows,
        work.sql(
            "yearly_flows", flow_traces=FlowTraces, assets=assets, months=months, years=years, hours=hours
        ),
    )


@dg.multi_asset(
    **stored_tables(
        *_BY_YEAR,
        deps=[
            YearlyFlows,
            Coverage,
            NodeDays,
            DraftCustomers,
            DatasetNodeDays,
            reference(Customers),
            settings(Volumes),
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def yearly_hhi(work: Work) -> None:
    work.skip_without(YearlyFlows, Coverage, NodeDays)
    flows, days, listed, years = work.read(YearlyFlows), work.read(NodeDays), customers_of(work), []
    for year, months in _years(work).group_by("year").agg("month").iter_rows():
        owners = customers.node_customers(days.filter(pl.col("month").is_in(months)), listed)
        peaks = work.sql("node_peaks", node_days=from_source(work, NodeDays), months=months)
        indices = deeper_charges.hhi(deeper_charges.flow_shares(flows.filter(capacity_year=year), owners))
        years.append([rows.with_columns(capacity_year=pl.lit(year)) for rows in (indices, peaks, owners)])
    for table, frames in zip(_BY_YEAR, zip(*years, strict=True), strict=True):
        work.write(table, pl.concat(frames))


@dg.multi_asset(
    **stored_tables(
        YearlyCharges,
        deps=[
            *BASE_CASE,
            NodeClasses,
            YearlyFlows,
            *_BY_YEAR,
            settings(DeeperConnection),
            reference(GridAssets),
        ],
        partitions_def=PERIODS,
        optional=True,
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def yearly_charges(work: Work) -> None:
    work.skip_without(*BASE_CASE, NodeClasses, YearlyFlows, *_BY_YEAR)
    base, classes = base_case(work), work.read(NodeClasses)
    stored = [work.read(table) for table in (YearlyFlows, YearlyHhi, YearlyPeaks, YearlyCustomers)]
    cases = {"whole": base}
    for year in stored[0]["capacity_year"].unique():
        flows, indices, peaks, owners = (
            rows.filter(capacity_year=year).drop("capacity_year") for rows in stored
        )
        cases[year] = replace(base, flows=flows, indices=indices, peaks=peaks, owners=owners)
    work.write(
        YearlyCharges,
        pl.concat(
            totals(each.charges, ["customer"], "charge").with_columns(
                capacity_year=pl.lit(year), pooled=each is not case
            )
            for year, case in cases.items()
            for each in (case, scenarios.pooled(case, classes))
        ),
    )
