"""Customers' shares of the rentals received, with interconnection rentals shared as the simple method shares costs."""

from dataclasses import dataclass

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import for_each_partition, reference, stored_tables
from tpm_pipeline.assets.common.inputs import ALL_PERIODS
from tpm_pipeline.assets.rentals.rental_allocations import ALLOCATED, allocate_and_check, spells_in
from tpm_pipeline.assets.simple_method.period_regions import (
    branch_regions_with_month,
    record_reading,
    with_settled,
)
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.rentals import (
    BranchRentalDays,
    BranchRentals,
    ConnectionAssets,
    RegionalRentalAllocations,
    RentalAllocators,
    RentalsReceived,
)
from tpm_pipeline.contracts.simple_method import BranchRegions, CustomerAllocations
from tpm_pipeline.methods.rentals import customer_shares
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.work import Work


@dataclass(frozen=True)
class _SharedMonth:
    amounts: pl.DataFrame
    branches_in_no_region: set[str]
    customers: set[str]
    """Those of the simple method period that was used."""


@dg.multi_asset(
    **stored_tables(
        RegionalRentalAllocations,
        deps=[
            BranchRentals,
            BranchRentalDays,
            CustomerAllocations,
            *with_settled(BranchRegions),
            reference(RentalsReceived),
            reference(ConnectionAssets),
            reference(RentalAllocators),
            ALL_PERIODS,
        ],
        checks=[ALLOCATED],
        optional=True,
    ),
    group_name="rentals",
    code_version="3",
)
@for_each_partition
def regional_rental_allocations(work: Work) -> None:
    """Share each month's rentals by the allocations of the simple method period that applies in it."""
    received = work.reference(RentalsReceived, needed=True)
    guides = work.read(BranchRentals)
    work.dependency(ALL_PERIODS.fact)
    _note_receipts_without_rentals(work, received, guides)
    receipts = received.rows.join(guides, on="month", how="semi").select("month", "amount")
    shared_months, months_without_allocations = [], []
    for month, amount in receipts.iter_rows():
        if shared := _share_month(work, month, round(amount, 2), guides.filter(month=month)):
            shared_months.append(shared)
        else:
            months_without_allocations.append(month)
    _note_months_without_allocations(work, months_without_allocations)
    if shared_months:
        _note_branches_in_no_region(work, shared_months)
        _note_unknown_customers(work, shared_months)
        work.write(RegionalRentalAllocations, pl.concat(shared.amounts for shared in shared_months))


def _share_month(work: Work, month: str, received: float, guides: pl.DataFrame) -> _SharedMonth | None:
    """None if no simple method allocations apply in the month."""
    settings = work.state.settings
    period_name = settings.period_in_force(calendar.first_day(month))
    allocations = work.read(CustomerAllocations, pl.col("measurement_period") == (period_name or ""))
    if not period_name or not allocations.height:
        return None
    record_reading(work, BranchRegions)
    branch_regions = branch_regions_with_month(work.state, period_name, month)
    parts = customer_shares.regional_parts(
        branch_regions, settings.period(period_name).months, month, allocations
    )
    by_branch = customer_shares.regional_shares(parts, allocations)
    spells = spells_in(work, month, guides)
    try:
        scaled = customer_shares.scaled_guides(spells.guides, received, spells.connection)
        amounts = allocate_and_check(work, month, received, scaled, spells.connection, by_branch)
    except TpmError as error:
        # This asset covers the whole study, so nothing else would tell the user which month is at fault.
        raise TpmError(f"{month}: {error}") from None
    return _SharedMonth(
        amounts=amounts.with_columns(month=pl.lit(month), measurement_period=pl.lit(period_name)),
        branches_in_no_region=customer_shares.branches_in_no_region(scaled, by_branch),
        customers=set(allocations["customer"]),
    )


def _note_receipts_without_rentals(work: Work, received: Reference, guides: pl.DataFrame) -> None:
    """It is said here since a month without market files has no steps of its own to say it."""
    unguided = received.rows.join(guides, on="month", how="anti")
    if unguided.height:
        remark = (
            f"{received.label}: {float(unguided['amount'].sum()):,.2f} received for "
            f"{calendar.name_months(unguided['month'])} is not allocated, as there are no branch rentals "
            "to share it by. Add cases with prices to market/, or correct the month."
        )
        work.note([remark])


def _note_months_without_allocations(work: Work, months: list[str]) -> None:
    if months:
        when = calendar.name_months(sorted(months))
        work.note(
            [f"No simple method allocations apply in {when}, so those rentals are not shared by region."]
        )


def _note_branches_in_no_region(work: Work, shared_months: list[_SharedMonth]) -> None:
    if branches := {branch for shared in shared_months for branch in shared.branches_in_no_region}:
        names = some(sorted(branches))
        work.note([f"In no region with allocations, so shared by interconnection charges: {names}."])


def _note_unknown_customers(work: Work, shared_months: list[_SharedMonth]) -> None:
    customers = {customer for shared in shared_months for customer in shared.customers}
    for table in (ConnectionAssets, RentalAllocators):
        work.note(work.reference(table).unknown("customer", customers, "the simple method", customers))
