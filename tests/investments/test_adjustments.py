"""Benefit factors, adjustments for new customers, and yearly charges."""

import polars as pl
from pytest import approx

from tests.helpers import (
    build,
    lookup,
    table,
    tpm,
    write,
)
from tests.investments.helpers import (
    GIVEN,
    GOOD,
    NEW,
    assert_each_is_refused,
    rows,
    starting,
    without,
    write_register,
)


def test_a_new_customer_by_its_comparators(results):
    factors = lookup(results["benefit_factors"].filter(investment="Historical"), "customer", "factor_per_kwh")
    assert factors == approx({"City": 6e-7, "Town": 2e-7, "Hydro": 1e-7})
    # It starts with 625,000 kWh × 4e-7 = 0.25, which is 0.2 of 1.25, for the last 90 days of a year.
    charges = lookup(results["charges"].filter(investment="Historical"), "pricing_year", "customer", "charge")
    assert (2025, "Data") not in charges
    assert [charges[year, "Data"] for year in (2026, 2027)] == [18_000, 200]
    assert [charges[year, "City"] for year in (2025, 2026, 2027)] == [600, 275 * 600 + 90 * 480, 480]


def test_a_future_group_pays_once_a_customer_joins_it(results):
    assert starting(results, "Future") == approx({"Hydro": 0.5, "City": 0.375, "Town": 0.125})
    # 600 of the group's notional 1,000 bring 60,000 MWh a year, beside the others' 600,000.
    paid = lookup(results["charges"].filter(investment="Future"), "customer", "allocation")
    assert (paid["Dam"], paid["Hydro"]) == approx((1 / 11, 5 / 11))


def test_a_row_for_all_investments_gives_way_to_an_investments_own(folder):
    write_register(folder, {"A": GIVEN, "B": GIVEN})
    write(
        folder / "reference/new_customers.csv",
        *(f"investment,{NEW}", ",Data,2026-04-01,1000,Hydro,", "B,Data,2026-04-01,1000,City,"),
    )
    build(folder)
    allocations = table(folder, "investment_allocations", customer="Data")
    assert lookup(allocations, "investment", "allocation") == approx({"A": 0.1 / 1.1, "B": 0.6 / 1.6})


def test_every_investments_charges_sum_to_its_cost(results):
    paid = results["charges"].filter(pricing_year=2026).group_by("investment")
    cents = lookup(paid.agg((pl.col("charge") * 100).round().sum()), "investment", "charge")
    assert cents == dict.fromkeys(GOOD, 100_000_000) | {"Historical": 36_500_000}


def test_explain_ends_on_the_stored_charge(study):
    text = tpm("explain", study, "City", "Historical")
    assert "Data, arrives: +25.000000%" in text and "60.000000% ÷ 125.000000% = 48.000000%" in text
    assert text.endswith("Charge from April 2027: 48.000000% × 1,000.00 = 480.00\n")
    assert tpm("explain", study, "Smelter", "Link 52").endswith("= 0.00\n")


BAD = {
    "no rows for it": without(GIVEN, "covered_costs"),
    "Did you mean 'City'": GIVEN | {"new_customers": rows(NEW, "Data,2027-01-01,1,Citty,")},
    "connects before it is commissioned": GIVEN | {"new_customers": rows(NEW, "Data,2025-01-01,1,City,")},
}


def test_each_error_names_its_investment(folder):
    assert_each_is_refused(folder, BAD)
