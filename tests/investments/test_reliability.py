"""Reliability benefits, and those whose amounts are supplied."""

import pytest
from pytest import approx

from tests.helpers import (
    lookup,
)
from tests.investments.helpers import (
    HOURS,
    ONE_YEAR,
    OUTAGE,
    TWO_YEARS,
    assert_each_is_refused,
    changed,
    npb,
    of,
    plain,
    starting,
)
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.reliability import reliability_benefits


def reliability(curve=((150, 1000), (110, 2000), (50, 5760)), **outage):
    outages = of(
        files.Outages,
        "customer_group locations probability limit_before_mw limit_after_mw value_per_mwh",
        ("demand", "A", 0.1, 100, 120, 20_000),
        outage="o",
        **outage,
    )
    curves = of(files.DurationCurves, "mw hours", *curve, outage="o")
    return reliability_benefits(
        outages.with_row_index("row"), curves.with_row_index("row"), ONE_YEAR, "offtake"
    )["npb"].item()


def test_reliability_is_the_fall_in_curtailed_energy():
    assert reliability() == approx((20 * 1000 + 10 * 2000) * 0.1 * 20_000)
    assert reliability(loses_all=True) == approx(110 * 2000 * 0.1 * 20_000)
    with pytest.raises(TpmError, match="more than a year's hours"):
        reliability([(150, 8760), (110, 2000)])


def test_each_case_has_its_own_probability():
    before_mwh, after_mwh = 50 * 1000 + 10 * 2000, 30 * 1000
    assert reliability(probability_after=0.02) == approx((before_mwh * 0.1 - after_mwh * 0.02) * 20_000)
    assert reliability(probability_after=0.0) == approx(before_mwh * 0.1 * 20_000)
    assert reliability(probability_after=0.02, limit_after_mw=100) == approx(before_mwh * 0.08 * 20_000)
    assert reliability(probability_after=0.5) == approx((7000 - 15_000) * 20_000)


def test_a_protection_scheme_sheds_only_the_excess():
    saved_mwh = 100 * 1000 + 100 * 2000
    assert reliability(limit_after_mw=100, loses_all=True, loses_all_after=False) == approx(
        saved_mwh * 0.1 * 20_000
    )


def test_paragraph_267():
    curve = [(150, 2500)]
    assert reliability(curve) == approx(100e6)
    assert reliability(curve, new_share=50 / 500) == approx(90e6)


def test_reliability_by_annual_and_by_coincident_peak_offtake(results):
    assert npb(results, "Storm") == approx({"storm": 20e6 * TWO_YEARS})
    assert starting(results, "Storm") == approx({"City": 0.75, "Town": 0.25})
    assert starting(results, "Peak storm") == approx({"City": 2 / 3, "Town": 1 / 3})
    iras = lookup(results["groups"].filter(group_name="storm"), "investment", "ira")
    assert (iras["Storm"], iras["Peak storm"]) == approx((200 * HOURS, 210 / 2))


def test_supplied_benefits_and_peak_kvar(results):
    assert starting(results, "Services") == approx({"City": 0.3, "Town": 0.6, "Hydro": 0.1})


BAD = {
    "no existing customer has a positive benefit": changed(
        plain() | OUTAGE, "outages", "limit_after_mw", "300", "50"
    ),
    "Did you mean 'storm'": changed(plain() | OUTAGE, "duration_curves", "outage", "storm", "strom"),
    "no customer has offtake at TWM": changed(plain() | OUTAGE, "outages", "locations", "CTY;TWN", "CTY;TWM"),
}


def test_each_error_names_its_investment(folder):
    assert_each_is_refused(folder, BAD)
