"""Who has how much weight, and where."""

from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

import polars as pl

from .events import Event


class Place(NamedTuple):
    customer: str
    location: str | None
    plant: str | None = None


class Holding(NamedTuple):
    weight: float = 0
    annual_mwh: float = 0

    def part(self, share: float) -> "Holding":
        return Holding(self.weight * share, self.annual_mwh * share)


Holdings = dict[Place, Holding]


def starting_holdings(factors: pl.DataFrame) -> Holdings:
    rows = factors.select("customer", "location", "allocation", "annual_mwh").iter_rows()
    return {Place(customer, location): Holding(weight, mwh) for customer, location, weight, mwh in rows}


def concerned(holdings: Holdings, event: Event) -> Holdings:
    """The customer's holdings at the event's location, or of its plant; without either, all of them."""
    of_customer = {
        place: holding
        for place, holding in holdings.items()
        if place.customer == event.customer and event.location in (None, place.location)
    }
    if not event.plant or event.kind == "arrives":
        return of_customer
    if of_plant := {place: holding for place, holding in of_customer.items() if place.plant == event.plant}:
        return of_plant
    # Plant that was there from the start has no holding of its own, so a closure must say how large it is.
    return of_customer if event.is_sized_closure else {}


def add(holdings: Holdings, place: Place, holding: Holding) -> None:
    had = holdings.get(place, Holding())
    holdings[place] = Holding(had.weight + holding.weight, had.annual_mwh + holding.annual_mwh)


def take(holdings: Holdings, places: Iterable[Place], share: float) -> None:
    """Take away a share of the holding at each of the places."""
    for place in places:
        if share < 1:
            holdings[place] = holdings[place].part(1 - share)
        else:
            del holdings[place]


def weight_of(holdings: Holdings) -> float:
    return fsum(holding.weight for holding in holdings.values())


def weights_by_customer(holdings: Holdings) -> dict[str, float]:
    parts: dict[str, list[float]] = {}
    for place, holding in holdings.items():
        if holding.weight > 0:
            parts.setdefault(place.customer, []).append(holding.weight)
    return {customer: fsum(weights) for customer, weights in sorted(parts.items())}
