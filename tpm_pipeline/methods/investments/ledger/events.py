"""The events, from the three files that can give them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, Literal

import polars as pl

from tpm_pipeline.contracts.adjustments import EVENTS
from tpm_pipeline.methods.investments.register import names_in
from tpm_pipeline.methods.investments.simple import ESTIMATED
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

Kind = Literal["arrives", "plant_connects", "sale", "plant_closes", "leaves"]
ONE_DAY = timedelta(days=1)
COLUMN_OF_MEASURE = {
    "offtake": "offtake_mwh",
    "injection": "injection_mwh",
    "peak_offtake": "peak_offtake_mwh",
    "peak_kvar": "peak_kvar",
}


@dataclass(frozen=True)
class Event:
    day: date
    kind: Kind
    customer: str
    source: str
    """The file and row."""
    location: str | None = None
    plant: str | None = None
    allocators: Mapping[str, float] = field(default_factory=dict)
    """Its estimated intra-regional allocator in each measure for which one is given."""
    joins: tuple[str, ...] = ()
    comparators: tuple[str, ...] = ()
    buyer: str | None = None
    share: float | None = None
    investment: str | None = None
    implied: bool = False
    """It follows from the dates in customers.csv."""

    @property
    def annual_mwh(self) -> float:
        """The larger of its offtake and injection, as in a benefit factor."""
        return max(self.allocators.get("offtake", 0), self.allocators.get("injection", 0))

    @property
    def part(self) -> float:
        """The part that is sold or closes. A blank share is all of it, and a share of 0 is none."""
        return 1 if self.share is None else self.share

    @property
    def is_sized_closure(self) -> bool:
        """Whether it closes plant, and says how much: in MWh, or as a share."""
        return self.kind == "plant_closes" and (self.annual_mwh > 0 or self.share is not None)

    @property
    def order(self) -> tuple[Any, ...]:
        """Within a day, customers arrive before anything is sold, and leave last. Rows' order never matters."""
        names = (self.customer, self.location or "", self.plant or "", self.buyer or "")
        # What customers.csv implies of a sale or departure applies only to what the listed events have left.
        follows_listed_events = self.implied and self.kind != "arrives"
        return self.day, follows_listed_events, EVENTS.index(self.kind), names


def listed_events(rows: pl.DataFrame, label: str) -> list[Event]:
    """From adjustment_events.csv."""
    return [
        Event(
            row["from_date"],
            row["event"],
            row["customer"],
            source=f"{label}, row {row['row']}",
            location=row["location"],
            plant=row["plant"],
            allocators={
                measure: row[name] for measure, name in COLUMN_OF_MEASURE.items() if row[name] is not None
            },
            joins=tuple(names_in(row["joins"])),
            comparators=tuple(names_in(row["comparators"])),
            buyer=row["buyer"],
            share=row["share"],
            investment=row["investment"],
        )
        for row in rows.iter_rows(named=True)
    ]


def new_customer_events(rows: pl.DataFrame, label: str) -> list[Event]:
    """From new_customers.csv, whose one allocator is in whatever measure its group uses."""
    return [
        Event(
            row["from_date"],
            "arrives",
            row["customer"],
            source=f"{label}, row {row['row']}",
            allocators=dict.fromkeys(COLUMN_OF_MEASURE, row["ira"]),
            joins=(row["joins"],) if row["joins"] else (),
            comparators=tuple(names_in(row["comparators"])),
            investment=row["investment"],
        )
        for row in rows.iter_rows(named=True)
    ]


def _shares_on(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    in_force = (pl.col("from_date") <= day).fill_null(True) & (pl.col("to_date") >= day).fill_null(True)
    return rows.filter(in_force).group_by("customer").agg(pl.col("share").fill_null(1).sum())


def _successors(customers: pl.DataFrame, ending: pl.DataFrame, last_day: date) -> dict[str, float]:
    """Who has more of these nodes the day after, each with its part of all that is gained."""
    at_nodes = customers.filter(pl.col("node").is_in(ending["node"].implode()))
    before = dict(_shares_on(at_nodes, last_day).iter_rows())
    gains = {
        name: share - before.get(name, 0) for name, share in _shares_on(at_nodes, last_day + ONE_DAY).rows()
    }
    gains = {name: gain for name, gain in sorted(gains.items()) if gain > 0}
    return {name: gain / sum(gains.values()) for name, gain in gains.items()}


def _last_day(rows: pl.DataFrame) -> date | None:
    """None if it is still connected. Some people write 9999-12-31 for that."""
    last_day = None if rows["to_date"].has_nulls() else max(rows["to_date"])
    return None if last_day == date.max else last_day


def _events_at_location(customers: pl.DataFrame, rows: pl.DataFrame, label: str) -> list[Event]:
    customer, location = rows.select("customer", "location").row(0)
    events = []
    if not rows["from_date"].has_nulls():
        first = rows.sort("from_date").row(0, named=True)
        events.append(
            Event(
                first["from_date"],
                "arrives",
                customer,
                f"{label}, row {first['row']}",
                location,
                implied=True,
            )
        )
    if last_day := _last_day(rows):
        ending, day = rows.filter(to_date=last_day), last_day + ONE_DAY
        source = f"{label}, row {ending['row'][0]}"
        for buyer, share in _successors(customers, ending, last_day).items():
            events.append(
                Event(day, "sale", customer, source, location, buyer=buyer, share=share, implied=True)
            )
        events.append(Event(day, "leaves", customer, source, location, implied=True))
    return events


def _events_of_estimate(rows: pl.DataFrame, label: str) -> list[Event]:
    """From all of one customer's rows. An estimate in ira_overrides.csv has no location, so it goes by them all."""
    events = []
    if not rows["from_date"].has_nulls():
        day, customer, row = rows.sort("from_date").select("from_date", "customer", "row").row(0)
        source = f"{label}, row {row} (its estimate)"
        events.append(Event(day, "arrives", customer, source, ESTIMATED, implied=True))
    if last_day := _last_day(rows):
        source = f"{label}, row {rows.filter(to_date=last_day)['row'][0]}"
        events.append(Event(last_day + ONE_DAY, "leaves", rows["customer"][0], source, implied=True))
    return events


def implied_events(customers: pl.DataFrame, label: str) -> list[Event]:
    """From the dates in customers.csv. A location that changes hands is sold, and one that does not is left."""
    customers = customers.with_columns(location=POINT_OF_CONNECTION)
    dated = customers.filter(
        (pl.col("from_date").is_not_null() | pl.col("to_date").is_not_null()).any().over("customer")
    )
    events = []
    for rows in dated.partition_by("customer", "location", maintain_order=True):
        events += _events_at_location(customers, rows, label)
    for rows in dated.partition_by("customer", maintain_order=True):
        events += _events_of_estimate(rows, label)
    return events


def for_investment(events: Iterable[Event], investment: str | None) -> list[Event]:
    """In order. A row for this investment replaces the same event's row for all investments."""
    applying = [event for event in events if event.investment in (None, investment)]
    replaced = {event.order for event in applying if event.investment}
    kept = [event for event in applying if event.investment or event.implied or event.order not in replaced]
    return sorted(kept, key=lambda event: (event.order, event.implied))
