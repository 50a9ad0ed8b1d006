"""The step branch_rentals. It is declared in tracing/interval_pass.py, which hands it a month batch by batch."""

import polars as pl

from tpm_pipeline.assets.rentals.priced_batches import (
    Gaps,
    binding_constraints,
    priced_batch,
    skip_without_prices,
)
from tpm_pipeline.contracts.datasets import FinalPrices
from tpm_pipeline.contracts.rentals import BranchRentalDays, BranchRentals, RentalReconciliation
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals import rental_gaps
from tpm_pipeline.methods.rentals.branch_rentals import monthly_rentals, rentals_by_branch, rentals_by_day
from tpm_pipeline.methods.rentals.reconciliation import Reconciliation
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

RECONCILED = Check(
    "rentals_agree_with_the_bus_surplus", "They differ by under 0.01% of what is traded.", warns=True
)


class BranchRentalTotals:
    """Each branch's rental over a month, and its reconciliation with the surplus at the buses."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.gaps = Gaps(work)
        self.rentals_by_batch: list[pl.DataFrame] = []
        self.days_by_batch: list[pl.DataFrame] = []
        self.reconciliation = Reconciliation()

    def add(self, net: Network) -> None:
        batch = priced_batch(net, self.gaps)
        if batch is None:
            return
        self.gaps.count(
            batch.net,
            rental_gaps.without_shadow_prices(batch.net, self.gaps.archives),
            "constraint_rental is estimated from bus prices for SPD cases whose shadow prices are incomplete",
        )
        binding = binding_constraints(self.work, batch)
        self.rentals_by_batch.append(rentals_by_branch(batch.net, batch.flows, binding))
        self.days_by_batch.append(rentals_by_day(batch.net, batch.flows))
        self.reconciliation.add(batch.net, batch.flows, self.work.read(FinalPrices, batch.span))

    def write(self) -> None:
        skip_without_prices(self.rentals_by_batch)
        self.work.note(self.gaps.notes())
        rentals = monthly_rentals(self.rentals_by_batch)
        total = float(rentals["rental"].sum())
        detail = f"{self.reconciliation.unexplained(total):,.2f} is unexplained."
        self.work.check(RECONCILED, self.reconciliation.agrees_with(total), detail)
        self.work.write(BranchRentals, rentals)
        days = totals(pl.concat(self.days_by_batch), ["branch", "trading_date"], "rental")
        self.work.write(BranchRentalDays, days)
        self.work.write(RentalReconciliation, self.reconciliation.table(total))
