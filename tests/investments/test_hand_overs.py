"""Where the ledger meets customers.csv and the estimates: nobody's weight is lost, or counted twice."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments import allocators, stays
from tpm_pipeline.methods.investments.ledger.events import Event, for_investment, implied_events
from tpm_pipeline.methods.investments.ledger.history import history_of
from tpm_pipeline.methods.investments.ledger.start import Start
from tpm_pipeline.methods.investments.simple import ESTIMATED

A, B, C = "AAA0331", "BBB0331", "CCC0331"
COMMISSIONED, DECIDED = date(2025, 4, 1), date(2025, 6, 1)
LAST_DAY, NEXT_DAY = date(2027, 3, 31), date(2027, 4, 1)
HALVES = [("Seller", A, 100.0), ("Other", B, 100.0)]
CUSTOMERS = {
    "node": pl.String,
    "customer": pl.String,
    "share": pl.Float64,
    "from_date": pl.Date,
    "to_date": pl.Date,
}
EVENTS = {
    "from_date": pl.Date,
    "event": pl.String,
    "customer": pl.String,
    "location": pl.String,
    "share": pl.Float64,
    "buyer": pl.String,
}


def customers(*rows):
    return pl.DataFrame(list(rows), CUSTOMERS, orient="row").with_row_index("row", 2)


def allocations_on(day, members, listed, dated=None):
    total = sum(ira for _, _, ira in members)
    group = {"benefit": pl.lit("simple"), "group_name": pl.lit("R demand")}
    members = pl.DataFrame(members, ["customer", "location", "ira"], orient="row")
    members = members.with_columns(individual_npb=pl.col("ira") / total, **group)
    groups = pl.select(
        **group, npb=1.0, ira=total, final_group=pl.lit("R demand"), future=False, measure=pl.lit("offtake")
    )
    factors = members.select("customer", "location", allocation="individual_npb", annual_mwh="ira")
    start = Start("simple", date(2024, 8, 31), groups, members, factors)
    events = listed + implied_events(customers() if dated is None else dated, "customers.csv")
    history = history_of(
        "I", start, for_investment(events, "I"), COMMISSIONED, {A: {"R"}, B: {"R"}, C: {"Q"}}
    )
    latest = max(each.from_date for each in history.allocations if each.from_date <= day)
    return {
        each.customer: each.allocation
        for each in history.allocations
        if each.from_date == latest and each.allocation
    }


def test_a_part_sale_in_both_files_is_applied_once():
    dated = customers(
        (A, "Seller", 1, None, LAST_DAY), (A, "X", 0.4, NEXT_DAY, None), (A, "Y", 0.6, NEXT_DAY, None)
    )
    sale = Event(NEXT_DAY, "sale", "Seller", "row 2", A, buyer="X", share=0.4)
    assert allocations_on(NEXT_DAY, HALVES, [sale], dated) == approx({"Other": 0.5, "X": 0.2, "Y": 0.3})


def test_a_listed_sale_of_nothing_leaves_a_successor_its_weight():
    dated = customers((A, "Seller", 1, None, LAST_DAY), (A, "X", 1, NEXT_DAY, None))
    sale = Event(NEXT_DAY, "sale", "Seller", "row 2", A, buyer="X", share=0)
    assert allocations_on(NEXT_DAY, HALVES, [sale], dated) == approx({"Other": 0.5, "X": 0.5})


def test_an_arrival_in_another_investment_leaves_a_successor_its_weight():
    dated = customers((A, "Seller", 1, None, LAST_DAY), (A, "X", 1, NEXT_DAY, None))
    arrival = Event(NEXT_DAY, "arrives", "X", "row 2", A, None, {"offtake": 10}, investment="Another")
    assert allocations_on(NEXT_DAY, HALVES, [arrival], dated) == approx({"Other": 0.5, "X": 0.5})


def test_an_estimate_counts_from_the_customers_first_day():
    members, dated = (
        [("New", ESTIMATED, 100.0), ("Other", B, 100.0)],
        customers((A, "New", 1, NEXT_DAY, None)),
    )
    assert allocations_on(LAST_DAY, members, [], dated) == approx({"Other": 1})
    assert allocations_on(NEXT_DAY, members, [], dated) == approx({"Other": 0.5, "New": 0.5})


def test_an_arrival_with_no_benefit_leaves_an_estimate():
    members = [("New", ESTIMATED, 100.0), ("Other", B, 100.0)]
    arrival = Event(NEXT_DAY, "arrives", "New", "row 2", C, None, {"offtake": 10})
    assert allocations_on(COMMISSIONED, members, [arrival]) == approx({"Other": 0.5, "New": 0.5})


def test_measured_plant_cannot_be_closed_by_name():
    connects = Event(date(2020, 1, 1), "plant_connects", "Seller", "row 2", A, "kiln", {"offtake": 50})
    closes = Event(NEXT_DAY, "plant_closes", "Seller", "row 3", None, "kiln")
    with pytest.raises(TpmError, match="row 3: kiln has no weight of its own"):
        allocations_on(NEXT_DAY, HALVES, [connects, closes])


def mean_mw_at_a(dated, event, mw_in):
    months = allocators.years_before(DECIDED)
    events = pl.DataFrame([event], EVENTS, orient="row")
    rows = [
        (month, customer, float(mw), calendar.half_hours_in(month) / 2)
        for month in months + stays.later_months(months, DECIDED)
        for customer, mw in mw_in(month)
    ]
    volumes = (
        pl.DataFrame(rows, ["month", "customer", "mw", "hours"], orient="row")
        .with_columns(
            region=pl.lit("R"),
            point_of_connection=pl.when(customer="Other").then(pl.lit(B)).otherwise(pl.lit(A)),
            offtake_mwh=pl.col("mw") * pl.col("hours"),
            injection_mwh=0.0,
        )
        .drop("mw")
    )
    listed = stays.brought_in_by_events(events, events.clear(), dated, months, DECIDED)
    history = stays.CustomerHistory(
        months, DECIDED, dated, volumes, listed, stays.first_plant_changes(events, months)
    )
    energy = allocators.mean_annual_energy(history, history.stays({A})).filter(~allocators.has_gone(history))
    return dict(energy.filter(location=A).select("customer", pl.col("ira_mwh") / 8766).rows())


def test_an_arrival_elsewhere_leaves_a_successor_its_allocator():
    dated = customers((A, "Seller", 1, None, date(2024, 12, 31)), (A, "X", 1, date(2025, 1, 1), None))
    arrival = (NEXT_DAY, "arrives", "X", C, None, None)
    found = mean_mw_at_a(
        dated, arrival, lambda month: [("Other", 10), ("Seller" if month < "2025" else "X", 10)]
    )
    assert found == approx({"X": 10}, rel=1e-3)


def test_an_estimate_stops_before_plant_that_the_ledger_adds():
    def mw_in(month):
        new = [("New", 10 if month < "2025-07" else 30)] if month >= "2024-06" else []
        return [("Other", 10), *new]

    plant = (date(2025, 7, 1), "plant_connects", "New", A, None, None)
    assert mean_mw_at_a(customers((A, "New", 1, date(2024, 6, 1), None)), plant, mw_in) == approx(
        {"New": 10}, rel=1e-3
    )
