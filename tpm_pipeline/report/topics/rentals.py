"""Rentals in the report. Rows by branch are summed over each period's months."""

import polars as pl

from tpm_pipeline.contracts import rentals
from tpm_pipeline.contracts.table import Contract, name_of
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.sums import totals

from . import Scan

_PERIOD = "measurement_period"
_WHOLE: list[Contract] = [
    rentals.RentalReconciliation,
    rentals.FtrRentals,
    rentals.RentalAllocations,
    rentals.RegionalRentalAllocations,
]
TABLES: list[Contract] = [*_WHOLE, rentals.BranchRentals, rentals.FtrRentalDetail]


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    months = scan(Coverage).select(_PERIOD, "month")
    branches, detail = (
        scan(table).join(months, on="month").collect()
        for table in (rentals.BranchRentals, rentals.FtrRentalDetail)
    )
    return {name_of(table): scan(table).collect() for table in _WHOLE} | {
        "branch_rentals": totals(branches, [_PERIOD, "branch"], "rental", "constraint_rental", "loss_rental"),
        "ftr_rental_detail": totals(detail, [_PERIOD, "component", "name"], "rental"),
    }
