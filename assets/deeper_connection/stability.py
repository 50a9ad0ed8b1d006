"""The deeper connection charge for each capacity year by itself.

It is three assets so that a change of thresholds redoes only the last, which is the cheapest.
"""

import dagster as dg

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
from tpm_pipeline.contracts.datasets import DatasetNodeDays, DraftCustomers
from tpm_pipeline.contracts.reference import Customers, GridAssets
from tpm_pipeline.contracts.tracing import Coverage, FlowTraces, MeanFlowAllocations, NodeDays
from tpm_pipeline.methods.deeper_connection import stability
from tpm_pipeline.settings import DeeperConnection, Volumes
from tpm_pipeline.storage.work import Work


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
    """Each node's mean flow on each asset that has revenue, for each capacity year."""
    work.skip_without(Coverage, FlowTraces, MeanFlowAllocations)
    assets = assets_with_revenue(work, work.read(MeanFlowAllocations)["asset"])
    months = stability.traced_months(work.read(Coverage))
    flows = work.sql(
        "yearly_flows",
        flow_traces=FlowTraces,
        assets=assets["asset"].to_list(),
        months=months["month"].to_list(),
        years=months["year"].to_list(),
        hours=months["hours"].to_list(),
    )
    work.write(YearlyFlows, flows)


@dg.multi_asset(
    **stored_tables(
        YearlyHhi,
        YearlyPeaks,
        YearlyCustomers,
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
    """Each capacity year's own HHIs, peaks and owners of nodes."""
    work.skip_without(YearlyFlows, Coverage, NodeDays)
    flows = work.read(YearlyFlows)
    node_days = work.read(NodeDays)
    customers = customers_of(work)

    owners, peaks, indices = {}, {}, {}
    for year, months in stability.months_by_year(work.read(Coverage)).items():
        owners[year] = stability.owners_in(months, node_days, customers)
        peaks[year] = work.sql("node_peaks", node_days=from_source(work, NodeDays), months=months)
        indices[year] = stability.hhi_in(year, flows, owners[year])

    work.write(YearlyHhi, stability.stack_years(indices))
    work.write(YearlyPeaks, stability.stack_years(peaks))
    work.write(YearlyCustomers, stability.stack_years(owners))


@dg.multi_asset(
    **stored_tables(
        YearlyCharges,
        deps=[
            *BASE_CASE,
            NodeClasses,
            YearlyFlows,
            YearlyHhi,
            YearlyPeaks,
            YearlyCustomers,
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
    """Each customer's charge as each capacity year alone would set it, by node and with regions pooled."""
    work.skip_without(*BASE_CASE, NodeClasses, YearlyFlows, YearlyHhi, YearlyPeaks, YearlyCustomers)
    base = base_case(work)
    yearly = stability.YearlyTables(
        flows=work.read(YearlyFlows),
        indices=work.read(YearlyHhi),
        peaks=work.read(YearlyPeaks),
        owners=work.read(YearlyCustomers),
    )
    work.write(YearlyCharges, stability.yearly_charges(base, yearly, work.read(NodeClasses)))
