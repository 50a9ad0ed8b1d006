"""drafts/customers.csv, from which an analyst starts reference/customers.csv."""

import dagster as dg

from tpm_pipeline.assets.common import for_each_partition, stored_file
from tpm_pipeline.contracts.datasets import DraftCustomers
from tpm_pipeline.methods.raw import drafting
from tpm_pipeline.storage.files import write_csv
from tpm_pipeline.storage.work import Work

DRAFT_FILE = "drafts/customers.csv"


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
    """Write each node's latest drafted customers in the layout of customers.csv."""
    work.skip_without(DraftCustomers)
    write_csv(work.path, drafting.latest_draft(work.read(DraftCustomers)))
