import shutil

import polars as pl
import pytest
from pytest import approx

import tpm_pipeline
from tests.helpers import (
    NOON,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    radial,
    synthetic_study,
    table,
    write,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.deeper_connection.scenarios import with_present_value


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    study = synthetic_study(tmp_path_factory.mktemp("analysis"), ("2024-08", "2024-09"))
    build(study)
    return study


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


def by_customer(rows):
    return lookup(
        rows.group_by("customer").agg(pl.sum("charge")).filter(pl.col("charge") > 0), "customer", "charge"
    )


def test_a_scenario_is_what_changing_the_settings_gives(study):
    scenarios = table(study, "scenario_charges")
    assert scenarios["scenario"].n_unique() == 9 and set(scenarios["island"]) == {"North", "South"}
    assert scenarios.filter(scenario="HHI 4000-5000, usage 3%")["difference"].abs().max() == 0
    add_settings(study, "[deeper_connection]\nhhi_lower = 8000\nhhi_upper = 9000\nusage_threshold = 0.06")
    assert set(build(study)) <= {"p", ""}
    expected = by_customer(scenarios.filter(scenario="HHI 8000-9000, usage 6%"))
    assert by_customer(table(study, "deeper_connection_charges")) == approx(expected)


def test_vectors_22_mw_and_200k_a_year_is_about_37k_a_mw():
    rows = with_present_value(pl.DataFrame({"annual_per_mw": 200_000 / 22}), 0.07, 5)
    assert rows["present_value_per_mw"].item() == approx(37_000, abs=500)


def test_the_effective_peak_charge_is_the_slope_of_a_scenario(study):
    node = table(study, "peak_charges", direction="downstream").sort("annual_per_mw").row(-1, named=True)
    add_settings(
        study, f'[scenarios.up]\npeaks = [{{node = "{node["node"]}", amd_mw = {node["peak_mw"] + 1e-4}}}]'
    )
    build(study)
    cost = table(study, "scenario_peak_charges")
    assert cost["difference"].sum() / cost["peak_change_mw"].sum() == approx(node["annual_per_mw"], rel=1e-4)


def test_a_node_pushed_over_its_cliff_edge_saves_what_was_at_stake(tmp_path):
    loads = [
        (NOON, 100),
        *((f"2024-06-{day:02d} {hour:02d}:00", 0.0) for day in (4, 5) for hour in range(15)),
    ]
    study = radial(make_study(tmp_path), loads)  # both nodes use 1/31 of their peaks
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,1000")
    build(study)
    assert lookup(table(study, "cliff_edges"), "node", "at_stake") == {"D": 500, "G": 500}
    moved = tpm_pipeline.open_study(study).scenario("p", peaks=[{"customer": "unmapped:D", "amd_scale": 1.1}])
    assert lookup(moved, "customer", "difference") == {"unmapped:D": -500, "unmapped:G": 500}


def test_an_asset_just_under_the_lower_threshold_has_the_other_sides_relief_at_stake(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 300)])
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,1000")
    write(study / "reference/customers.csv", "node,customer,share", "G,A,0.5", "G,B,0.3", "G,C,0.2")
    build(study)
    assert table(study, "cliff_edges").select("value", "threshold", "at_stake").rows() == [
        approx((3800, 4000, 500))
    ]


def test_a_year_is_what_a_period_of_that_year_gives_and_pooling_keeps_the_total_within_revenue(study):
    years = table(study, "yearly_charges")
    assert by_customer(years.filter(capacity_year="whole", pooled=False)) == approx(
        by_customer(table(study, "deeper_connection_charges"))
    )
    assert (
        0
        < years.filter(capacity_year="whole", pooled=True)["charge"].sum()
        <= table(study, "asset_recovery")["annual_revenue"].sum()
    )
    edit(study / "tpm.toml", 'from = "2024-08"', 'from = "2024-09"')
    build(study)
    assert by_customer(years.filter(capacity_year="2024/25", pooled=False)) == approx(
        by_customer(table(study, "deeper_connection_charges"))
    )


def test_a_misspelt_customer_in_a_scenario(study):
    add_settings(study, '[scenarios.s]\npeaks = [{customer = "Rimu Diary", amd_scale = 2}]')
    with pytest.raises(TpmError, match=r"scenarios.s: .* Did you mean 'Rimu Dairy'"):
        build(study)
