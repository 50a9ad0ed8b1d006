"""Inputs and accidents that would move dollars, and must be refused or pointed out."""

import pytest
from pytest import approx

from tests.helpers import NOON, add_settings, build, edit, lookup, make_study, radial, table, tpm, write
from tests.raw.test_datasets import METER_HEADER, meter
from tpm_pipeline.methods.tracing import measures


def radial_study(folder):
    study = radial(make_study(folder, "2024-05"), [(NOON, 100)])
    write(study / "reference/regions.csv", "node,region", "G,R1", "D,R2")
    write(study / "reference/investments.csv", "investment,region,covered_cost", "I,R2,1000")
    return study


@pytest.fixture
def study(tmp_path):
    return radial_study(tmp_path)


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


def test_rounding_noise_is_no_flow(study):
    append(study / "market/node_flows.csv", f"{NOON},Z,C,0,1e-14")
    append(study / "market/branch_flows.csv", f"{NOON},spur,B,C,1e-14")
    build(study)
    assert set(table(study, "mean_flow_allocations", direction="downstream")["node"]) == {"D"}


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
