"""The chain on real SPD cases, against a separate dense calculation of the same methods."""

import shutil

import duckdb
import polars as pl
import pytest

from tests.helpers import largest_gap, make_study, table, tpm


@pytest.mark.parametrize(
    ("name", "column", "tolerance"),
    [
        ("mean_flow_allocations", "mw", 0.01),
        ("node_peaks", "amd_mw", 0.01),
        ("node_peaks", "ami_mw", 0.01),
        ("asset_hhi", "hhi", 1),
        ("asset_hhi", "factor", 0.001),
        ("deeper_connection_charges", "charge", 0.01),
        ("regional_npb", "mean_smc", 0.002),
        ("regional_npb", "npb", 0.002),
        ("customer_allocations", "allocation", 0.002),
    ],
)
def test_expected_results(february, data, name, column, tolerance):
    expected, ours = pl.read_csv(data / f"expected/{name}.csv"), table(february, name)
    if "asset" in ours.columns:  # the expected results cover branches alone
        ours = ours.join(
            table(february, "mean_flow_allocations", asset_kind="branch"), on="asset", how="semi"
        )
    keys = [key for key, dtype in expected.schema.items() if dtype == pl.String]
    if name == "asset_hhi":  # and leave out those with negligible flow
        ours = ours.join(expected, on=keys, how="semi")
    assert largest_gap(ours, expected, keys, column) <= tolerance


@pytest.mark.slow
def test_all_six_archives_together(data, tmp_path):
    study = make_study(tmp_path, "2020-01", "2025-02")
    for source, target in (("spd-cases", "market"), ("reference", "reference")):
        for path in (data / source).iterdir():
            shutil.copyfile(path, study / target / path.name)
    said = tpm("run", study)
    assert "18 traced, 2 superseded, 0 rejected" in said and "78% rests on forecasts" in said
    assert "JRD1101 JRD0: 725 MWh" in said and "Skipped benefit_based_charges" in said
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        assert db.sql("SELECT DISTINCT hours FROM intervals WHERE status = 'traced'").fetchall() == [(0.5,)]
        assert db.sql("SELECT DISTINCT case_type FROM intervals WHERE status = 'superseded'").fetchall() == [
            ("forecast",)
        ]
        [(highest,)] = db.sql(
            """SELECT max(mw / if(direction = 'upstream', ami_mw, amd_mw)) FROM mean_flow_allocations
            JOIN node_peaks USING (node) WHERE asset_kind = 'substation'"""
        ).fetchall()
        assert 0.9 < highest <= 1 + 1e-12
        assert db.sql(
            "SELECT count(*) FROM duckdb_columns() WHERE NOT internal AND comment IS NULL"
        ).fetchall() == [(0,)]
