"""A change to one customer's peak leaves its neighbours' MW alone."""

import random
from dataclasses import replace

import polars as pl
import pytest
from pytest import approx

import tpm_pipeline
from tests.helpers import NOON, add_settings, build, lookup, make_study, radial, table, write
from tpm_pipeline.methods.deeper_connection import scenarios
from tpm_pipeline.methods.sums import totals


def case_of(owned_mw, threshold=0.0):
    """One asset of 1,000 a year, from each (node, direction, customer)'s own MW. Each node's flow is 10 MW."""
    schema = ["node", "direction", "customer", "mw"]
    rows = pl.DataFrame([(*key, float(mw)) for key, mw in owned_mw.items()], schema, orient="row")
    mw, direction = pl.col("mw"), pl.col("direction")
    return scenarios.Case(
        flows=rows.select("node", "direction", asset=pl.lit("x"), mw=10.0).unique(),
        owners=rows.select(*schema[:3], share=mw / mw.sum().over("node", "direction")),
        peaks=rows.group_by("node").agg(
            amd_mw=mw.filter(direction == "downstream").sum(), ami_mw=mw.filter(direction == "upstream").sum()
        ),
        assets=pl.DataFrame({"asset": "x", "annual_revenue": 1000.0}),
        indices=pl.DataFrame(
            {"asset": "x", "direction": ["upstream", "downstream"], "hhi": [4600.0, 9000.0]}
        ),
        hhi_lower=4000,
        hhi_upper=5000,
        usage_threshold=threshold,
    )


def charges(case):
    return lookup(totals(case.charges, ["customer"], "charge"), "customer", "charge")


def random_owners(seed):
    draw = random.Random(seed)
    return {
        (node, direction, customer): draw.uniform(5, 80)
        for node in "KLM"
        for direction in ("upstream", "downstream")
        for customer in ["A", *draw.sample("BCD", draw.randint(0, 3))]
    } | {("N", "downstream", "B"): 30, ("N", "downstream", "C"): 20}


@pytest.mark.parametrize(
    "owners",
    [["D,A,0.5,,", "D,B,0.5,,"], ["D,A,1,,2024-06-03", "D,B,1,2024-06-04,"]],
    ids=["shared", "changes hands"],
)
def test_doubling_half_of_a_node(tmp_path, owners):
    study = radial(make_study(tmp_path), [(NOON, 100), ("2024-06-04 12:00", 100)])
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,1000")
    write(study / "reference/customers.csv", "node,customer,share,from,to", "G,Gen,1,,", *owners)
    add_settings(
        study, '[analysis]\nscientia_grid = false\n[scenarios.up]\npeaks = [{customer="A", amd_scale=2}]'
    )
    build(study)
    expected = approx({"A": 400, "B": 200, "Gen": 400})
    assert lookup(table(study, "scenario_charges"), "customer", "charge") == expected
    assert lookup(table(study, "scenario_peak_charges"), "customer", "annual_per_mw") == approx({"A": 3})
    assert lookup(table(study, "customer_peak_charges"), "customer", "annual_per_mw") == approx(
        {"A": 3.75, "B": 3.75, "Gen": 2.5}
    )
    asked = tpm_pipeline.open_study(study).scenario("p", peaks=[{"customer": "A", "amd_scale": 2}])
    assert lookup(asked, "customer", "charge") == expected


@pytest.mark.parametrize("seed", range(4))
def test_a_scenario_is_the_case_in_which_those_customers_had_those_peaks(seed):
    before = random_owners(seed)
    changes = [
        {"customer": "A", "amd_scale": 1.7, "ami_scale": 0.4},
        {"customer": "B", "amd_scale": 0},
        {"node": "K", "ami_scale": 3},
        {"customer": "A", "amd_scale": 2},
    ]
    scales = {("A", "downstream"): 3.4, ("A", "upstream"): 0.4, ("B", "downstream"): 0}
    after = {
        (node, side, customer): mw
        * scales.get((customer, side), 1)
        * (3 if (node, side) == ("K", "upstream") else 1)
        for (node, side, customer), mw in before.items()
    }
    base = case_of(before, threshold=0.08)
    varied = scenarios.vary(base, changes)
    assert charges(varied) == approx(charges(case_of(after, threshold=0.08)))
    moved = {name: sum(after[key] - before[key] for key in before if key[2] == name) for name in "ABCD"}
    assert lookup(scenarios.cost_of_peak_changes(base, varied), "customer", "peak_change_mw") == approx(
        {name: mw for name, mw in moved.items() if mw}
    )


def test_a_customers_peak_charge_is_the_slope_of_its_own_charge():
    owned = random_owners(1)
    base, step = case_of(owned), 1e-5
    slopes = lookup(scenarios.customer_peak_charges(base), "node", "direction", "customer", "annual_per_mw")
    for key, mw in owned.items():
        rise = charges(case_of(owned | {key: mw + step}))[key[2]] - charges(base)[key[2]]
        assert slopes[key] == approx(rise / step, rel=1e-4)


def test_a_node_without_a_peak_can_be_given_one_and_a_sole_owner_can_lose_its_own():
    whole = case_of({("L", "downstream", "A"): 100, ("M", "downstream", "B"): 300})
    base = replace(whole, peaks=whole.peaks.filter(node="L"))
    assert charges(scenarios.vary(base, [{"node": "M", "amd_mw": 300}])) == {"A": 250, "B": 750}
    assert charges(scenarios.vary(whole, [{"customer": "B", "amd_scale": 0}])) == {"A": 1000}
