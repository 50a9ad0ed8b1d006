import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl
import pytest

from tests.helpers import (
    NOON,
    build,
    edit,
    make_study,
    radial,
    slow,
    synthetic_month,
    synthetic_study,
    table,
    tpm,
    write,
)
from tpm_pipeline.storage import warehouse

# Dies, without any clean-up, just before each given rename of a finished file.
DIE = """
import os, sys, pathlib
from tpm_pipeline.cli import main
left, replace = int(sys.argv[2]), pathlib.Path.replace
def dying(self, target):
    global left
    left -= 1
    if left == 0:
        os._exit(9)
    return replace(self, target)
pathlib.Path.replace = dying
main(["run", sys.argv[1]])
"""


def figures(study):
    """Files are named by their content, so the same names are the same figures to the last bit."""
    return sorted(
        path.relative_to(study)
        for kind in ("months", "periods")
        for path in study.glob(f"store/{kind}/*/*.parquet")
    )


def charged(study):
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        return db.sql("SELECT sum(charge) FROM deeper_connection_charges").fetchall()[0][0]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    study = synthetic_study(tmp_path_factory.mktemp("undisturbed"))
    build(study)
    return figures(study)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = radial(make_study(tmp_path_factory.mktemp("finished")), [(NOON, 10)])
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    tpm("run", study)
    return study


@pytest.fixture
def small(finished, tmp_path):
    study = shutil.copytree(finished, tmp_path / "study")
    edit(study / "reference/grid_assets.csv", "100", "200")
    return study


@pytest.mark.slow
def test_killed_again_and_again_it_resumes_and_gives_the_same_figures(tmp_path, undisturbed):
    study = synthetic_study(tmp_path)
    for renames in (3, 22, 30, 18):
        assert (
            subprocess.run([sys.executable, "-c", DIE, study, str(renames)], capture_output=True).returncode
            == 9
        )
        assert "Out of date" in tpm("status", study)
    tpm("run", study)
    assert figures(study) == undisturbed and not list(study.rglob("*.partial"))


@pytest.mark.slow
def test_runs_at_once_neither_collide_nor_corrupt(tmp_path, undisturbed):
    study = synthetic_study(tmp_path)
    command = [sys.executable, "-m", "tpm_pipeline", "run", study]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) for _ in range(3)]
    for run in runs:
        said = run.communicate()[0]
        assert run.returncode == 0, said
    assert figures(study) == undisturbed and "Everything is up to date" in tpm("status", study)


@pytest.mark.parametrize("fails_at", [5, *slow(1, 2, 3, 4, 6, 7)])
def test_a_full_disk_leaves_the_last_good_results(small, monkeypatch, fails_at):
    writes, fsync = iter(range(1, 1000)), os.fsync

    def filling(descriptor):
        if next(writes) >= fails_at:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        assert "The disk is full" in tpm("run", small, fails=True)
    assert charged(small) == 100 and not list(small.rglob("*.partial"))
    assert "Out of date" in tpm("status", small)
    tpm("run", small)
    assert charged(small) == 200


def test_an_analyst_writing_to_the_warehouse_blocks_nothing(small):
    code = (
        "import duckdb, sys; db = duckdb.connect(sys.argv[1]); db.execute('CREATE TABLE mine AS SELECT 1'); "
        "print(flush=True); input(); db.execute('INSERT INTO mine VALUES (2)'); db.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, small / "warehouse.duckdb"], **pipes) as analyst:
        analyst.stdout.readline()
        assert "100" in tpm("query", small, "SELECT sum(charge) FROM deeper_connection_charges")
        tpm("run", small)
        assert charged(small) == 200
        analyst.communicate(b"\n")
    assert charged(small) == 200


def test_a_warehouse_that_windows_will_not_replace(small, monkeypatch):
    replace = Path.replace

    def refusing(self, target):
        if Path(target).name == "warehouse.duckdb":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    assert "warehouse.duckdb cannot be replaced while another program has it open" in tpm(
        "run", small, fails=True
    )
    assert table(small, "asset_recovery")["charged"].item() == 200
    status = tpm("status", small)
    assert "Out of date: warehouse.duckdb" in status and "Out of date: report" not in status


def test_a_file_that_is_open_for_a_moment_is_waited_for(small, monkeypatch):
    replace, tries = Path.replace, itertools.count()

    def busy(self, target):
        if next(tries) < 2:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", busy)
    tpm("run", small)
    assert charged(small) == 200
    assert (small / "warehouse.duckdb").read_bytes()[12] == 64  # the storage version that DuckDB 1.0 reads


def test_one_bad_month_fails_alone_and_status_says_what_is_from_before(tmp_path):
    study = synthetic_study(tmp_path)
    tpm("run", study)
    before, flows = (
        charged(study),
        table(study, "branch_flows", branch=table(study, "branch_flows")["branch"][0]),
    )
    for month in ("2024-05", "2024-06"):
        synthetic_month(study, month, seed=2)
    bad = study / "market/2024-05_node_flows.parquet"
    pl.read_parquet(bad).drop("load_mw").write_parquet(bad)
    said = tpm("run", study, fails=True)
    assert "month 2024-05 failed: market/2024-05_node_flows.parquet: the column load_mw is missing" in said
    assert (
        "Worked out month 2024-06" in said and "period p was left as it was, because of month 2024-05" in said
    )
    now = table(study, "branch_flows", branch=flows["branch"][0])
    assert charged(study) == before and now.head(48).equals(flows.head(48)) and not now.equals(flows)
    status = tpm("status", study)
    assert "Out of date: period p" in status and "Its last run failed: market/2024-05_node" in status


def test_a_moved_study_opens_and_its_large_views_mend_at_the_next_run(small, tmp_path, monkeypatch):
    monkeypatch.setattr(warehouse, "MOST_ROWS_COPIED", 0)
    tpm("run", small)
    moved = shutil.move(small, tmp_path / "Tūrangi's [2024] a=b")
    assert charged(moved) == 200 and "10" in tpm("query", moved, "SELECT flow_mw FROM branch_flows")
    assert "already up to date" in tpm("run", moved)
    with duckdb.connect(moved / "warehouse.duckdb", read_only=True) as db:
        assert db.sql("SELECT flow_mw FROM branch_flows").fetchall() == [(10,)]


def test_a_study_of_a_newer_format_is_refused_untouched(small):
    edit(small / "store/format.json", '"format": 2', '"format": 3')
    before = {path: path.stat().st_mtime_ns for path in small.rglob("*")}
    for command in (["run"], ["status"], ["query", "SELECT 1"]):
        assert "newer tpm-pipeline (storage format 3" in tpm(command[0], small, *command[1:], fails=True)
    assert {path: path.stat().st_mtime_ns for path in small.rglob("*")} == before
