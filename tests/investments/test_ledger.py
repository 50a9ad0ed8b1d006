"""The ledger of adjustment events, on whole studies. The four in studies/ are synthetic."""

import shutil
from datetime import date
from pathlib import Path

import pytest
from pytest import approx

from tests.helpers import add_settings, build, edit, lookup, table, tpm, write
from tpm_pipeline.contracts.errors import TpmError

EVENTS = "from_date,event,customer,location,plant,offtake_mwh,buyer,share"


def copy_of(name, tmp_path):
    return shutil.copytree(Path(__file__).with_name("studies") / name, tmp_path / name)


def charges(study, year, investment=None):
    build(study)
    rows = table(study, "investment_charges", pricing_year=year)
    return lookup(rows.filter(investment=investment) if investment else rows, "customer", "charge")


def to_the_cent(expected):
    return approx(expected, abs=0.011)


def test_like_customers_who_join_a_day_apart_pay_alike(tmp_path):
    paid = charges(copy_of("two-joiners", tmp_path), 2028)
    assert paid == to_the_cent({"First": 166_666.67, "Second": 166_666.67, "Lines": 666_666.67})


def test_days_before_commissioning_do_not_count(tmp_path):
    assert charges(copy_of("midyear-days", tmp_path), 2025)["First"] == to_the_cent(197_802.20)


@pytest.mark.parametrize("with_override", [False, True])
def test_a_customer_that_connects_between_two_low_value_investments(tmp_path, with_override):
    study = copy_of("customer-between-low-value", tmp_path)
    if with_override:
        write(
            study / "reference/ira_overrides.csv",
            "region,customer_group,customer,ira_mwh",
            "B_HV,demand,Data,350400",
        )
    assert [charges(study, 2024, name)["Data"] for name in ("Early", "Late")] == to_the_cent([200_119.83] * 2)
    assert "Data" not in charges(study, 2022)


def test_published_starting_allocations_are_locked_and_events_still_apply(tmp_path):
    study = copy_of("frozen-standard", tmp_path)
    edit(study / "reference/customers.csv", "BBB0331,Lines", "BBB0331,Mill")
    assert charges(study, 2024) == {"Lines": 600_000, "Mill": 400_000}
    add_settings(study, '[frozen]\ninvestments = ["R"]')
    edit(study / "reference/customers.csv", "BBB0331,Mill", "BBB0331,Lines")
    assert charges(study, 2024) == {"Lines": 600_000, "Mill": 400_000}
    assert "kept as published: starting allocations of R" in tpm("status", study)

    edit(study / "reference/investment_register.csv", "B_HV", "Nowhere")  # it no longer needs its inputs
    write(study / "reference/adjustment_events.csv", EVENTS, "2024-04-01,sale,Mill,,,,Dairy,25%")
    assert charges(study, 2024) == {"Lines": 600_000, "Mill": 300_000, "Dairy": 100_000}

    edit(study / "reference/investment_register.csv", "Nowhere", "B_HV")
    edit(study / "tpm.toml", '["R"]', "[]")
    (study / "reference/adjustment_events.csv").unlink()
    assert charges(study, 2024) == {"Lines": 1_000_000}


def test_a_period_for_comparison_never_applies(tmp_path):
    study = copy_of("customer-between-low-value", tmp_path)
    add_settings(study, '[periods.revised]\nfrom = "2021-01"\nto = "2021-01"\nmin_coverage = 0')
    with pytest.raises(TpmError, match="only_for_comparison = true"):
        build(study)
    add_settings(study, "only_for_comparison = true")
    assert charges(study, 2024, "Late")["Data"] == to_the_cent(200_119.83)


def test_a_new_location_joins_the_simple_method_group_of_its_region(tmp_path):
    study = copy_of("customer-between-low-value", tmp_path)
    (study / "reference/new_customers.csv").unlink()
    edit(study / "reference/regions.csv", "BBB0331,B_HV,NI", "BBB0331,B_HV,NI\nDAT0331,B_HV,NI")
    write(study / "reference/adjustment_events.csv", EVENTS, "2023-04-01,arrives,Data,DAT0331,,350400,,")
    assert charges(study, 2024, "Late")["Data"] == to_the_cent(200_119.83)


@pytest.fixture
def study(tmp_path):
    """Two groups meet at AAA. Lines starts with 0.6 + 0.25 × 0.4 = 0.7, and Mill with 0.3."""
    study = copy_of("two-joiners", tmp_path)
    (study / "reference/new_customers.csv").unlink()
    benefits = [
        "investment,benefit,locations,amount",
        "X,other_demand,AAA,600",
        "X,frequency_keeping,AAA;BBB,400",
    ]
    write(study / "reference/supplied_benefits.csv", *benefits)
    allocators = [
        "investment,location,customer,measure,ira",
        "X,AAA,Lines,offtake,100",
        "X,BBB,Mill,offtake,300",
    ]
    write(study / "reference/supplied_iras.csv", *allocators)
    return study


def shares_after(study, *events):
    write(study / "reference/adjustment_events.csv", EVENTS, *events)
    return {customer: charge / 1e6 for customer, charge in charges(study, 2028).items()}


