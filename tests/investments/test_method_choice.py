"""Which method applies, and the two that need no model: the simple method and given allocations."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    build,
    edit,
    lookup,
    table,
)
from tests.investments.helpers import (
    GIVEN,
    GOOD,
    assert_each_is_refused,
    changed,
    frame,
    plain,
    starting,
    write_register,
)
from tpm_pipeline.methods.investments.method_choice import choose_method
from tpm_pipeline.methods.investments.placement import regions_of_branches, with_transformers_in_lv
from tpm_pipeline.methods.investments.register import Investment


@pytest.mark.parametrize(
    ("value", "cascade", "years", "gwh", "method"),
    [
        (20_000_000, True, 100, 9, "simple"),
        (20_000_001, True, None, None, "resiliency"),
        (20_000_001, None, 30, 2.01, "resiliency"),
        (20_000_001, None, 30, 2, "price_quantity"),
        (20_000_001, None, 29, 9, "price_quantity"),
        (20_000_001, None, None, None, "price_quantity"),
    ],
)
def test_paragraphs_222_to_227(value, cascade, years, gwh, method):
    investment = Investment(
        "x", 2, value, date(2025, 6, 1), cascade_failure=cascade, return_period_years=years, unserved_gwh=gwh
    )
    assert choose_method(investment, 20e6).method == method


def test_paragraph_427():
    branches = frame(
        "branch from_region to_region is_hvdc forward_mwh reverse_mwh",
        ("high", "A_HV", "B_HV", False, 70.0, 0.0),
        ("high", "A_HV", "B_HV", False, 5.0, 25.0),  # another month
        ("down", "A_HV", "A_LV", False, 1.0, 9.0),
        ("up", "A_LV", "A_HV", False, 1.0, 9.0),
        ("low", "A_LV", "B_LV", False, 9.0, 1.0),
        ("inside", "A_HV", "A_HV", False, 0.0, 0.0),
        ("link", "A_HV", "B_HV", True, 9.0, 1.0),
    )
    assert lookup(regions_of_branches(branches), "branch", "region", "part") == approx(
        {("high", "A_HV"): 0.25, ("high", "B_HV"): 0.75, ("down", "A_LV"): 1, ("up", "A_LV"): 1}
        | {("low", "A_LV"): 0.5, ("low", "B_LV"): 0.5, ("inside", "A_HV"): 1, ("link", "HVDC"): 1}
    )


def test_a_low_value_investment_keeps_the_allocations_of_its_period(study, results):
    regions = table(study, "investment_regions", investment="Early", measurement_period="p")
    assert lookup(regions, "region", "covered_cost") == approx({"N_HV": 300, "N_LV": 100})
    for name, period in (("Early", "p"), ("Late", "q")):
        charges = table(study, "benefit_based_charges", investment=name, measurement_period=period)
        assert starting(results, name) == approx(lookup(charges, "customer", "allocation"))
    assert starting(results, "Late")["Gas"] > 2 * starting(results, "Early")["Gas"]


def test_an_investment_can_be_added_to_a_frozen_period(folder, results):
    edit(folder / "tpm.toml", "[periods.p]", "[periods.p]\nfrozen = true")
    build(folder)
    edit(folder / "reference/investments.csv", "Early", "Later")
    write_register(folder, {"Later": GOOD["Early"]})
    build(folder)
    assert not table(folder, "investment_regions", investment="Later", measurement_period="p").height
    allocations = lookup(table(folder, "investment_allocations"), "customer", "allocation")
    assert allocations == approx(starting(results, "Early"))


BAD = {
    "needs rows in model_results.csv": plain(),
    "the date on which it was decided": plain(decided=None),
    "no simple method period applies": plain(1e6, commissioned="2024-06-30"),
    "needs to know where it lies": plain(1e6),
    "sum to 0.9": changed(GIVEN, "given_allocations", "allocation", "0.6", "0.5"),
}


def test_each_error_names_its_investment(folder):
    assert_each_is_refused(folder, BAD)


def test_every_winding_of_an_interconnecting_transformer_lies_in_the_lv_region():
    regions = {"KIK_T2.T2": "USI_HV", "KIK_T2.M2": "NMB_LV", "KIK_T3.T3": "USI_HV", "ISL_KIK2.1": "USI_HV"}
    parts = pl.DataFrame({"branch": list(regions), "region": list(regions.values()), "part": 1.0})
    expected = regions | {"KIK_T2.T2": "NMB_LV"}
    assert sorted(with_transformers_in_lv(parts).rows()) == sorted((*each, 1.0) for each in expected.items())
