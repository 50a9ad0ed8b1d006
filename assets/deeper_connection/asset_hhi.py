"""How concentrated the use of each grid asset is, which decides whether it is a deeper connection asset."""

import dagster as dg

from tpm_pipeline.assets.common import PERIODS, for_each_partition, settings, stored_tables
from tpm_pipeline.contracts.tracing import AssetHhi, MeanFlowAllocations, NodeCustomers
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.settings import DeeperConnection
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

SHARES_SUM_TO_1 = Check("shares_sum_to_1", "Customers' MW make up the whole of each asset's traced MW.")


@dg.multi_asset(
    **stored_tables(
        AssetHhi,
        deps=[MeanFlowAllocations, NodeCustomers, settings(DeeperConnection)],
        partitions_def=PERIODS,
        checks=[SHARES_SUM_TO_1],
    ),
    group_name="deeper_connection",
    code_version="1",
)
@for_each_partition
def asset_hhi(work: Work) -> None:
    """Each grid asset's HHI in each direction, and the factor that it gives the charge."""
    work.skip_without(MeanFlowAllocations, NodeCustomers)
    thresholds = work.settings(DeeperConnection)
    mean_flows = work.read(MeanFlowAllocations)
    node_customers = work.read(NodeCustomers)

    shares = deeper_charges.flow_shares(mean_flows, node_customers)
    indices = deeper_charges.hhi(shares)
    classified = deeper_charges.classify(indices, thresholds.hhi_lower, thresholds.hhi_upper)

    work.check_sums(SHARES_SUM_TO_1, deeper_charges.flow_share_gap(mean_flows, shares))
    work.write(AssetHhi, classified)
