"""Benefit factors, adjustments for new customers, and yearly charges."""

from datetime import date

import numpy as np
import polars as pl
import pytest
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
    frame,
    rows,
    starting,
    without,
    write_register,
)
from tpm_pipeline.methods.investments.adjustments import Arrival, allocations_through_time
from tpm_pipeline.methods.investments.charges import yearly_charges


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


@pytest.mark.parametrize("seed", range(10))
def test_allocations_sum_to_1_and_charges_to_the_cent(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(rng.integers(1, 60), 0.3))
    factors = pl.DataFrame({"customer": [f"c{i}" for i in range(len(shares))], "allocation": shares})
    days = [date(int(rng.integers(2026, 2029)), int(rng.integers(1, 13)), 1) for _ in range(4)]
    events = [Arrival(day, f"c{rng.integers(70)}", rng.uniform(0, 0.2)) for day in days]
    allocations = allocations_through_time(factors, date(2025, 6, 1), events)
    sums = lookup(allocations.group_by("from_date").agg(pl.sum("allocation")), "from_date", "allocation")
    assert sums == approx(dict.fromkeys([date(2025, 6, 1), *days], 1), abs=1e-12)
    cents = dict(zip(range(2024, 2031), [0, 1, *rng.integers(1, 10**10, 5).tolist()], strict=True))
    costs = frame("pricing_year covered_cost", *((year, amount / 100) for year, amount in cents.items()))
    charges = yearly_charges(allocations, costs)
    paid = charges.group_by("pricing_year").agg((pl.col("charge") * 100).round().cast(pl.Int64).sum())
    assert lookup(paid, "pricing_year", "charge") == cents
    assert (charges["charge"] - charges["allocation"] * charges["covered_cost"]).abs().max() < 0.01


def test_explain_ends_on_the_stored_charge(study):
    text = tpm("explain", study, "City", "Historical")
    assert "Data with 25.000000%" in text and "60.000000% ÷ 125.000000% = 48.000000%" in text
    assert text.endswith("Charge from April 2027: 48.000000% × 1,000.00 = 480.00\n")
    assert tpm("explain", study, "Smelter", "Link 52").endswith("= 0.00\n")


BAD = {
    "no rows for it": without(GIVEN, "covered_costs"),
    "Did you mean 'City'": GIVEN | {"new_customers": rows(NEW, "Data,2027-01-01,1,Citty,")},
    "connects before it is commissioned": GIVEN | {"new_customers": rows(NEW, "Data,2025-01-01,1,City,")},
}


def test_each_error_names_its_investment(folder):
    assert_each_is_refused(folder, BAD)
