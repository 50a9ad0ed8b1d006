"""HHI, and the deeper connection charge."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    PERIODS,
    for_each_partition,
    reference,
    settings,
    stored_tables,
)
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import (
    AssetHhi,
    AssetRecovery,
    DeeperConnectionCharges,
    MeanFlowAllocations,
    NodeCustomers,
    NodePeaks,
)
from tpm_pipeline.methods.deeper_connection import deeper_charges as method
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.sums import totals, worst_gap
from tpm_pipeline.settings import DeeperConnection
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

BASE_CASE = [MeanFlowAllocations, AssetHhi, NodePeaks, NodeCustomers]
ALL_OWNED = Check("shares_sum_to_1", "Customers' MW make up the whole of each asset's traced MW.")
RECOVERED = Check("charged_plus_unrecovered_is_revenue", "For each asset, charged + unrecovered = revenue.")
RATIOS = Check(
    "substation_usage_is_at_most_100_percent", "No node uses more of a site than its peak.", warns=True
)


@dg.multi_asset(
    **stored_tables(
        AssetHhi,
        deps=[MeanFlowAllocations, NodeCustomers, settings(DeeperConnection)],
        partitions_def=PERIODS,
        checks=[ALL_OWNED],
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def asset_hhi(work: Work) -> None:
    work.skip_without(MeanFlowAllocations, NodeCustomers)
    settings, flows = work.settings(DeeperConnection), work.read(MeanFlowAllocations)
    shares = method.flow_shares(flows, work.read(NodeCustomers))
    side = ["asset", "direction"]
    both = totals(flows, side, whole="mw").join(shares, on=side, how="left")
    gap = worst_gap(both, side, pl.col("mw") / pl.col("whole"))
    work.check_sums(ALL_OWNED, gap)
    work.write(AssetHhi, method.classify(method.hhi(shares), settings.hhi_lower, settings.hhi_upper))


def assets_with_revenue(work: Work, traced: pl.Series) -> pl.DataFrame:
    """grid_assets.csv, with names as the market spaces them."""
    names = {" ".join(name.split()): name for name in traced.unique()}
    return work.reference(GridAssets, needed=True).rows.with_columns(pl.col("asset").replace(names))


def base_case(work: Work) -> Case:
    """For a step that needs BASE_CASE."""
    flows = work.read(MeanFlowAllocations)
    assets = assets_with_revenue(work, flows["asset"])
    flows = flows.join(assets, on="asset", how="semi", maintain_order="left")
    tables = flows, work.read(NodeCustomers), work.read(NodePeaks), assets, work.read(AssetHhi)
    return Case(*tables, **work.settings(DeeperConnection).model_dump())


@dg.multi_asset(
    **stored_tables(
        DeeperConnectionCharges,
        AssetRecovery,
        deps=[*BASE_CASE, settings(DeeperConnection), reference(GridAssets)],
        partitions_def=PERIODS,
        checks=[RECOVERED, RATIOS],
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def deeper_connection_charges(work: Work) -> None:
    work.skip_without(*BASE_CASE)
    case = base_case(work)
    flows, used, charges = case.flows, case.usage, case.charges
    traced = {" ".join(name.split()) for name in case.indices["asset"]}
    work.note(
        work.reference(GridAssets).unknown(
            "asset", traced, "the traced assets, so its revenue is unrecovered"
        )
    )
    recovery = method.recovery(used, charges, case.assets)
    gap = worst_gap(
        recovery, ["asset"], pl.col("charged") + pl.col("unrecovered") - pl.col("annual_revenue"), 0
    )
    work.check_sums(RECOVERED, gap, 0.005)
    at_sites = used.join(flows.filter(asset_kind="substation"), on="asset", how="semi")
    highest = at_sites.select(pl.col("usage_ratio").max()).item() or 0
    work.check(RATIOS, highest <= 1 + 1e-9, f"The highest usage ratio at a substation is {highest:.1%}.")
    work.write(DeeperConnectionCharges, charges)
    work.write(AssetRecovery, recovery)
