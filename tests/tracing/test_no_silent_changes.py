"""Inputs and accidents that would move dollars, and must be refused or pointed out."""

import pytest
from pytest import approx

from tests.helpers import NOON, add_settings, build, edit, lookup, make_study, radial, table, tpm, write
from tests.raw.test_datasets import METER_HEADER, meter
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.tracing import measures


@pytest.fixture
def study(tmp_path):
    study = radial(make_study(tmp_path, "2024-05"), [(NOON, 100)])
    write(study / "reference/regions.csv", "node,region", "G,R1", "D,R2")
    write(study / "reference/investments.csv", "investment,region,covered_cost", "I,R2,1000")
    return study


def append(path, *lines):
    write(path, *path.read_text(encoding="utf-8").splitlines(), *lines)


def meters(study, day, offtake, injection):
    add = lambda rows: [row.replace("2024-06-03", day) for row in rows]  # noqa: E731
    write(study / f"market/{day}_Grid_export.csv", METER_HEADER, *add(meter(p, "X", 5e4) for p in offtake))
    write(study / f"market/{day}_Grid_import.csv", METER_HEADER, *add(meter(p, "I", 5e4) for p in injection))


def remarks(study):
    build(study)
    return " ".join(tpm("status", study).split())


def test_a_metered_month_without_cases_has_drafted_customers(study):
    add_settings(study, '[volumes]\nsource = "metered"')
    for day in ("2024-05-03", "2024-06-03"):
        meters(study, day, ["D"], ["G"])
    header = "POC code,Network participant,Reconciliation type,Start date"
    write(
        study / "market/NetworkSupplyPointsTable.csv", header, "D,Dist,GN,2010-01-01", "G,Gen,GG,2010-01-01"
    )
    build(study)
    assert lookup(table(study, "benefit_based_charges"), "customer", "charge") == approx(
        {"Dist": 1670 / 2.67, "Gen": 1000 / 2.67}
    )


def test_an_unmapped_point_that_only_the_meters_have_is_listed(study):
    add_settings(study, '[volumes]\nsource = "metered"')
    meters(study, "2024-06-03", ["D", "E"], ["G"])
    write(study / "reference/customers.csv", "node,customer", "G,Gen", "D,Dist")
    assert "E (2,400 MWh)" in remarks(study)


def test_meters_that_match_no_region_are_refused(study):
    add_settings(study, '[volumes]\nsource = "metered"')
    meters(study, "2024-06-03", ["X1"], ["X2"])
    with pytest.raises(TpmError, match="source is in a region"):
        build(study)


def test_two_regions_on_one_bus_are_named(study):
    assert "share a bus" not in remarks(study)
    append(study / "market/node_flows.csv", f"{NOON},Z,B,0,0")
    append(study / "reference/regions.csv", "Z,R1")
    assert "D (R2), Z (R1)" in remarks(study)


def test_an_override_in_a_group_without_benefit_is_noted(study):
    write(
        study / "reference/ira_overrides.csv", "region,customer_group,customer,ira_mwh", "R2,supply,New,900"
    )
    assert "New's allocator has no effect" in remarks(study)


def test_rounding_noise_is_no_flow(study):
    append(study / "market/node_flows.csv", f"{NOON},Z,C,0,1e-14")
    append(study / "market/branch_flows.csv", f"{NOON},spur,B,C,1e-14")
    build(study)
    assert set(table(study, "mean_flow_allocations", direction="downstream")["node"]) == {"D"}


def test_watts_given_as_megawatts_are_rejected(study):
    radial(study, [(NOON, 100), ("2024-06-03 13:00", 1e7)])
    build(study)
    assert "check the units" in table(study, "intervals", status="rejected")["reason"].item()


def test_a_lost_staged_part_is_staged_again(study):
    radial(study, [("2024-05-03 12:00", 300), (NOON, 100)])
    build(study)
    before, parts = table(study, "node_peaks"), list(study.glob("store/staged/*/2024-05*"))
    assert parts
    for part in parts:
        part.unlink()
    add_settings(study, "[market]\nbalance_tolerance_mw = 0.3")
    build(study)
    assert table(study, "node_peaks").equals(before)


def test_results_of_an_added_measure_go_out_of_date_with_its_code(study, tmp_path_factory, monkeypatch):
    site = tmp_path_factory.mktemp("site")
    write(
        site / "added_measure.py", "from tpm_pipeline.methods.tracing.measures.average_flows import measure"
    )
    write(site / "added-1.dist-info/METADATA", "Metadata-Version: 2.1", "Name: added", "Version: 1")
    write(
        site / "added-1.dist-info/entry_points.txt",
        "[tpm_pipeline.measures]",
        "added = added_measure:measure",
    )
    monkeypatch.syspath_prepend(site)
    add_settings(study, '[tracing]\nmeasure = "added"')
    build(study)
    assert '"added": "1 ' in (study / "manifests/p.json").read_text(encoding="utf-8")
    for path, old, new in (
        ("added_measure.py", "average_flows", "shift_factors"),
        ("added-1.dist-info/METADATA", "Version: 1", "Version: 2"),
    ):
        assert build(study) == {}
        edit(site / path, old, new)
        measures.version.cache_clear()  # as in a new process
        assert "the measure added has changed" in tpm("status", study)
        assert "flow_traces" in build(study)["2024-06"]