WORKED = {
    "an arrival joins every group at its location": (
        ["2026-01-01,arrives,Data,AAA,,50,,"],
        {"Lines": 0.7 / 1.35, "Mill": 0.3 / 1.35, "Data": 0.35 / 1.35},
    ),
    "an existing customer's new plant": (
        ["2026-01-01,plant connects,Mill,BBB,kiln,100,,"],
        {"Lines": 0.7 / 1.1, "Mill": 0.4 / 1.1},
    ),
    "plant that closes again": (
        ["2026-01-01,plant_connects,Mill,AAA,kiln,100,,", "2027-01-01,plant_closes,Mill,,kiln,,,"],
        {"Lines": 0.7, "Mill": 0.3},
    ),
    "old plant closes": (
        ["2026-01-01,plant_closes,Mill,BBB,,100,,"],
        {"Lines": 0.7 / 0.9, "Mill": 0.2 / 0.9},
    ),
    "a customer leaves": (["2026-01-01,leaves,Mill,,,,,"], {"Lines": 1}),
    "a business is split on one day": (
        ["2026-01-01,sale,Mill,,,,Pulp,0.5", "2026-01-01,sale,Mill,,,,Paper,0.5"],
        {"Lines": 0.7, "Pulp": 0.15, "Paper": 0.15},
    ),
    "a supplied customer is not counted twice": (
        ["2026-01-01,arrives,Mill,BBB,,300,,"],
        {"Lines": 0.7, "Mill": 0.3},
    ),
}


@pytest.mark.parametrize("case", WORKED)
def test_worked_by_hand(study, case):
    events, expected = WORKED[case]
    assert shares_after(study, *events) == approx(expected, abs=2e-8)


def test_dates_in_customers_csv_are_events_too(study):
    rows = [
        "AAA,Lines,,2026-06-30",
        "AAA,Grid,2026-07-01,",
        "BBB,Mill,2025-10-01,2029-03-31",
        "CCC,Idle,2027-01-01,",
    ]
    write(study / "reference/customers.csv", "node,customer,from_date,to_date", *rows)
    assert charges(study, 2028) == {"Grid": 700_000, "Mill": 300_000}
    history = lookup(table(study, "investment_allocations"), "from_date", "customer", "allocation")
    assert history[date(2025, 6, 1), "Lines"] == 1 == history[date(2029, 4, 1), "Grid"]
    _, of_the_whole_study = tpm("status", study).split("\nThe whole study\n")
    assert "paying nothing for earlier investments: Idle" in of_the_whole_study


def test_explain_gives_the_event_behind_each_step(study):
    shares_after(study, "2026-01-01,arrives,Data,AAA,,50,,", "2027-01-01,leaves,Mill,,,,,")
    text = " ".join(tpm("explain", study, "Lines", "X").split())
    assert "Data, arrives: +35.000000%" in text and "reference/adjustment_events.csv, row 2" in text
    assert "Mill, leaves: -30.000000%" in text and "70.000000% ÷ 105.000000% = 66.666666667%" in text


BAD = {
    "row 2: 'Mil' is not a customer on 2026-01-01. Did you mean 'Mill'": ["2026-01-01,leaves,Mil,,,,,"],
    "row 2: 'Data' is not a customer on 2025-01-01": [
        "2025-01-01,leaves,Data,,,,,",
        "2026-01-01,arrives,Data,AAA,,5,,",
    ],
    "row 2: share cannot be 1.5": ["2026-01-01,sale,Mill,,,,Pulp,1.5"],
    "row 3: Mill's sales on 2026-01-01 come to 120%": [
        "2026-01-01,sale,Mill,,,,P,0.6",
        "2026-01-01,sale,Mill,BBB,,,Q,0.6",
    ],
    "row 3: Data has been at AAA since": [
        "2026-01-01,arrives,Data,AAA,,5,,",
        "2027-01-01,arrives,Data,AAA,,5,,",
    ],
    "row 3: Mill left on 2026-01-01": ["2026-01-01,leaves,Mill,,,,,", "2027-01-01,sale,Mill,,,,Pulp,"],
    "row 2: a sale needs a buyer": ["2026-01-01,sale,Mill,,,,,"],
    "row 2: give its offtake_mwh": ["2026-01-01,arrives,Data,AAA,,,,"],
    "row 2: the location ZZZ is not known": ["2026-01-01,arrives,Data,ZZZ,,5,,"],
    "row 2: no earlier row connects the plant 'kiln'": ["2026-01-01,plant_closes,Mill,,kiln,,,"],
    "row 2: 400 MWh close, but Mill has 300 MWh at BBB": ["2026-01-01,plant_closes,Mill,BBB,,400,,"],
    "row 2: Mill has nothing at AAA": ["2026-01-01,leaves,Mill,AAA,,,,"],
}


@pytest.mark.parametrize("message", BAD)
def test_bad_events_are_refused_by_row(study, message):
    with pytest.raises(TpmError) as raised:
        shares_after(study, *BAD[message])
    assert f"reference/adjustment_events.csv, {message}" in str(raised.value)


def test_somebody_must_be_left_to_pay(study):
    with pytest.raises(TpmError, match="from 2026-01-01 no customer with a benefit is connected"):
        shares_after(study, "2026-01-01,leaves,Mill,,,,,", "2026-01-01,leaves,Lines,,,,,")
