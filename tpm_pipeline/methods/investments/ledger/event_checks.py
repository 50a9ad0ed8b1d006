"""What can be wrong with the ledger, whatever the investment. Each problem names its file and row."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from tpm_pipeline.contracts.errors import nearest, some

from .events import Event, for_investment
from .start import Start

Connections = set[tuple[str, str | None]]
"""Pairs of a customer and a location."""
_ROUNDING = 1e-9
_ADDS = ("arrives", "plant_connects")


def _faults_of_addition(event: Event) -> Iterator[str]:
    if not event.allocators:
        yield "give its offtake_mwh or injection_mwh"
    if not (event.location or event.joins or event.comparators):
        yield "give its location, joins or comparators"


def _faults_of_closure(event: Event) -> Iterator[str]:
    if not (event.location or event.plant):
        yield "give the location of the plant"
    if not (event.plant or event.is_sized_closure):
        yield "give the plant's name, its MWh or its share of the location"
    if event.allocators and event.share is not None:
        yield "give either its MWh or its share"


def _cell_faults(event: Event) -> Iterator[str]:
    """The cells that its kind of event needs and lacks, or has and cannot use."""
    if event.kind in _ADDS:
        yield from _faults_of_addition(event)
    if event.kind == "sale" and event.buyer in (None, event.customer):
        yield "a sale needs a buyer other than the seller"
    if event.kind != "sale" and event.buyer is not None:
        yield "only a sale has a buyer. Empty that cell"
    if event.kind not in ("sale", "plant_closes") and event.share is not None:
        yield "only a sale or a closure has a share. Empty that cell"
    if event.kind in ("sale", "leaves") and event.allocators:
        yield "a sale or departure has no MWh. For part of a business, give a share or a location"
    if event.kind == "leaves" and event.plant:
        yield "a customer leaves with all of its plant. Use plant_closes"
    if event.kind == "plant_closes":
        yield from _faults_of_closure(event)


def _unknown_customers(events: Sequence[Event], known: set[str]) -> list[str]:
    """A customer is also known from the day that it arrives, connects plant or buys."""
    known, problems = set(known), []
    for event in events:
        if event.kind in _ADDS:
            known.add(event.customer)
        elif event.customer not in known:
            mend = nearest(event.customer, known) or " Correct the name or the date, or add its arrival."
            problems.append(f"{event.source}: '{event.customer}' is not a customer on {event.day}.{mend}")
        if event.buyer:
            known.add(event.buyer)
    return problems


def _wrong_locations(events: Sequence[Event], connections: Connections) -> list[str]:
    """A closure, sale or departure at a location where the customer never was would do nothing, in silence."""
    connections, problems = set(connections), []
    for event in events:
        locations = {location for customer, location in connections if customer == event.customer}
        if event.kind in _ADDS:
            connections.add((event.customer, event.location))
        elif event.location and locations and event.location not in locations:
            known = some(sorted(location for location in locations if location)) or "no stated location"
            problems.append(
                f"{event.source}: {event.customer} has nothing at {event.location}. It is at {known}."
            )
        if event.buyer:
            connections |= {
                (event.buyer, location) for location in locations if event.location in (None, location)
            }
    return problems


def _clashing_dates(events: Sequence[Event]) -> list[str]:
    """Nothing happens where a customer has left, until it arrives again; and it cannot arrive twice."""
    arrived: dict[tuple[str, str | None], Event] = {}
    left: dict[tuple[str, str | None], Event] = {}
    problems = []
    for event in events:
        place, everywhere = (event.customer, event.location), (event.customer, None)
        if event.kind == "arrives":
            # Rows of new_customers.csv have no location, and may add to a customer in stages.
            if event.location and (earlier := arrived.get(place)):
                problems.append(
                    f"{event.source}: {event.customer} has been at {event.location} since {earlier.day} "
                    f"({earlier.source}). Use plant_connects, or have it leave first."
                )
            arrived[place] = event
            left = {where: departure for where, departure in left.items() if where not in (place, everywhere)}
        elif departure := left.get(place) or left.get(everywhere) or left.get((event.buyer or "", None)):
            problems.append(
                f"{event.source}: {departure.customer} left on {departure.day} ({departure.source}). Correct the dates."
            )
        elif event.kind == "leaves":
            left[place] = event
            arrived = {where: arrival for where, arrival in arrived.items() if not _covers(event, *where)}
        if event.buyer:
            left.pop((event.buyer, event.location), None)
    return problems


def _covers(event: Event, customer: str, location: str | None) -> bool:
    return event.customer == customer and event.location in (None, location)


def _oversold(events: Sequence[Event]) -> list[str]:
    """A day's sales are each a share of what the seller had that morning."""
    by_seller = defaultdict(list)
    for sale in (event for event in events if event.kind == "sale"):
        by_seller[sale.day, sale.customer].append(sale)
    problems = []
    for sales in by_seller.values():
        for sale in sales:
            of_the_same = [
                s for s in sales if s.location in (None, sale.location) and s.plant in (None, sale.plant)
            ]
            sold = sum(other.part for other in of_the_same)
            if sold > 1 + _ROUNDING:
                problems.append(
                    f"{sale.source}: {sale.customer}'s sales on {sale.day} come to {sold:.0%} of the business. "
                    "Make their shares sum to 1 or less."
                )
    return problems


