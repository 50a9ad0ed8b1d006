"""Over what time each customer's allocator is measured (Assumptions Book 356, 357, 371 and 372).

The Book does not print the clauses for customers that were there for only some of the five years, so this is
our reading.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.simple_method.own_months import (
    ALWAYS,
    ENERGY_COLUMNS,
    Stay,
    hours_by_month,
    month_of,
    own_hours,
)
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

from .connections import Connection, HandOver, Place, hand_overs, latest_connections, with_history_handed_over

RECENT_MONTHS = 24
"""Paragraph 357: a customer is recent until it has been connected for two capacity years."""


def later_months(months: Sequence[str], decided: date) -> list[str]:
    """The months after the five years from which a new customer's allocator may be estimated."""
    last_month = calendar.add_months(month_of(decided), RECENT_MONTHS)
    return calendar.months_between(calendar.add_months(months[-1], 1), last_month)


def brought_in_by_events(
    events: pl.DataFrame,
    new_customers: pl.DataFrame,
    customers: pl.DataFrame,
    months: Sequence[str],
    decided: date,
) -> set[tuple[str, str | None]]:
    """The customers, by location, to which a listed event gives a weight after the five years."""
    is_later = pl.col("from_date") >= calendar.first_day(calendar.add_months(months[-1], 1))
    arrivals = events.filter(is_later, pl.col("event").is_in(["arrives", "plant_connects"]))
    # A seller that has gone by the decision has no weight for the ledger to move.
    staying = customers.filter((pl.col("to_date") >= decided).fill_null(True))
    places = set(staying.select("customer", POINT_OF_CONNECTION).rows())
    places |= {(customer, None) for customer, _ in places}
    part_sales = events.filter(is_later, pl.col("share") < 1, event="sale")
    sales = part_sales.select("customer", "location", "buyer").rows()
    newcomers = arrivals.filter((pl.col("event") == "arrives") | (pl.col("from_date") <= decided))
    return {
        *newcomers.select("customer", "location").rows(),
        *((buyer, location) for seller, location, buyer in sales if (seller, location) in places),
        *((customer, None) for customer in new_customers.filter(is_later)["customer"]),
    }


def first_plant_changes(events: pl.DataFrame, months: Sequence[str]) -> dict[Place, date]:
    """When listed plant first connects or closes after the five years. The ledger counts that."""
    is_later = pl.col("from_date") >= calendar.first_day(calendar.add_months(months[-1], 1))
    changes = events.filter(is_later, pl.col("event").is_in(["plant_connects", "plant_closes"]))
    firsts = changes.group_by("location", "customer").agg(pl.min("from_date"))
    return {Place(location, customer): day for location, customer, day in firsts.rows()}


def _months_with_energy(volumes: pl.DataFrame) -> dict[Place, list[str]]:
    with_energy = volumes.filter(pl.sum_horizontal(ENERGY_COLUMNS) > 0)
    by_place = with_energy.group_by("point_of_connection", "customer").agg(pl.col("month").unique().sort())
    return {Place(location, customer): months for location, customer, months in by_place.iter_rows()}


def begins_late(running: Sequence[str], months_with_data: Sequence[str]) -> bool:
    """Whether the wait for its first volumes is a year or more, and longer than any later idle spell."""
    if running[0] < calendar.add_months(months_with_data[0], 12):
        return False
    spells = groupby(months_with_data, lambda month: month in running)
    wait, *idle_spells = [len(list(spell)) for is_running, spell in spells if not is_running]
    return wait > max(idle_spells, default=0)


