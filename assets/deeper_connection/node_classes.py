"""The class, island and region of each node's customers."""

import dagster as dg

from tpm_pipeline.assets.common import PERIOD, PERIODS, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.inputs import PERIOD_REGIONS
from tpm_pipeline.assets.simple_method.period_regions import of_period, period_region_map, with_settled
from tpm_pipeline.contracts.analysis import NodeClasses
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.contracts.simple_method import NodeRegions
from tpm_pipeline.contracts.tracing import NodeCustomers
from tpm_pipeline.methods.deeper_connection.node_classes import classify_nodes
from tpm_pipeline.storage.work import Work


@dg.multi_asset(
    **stored_tables(
        NodeClasses,
        deps=[
            NodeCustomers,
            Nodes,
            *with_settled(NodeRegions),
            reference(Customers),
            PERIOD,
            PERIOD_REGIONS,
            reference(Regions),
        ],
        partitions_def=PERIODS,
    ),
    group_name="deeper_connection",
    code_version="2",
)
@for_each_partition
def node_classes(work: Work) -> None:
    """Label each node's customers, so that charges can be summed by class, island or region."""
    work.skip_without(NodeCustomers, Nodes)
    classes = classify_nodes(
        node_customers=work.read(NodeCustomers),
        customers=work.reference(Customers).rows,
        region_map=period_region_map(work).rows,
        nodes=work.read(Nodes),
        node_regions=of_period(work, NodeRegions),
    )
    work.write(NodeClasses, classes)
