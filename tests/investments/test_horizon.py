"""The calculation period, and the weights of its years and scenarios."""

from datetime import date

import pytest
from pytest import approx

from tests.helpers import (
    lookup,
)
from tests.investments.helpers import (
    frame,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.horizon import Horizon


def test_the_calculation_period_and_its_weights():
    weights = lookup(
        Horizon.of(date(2025, 1, 1), 55, 0.07, {"a": 3, "b": 1}).weights, "scenario", "year", "weight"
    )
    assert {year for _, year in weights} == set(range(2026, 2046))
    assert (weights["a", 2026], weights["b", 2045]) == approx((0.75 / 1.07, 0.25 / 1.07**20))


def test_a_year_is_given_exactly_once():
    horizon = Horizon.of(date(2025, 6, 1), 2, 0, {"s": 1})
    rows = frame("name scenario year", ("n", "s", 2026), ("n", None, None))
    with pytest.raises(TpmError, match="gives n s 2026 both by name and by a blank"):
        horizon.weighted(rows, ["name"], "f.csv")
    with pytest.raises(TpmError, match="has nothing for n s 2027"):
        horizon.weighted(rows[:1], ["name"], "f.csv")


def test_the_other_scenarios_make_up_the_weight_of_those_left_out():
    horizon = Horizon.of(date(2025, 6, 1), 1, 0.25, {"a": 3, "b": 1, "exit": 4})
    weights = lookup(horizon.without(["exit"]).weights, "scenario", "weight")
    assert weights == approx({"a": 0.75 / 1.25, "b": 0.25 / 1.25, "exit": 0})
    assert horizon.without(["a", "b", "exit"]) is None