@dataclass(frozen=True)
class CustomerHistory:
    """The customers of the five years before one decision."""

    months: Sequence[str]
    decided: date
    customers: pl.DataFrame
    """The rows of customers.csv."""
    metered: pl.DataFrame
    """Monthly customer volumes as they were measured, in the five years and in `later_months`."""
    left_to_ledger: Collection[tuple[str, str | None]] = ()
    """Customers that a listed event brings in after the five years. An estimate would count them twice."""
    plant_changes: Mapping[Place, date] = field(default_factory=dict)

    @cached_property
    def hours(self) -> dict[str, float]:
        return hours_by_month(self.metered)

    @cached_property
    def months_with_data(self) -> list[str]:
        return [month for month in self.hours if month in self.months]

    @cached_property
    def gone(self) -> set[Place]:
        """Those that had left by the decision."""
        return {place for place, dates in self._connections.items() if dates.last_day < self.decided}

    @cached_property
    def late_hand_overs(self) -> list[HandOver]:
        """Those that leave under a year to measure, so that the nodes' past is a better guide than the taker's."""
        return [hand_over for hand_over in self._hand_overs if self._is_late(hand_over.day)]

    @cached_property
    def volumes(self) -> pl.DataFrame:
        return with_history_handed_over(self.metered, self.late_hand_overs, ENERGY_COLUMNS)

    def stays(self, locations: Collection[str]) -> list[Stay]:
        """Those of a group's customers that were not there for all of the data.

        Paragraph 371 averages a customer's energy at all of the group's locations together. So its years run
        from its first location, and load that it moves to a new one is not counted twice.
        """
        if not self.months_with_data:
            return []
        first_days = {place: day for place, day in self._first_days.items() if place.location in locations}
        joined: dict[str, date] = defaultdict(lambda: date.max)
        for place, day in first_days.items():
            joined[place.customer] = min(joined[place.customer], day)
        # Where a customer's history has been cut, its other locations no longer tell the whole story.
        movers = {place.customer for place in self.gone & set(self._running) if place.location in locations}
        changed_hands = {place for each in self._hand_overs for place in (each.giver, each.taker)}
        stays = []
        for place, day in sorted(first_days.items()):
            stands_alone = place in changed_hands or place.customer in movers
            first_day = day if stands_alone else joined[place.customer]
            is_partial = first_day > calendar.first_day(self.months_with_data[0])
            if is_partial and not self._is_left_to_ledger(place, first_day):
                stays.append(Stay(*place, first_day, self._last_month(place, first_day)))
        return stays

    def has_volumes(self, stay: Stay) -> bool:
        running = self._running.get(Place(stay.location, stay.customer), [])
        return any(month in running for month in own_hours(stay, self.hours))

    def is_recent(self, stay: Stay) -> bool:
        return stay.first_day > calendar.first_day(self.months[-RECENT_MONTHS])

    def is_dated(self, stay: Stay) -> bool:
        return self._dated_first_days.get(Place(stay.location, stay.customer), ALWAYS) != ALWAYS

    @cached_property
    def _connections(self) -> dict[Place, Connection]:
        return latest_connections(self.customers, self.decided)

    @cached_property
    def _running(self) -> dict[Place, list[str]]:
        return _months_with_energy(self.volumes)

    @cached_property
    def _hand_overs(self) -> list[HandOver]:
        """Those that bear on the allocators. A node that had neither a customer nor energy is simply new."""
        running = _months_with_energy(self.metered)
        relevant: list[HandOver] = []
        for hand_over in hand_overs(self.customers, self.decided):
            had_energy = any(calendar.first_day(m) < hand_over.day for m in running.get(hand_over.giver, []))
            # A giver with no volumes of its own may still have an earlier customer's to pass on.
            has_history = had_energy or any(each.taker == hand_over.giver for each in relevant)
            if has_history and not self._is_left_to_ledger(hand_over.taker, hand_over.day):
                relevant.append(hand_over)
        return relevant

    def _is_left_to_ledger(self, place: Place, day: date) -> bool:
        is_listed = any((place.customer, at) in self.left_to_ledger for at in (place.location, None))
        return is_listed and month_of(day) > self.months[-1]

    def _is_in_last_year_or_later(self, day: date) -> bool:
        return day > calendar.first_day(self.months[-12])

    def _is_late(self, day: date) -> bool:
        has_data_since = any(calendar.first_day(month) >= day for month in self.months_with_data)
        return self._is_in_last_year_or_later(day) or not has_data_since

    @cached_property
    def _dated_first_days(self) -> dict[Place, date]:
        """After a hand-over both parties are measured afresh, unless the nodes' past goes with them."""
        first_days = {place: dates.first_day for place, dates in self._connections.items()}
        for day, giver, taker, _, _ in self._hand_overs:
            givers_day, takers_day = first_days.get(giver, ALWAYS), first_days.get(taker, ALWAYS)
            if not self._is_late(day):
                first_days[giver], first_days[taker] = max(givers_day, day), max(takers_day, day)
            elif takers_day >= day:
                first_days[taker] = givers_day
            else:
                first_days[taker] = max(takers_day, givers_day)
        return first_days

    @cached_property
    def _first_days(self) -> dict[Place, date]:
        """For each customer that is there at the decision: by its dates or, without any, by its volumes."""
        first_days = {place: day for place, day in self._dated_first_days.items() if day != ALWAYS}
        for place, running in self._running.items():
            if place not in first_days and running[0] < month_of(self.decided):
                first_days[place] = calendar.first_day(running[0]) if self._seems_new(place) else ALWAYS
        return {place: day for place, day in first_days.items() if place not in self.gone}

    def _seems_new(self, place: Place) -> bool:
        running = self._running[place]
        last_month = max(self.months[-1], running[0])
        if not begins_late(running, [month for month in self.hours if month <= last_month]):
            return False
        # A neighbour that stopped as it began, and keeps its allocator, may be the same load under another name.
        return not any(
            other.location == place.location
            and other not in self.gone
            and months[0] < running[0]
            and months[-1] <= running[0]
            for other, months in self._running.items()
        )

    def _last_month(self, place: Place, first_day: date) -> str:
        """A customer with under a year in the five is also measured after them, for as long as it is recent."""
        if not self._is_in_last_year_or_later(first_day):
            return self.months[-1]
        last_month = calendar.add_months(month_of(first_day), RECENT_MONTHS)
        if changed := self.plant_changes.get(place):
            last_month = min(last_month, calendar.add_months(month_of(changed), -1))
        if place in self._connections and self._connections[place].last_day < date.max:
            day_after = self._connections[place].last_day + timedelta(days=1)
            last_month = min(last_month, calendar.add_months(month_of(day_after), -1))
        return last_month


