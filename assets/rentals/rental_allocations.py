"""Each customer's share of a month's rentals received, by the 2008 booklet."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, reference, stored_tables
from tpm_pipeline.contracts.rentals import (
    BranchRentals,
    ConnectionAssets,
    RentalAllocations,
    RentalAllocators,
    RentalsReceived,
)
from tpm_pipeline.methods.rentals import customer_shares
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

ALLOCATED = Check("allocations_sum_to_the_amount_received", "They do so to the cent.")
# Wash-ups move a month's receipts by less than this; a part month or a slip in the amount moves them more.
LOWEST_LIKELY_SCALER, HIGHEST_LIKELY_SCALER = 0.5, 2


@dg.multi_asset(
    **stored_tables(
        RentalAllocations,
        deps=[
            BranchRentals,
            reference(RentalsReceived),
            reference(ConnectionAssets),
            reference(RentalAllocators),
        ],
        partitions_def=MONTHS,
        checks=[ALLOCATED],
        optional=True,
    ),
    group_name="rentals",
    code_version="1",
)
@for_each_partition
def rental_allocations(work: Work) -> None:
    """Scale the month's branch rentals to the sum received, and share them among customers."""
    work.skip_without(BranchRentals)
    received = _amount_received(work)
    guides = work.read(BranchRentals)
    scaled = customer_shares.scaled_guides(guides, received, work.reference(ConnectionAssets).rows)
    _note_doubtful_connection_assets(work, guides)
    _note_unlikely_scaler(work, scaled["scaler"][0])
    work.write(RentalAllocations, allocate_and_check(work, work.partition.name, received, scaled))


def allocate_and_check(
    work: Work, month: str, received: float, scaled: pl.DataFrame, by_branch: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`customer_shares.allocate` with the study's reference files, checked against the sum received."""
    allocators = customer_shares.allocators_in_force(work.reference(RentalAllocators).rows, month)
    amounts = customer_shares.allocate(scaled, work.reference(ConnectionAssets).rows, allocators, by_branch)
    work.check_sums(ALLOCATED, abs(float(amounts["amount"].sum()) - received), 0.001)
    return amounts


def _amount_received(work: Work) -> float:
    """To the cent."""
    received = work.reference(RentalsReceived).rows.filter(month=work.partition.name)
    if not received.height:
        raise Skip("reference/rentals_received.csv has no row for this month")
    return round(received["amount"][0], 2)


def _note_doubtful_connection_assets(work: Work, guides: pl.DataFrame) -> None:
    connection = work.reference(ConnectionAssets)
    work.note(connection.unknown("branch", set(guides["branch"]), "the month's branches"))
    if not connection.rows.height:
        work.note(["reference/connection_assets.csv lists no branches, so none earns connection rentals."])


def _note_unlikely_scaler(work: Work, scaler: float) -> None:
    if not LOWEST_LIKELY_SCALER <= scaler <= HIGHEST_LIKELY_SCALER:
        remark = (
            f"The rentals received are {scaler:.3g} times the branch rentals that guide their allocation. "
            "Check the amount, and that the cases cover the month."
        )
        work.note([remark])
