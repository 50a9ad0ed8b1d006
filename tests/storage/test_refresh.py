"""Only what depends on a change runs again, and frozen figures never do."""

import json
import shutil

import pytest

from tests.helpers import add_settings, build, edit, synthetic_month, synthetic_study, table, tpm, write
from tpm_pipeline.contracts import calendar
from tpm_pipeline.settings import Period
from tpm_pipeline.storage import market_index


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    study = synthetic_study(tmp_path_factory.mktemp("built"), ("2024-05", "2024-06"))
    edit(study / "tpm.toml", 'to = "2024-06"', 'to = "2024-07"')
    build(study)
    return study


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


def test_nothing_changed_opens_no_market_file(study, monkeypatch):
    assert build(study) == {}  # the copies' times differ, but not their bytes
    monkeypatch.setattr(market_index, "sha256_of", None)
    assert build(study) == {}


def test_a_changed_threshold(study):
    add_settings(study, "[deeper_connection]\nhhi_lower = 1000\nhhi_upper = 2000")
    assert "period p: asset_hhi, deeper_connection_charges" in tpm("status", study)
    ran = build(study)
    assert set(ran) <= {"p", ""} and ran["p"][:2] == ["asset_hhi", "deeper_connection_charges"]
    assert not {"mean_flow_allocations", "regional_npb", "yearly_hhi"} & set(ran["p"])


def test_changed_customers_retrace_nothing(study):
    edit(study / "reference/customers.csv", "Rimu Dairy", "Rimu Milk")
    ran = build(study)
    assert "regional_contributions" in ran["2024-05"] and not {"ingest", "flow_traces"} & set(ran["2024-05"])
    assert table(study, "customer_allocations", customer="Rimu Milk").height


def test_a_month_added_and_removed(study):
    before = table(study, "deeper_connection_charges")
    synthetic_month(study, "2024-07")
    assert set(build(study)) - {""} == {"2024-07", "p"}
    assert not table(study, "deeper_connection_charges").equals(before)
    for path in study.glob("market/2024-07*"):
        path.unlink()
    tpm("discard", study, "2024-07", "--yes")
    build(study)
    assert table(study, "deeper_connection_charges").equals(before)
    assert table(study, "intervals", month="2024-07").is_empty()


def test_a_new_period_with_regions_of_its_own_leaves_the_other_alone(study):
    before = table(study, "customer_allocations")
    write(
        study / "reference/next.csv",
        (study / "reference/regions.csv").read_text("utf-8").replace("BRIAR_LV", "BRIAR_HV"),
    )
    add_settings(
        study, '[periods.q]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0\nregions = "next.csv"'
    )
    traced = (study / "store/months/2024-06/flow_traces.json").stat().st_mtime_ns
    assert "Period q" in tpm("run", study, "--period", "q")
    assert (study / "store/months/2024-06/flow_traces.json").stat().st_mtime_ns == traced
    assert "BRIAR_LV" not in table(study, "customer_allocations", measurement_period="q")["investment_region"]
    build(study)
    assert table(study, "customer_allocations", measurement_period="p").equals(before)


def test_a_rolling_period_ends_with_last_month(monkeypatch):
    monkeypatch.setattr(calendar, "this_month", lambda: "2026-01")
    assert Period(last_months=60).months == calendar.months_between("2021-01", "2025-12")


def test_a_frozen_period_drifts_without_changing_and_can_be_reproduced(study, tmp_path):
    scenario = '[scenarios.s]\npeaks = [{ customer = "Cobalt Networks", amd_scale = 2 }]\n'
    edit(study / "tpm.toml", "[periods.p]", f"{scenario}[periods.p]")
    build(study)
    before, manifest = table(study, "benefit_based_charges"), (study / "manifests/p.json").read_bytes()
    add_settings(study, "frozen = true")
    assert build(study) == {"": ["customer_statements"]}  # which reads every period's settings
    assert "drifted" not in tpm("status", study)
    edit(study / "reference/investments.csv", "1900000", "5")
    (study / "market/2024-06_branch_flows.parquet").rename(study / "old")
    (study / "market/2024-06_node_flows.parquet").rename(study / "older")
    synthetic_month(study, "2024-06", seed=2)
    assert "drifted (market files have changed; reference/investments" in tpm("status", study)
    assert "Frozen period p has drifted" in tpm("run", study)
    assert (
        table(study, "benefit_based_charges").equals(before)
        and (study / "manifests/p.json").read_bytes() == manifest
    )
    assert "no longer in the study" in tpm("reproduce", study, "p", tmp_path / "again", fails=True)
    for name in ("old", "older"):
        (study / name).rename(study / "market" / name)
    assert "reproduced exactly" in tpm("reproduce", study, "p", tmp_path / "again")
    assert len(json.loads(manifest)["market_files"]) == 4


def test_a_period_frozen_part_way_through_a_run_is_refused(study):
    manifest = (study / "store/periods/p/manifest.json").read_bytes()
    edit(study / "reference/investments.csv", "1900000", "5")
    build(study)
    (study / "store/periods/p/manifest.json").write_bytes(manifest)
    edit(study / "tpm.toml", "min_coverage = 0", "min_coverage = 0\nfrozen = true")
    assert "not the whole set in its manifest" in tpm("run", study, fails=True)
