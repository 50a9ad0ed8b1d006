"""warehouse.duckdb, as today's DuckDB and the oldest that the docs name read it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.helpers import add_settings, edit, table, work_out, write
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.market import NodeFlows
from tpm_pipeline.storage import warehouse
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.warehouse_views import select_files

OLD_DUCKDB = Path(sys.prefix) / "duckdb-1.0"
CLIENT = """
import json, sys
sys.path[:0] = filter(None, [sys.argv[1]])
import duckdb
assert duckdb.__version__ == "1.0.0" or not sys.argv[1]
db = duckdb.connect(sys.argv[2], read_only=True)
def answer(sql):
    try:
        return db.execute(sql).fetchall()
    except duckdb.Error as error:
        return str(error)
print(json.dumps([answer(sql) for sql in sys.argv[3:]]))
"""
FLOWS = "SELECT sum(flow_mw) FROM branch_flows"


@pytest.fixture(params=["today's", "1.0"])
def ask(request, monkeypatch):
    """Gives each query's rows, or its error. Every working table with rows is a view."""
    if request.param == "1.0" and not (OLD_DUCKDB / "duckdb").is_dir():
        pytest.skip("DuckDB 1.0 is absent; `make test` installs it")
    monkeypatch.setattr(warehouse, "MOST_ROWS_COPIED", 0)

    def ask(study, *queries):
        folder = OLD_DUCKDB if request.param == "1.0" else ""
        command = [sys.executable, "-c", CLIENT, folder, f"{study.name}/warehouse.duckdb", *queries]
        return json.loads(subprocess.check_output(command, cwd=study.parent))

    return ask


def refresh(study):
    state = state_of(Study.open(study))
    (outcome,) = work_out(state, WHOLE_STUDY, [state.step("warehouse")])
    return bool(outcome.ran)


def test_views_are_read_until_the_study_is_copied_or_moved_and_then_say_what_to_do(invoiced, tmp_path, ask):
    refresh(invoiced)
    assert ask(invoiced, FLOWS, "FROM out_of_date", "FROM changed_inputs") == [[[120]], [], []]
    copy = shutil.copytree(invoiced, tmp_path / "Tūrangi's [2024] a=b")
    queries = [FLOWS, "SELECT count(*) FROM branch_flows", "FROM changed_inputs"]
    assert all("run `tpm run`" in answer for answer in ask(copy, *queries))
    shutil.rmtree(invoiced)
    assert all("run `tpm run`" in answer for answer in ask(copy, *queries))
    assert refresh(copy) and ask(copy, *queries) == [[[120]], [[3]], []]


def test_it_says_what_is_out_of_date_and_what_has_changed_since(invoiced, ask):
    refresh(invoiced)
    edit(invoiced / "reference/grid_assets.csv", "x,100", "x,777")
    edit(invoiced / "tpm.toml", "min_coverage = 0", "min_coverage = 0.0")
    write(invoiced / "reference/notes.TXT", "mine")
    write(invoiced / "reference/~$customers.xlsx", "Excel's lock")
    (invoiced / "reference/regions.csv").unlink()
    assert dict(ask(invoiced, "FROM changed_inputs")[0]) == {
        "reference/grid_assets.csv": "edited",
        "reference/notes.TXT": "added",
        "reference/regions.csv": "removed",
        "tpm.toml": "edited",
    }
    assert refresh(invoiced)
    out_of_date, changed = ask(invoiced, "FROM out_of_date", "FROM changed_inputs")
    assert ["period p"] in out_of_date and not changed


def test_an_edit_during_the_run_counts_as_a_change(invoiced, ask):
    add_settings(invoiced, '[models.wet]\njade = "wet"')
    write(invoiced / "wet/demand.csv", "as the run saw it")
    write(invoiced / "wet/reservoirs.csv", "never edited")
    state = state_of(Study.open(invoiced))
    state.fact("input_files", state.step("warehouse"), WHOLE_STUDY)
    edit(invoiced / "reference/grid_assets.csv", "x,100", "x,777")
    edit(invoiced / "tpm.toml", "min_coverage = 0", "min_coverage = 1")
    write(invoiced / "wet/demand.csv", "edited since")
    warehouse.write_warehouse(state, out_of_date=[])
    edited = ["reference/grid_assets.csv", "tpm.toml", "wet/demand.csv"]
    assert dict(ask(invoiced, "FROM changed_inputs")[0]) == dict.fromkeys(edited, "edited")


def test_a_damaged_table_is_named_in_place_of_its_figures(invoiced, ask):
    next(invoiced.glob("store/periods/p/node_peaks.*.parquet")).unlink()
    refresh(invoiced)
    queries = ["SELECT count(*) FROM node_peaks", "SELECT sum(amd_mw) FROM node_peaks WHERE node = 'D'"]
    flows, *answers = ask(invoiced, FLOWS, *queries)
    assert flows == [[120]] and all("node_peaks of period p is damaged" in answer for answer in answers)


def test_a_view_that_has_lost_a_file_fails_and_does_not_shrink(invoiced, ask):
    refresh(invoiced)
    next(invoiced.glob("store/months/2024-06/branch_flows.*.parquet")).unlink()
    assert "No files found" in ask(invoiced, FLOWS)[0]


def test_attaching_it_again_shows_the_new_file_while_the_old_is_open(invoiced):
    state = state_of(Study.open(invoiced))
    warehouse.write_warehouse(state, out_of_date=["old"])
    attach = f"ATTACH '{state.study.warehouse}' AS study (READ_ONLY)"
    with duckdb.connect(state.study.warehouse, read_only=True), duckdb.connect() as db:
        db.execute(attach)
        warehouse.write_warehouse(state, out_of_date=["new"])
        assert db.execute("FROM study.out_of_date").fetchall() == [("old",)]
        assert db.execute(f"DETACH study; {attach}; FROM study.out_of_date").fetchall() == [("new",)]


def test_a_view_conforms_files_of_older_contracts(invoiced, ask):
    rows, study = table(invoiced, "node_flows").drop("generation_mw"), Study(invoiced)
    paths = [invoiced / "old.parquet", invoiced / "new.parquet"]
    rows.drop("load_mw").with_columns(dropped=1).write_parquet(paths[0])
    rows.write_parquet(paths[1])
    with duckdb.connect(study.warehouse, config={"storage_compatibility_version": "v1.0.0"}) as db:
        db.execute(f"CREATE VIEW v AS {select_files(study, NodeFlows, paths)}")
    sums, columns = ask(invoiced, "SELECT count(*), sum(load_mw), sum(generation_mw) FROM v", "DESCRIBE v")
    assert sums == [[12, 120, None]]
    assert [column[0] for column in columns] == table(invoiced, "node_flows").columns
