"""HHI, and the deeper connection charge."""

import polars as pl

from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import (
    AssetHhi,
    AssetRecovery,
    DeeperConnectionCharges,
    MeanFlowAllocations,
    NodeCustomers,
    NodePeaks,
)
from tpm_pipeline.engine.step import Check, step
from tpm_pipeline.engine.work import Work
from tpm_pipeline.methods import deeper_connection as method
from tpm_pipeline.methods.sums import totals, worst_gap
from tpm_pipeline.settings import DeeperConnection

ALL_OWNED = Check("shares_sum_to_1", "Customers' MW make up the whole of each asset's traced MW.")
RECOVERED = Check("charged_plus_unrecovered_is_revenue", "For each asset, charged + unrecovered = revenue.")
RATIOS = Check(
    "substation_usage_is_at_most_100_percent", "No node uses more of a site than its peak.", warns=True
)


@step(
    "period",
    "deeper_connection",
    makes=[AssetHhi],
    needs=[MeanFlowAllocations, NodeCustomers],
    checks=[ALL_OWNED],
)
def asset_hhi(work: Work) -> None:
    settings, flows = work.settings(DeeperConnection), work.read(MeanFlowAllocations)
    shares = method.flow_shares(flows, work.read(NodeCustomers))
    side = ["asset", "direction"]
    both = totals(flows, side, whole="mw").join(shares, on=side, how="left")
    gap = worst_gap(both, side, pl.col("mw") / pl.col("whole"))
    work.check_sums(ALL_OWNED, gap)
    work.write(AssetHhi, method.classify(method.hhi(shares), settings.hhi_lower, settings.hhi_upper))


def assets_with_revenue(work: Work, traced: pl.Series) -> pl.DataFrame:
    """grid_assets.csv, with names as the market spaces them. An asset that was not traced is reported."""
    listed = work.reference(GridAssets, needed=True)
    names = {" ".join(name.split()): name for name in traced.unique()}
    work.note(
        listed.unknown("asset", set(names), "the period's traced assets, so its revenue is unrecovered")
    )
    return listed.rows.with_columns(pl.col("asset").replace(names))


@step(
    "period",
    "deeper_connection",
    makes=[DeeperConnectionCharges, AssetRecovery],
    needs=[MeanFlowAllocations, AssetHhi, NodePeaks, NodeCustomers],
    checks=[RECOVERED, RATIOS],
)
def deeper_connection_charges(work: Work) -> None:
    flows, threshold = work.read(MeanFlowAllocations), work.settings(DeeperConnection).usage_threshold
    assets = assets_with_revenue(work, flows["asset"])
    used = method.usage(flows, work.read(NodePeaks), work.read(AssetHhi), threshold)
    charges = method.charges(used, work.read(NodeCustomers), assets)
    recovery = method.recovery(used, charges, assets)
    gap = worst_gap(
        recovery, ["asset"], pl.col("charged") + pl.col("unrecovered") - pl.col("annual_revenue"), 0
    )
    work.check_sums(RECOVERED, gap, 0.005)
    at_sites = used.join(flows.filter(asset_kind="substation"), on="asset", how="semi")
    highest = at_sites.select(pl.col("usage_ratio").max()).item() or 0
    work.check(RATIOS, highest <= 1 + 1e-9, f"The highest usage ratio at a substation is {highest:.1%}.")
    work.write(DeeperConnectionCharges, charges)
    work.write(AssetRecovery, recovery)
