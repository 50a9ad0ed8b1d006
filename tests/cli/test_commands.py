import subprocess
import sys

import duckdb
import pytest

from tests.helpers import NOON, add_settings, edit, make_study, radial, tpm, write


def test_help_imports_nothing_heavy():
    code = "import sys, tpm_pipeline.cli; print({'dagster', 'polars', 'numba', 'duckdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_init_gives_a_study_that_runs_once_it_has_files(tmp_path):
    tpm("init", tmp_path)
    assert "already" in tpm("init", tmp_path, fails=True)
    edit(tmp_path / "tpm.toml", "\n# hhi_", "\nhhi_")
    assert "or change or remove the period in tpm.toml" in tpm("run", tmp_path, fails=True)
    radial(tmp_path, [("2016-09-01 00:00", 5), ("2018-01-01 00:00", 5)])
    said = tpm("run", tmp_path, fails=True)
    assert (
        "2 of 87,648 half-hours" in said and "Missing months: 2016-10 to 2017-12, 2018-02 to 2021-08" in said
    )
    edit(tmp_path / "tpm.toml", "0.95", "0")
    said = tpm("run", tmp_path)
    assert "Skipped deeper_connection_charges: reference/grid_assets.csv" in said
    assert "Skipped regional_npb: no node is in the shipped New Zealand regions" in said
    assert (
        tpm("query", tmp_path, "SELECT node, amd_mw FROM node_peaks", "--csv")
        == "node,amd_mw\nD,5.0\nG,0.0\n"
    )
    assert "Everything is up to date" in tpm("status", tmp_path)
    assert "nowhere" in tpm("query", tmp_path, "SELECT * FROM nowhere", fails=True)


def test_a_period_cannot_have_a_name_that_windows_keeps_for_itself(tmp_path):
    edit(make_study(tmp_path) / "tpm.toml", "periods.p", "periods.aux")
    assert "row 1: periods.aux: Windows allows no file of this name" in tpm("status", tmp_path, fails=True)


def test_shares_that_do_not_sum_to_1_leave_earlier_results_intact(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    write(study / "reference/customers.csv", "node,customer,share", "D,[red]A\x1b[2J,0.5", "D,B,0.5")
    assert "[red]A?[2J" in tpm("run", study)
    edit(study / "reference/customers.csv", "B,0.5", "B,0.4")
    assert "customers.csv, rows 2, 3: the shares of D sum to 0.9. Make them" in tpm("run", study, fails=True)
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        assert db.sql("SELECT charge FROM deeper_connection_charges WHERE customer = 'B'").fetchall() == [
            (25,)
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[deeper_connection]\nhhi_lowr = 1",
            "row 7: deeper_connection.hhi_lowr: not a setting. Did you mean 'hhi_lower'?",
        ),
        ("[traceing]", "row 6: traceing: not a setting. Did you mean 'tracing'?"),
        ('[periods.q]\nfrom = "2024-13"\nto = "2025-01"', "row 7: periods.q.from: write a month"),
        ('[periods."../q"]\nfrom = "2024-01"\nto = "2025-01"', "use only letters"),
        ("[periods.q]\nfrom = 2024-01", "line 7"),
        ("[market]\n[market]", "tpm.toml, row 7: [market] is already above. Move these settings there"),
        ("[periods.p]\nfrozen = true", "tpm.toml, row 6: [periods.p] is already above."),
        ("min_coverage = 1", "That setting is given twice"),
        ("regions = north", 'names need "quotes"'),
    ],
)
def test_mistakes_in_the_settings_are_named(tmp_path, text, message):
    add_settings(make_study(tmp_path), text)
    assert message in tpm("run", tmp_path, fails=True)


def test_a_folder_that_is_no_study_is_left_alone(tmp_path):
    write(tmp_path / "mine.txt", "precious")
    assert "tpm init" in tpm("run", tmp_path, fails=True)
    assert "already holds other files" in tpm("demo", tmp_path, fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
