"""Applying the ledger to one investment."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby
from math import fsum
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.simple import ESTIMATED

from .events import Event
from .holdings import (
    Holding,
    Holdings,
    Place,
    add,
    concerned,
    starting_holdings,
    take,
    weight_of,
    weights_by_customer,
)
from .start import Areas, Start, gain_of, without_estimates

_ROUNDING = 1e-9


class Adjustment(NamedTuple):
    from_date: date
    event: str
    customer: str
    weight_change: float
    working: str
    source: str


class Allocation(NamedTuple):
    from_date: date
    customer: str
    allocation: float
    weight: float


class History(NamedTuple):
    allocations: list[Allocation]
    adjustments: list[Adjustment]
    notes: list[str]


class _Ledger:
    """One investment's holdings as the events change them, and the history that is written on the way."""

    def __init__(
        self, name: str, start: Start, first_day: date, areas: Areas, estimated: Collection[str]
    ) -> None:
        self.name = name
        self.start = start
        self.first_day = first_day
        self.areas = areas
        self.estimated = estimated
        self.holdings = starting_holdings(start.factors)
        self.waiting: dict[str, Holdings] = {}
        """Starting holdings of customers that have yet to connect, by the source of their arrival."""
        self.history = History([], [], [])
        self.sized: set[tuple[date, str, str | None]] = set()
        """Listed arrivals that brought their own weight, and so inherit none."""
        self.listed_sales: list[Event] = []

    def _record(self, event: Event, customer: str, change: float, working: str) -> None:
        day = max(event.day, self.first_day)
        self.history.adjustments.append(Adjustment(day, event.kind, customer, change, working, event.source))

    def _record_before_arrival(self, arrival: Event, customer: str, change: float, working: str) -> None:
        self.history.adjustments.append(
            Adjustment(self.first_day, "not_yet_connected", customer, change, working, arrival.source)
        )

    # Before the first event

    def take_out_estimates(self, arrivals: Sequence[Event]) -> None:
        for arrival in (arrival for arrival in arrivals if not arrival.implied):
            if Place(arrival.customer, ESTIMATED) not in self.holdings:
                continue
            if not gain_of(self.start, arrival, self.areas).weight:
                continue  # the estimate is for some other business of this customer
            before = weights_by_customer(self.holdings)
            self.start = without_estimates(self.start, [arrival.customer])
            self.holdings = starting_holdings(self.start.factors)
            after = weights_by_customer(self.holdings)
            working = f"{arrival.customer}'s estimate in ira_overrides.csv gives way to its arrival"
            for customer, weight in before.items():
                if abs(change := after.get(customer, 0) - weight) > 1e-15:
                    self._record_before_arrival(arrival, customer, change, working)

    def _is_in_the_start(self, arrival: Event) -> bool:
        """Whether its starting holdings stand for this very arrival, and not for an earlier business."""
        return arrival.implied or arrival.day <= self.start.measured_to or arrival.customer in self.estimated

    def withhold_until_connected(self, arrivals: Sequence[Event]) -> None:
        for arrival in sorted(arrivals, key=lambda arrival: arrival.implied):
            holdings = concerned(self.holdings, arrival)
            if holdings and self._is_in_the_start(arrival):
                self.waiting[arrival.source] = holdings
                if arrival.day > self.first_day:
                    take(self.holdings, holdings, 1)
                    working = f"it connects on {arrival.day}"
                    self._record_before_arrival(arrival, arrival.customer, -weight_of(holdings), working)

    # The events

    def _is_measured_already(self, event: Event) -> bool:
        return not event.implied and event.day <= self.start.measured_to

    def _record_as_measured_already(self, event: Event) -> None:
        working = f"the allocators run to {self.start.measured_to}, so they include it"
        self._record(event, event.customer, 0, working)

    def _gain(self, event: Event) -> None:
        gain = gain_of(self.start, event, self.areas)
        self.sized.add((event.day, event.customer, event.location))
        add(
            self.holdings,
            Place(event.customer, event.location, event.plant),
            Holding(gain.weight, event.annual_mwh),
        )
        self._record(event, event.customer, gain.weight, gain.working)
        if not gain.weight:
            self.history.notes.append(f"{event.customer} gets no allocation of {self.name}: {gain.working}.")

    def _release(self, arrival: Event, holdings: Holdings) -> None:
        """Give a customer the starting holdings that waited for its arrival."""
        if not arrival.implied and arrival.day > self.start.measured_to:
            self.sized.add((arrival.day, arrival.customer, arrival.location))
        if arrival.day > self.first_day:
            for place, holding in holdings.items():
                add(self.holdings, place, holding)
            working = "its starting allocation, not counted again"
            self._record(arrival, arrival.customer, weight_of(holdings), working)

    def arrives(self, event: Event) -> None:
        if event.source in self.waiting:
            self._release(event, self.waiting.pop(event.source))
        elif event.implied:
            return  # customers.csv gives the day on which a customer comes, but not its size
        elif self.start.method == "given" and event.day <= self.start.measured_to:
            self._leave_out_of_given(event)
        else:
            self._gain(event)

    def _leave_out_of_given(self, event: Event) -> None:
        if event.investment:
            raise TpmError(
                f"{event.source}: {event.customer} connects before it is commissioned. "
                "Give its allocation in given_allocations.csv."
            )
        self.history.notes.append(
            f"{event.customer} gets no allocation of {self.name}: it connects before the commissioning, "
            "and is not in the given allocations."
        )

    def plant_connects(self, event: Event) -> None:
        if self._is_measured_already(event):
            self._record_as_measured_already(event)
        else:
            self._gain(event)

    def _still_to_pass(self, sale: Event) -> float:
        """A successor's share of a location, less what a listed sale gave it that day."""
        given = fsum(
            each.part
            for each in self.listed_sales
            if (each.day, each.customer, each.buyer) == (sale.day, sale.customer, sale.buyer)
            and each.location in (None, sale.location)
            and not each.plant
        )
        return max(sale.part - given, 0)

    def _inherited(self, sales: Sequence[Event]) -> list[Event]:
        """The sales that customers.csv implies, less what listed events have done already."""
        inherited = []
        for sale in sales:
            is_sized = any((sale.day, sale.buyer, at) in self.sized for at in (sale.location, None))
            if not is_sized and (share := self._still_to_pass(sale)) > _ROUNDING:
                alike = [s for s in sales if (s.customer, s.location) == (sale.customer, sale.location)]
                inherited.append(replace(sale, share=share / fsum(map(self._still_to_pass, alike))))
        return inherited

    def _check_plant_is_held(self, event: Event) -> None:
        is_lost = event.plant and not concerned(self.holdings, event) and event.day > self.start.measured_to
        if is_lost and weight_of(concerned(self.holdings, replace(event, plant=None))):
            raise TpmError(
                f"{event.source}: {event.plant} has no weight of its own, since the allocators include it. "
                "Give a closure its location and MWh, and a sale a location and share in place of the plant."
            )

    def _record_sale(self, sale: Event, weight: float) -> None:
        """`weight` is the seller's, in what the sale is a share of."""
        assert sale.buyer
        if not sale.implied:
            self.listed_sales.append(sale)
        working = f"{sale.part:.4%} of {sale.customer}'s {weight:.6%}{_where(sale)} goes to {sale.buyer}"
        self._record(sale, sale.customer, -sale.part * weight, working)
        self._record(sale, sale.buyer, sale.part * weight, working)

    def _transfer(self, sold: Sequence[tuple[Event, Holdings]]) -> None:
        """All at once, so that no sale is a share of what another has left or brought."""
        parts_sold: dict[Place, float] = defaultdict(float)
        for sale, holdings in sold:
            for place in holdings:
                parts_sold[place] += sale.part
        for place, part in parts_sold.items():
            take(self.holdings, [place], 1 if part > 1 - _ROUNDING else part)
        for sale, holdings in sold:
            assert sale.buyer
            for place, holding in holdings.items():
                add(self.holdings, place._replace(customer=sale.buyer), holding.part(sale.part))

    def sales(self, sales: Sequence[Event]) -> None:
        """A day's sales are each a share of what the seller had before any of them."""
        if sales[0].implied:
            sales = self._inherited(sales)
        sold = []
        for sale in sales:
            self._check_plant_is_held(sale)
            holdings = concerned(self.holdings, sale)
            if not holdings:
                continue
            if sale.part != 1 and self._is_measured_already(sale):
                self._record_as_measured_already(sale)
            else:
                self._record_sale(sale, weight_of(holdings))
                sold.append((sale, holdings))
        self._transfer(sold)

    def plant_closes(self, event: Event) -> None:
        self._check_plant_is_held(event)
        holdings = concerned(self.holdings, event)
        if not weight_of(holdings):
            return
        if self._is_measured_already(event):
            self._record_as_measured_already(event)
        else:
            share = _share_closed(event, holdings)
            take(self.holdings, holdings, share)
            working = f"{share:.4%} of its {weight_of(holdings):.6%}{_where(event)}"
            self._record(event, event.customer, -share * weight_of(holdings), working)

    def leaves(self, event: Event) -> None:
        holdings = concerned(self.holdings, event)
        take(self.holdings, holdings, 1)
        if weight_of(holdings):
            self._record(event, event.customer, -weight_of(holdings), f"all of its weight{_where(event)}")

    def apply(self, events: Sequence[Event]) -> None:
        one_at_a_time = {
            "arrives": self.arrives,
            "plant_connects": self.plant_connects,
            "plant_closes": self.plant_closes,
            "leaves": self.leaves,
        }
        for (_, _, kind), alike in groupby(events, lambda event: (event.day, event.implied, event.kind)):
            if kind == "sale":
                self.sales(list(alike))
            else:
                for event in alike:
                    one_at_a_time[kind](event)

    def close_day(self, day: date) -> None:
        """Write down the allocations that hold from this day, if they are new."""
        weights, allocations = weights_by_customer(self.holdings), self.history.allocations
        if not weights:
            raise TpmError(
                f"from {day} no customer with a benefit is connected, so nobody can pay. Check the dates."
            )
        latest = {
            row.customer: row.weight for row in allocations if row.from_date == allocations[-1].from_date
        }
        if weights != latest:
            everyone = fsum(weights.values())
            allocations += [
                Allocation(day, customer, weight / everyone, weight) for customer, weight in weights.items()
            ]