def note_on_stay(history: CustomerHistory, stay: Stay) -> str:
    name = f"{stay.customer} at {stay.location}"
    if not history.has_volumes(stay):
        return (
            f"{name} has no volumes from {stay.first_day}, so it has no allocator. "
            "If it should, give an estimate in supplied_iras.csv (Assumptions Book 357)."
        )
    if history.is_dated(stay):
        since = f"{name} counts from {stay.first_day}"
    else:
        first_month = month_of(stay.first_day)
        since = (
            f"{name} has no from_date in customers.csv, and counts from its first volumes in {first_month}"
        )
    if not history.is_recent(stay):
        return f"{since}, so its allocator is the mean over its own years."
    return (
        f"{since}, which gives it under two capacity years. Its allocator is estimated from its volumes to "
        f"{max(own_hours(stay, history.hours))} (Assumptions Book 357). A row of supplied_iras.csv replaces that."
    )


def note_on_hand_over(hand_over: HandOver) -> str:
    return (
        f"{hand_over.taker.customer} took over from {hand_over.giver.customer} at {hand_over.taker.location} on "
        f"{hand_over.day}, so its allocator is estimated from the volumes of both (Assumptions Book 357). "
        "A row of supplied_iras.csv replaces that."
    )


def note_on_departure(place: Place) -> str:
    return f"{place.customer} left {place.location} before the decision, so it has no allocator there."
