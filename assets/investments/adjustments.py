"""Reading the ledger of adjustment events, and applying it to each investment."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.adjustments import AdjustmentEvents
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.methods.investments.ledger import event_checks, events
from tpm_pipeline.methods.investments.ledger.start import Areas, Start, areas_by_location
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION
from tpm_pipeline.storage.work import Work


class Ledger(NamedTuple):
    listed: list[events.Event]
    implied: list[events.Event]
    areas: Areas

    def events_for(self, investment: str) -> list[events.Event]:
        return events.for_investment([*self.listed, *self.implied], investment)


def read_ledger(work: Work) -> Ledger:
    adjustments, newcomers = work.reference(AdjustmentEvents), work.reference(files.NewCustomers)
    customers = work.reference(Customers)
    listed = events.listed_events(adjustments.rows, adjustments.label)
    listed += events.new_customer_events(newcomers.rows, newcomers.label)
    implied = events.implied_events(customers.rows, customers.label)
    return Ledger(listed, implied, areas_by_location(work.reference(Regions).rows))


def ledger_problems(work: Work, ledger: Ledger, starts: Iterable[Start], investments: set[str]) -> list[str]:
    """The names that it may use are those in customers.csv, regions.csv and any investment's allocators."""
    connected = work.reference(Customers).rows.select("customer", location=POINT_OF_CONNECTION)
    known = pl.concat([connected, *(start.factors.select(connected.columns) for start in starts)])
    problems = work.reference(AdjustmentEvents).unknown("investment", investments, "the register")
    locations = {*known["location"], *ledger.areas}
    return problems + event_checks.ledger_problems(ledger.listed, set(known.rows()), locations)
