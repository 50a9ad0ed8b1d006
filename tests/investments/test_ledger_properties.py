"""What holds for any ledger, on seeded random ones."""

import random
from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from pytest import approx

from tests.helpers import lookup
from tpm_pipeline.methods.investments.benefit_factors import benefit_factors
from tpm_pipeline.methods.investments.charges import yearly_charges
from tpm_pipeline.methods.investments.groups import Benefits, individual_npb
from tpm_pipeline.methods.investments.ledger.events import Event, for_investment
from tpm_pipeline.methods.investments.ledger.history import as_frames, history_of
from tpm_pipeline.methods.investments.ledger.start import Start

COMMISSIONED = date(2025, 6, 1)
LOCATIONS = ["A", "B", "C"]
INCUMBENTS = [f"old{i}" for i in range(8)]
SEEDS = pytest.mark.parametrize("seed", range(12))


def random_start(chance):
    """Two groups, which overlap at B."""
    places = [(customer, LOCATIONS[i % 3], chance.uniform(10, 1000)) for i, customer in enumerate(INCUMBENTS)]
    energy = pl.DataFrame(places, ["customer", "location", "annual_mwh"], orient="row")
    members = pl.concat(
        energy.filter(pl.col("location") != apart).select(
            "customer", "location", ira="annual_mwh", benefit=pl.lit(name), group_name=pl.lit(name)
        )
        for name, apart in (("west", "C"), ("east", "A"))
    )
    groups = members.group_by("benefit", "group_name", maintain_order=True).agg(pl.sum("ira"))
    groups = groups.with_columns(
        npb=pl.Series([chance.uniform(1, 9), chance.uniform(1, 9)]),
        final_group="group_name",
        future=False,
        measure=pl.lit("offtake"),
    )
    benefits = Benefits(groups, individual_npb(groups, members), energy, "")
    return Start(
        "price_quantity", date(2024, 8, 31), groups, benefits.individual_npb, benefit_factors(benefits)
    )


def random_day(chance):
    return COMMISSIONED + timedelta(chance.randrange(-200, 1500))


def random_events(chance):
    """Each has a customer of its own, so that no two are related. old0 never leaves."""

    def event(kind, customer, **details):
        return Event(random_day(chance), kind, customer, f"{kind} {customer}", **details)

    def size():
        return {"location": chance.choice(LOCATIONS), "allocators": {"offtake": chance.uniform(1, 500)}}

    return [
        *(event("arrives", f"new{i}", **size()) for i in range(3)),
        event("plant_connects", "old1", **size()),
        event("plant_closes", "old2", location="C", share=chance.random()),
        event("leaves", "old3"),
        event("leaves", "old4"),
        event("sale", "old5", buyer="buyer", share=chance.random()),
        event("sale", "old6", buyer="old7"),
    ]


def allocations_of(start, events):
    return as_frames(history_of("x", start, for_investment(events, "x"), COMMISSIONED, {}))[0]


def on_day(allocations, day):
    so_far = allocations.filter(pl.col("from_date") <= day)
    return lookup(so_far.filter(pl.col("from_date") == pl.col("from_date").max()), "customer", "allocation")


def days_to_check(events):
    """Allocations are constant between events, so these stand for every day."""
    days = {event.day + timedelta(shift) for event in events for shift in (-1, 0)}
    return sorted({COMMISSIONED, *(day for day in days if day > COMMISSIONED)})


@pytest.fixture
def case(seed):
    chance = random.Random(seed)
    return random_start(chance), random_events(chance), chance


@SEEDS
def test_allocations_sum_to_1_on_every_day_and_charges_to_the_cent(case):
    start, events, chance = case
    allocations = allocations_of(start, events)
    for day in days_to_check(events):
        assert sum(on_day(allocations, day).values()) == approx(1, abs=1e-12)
    cents = dict(zip(range(2025, 2031), [0, 1, *(chance.randrange(10**10) for _ in range(4))], strict=True))
    costs = pl.DataFrame(
        {"pricing_year": list(cents), "covered_cost": [amount / 100 for amount in cents.values()]}
    )
    charges = yearly_charges(allocations, costs, COMMISSIONED)
    paid = charges.group_by("pricing_year").agg((pl.col("charge") * 100).round().cast(pl.Int64).sum())
    assert lookup(paid, "pricing_year", "charge") == cents
    assert (charges["charge"] - charges["allocation"] * charges["covered_cost"]).abs().max() < 0.01
    year = [on_day(allocations, date(2026, 4, 1) + timedelta(i)).get("old0") for i in range(365)]
    assert charges.filter(pricing_year=2026, customer="old0")["allocation"].item() == approx(sum(year) / 365)


@SEEDS
def test_no_one_pays_before_connecting_or_after_leaving(case):
    start, events, _ = case
    allocations = allocations_of(start, events)
    for day in days_to_check(events):
        payers = on_day(allocations, day)
        for event in events:
            if event.kind in ("arrives", "leaves"):
                assert (event.customer in payers) == ((day >= event.day) == (event.kind == "arrives"))


@SEEDS
def test_a_sale_changes_no_third_partys_allocation(case):
    start, events, _ = case
    with_sales = allocations_of(start, events)
    without = allocations_of(start, [event for event in events if event.kind != "sale"])
    for day in days_to_check(events):
        for customer, allocation in on_day(without, day).items():
            if customer not in ("old5", "old6", "old7"):
                assert on_day(with_sales, day)[customer] == approx(allocation, rel=1e-12)


@SEEDS
def test_unrelated_events_commute(case):
    start, events, chance = case
    reordered = [replace(event, day=random_day(chance)) for event in chance.sample(events, len(events))]
    assert on_day(allocations_of(start, reordered), date.max) == approx(
        on_day(allocations_of(start, events), date.max)
    )


@SEEDS
def test_like_customers_pay_alike_whenever_they_came(case):
    start, events, chance = case
    mwh = start.factors.filter(customer="old0")["annual_mwh"].item()
    twins = [
        Event(random_day(chance), "arrives", name, name, "A", allocators={"offtake": mwh}) for name in "yz"
    ]
    final = on_day(allocations_of(start, [*events, *twins]), date.max)
    assert final["y"] == approx(final["z"]) == approx(final["old0"])
