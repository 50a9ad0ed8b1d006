"""Each customer's share of a month's rentals received, by the 2008 booklet."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, reference, stored_tables
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.rentals import (
    BranchRentalDays,
    BranchRentals,
    ConnectionAssets,
    RentalAllocations,
    RentalAllocators,
    RentalsReceived,
)
from tpm_pipeline.methods.rentals import connection_spells, customer_shares
from tpm_pipeline.methods.rentals.connection_spells import Spells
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
            BranchRentalDays,
            reference(RentalsReceived),
            reference(ConnectionAssets),
            reference(RentalAllocators),
        ],
        partitions_def=MONTHS,
        checks=[ALLOCATED],
        optional=True,
    ),
    group_name="rentals",
    code_version="2",
)
@for_each_partition
def rental_allocations(work: Work) -> None:
    """Scale the month's branch rentals to the sum received, and share them among customers."""
    work.skip_without(BranchRentals)
    received = _amount_received(work)
    month = work.partition.name
    spells = spells_in(work, month, work.read(BranchRentals))
    scaled = customer_shares.scaled_guides(spells.guides, received, spells.connection)
    _note_doubtful_connection_assets(work, spells)
    _note_days_without_customers(work, spells)
    _note_unlikely_scaler(work, scaled["scaler"][0])
    work.write(RentalAllocations, allocate_and_check(work, month, received, scaled, spells.connection))


def spells_in(work: Work, month: str, guides: pl.DataFrame) -> Spells:
    days = work.read(BranchRentalDays, pl.col("month") == month)
    return connection_spells.spells_of(month, guides, days, work.reference(ConnectionAssets).rows)


def allocate_and_check(
    work: Work,
    month: str,
    received: float,
    scaled: pl.DataFrame,
    connection: pl.DataFrame,
    by_branch: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """`customer_shares.allocate` with the study's allocators, checked against the sum received."""
    allocators = customer_shares.allocators_in_force(work.reference(RentalAllocators).rows, month)
    amounts = customer_shares.allocate(scaled, connection, allocators, by_branch)
    work.check_sums(ALLOCATED, abs(float(amounts["amount"].sum()) - received), 0.001)
    return amounts


def _amount_received(work: Work) -> float:
    """To the cent."""
    receipts = work.reference(RentalsReceived)
    received = receipts.rows.filter(month=work.partition.name)
    if not received.height:
        reason = f"{receipts.label} has no row for this month"
        work.note([f"The branches earned rentals, but none are allocated: {reason}."])
        raise Skip(reason)
    return round(received["amount"][0], 2)


def _note_days_without_customers(work: Work, spells: Spells) -> None:
    connection = work.reference(ConnectionAssets)
    gaps = connection_spells.without_customers(spells, connection.rows).select(
        "branch", "from_date", "to_date"
    )
    names = [
        branch if connection_spells.is_whole_month(first, last) else f"{branch} from {first} to {last}"
        for branch, first, last in gaps.iter_rows()
    ]
    if names:
        remark = (
            f"The dates in {connection.label} give no customer for {some(names)}. "
            "Those rentals are pooled with the rest of the grid's."
        )
        work.note([remark])


def _note_doubtful_connection_assets(work: Work, spells: Spells) -> None:
    connection = work.reference(ConnectionAssets)
    of_month = connection.only(connection_spells.holds_in(work.partition.name))
    work.note(of_month.unknown("branch", set(spells.guides["branch"]), "the month's branches"))
    if not connection.rows.height:
        work.note(["reference/connection_assets.csv lists no branches, so none earns connection rentals."])


def _note_unlikely_scaler(work: Work, scaler: float) -> None:
    if not LOWEST_LIKELY_SCALER <= scaler <= HIGHEST_LIKELY_SCALER:
        remark = (
            f"The rentals received are {scaler:.3g} times the branch rentals that guide their allocation. "
            "Check the amount, and that the cases cover the month."
        )
        work.note([remark])