def _unknown_plant(events: Sequence[Event]) -> list[str]:
    """A name alone can stand only for plant that the ledger connected."""
    connected: set[str] = set()
    problems = []
    for event in events:
        if not event.plant:
            continue
        if event.kind in _ADDS:
            connected.add(event.plant)
        elif event.plant not in connected and not (event.location and event.is_sized_closure):
            mend = nearest(event.plant, connected) or " Give a location, with its share there."
            problems.append(f"{event.source}: no earlier row connects the plant '{event.plant}'.{mend}")
    return problems


def _unknown_locations(events: Sequence[Event], known: set[str]) -> list[str]:
    """A row that names its groups or comparators may bring a new location."""
    known = known | {
        e.location for e in events if e.location and e.kind in _ADDS and (e.joins or e.comparators)
    }
    return [
        f"{event.source}: the location {event.location} is not known."
        + (
            nearest(event.location, known)
            or " Add a node there to regions.csv, or give joins or comparators."
        )
        for event in events
        if event.location and event.location not in known
    ]


def ledger_problems(events: Sequence[Event], connections: Connections, locations: set[str]) -> list[str]:
    """`events` are those that the user listed. Each investment with rows of its own has its own sequence."""
    problems = [f"{event.source}: {fault}." for event in events for fault in _cell_faults(event)]
    problems += _unknown_locations(events, locations)
    for investment in dict.fromkeys([None, *(event.investment for event in events)]):
        ordered = for_investment(events, investment)
        problems += _unknown_customers(ordered, {customer for customer, _ in connections})
        problems += _wrong_locations(ordered, connections) + _clashing_dates(ordered)
        problems += _oversold(ordered) + _unknown_plant(ordered)
    return list(dict.fromkeys(problems))


def unsized_newcomers(
    implied: Sequence[Event], listed: Sequence[Event], starts: Sequence[Start]
) -> list[str]:
    """A note on customers that customers.csv brings in after some allocators were measured, with no event."""
    accounted_for = {event.customer for event in listed} | {event.buyer for event in [*listed, *implied]}
    newcomers = {
        event.customer
        for event in implied
        if event.kind == "arrives" and event.customer not in accounted_for
        if any(
            event.day > start.measured_to and event.customer not in start.factors["customer"]
            for start in starts
        )
    }
    if not newcomers:
        return []
    return [
        f"New in customers.csv, and paying nothing for earlier investments: {some(sorted(newcomers))}. "
        "Add their arrivals to adjustment_events.csv."
    ]
