"""The deeper connection charge, and the base case that it and its scenarios are worked out from."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIODS, for_each_partition, reference, settings, stored_tables
from tpm_pipeline.contracts.reference import GridAssets
from tpm_pipeline.contracts.tracing import (
    AssetHhi,
    AssetRecovery,
    DeeperConnectionCharges,
    MeanFlowAllocations,
    NodeCustomers,
    NodePeaks,
)
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.settings import DeeperConnection
from tpm_pipeline.storage.step import HALF_A_CENT, Check
from tpm_pipeline.storage.work import Work

# The tables that `base_case` reads. It also reads grid_assets.csv and the [deeper_connection] settings.
BASE_CASE = [MeanFlowAllocations, AssetHhi, NodePeaks, NodeCustomers]
REVENUE_ADDS_UP = Check(
    "charged_plus_unrecovered_is_revenue", "For each asset, charged + unrecovered = revenue."
)
USAGE_WITHIN_PEAK = Check(
    "substation_usage_is_at_most_100_percent", "No node uses more of a site than its peak.", warns=True
)


def assets_with_revenue(work: Work, traced: pl.Series) -> pl.DataFrame:
    """grid_assets.csv, with names spaced as in `traced`, the market's names of the traced assets."""
    return deeper_charges.with_market_names(work.reference(GridAssets, needed=True).rows, traced)


def base_case(work: Work) -> Case:
    """All that the period's charge is worked out from, with the study's own thresholds and peaks."""
    mean_flows = work.read(MeanFlowAllocations)
    assets = assets_with_revenue(work, mean_flows["asset"])
    thresholds = work.settings(DeeperConnection)
    return Case(
        flows=deeper_charges.flows_on(assets, mean_flows),
        owners=work.read(NodeCustomers),
        peaks=work.read(NodePeaks),
        assets=assets,
        indices=work.read(AssetHhi),
        hhi_lower=thresholds.hhi_lower,
        hhi_upper=thresholds.hhi_upper,
        usage_threshold=thresholds.usage_threshold,
    )


def _note_untraced_assets(work: Work, case: Case) -> None:
    traced = {deeper_charges.single_spaced(name) for name in case.indices["asset"]}
    listed = work.reference(GridAssets)
    work.note(listed.unknown("asset", traced, "the traced assets, so its revenue is unrecovered"))


def _check_substation_usage(work: Work, case: Case) -> None:
    highest = deeper_charges.highest_substation_usage(case.usage, case.flows)
    work.check(
        USAGE_WITHIN_PEAK, highest <= 1 + 1e-9, f"The highest usage ratio at a substation is {highest:.1%}."
    )


@dg.multi_asset(
    **stored_tables(
        DeeperConnectionCharges,
        AssetRecovery,
        deps=[*BASE_CASE, settings(DeeperConnection), reference(GridAssets)],
        partitions_def=PERIODS,
        checks=[REVENUE_ADDS_UP, USAGE_WITHIN_PEAK],
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def deeper_connection_charges(work: Work) -> None:
    """What each customer pays for each grid asset, and how much of each asset's revenue is left over."""
    work.skip_without(*BASE_CASE)
    case = base_case(work)
    recovery = deeper_charges.recovery(case.usage, case.charges, case.assets)

    _note_untraced_assets(work, case)
    work.check_sums(REVENUE_ADDS_UP, deeper_charges.recovery_gap(recovery), HALF_A_CENT)
    _check_substation_usage(work, case)
    work.write(DeeperConnectionCharges, case.charges)
    work.write(AssetRecovery, recovery)
