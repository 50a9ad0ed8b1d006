"""A customer's mean over its own months, where it was connected for only a part of a measurement period.

The Assumptions Book says that such allocators are estimated (357, 372, 421), but not how. This is our reading:
the months before it connected are filled in from its own, and the mean is then taken as for any other customer.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from math import fsum
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION, UNMAPPED

ALWAYS = date.min
"""The first day of a customer that, for all that is known, has always been connected."""
ENERGY_COLUMNS = ["offtake_mwh", "injection_mwh"]
_COLUMNS = ["month", "hours", "region", "point_of_connection", "customer", *ENERGY_COLUMNS]


class Stay(NamedTuple):
    """The time for which a customer's volumes at a location stand for it."""

    location: str
    customer: str
    first_day: date
    last_month: str
    connected_until: date = date.max
    """The customer's last day at the location, if its stay runs on after that."""


def month_of(day: date) -> str:
    return day.isoformat()[:7]


def hours_by_month(volumes: pl.DataFrame) -> dict[str, float]:
    """The hours of data in each month that has any, in order."""
    return dict(volumes.select("month", "hours").unique().sort("month").iter_rows())


def own_hours(stay: Stay, hours: Mapping[str, float]) -> dict[str, float]:
    """The hours of data in each whole month of the stay. A part month counts only if there is nothing else."""
    whole_months = [m for m in hours if stay.first_day <= calendar.first_day(m) and m <= stay.last_month]
    part_month = month_of(stay.first_day)
    if whole_months or part_month not in hours:
        return {month: hours[month] for month in whole_months}
    days_left = (calendar.first_day(calendar.add_months(part_month, 1)) - stay.first_day).days
    return {part_month: min(hours[part_month], 24.0 * days_left)}


def _has_stood_idle(stay: Stay, mwh: Mapping[str, float], hours: Mapping[str, float]) -> bool:
    """While it was connected. Having no energy after it has left is no sign of a season."""
    connected = [month for month in hours if calendar.first_day(month) <= stay.connected_until]
    running = [month for month in connected if mwh.get(month)]
    return bool(running) and any(month > running[0] and month not in running for month in connected)


def _typical_mw(month: str, stay: Stay, mwh: Mapping[str, float], hours: Mapping[str, float]) -> float:
    """Its mean MW in this month of the year or, if it has never been seen in that, in all of its months."""
    if not hours:
        return 0.0
    like_months = [own_month for own_month in hours if own_month[5:] == month[5:]]
    if not like_months:
        if _has_stood_idle(stay, mwh, hours):
            return 0.0  # it is seasonal, and nothing shows that this month is in its season
        like_months = list(hours)
    return fsum(mwh.get(m, 0) for m in like_months) / fsum(hours[m] for m in like_months)


def _filled_months(rows: pl.DataFrame, stay: Stay, hours: Mapping[str, float]) -> pl.DataFrame:
    """From the customer's rows at the location: a row for each month that begins before its stay."""
    measured_hours = own_hours(stay, hours)
    earlier = [month for month in hours if calendar.first_day(month) < stay.first_day]
    filled = pl.DataFrame({"month": earlier, "hours": [hours[month] for month in earlier]})
    for column in ENERGY_COLUMNS:
        mwh = dict(totals(rows, ["month"], column).iter_rows())
        typical_mw = [_typical_mw(month, stay, mwh, measured_hours) for month in earlier]
        filled = filled.with_columns((pl.Series(typical_mw) * filled["hours"]).alias(column))
    names = rows.sort("month", "region").select("region", "point_of_connection", "customer").tail(1)
    return filled.join(names, how="cross").select(_COLUMNS)


