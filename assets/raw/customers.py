"""Who the customers are: reference/customers.csv, or else a draft from the supply points table."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import (
    MONTHS,
    PERIODS,
    for_each_partition,
    reference,
    stored_file,
    stored_tables,
)
from tpm_pipeline.assets.common.inputs import (
    SUPPLY_POINT_FILES,
)
from tpm_pipeline.contracts.datasets import DatasetNodeDays, DraftCustomers, MeteredVolumes, SupplyPoints
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.tracing import Coverage, NodeCustomers, NodeDays
from tpm_pipeline.methods.raw import datasets
from tpm_pipeline.methods.sums import worst_gap
from tpm_pipeline.methods.tracing import customers
from tpm_pipeline.sources import emi
from tpm_pipeline.storage.files import write_csv
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

MAPPED = Check("nodes_have_customers", "Every node with energy has a customer.", warns=True)
SHARED = Check("shares_sum_to_1", "Each node's customers' shares sum to 1.")
DRAFT_FILE = "drafts/customers.csv"


@dg.multi_asset(
    **stored_tables(
        SupplyPoints, deps=[Nodes, MeteredVolumes, SUPPLY_POINT_FILES], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def supply_points(work: Work) -> None:
    if not (work.files(Nodes) or work.files(MeteredVolumes)):
        raise Skip("the month has neither cases nor meter readings")
    files = sorted(work.undated_files(emi.SUPPLY_POINTS.kind), key=lambda file: file.path.name)
    parts = sorted(files[-1].staging.glob("*.parquet")) if files else []
    if not parts:
        raise Skip("market/ has no network supply points table")
    if len(files) > 1:
        work.note([f"Of the supply points tables, {files[-1].label} is used: its name sorts last."])
    work.write(SupplyPoints, emi.supply_points(pl.read_parquet(parts, glob=False), work.partition.name))


@dg.multi_asset(
    **stored_tables(
        DraftCustomers, deps=[SupplyPoints, Nodes, MeteredVolumes], partitions_def=MONTHS, optional=True
    ),
    group_name="raw",
    code_version="2",
)
@for_each_partition
def draft_customers(work: Work) -> None:
    work.skip_without(SupplyPoints)
    work.write(
        DraftCustomers, datasets.draft_customers(*map(work.read, (Nodes, SupplyPoints, MeteredVolumes)))
    )


@dg.multi_asset(
    **stored_file(
        "customers_draft",
        DRAFT_FILE,
        "drafts/customers.csv: each node's latest drafted customers, to correct and save in reference/.",
        deps=[DraftCustomers],
        optional=True,
        shows_stale=True,
    ),
    group_name="outputs",
    code_version="1",
)
@for_each_partition
def customers_draft(work: Work) -> None:
    work.skip_without(DraftCustomers)
    latest = work.read(DraftCustomers).filter(pl.col("month") == pl.col("month").max().over("node"))
    rows = latest.select("node", "customer", pl.col("share").round(6)).sort("node", "customer")
    write_csv(work.path, rows)


def customers_of(work: Work) -> pl.DataFrame:
    """The rows of customers.csv or, if it has none, of the draft. The step must use DraftCustomers."""
    listed = work.reference(Customers).rows
    return listed if listed.height else customers.listed_or_drafted(listed, work.read(DraftCustomers))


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
    work.skip_without(Coverage, NodeDays, Nodes)
    listed, rows = work.reference(Customers), customers_of(work)
    if rows.height and not listed.rows.height:
        work.note(
            [
                f"Customers are drafted from the supply points table. Correct {DRAFT_FILE} and save it in reference/."
            ]
        )
    owners = customers.node_customers(work.read(NodeDays), rows)
    work.check_sums(SHARED, worst_gap(owners, ["node", "direction"], "share"))
    unmapped = customers.unmapped(owners)
    in_dataset = customers.unmapped(customers.node_customers(work.read(DatasetNodeDays), rows))
    largest, others = (
        [f"{node} ({mwh:,.0f} MWh)" for node, mwh in nodes.iter_rows()]
        for nodes in (unmapped, in_dataset.join(unmapped, on="node", how="anti"))
    )
    if others:
        work.note([f"Unmapped in the [volumes] source too, largest first: {some(others)}."])
    largest += others
    work.check(MAPPED, not largest, f"{counted(len(largest), 'node')} without a customer. {some(largest)}")
    work.note(
        listed.unknown("node", set(work.read(Nodes)["node"]), "the period's cases", set(unmapped["node"]))
    )
    work.write(NodeCustomers, owners)
