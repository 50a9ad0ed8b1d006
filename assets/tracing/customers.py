"""Who the customers are: reference/customers.csv, or else the draft from the supply points table."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import PERIODS, for_each_partition, reference, stored_tables
from tpm_pipeline.assets.outputs.customers_draft import DRAFT_FILE
from tpm_pipeline.contracts.datasets import DatasetNodeDays, DraftCustomers
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.tracing import Coverage, NodeCustomers, NodeDays
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.methods.tracing import customers
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

MAPPED = Check("nodes_have_customers", "Every node with energy has a customer.", warns=True)
SHARED = Check("shares_sum_to_1", "Each node's customers' shares sum to 1.")


def customers_of(work: Work) -> pl.DataFrame:
    """The rows of customers.csv or, if it has none, of the draft. The asset's deps must have both."""
    listed = work.reference(Customers).rows
    if listed.height:
        return listed
    return customers.listed_or_drafted(listed, work.read(DraftCustomers))


def _note_if_drafted(work: Work, customer_rows: pl.DataFrame) -> None:
    if customer_rows.height and not work.reference(Customers).rows.height:
        advice = f"Correct {DRAFT_FILE} and save it in reference/."
        work.note([f"Customers are drafted from the supply points table. {advice}"])


def _with_energy(nodes: pl.DataFrame) -> list[str]:
    return [f"{node} ({mwh:,.0f} MWh)" for node, mwh in nodes.iter_rows()]


def _check_nodes_have_customers(work: Work, unmapped: pl.DataFrame, customer_rows: pl.DataFrame) -> None:
    """The dataset that [volumes] names may have nodes that the cases lack, and they need customers too."""
    dataset_shares = customers.node_customers(work.read(DatasetNodeDays), customer_rows)
    only_in_dataset = _with_energy(customers.unmapped(dataset_shares).join(unmapped, on="node", how="anti"))
    if only_in_dataset:
        work.note([f"Unmapped in the [volumes] source too, largest first: {some(only_in_dataset)}."])
    nodes = _with_energy(unmapped) + only_in_dataset
    work.check(MAPPED, not nodes, f"{counted(len(nodes), 'node')} without a customer. {some(nodes)}")


def _note_listed_nodes_not_in_cases(work: Work, unmapped: pl.DataFrame) -> None:
    in_cases = set(work.read(Nodes)["node"])
    listed = work.reference(Customers)
    work.note(listed.unknown("node", in_cases, "the period's cases", set(unmapped["node"])))


@dg.multi_asset(
    **stored_tables(
        NodeCustomers,
        deps=[Coverage, NodeDays, Nodes, DraftCustomers, DatasetNodeDays, reference(Customers)],
        partitions_def=PERIODS,
        checks=[SHARED, MAPPED],
    ),
    group_name="tracing",
    code_version="1",
)
@for_each_partition
def node_customers(work: Work) -> None:
    """Share each node's energy in the period among its customers."""
    work.skip_without(Coverage, NodeDays, Nodes)
    customer_rows = customers_of(work)
    _note_if_drafted(work, customer_rows)
    shares = customers.node_customers(work.read(NodeDays), customer_rows)
    work.check_sums(SHARED, worst_gap(shares, ["node", "direction"], "share"))
    unmapped = customers.unmapped(shares)
    _check_nodes_have_customers(work, unmapped, customer_rows)
    _note_listed_nodes_not_in_cases(work, unmapped)
    work.write(NodeCustomers, shares)
