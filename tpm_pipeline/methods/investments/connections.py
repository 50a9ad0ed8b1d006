"""What the dates in customers.csv say on the day of an investment decision: who has come, gone or handed over."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from math import fsum
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.simple_method.own_months import ALWAYS, month_of
from tpm_pipeline.methods.tracing.customers import IS_GENERATING_UNIT, POINT_OF_CONNECTION, UNMAPPED

_ONE_DAY = timedelta(days=1)
_ONE_YEAR = timedelta(days=365)
_ROUNDING = 1e-9


class Place(NamedTuple):
    location: str
    customer: str


class Connection(NamedTuple):
    first_day: date
    last_day: date


class HandOver(NamedTuple):
    """A customer's share of some nodes passes to another, who has it from `day`."""

    day: date
    giver: Place
    taker: Place
    offtake_part: float
    """The part of the giver's offtake at the location that passes."""
    injection_part: float


class _Node(NamedTuple):
    name: str
    is_generating_unit: bool


_Shares = Mapping[_Node, Mapping[str, float]]
"""Each customer's share of each node of a location."""


def _with_closed_dates(customers: pl.DataFrame) -> pl.DataFrame:
    rows = customers.select(
        "node",
        "customer",
        location=POINT_OF_CONNECTION,
        is_generating_unit=IS_GENERATING_UNIT,
        share=pl.col("share").fill_null(1),
        from_date=pl.col("from_date").fill_null(ALWAYS),
        to_date=pl.col("to_date").fill_null(date.max),
    )
    return rows.filter(pl.col("share") > 0).sort("from_date", "node", "customer")


def latest_connections(customers: pl.DataFrame, decided: date) -> dict[Place, Connection]:
    """Each customer's last connection at each location that began by the decision.

    A break of under a year does not end a connection, so that seasonal plant may be listed season by season.
    """
    connections: dict[Place, Connection] = {}
    rows = _with_closed_dates(customers).select("location", "customer", "from_date", "to_date")
    for location, customer, from_date, to_date in rows.iter_rows():
        place = Place(location, customer)
        earlier = connections.get(place)
        if earlier and from_date - earlier.last_day <= _ONE_YEAR:
            connections[place] = Connection(earlier.first_day, max(earlier.last_day, to_date))
        elif from_date <= decided:
            connections[place] = Connection(from_date, to_date)
    return connections


def _shares_on(rows: pl.DataFrame, day: date) -> _Shares:
    in_force = rows.filter(pl.col("from_date") <= day, pl.col("to_date") >= day)
    shares: dict[_Node, dict[str, float]] = defaultdict(dict)
    for node, is_unit, customer, share in in_force["node", "is_generating_unit", "customer", "share"].rows():
        shares[_Node(node, is_unit)][customer] = share
    return shares


def _rises(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float]:
    changes = {customer: share - before.get(customer, 0) for customer, share in after.items()}
    return {customer: change for customer, change in changes.items() if change > _ROUNDING}


def _part_passed(passed: Mapping[_Node, float], owned: Mapping[_Node, float], of_units: bool) -> float:
    """Volumes are kept by location, so injection is put down to its generating units and offtake to the rest."""
    nodes = [node for node in owned if node.is_generating_unit == of_units] or list(owned)
    return fsum(passed.get(node, 0) for node in nodes) / fsum(owned[node] for node in nodes)


def _hand_overs_on(rows: pl.DataFrame, location: str, day: date) -> list[HandOver]:
    after = _shares_on(rows, day)
    before = {node: {UNMAPPED + location: 1.0} for node in after} | dict(_shares_on(rows, day - _ONE_DAY))
    passed: dict[tuple[str, str], dict[_Node, float]] = defaultdict(dict)
    for node in after:
        gains, losses = _rises(before[node], after[node]), _rises(after[node], before[node])
        for giver, loss in losses.items():
            for taker, gain in gains.items():
                passed[giver, taker][node] = loss * gain / fsum(gains.values())
    of_day = []
    for (giver, taker), by_node in sorted(passed.items()):
        owned = {node: shares[giver] for node, shares in before.items() if giver in shares}
        offtake_part = _part_passed(by_node, owned, of_units=False)
        if giver.startswith(UNMAPPED) and all(node.is_generating_unit for node in owned):
            offtake_part = 0  # the load is at some node that customers.csv still lacks
        injection_part = _part_passed(by_node, owned, of_units=True)
        of_day.append(
            HandOver(day, Place(location, giver), Place(location, taker), offtake_part, injection_part)
        )
    return of_day


def hand_overs(customers: pl.DataFrame, decided: date) -> list[HandOver]:
    """Those up to the decision, in order. A node that nobody had comes from its location's unmapped customer."""
    rows = _with_closed_dates(customers)
    starts = rows.filter(pl.col("from_date").is_between(ALWAYS, decided, closed="right"))
    return [
        hand_over
        for day, location in starts.select("from_date", "location").unique().sort(pl.all()).iter_rows()
        for hand_over in _hand_overs_on(rows.filter(location=location), location, day)
    ]


def is_at(place: Place) -> pl.Expr:
    return (pl.col("point_of_connection") == place.location) & (pl.col("customer") == place.customer)


def _part_moved(hand_over: HandOver, column: str, is_whole: bool) -> pl.Expr:
    """In the month of the hand-over, a giver that keeps a share has volumes from after it too, which stay."""
    part = hand_over.injection_part if column == "injection_mwh" else hand_over.offtake_part
    month = month_of(hand_over.day)
    days_in_month = round(calendar.half_hours_in(month) / 48)
    days_before = hand_over.day.day - 1
    days_after = 0 if is_whole else (days_in_month - days_before) * (1 - part)
    part_before = days_before / (days_before + days_after) if days_before else 0
    in_month = pl.when(pl.col("month") == month).then(part * part_before).otherwise(0)
    return pl.when(pl.col("month") < month).then(part).otherwise(in_month)


def with_history_handed_over(
    volumes: pl.DataFrame, in_order: Sequence[HandOver], columns: Sequence[str]
) -> pl.DataFrame:
    """The volumes from before each hand-over go with the nodes, from the giver to the taker."""
    for (_, giver), to_takers in groupby(in_order, lambda hand_over: (hand_over.day, hand_over.giver)):
        takers = list(to_takers)
        is_whole = fsum(each.offtake_part + each.injection_part for each in takers) > 2 - _ROUNDING
        givers_rows = volumes.filter(is_at(giver))
        taken = [
            givers_rows.with_columns(
                *(pl.col(column) * _part_moved(hand_over, column, is_whole) for column in columns),
                customer=pl.lit(hand_over.taker.customer),
            )
            for hand_over in takers
        ]
        kept = givers_rows
        for column in columns:
            part_kept = 1 - pl.sum_horizontal(_part_moved(each, column, is_whole) for each in takers)
            kept = kept.with_columns(
                pl.col(column) * pl.when(part_kept > _ROUNDING).then(part_kept).otherwise(0)
            )
        volumes = pl.concat([volumes.filter(~is_at(giver)), kept, *taken])
    return volumes