def with_earlier_months_filled(volumes: pl.DataFrame, stays: Sequence[Stay]) -> pl.DataFrame:
    """Monthly customer volumes, as if each of these customers had been there from the first month."""
    hours = hours_by_month(volumes)
    volumes = volumes.select(_COLUMNS)
    for stay in stays:
        is_of_stay = (pl.col("point_of_connection") == stay.location) & (pl.col("customer") == stay.customer)
        is_earlier = (pl.col("month") + "-01").str.to_date("%Y-%m-%d") < stay.first_day
        filled = _filled_months(volumes.filter(is_of_stay), stay, hours)
        volumes = pl.concat([volumes.filter(~(is_of_stay & is_earlier)), filled])
    return volumes


# The simple method (paragraph 421)


def _first_days(volumes: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """For each customer at each point of connection: its `first_day`, and the `nodes_first_day` of anyone there."""
    from_date = pl.col("from_date").fill_null(ALWAYS)
    listed = (
        customers.with_columns(point_of_connection=POINT_OF_CONNECTION, opened=from_date.min().over("node"))
        .group_by("point_of_connection", "customer")
        .agg(first_day=from_date.min(), nodes_first_day=pl.min("opened"))
    )
    with_energy = volumes.filter(pl.sum_horizontal(ENERGY_COLUMNS) > 0)
    unmapped = with_energy.filter(pl.col("customer").str.starts_with(UNMAPPED))
    # Energy that belongs to no listed customer may be this customer's load under an earlier owner.
    may_be_older = pl.col("point_of_connection").is_in(unmapped["point_of_connection"].unique().to_list())
    return (
        with_energy.select("region", "point_of_connection", "customer")
        .unique()
        .join(listed, on=["point_of_connection", "customer"], how="left")
        .with_columns(nodes_first_day=pl.when(~may_be_older).then("nodes_first_day"))
        .with_columns(pl.col("first_day", "nodes_first_day").fill_null(ALWAYS))
        .with_columns(pl.col("first_day", "nodes_first_day").min().over("region", "customer"))
        .sort("point_of_connection", "customer")
    )


def _last_days(customers: pl.DataFrame) -> dict[tuple[str, str], date]:
    """By point of connection and customer."""
    last_days = customers.group_by(POINT_OF_CONNECTION, "customer").agg(
        pl.col("to_date").fill_null(date.max).max()
    )
    return {(location, customer): day for location, customer, day in last_days.iter_rows()}


def stays_at_new_nodes(volumes: pl.DataFrame, customers: pl.DataFrame) -> list[Stay]:
    """The customers that customers.csv brings into a region during the period, at nodes that nobody had before.

    A stay runs from the day that the nodes first had a customer. So if they change hands later, the two owners'
    allocators sum to the load once, as they do at any other node.
    """
    months = list(hours_by_month(volumes))
    new = _first_days(volumes, customers).filter(pl.col("nodes_first_day") > calendar.first_day(months[0]))
    rows = new.select("point_of_connection", "customer", "nodes_first_day").unique(maintain_order=True)
    last_days = _last_days(customers)
    return [
        Stay(location, customer, day, months[-1], last_days.get((location, customer), date.max))
        for location, customer, day in rows.iter_rows()
    ]


def notes_on_part_periods(
    volumes: pl.DataFrame, customers: pl.DataFrame, overridden: Collection[tuple[str, str]]
) -> list[str]:
    """`overridden` has the region and customer of each row of ira_overrides.csv."""
    start = calendar.first_day(min(hours_by_month(volumes)))
    late = _first_days(volumes, customers).filter(pl.col("first_day") > start)
    estimated, successors = set(), set()
    for region, _, customer, first_day, nodes_first_day in late.iter_rows():
        if (region, customer) in overridden:
            continue
        if first_day == nodes_first_day:
            estimated.add(f"{customer} in {region}")
        else:
            successors.add(f"{customer} in {region}")
    notes = []
    if estimated:
        notes.append(
            "Connected during the period, so the allocator is estimated from its own months (Assumptions Book "
            f"421): {some(sorted(estimated), len(estimated))}. A row of ira_overrides.csv replaces that."
        )
    if successors:
        notes.append(
            "Came during the period to a node that was already in use, so the node's earlier energy stays in "
            f"the earlier customer's allocator: {some(sorted(successors), len(successors))}."
        )
    return notes
