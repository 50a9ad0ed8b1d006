"""Small synthetic studies, each holding a file as its publisher gives it."""

import shutil
from pathlib import Path

import pytest

from tests.helpers import build, table


def built(name, tmp_path):
    study = shutil.copytree(Path(__file__).parent / "studies" / name, tmp_path / name)
    build(study)
    return study


@pytest.mark.parametrize("name", ["metered-hvdc-file", "metered-null-cells"])
def test_only_grid_metering_sets_the_charges(tmp_path, name):
    charges = table(built(name, tmp_path), "benefit_based_charges", customer="Smelter")
    assert charges["charge"].sum() == pytest.approx(390.92, abs=0.005)


def test_offers_are_not_final_prices(tmp_path):
    assert table(built("offers-read-as-final-prices", tmp_path), "final_prices")["price"].to_list() == [
        50,
        55,
    ]


def test_a_check_sheet_is_not_a_second_run(tmp_path):
    traced = table(built("vspd-compare-csv", tmp_path), "mean_flow_allocations", asset="AAA_BBB.1")
    assert traced["mw"].to_list() == [100, 100]