def _where(event: Event) -> str:
    if event.plant:
        return f" in {event.plant}"
    return f" at {event.location}" if event.location else ""


def _share_closed(event: Event, holdings: Holdings) -> float:
    if not event.annual_mwh:
        return event.part
    annual_mwh = fsum(holding.annual_mwh for holding in holdings.values())
    if event.annual_mwh > annual_mwh * (1 + _ROUNDING):
        raise TpmError(
            f"{event.source}: {event.annual_mwh:,.0f} MWh close, but {event.customer} has {annual_mwh:,.0f} MWh"
            f"{_where(event)}. Give the plant's share instead."
        )
    share = event.annual_mwh / annual_mwh
    return 1 if share > 1 - _ROUNDING else share


def _first_arrivals(events: Sequence[Event]) -> list[Event]:
    """Less any by which a customer comes back, since its starting holdings are from its first stay."""
    arrivals = []
    gone: set[tuple[str, str | None]] = set()
    for event in events:
        has_left_before = (event.customer, event.location) in gone or (event.customer, None) in gone
        if event.kind == "leaves":
            gone.add((event.customer, event.location))
        elif event.kind == "arrives" and not has_left_before:
            arrivals.append(event)
    return arrivals


def history_of(
    name: str,
    start: Start,
    events: Sequence[Event],
    first_day: date,
    areas: Areas,
    estimated: Collection[str] = (),
) -> History:
    """`events` are in order. Those before `first_day` count from it. `estimated` have supplied allocators."""
    ledger, arrivals = _Ledger(name, start, first_day, areas, estimated), _first_arrivals(events)
    ledger.take_out_estimates(arrivals)
    ledger.withhold_until_connected(arrivals)
    ledger.apply([event for event in events if event.day <= first_day])
    ledger.close_day(first_day)
    for day, of_day in groupby((event for event in events if event.day > first_day), lambda event: event.day):
        ledger.apply(list(of_day))
        ledger.close_day(day)
    return ledger.history


def as_frames(history: History) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Its rows of investment_allocations and of investment_adjustments."""
    types = [pl.Date, pl.String, pl.String, pl.Float64, pl.String, pl.String]
    adjustments = pl.DataFrame(
        history.adjustments, dict(zip(Adjustment._fields, types, strict=True)), orient="row"
    )
    allocations = pl.DataFrame(history.allocations, Allocation._fields, orient="row")
    return allocations, adjustments.with_row_index("step", 1)
