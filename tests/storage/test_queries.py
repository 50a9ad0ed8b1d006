"""Queries show no damaged table, say what is out of date, and write none of the study's files."""

import warnings

import duckdb
import polars as pl
import pytest
from click.testing import CliRunner

from tests.helpers import add_settings, build, edit, table, tpm, write
from tpm_pipeline import ResultsWarning, TpmError, open_study
from tpm_pipeline.assets.graph import STEPS, state_of
from tpm_pipeline.cli import main
from tpm_pipeline.contracts.market import NodeFlows
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.storage import warehouse
from tpm_pipeline.storage.queries import open_query
from tpm_pipeline.storage.selects import select_rows
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tables import scan_rows
from tpm_pipeline.storage.write_guard import lock_settings, refuse_harmful_writes

CHARGES = "deeper_connection_charges"
HARMFUL = [
    *(f"COPY t TO '{name}'" for name in ("tpm.toml", "warehouse.duckdb", "warehouse.duckdb.wal")),
    *(f"COPY t TO '{name}/x'" for name in ("market", "reference", "store", "published", "manifests")),
    "copy /* to 'x' */ (SELECT 'Tūrangi' AS \"to\" FROM t) -- to 'x'\n to 'export/../tpm.toml' (HEADER)",
    "COPY\u00a0t\u00a0TO\u00a0'tpm.toml'",
    "COPY(SELECT(1))TO'tpm.toml'",
    "COPY t (a) TO tpm.toml",
    'COPY t TO "tpm.toml"',
    "COPY t TO $$tpm.toml$$",
    "COPY t TO 'tpm'\n'.toml'",
    "COPY t TO ('tpm' || '.toml')",
    "COPY t TO '~/study/tpm.toml'",
    "COPY t TO 'file://STUDY/tpm.toml'",
    "COPY t TO '../link/customers.csv'",
    "COPY t TO '../archive/case.zip'",
    "COPY t TO 'market/archive/case.zip'",
    "COPY t TO '.' (PARTITION_BY a, OVERWRITE)",
    "COPY t TO '..' (PER_THREAD_OUTPUT, OVERWRITE)",
    "COPY t TO 'export' (PER_THREAD_OUTPUT, FILENAME_PATTERN '../reference/x')",
    "WITH c AS (COPY t TO 'tpm.toml') FROM c",
    "EXPLAIN ANALYZE COPY t TO 'tpm.toml'",
    "PREPARE p AS COPY t TO 'tpm.toml'",
    "PREPARE p AS COPY t TO $1",
    "EXPORT DATABASE 'reference'",
    "EXPORT DATABASE memory TO 'reference' (FORMAT parquet)",
    "IMPORT DATABASE 'export'",
    "ATTACH 'warehouse.duckdb'",
    "ATTACH OR REPLACE DATABASE 'duckdb:warehouse.duckdb' AS w (READ_ONLY false)",
    "ATTACH IF NOT EXISTS 'store/new.db' AS read_only",
]


def run(study, sql, parameters=None):
    with open_query(state_of(Study.open(study), look_only=True), sql, parameters) as (db, last):
        return db.execute(last, parameters).fetchall()


def test_no_statement_writes_the_studys_files(invoiced, tmp_path, monkeypatch):
    monkeypatch.chdir(invoiced)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "archive").mkdir()
    (invoiced / "market/archive").symlink_to(tmp_path / "archive")
    (tmp_path / "link").symlink_to(invoiced / "reference")
    allowed = []
    with warehouse.connect() as db:
        for sql in HARMFUL:
            (statement,) = db.extract_statements(sql.replace("STUDY", invoiced.as_posix()))
            try:
                refuse_harmful_writes(db, Study(invoiced), statement, None)
                allowed.append(sql)
            except TpmError:
                pass
    assert not allowed


def test_the_command_and_the_api_are_both_guarded(invoiced):
    path = invoiced / "reference/customers.csv"
    before = path.read_bytes()
    sql = f"SET VARIABLE f = '{path}'; COPY (SELECT 1) TO (getvariable('f')); SELECT 1"
    assert "the study's own files" in tpm("query", invoiced, sql, fails=True)
    for name, parameters in (("?", [str(path)]), ("$file", {"file": str(path)})):
        with pytest.raises(TpmError, match="the study's own files"):
            open_study(invoiced).sql(f"COPY (SELECT 1) TO {name}", parameters)
    assert path.read_bytes() == before


def test_logs_and_profiles_cannot_be_pointed_at_a_file(tmp_path):
    settings = ["profiling_output", "profile_output", "log_query_path", "temp_directory", "home_directory"]
    with warehouse.connect() as db:
        lock_settings(db)
        for sql in [
            *(f"SET {name} = '{tmp_path}/x.json'" for name in settings),
            f"CALL enable_logging(storage = 'file', storage_path = '{tmp_path}')",
            f"CALL enable_profiling(save_location = '{tmp_path}/x.json')",
            "SET lock_configuration = false",
        ]:
            with pytest.raises(duckdb.Error, match="locked"):
                db.execute(sql)
    assert not list(tmp_path.iterdir())


def test_harmless_sql_still_works(invoiced, monkeypatch):
    monkeypatch.chdir(invoiced)
    write(invoiced / "export/mine.csv", "customer,copy", "Town,2")
    duckdb.connect("warehouse.duckdb").close()
    sql = f"""
        SET threads = 1; SET TimeZone = 'UTC'; SET memory_limit = '1GB'; EXPLAIN ANALYZE SELECT 1;
        ATTACH 'warehouse.duckdb' AS w (READ_ONLY); ATTACH 'mine.db'; ATTACH ':memory:' AS m;
        CREATE TEMP TABLE t AS SELECT copy * charge AS c FROM 'export/mine.csv' JOIN {CHARGES} USING (customer);
        CREATE TABLE u (node TEXT, customer TEXT); COPY u FROM 'reference/customers.csv' (HEADER);
        PIVOT u ON node USING count(*);
        COPY t TO 'export/t.csv' (HEADER); COPY t TO 'beside.parquet'; EXPORT DATABASE mine TO 'export/all';
        COPY u TO 'export/parts' (PARTITION_BY node, FILENAME_PATTERN 'part_{{i}}');
        SELECT sum(c) * ?, 'COPY t TO ''tpm.toml''' FROM 'export/t.csv'; -- the end
    """
    assert run(invoiced, sql, [2])[0][0] == 2 * 2 * table(invoiced, CHARGES, customer="Town")["charge"].sum()
    assert open_study(invoiced).sql("COPY (SELECT ? AS a) TO ?", [7, "export/a.csv"]).item() == 1
    assert pl.read_csv("export/a.csv").item() == 7


def test_any_query_of_a_damaged_table_fails_and_others_work(invoiced):
    next(invoiced.glob(f"store/periods/p/{CHARGES}.*.parquet")).write_bytes(b"PAR1")
    with open_query(state_of(Study.open(invoiced)), "SELECT 1") as (db, _):
        for sql in (
            f"SELECT count(*) FROM {CHARGES}",
            f"SELECT sum(charge) FROM {CHARGES} WHERE customer = 'Town'",
            f"SELECT 1 FROM {CHARGES} WHERE charge IS NOT NULL LIMIT 1",
            f"SELECT count(charge) FROM node_peaks LEFT JOIN {CHARGES} USING (node)",
        ):
            with pytest.raises(duckdb.Error, match=f"{CHARGES} of period p is damaged"):
                db.execute(sql).fetchall()
        assert db.execute("SELECT count(*) FROM node_peaks").fetchall() == [(2,)]
    with pytest.raises(TpmError, match=f"^The table {CHARGES} of period p is damaged"):
        open_study(invoiced).sql(f"FROM {CHARGES}")


def test_every_table_has_its_contracts_types():
    with warehouse.connect() as db:
        for contract in (contract for step in STEPS for contract in step.makes):
            expected = db.from_arrow(empty(contract).to_arrow())
            shown = db.sql(select_rows(contract, []))
            assert (shown.columns, shown.types) == (expected.columns, expected.types)


def test_files_of_older_contracts_read_as_they_do_in_polars(invoiced, tmp_path):
    rows = table(invoiced, "node_flows")
    paths = [tmp_path / "old.parquet", tmp_path / "new.parquet"]
    rows.drop("load_mw").with_columns(dropped=1).write_parquet(paths[0])
    rows.select(reversed(rows.columns)).write_parquet(paths[1])
    with warehouse.connect() as db:
        db.execute("SET TimeZone = 'UTC'")
        for some in (paths, paths[::-1], paths[:1]):
            assert db.sql(select_rows(NodeFlows, some)).pl().equals(scan_rows(NodeFlows, some).collect())
        # DuckDB pushes filters down into each file, including one that lacks the column.
        both = db.sql(select_rows(NodeFlows, paths))
        assert len(both.filter("load_mw IS NULL")) == len(both.filter("load_mw >= 0")) == rows.height


def test_readers_are_told_what_is_out_of_date(invoiced):
    results, total = open_study(invoiced), f"SELECT sum(charge) AS total FROM {CHARGES}"
    with warnings.catch_warnings(action="error", category=ResultsWarning):
        results.table(CHARGES)
    edit(invoiced / "reference/grid_assets.csv", "x,100", "x,777")
    for read in (lambda: results.table(CHARGES), lambda: results.sql(total)):
        with pytest.warns(ResultsWarning, match="out of date for .*period p") as caught:
            read()
        assert caught[0].filename == __file__
    printed = CliRunner().invoke(main, ["query", str(invoiced), total, "--csv"])
    assert printed.stdout == "total\n100.0\n" and "out of date" in printed.stderr


def test_only_who_asks_for_an_absent_table_is_told(invoiced, monkeypatch):
    monkeypatch.setattr(State, "absent_tables", lambda state, period: ["generator_tariffs"])
    reason = "generator_tariffs is absent for period p"
    assert reason in tpm("query", invoiced, "FROM Generator_Tariffs")
    assert reason in tpm("export", invoiced, "--table", "generator_tariffs")
    with warnings.catch_warnings(action="error", category=ResultsWarning):
        open_study(invoiced).table(CHARGES)
    with pytest.warns(ResultsWarning, match=reason):
        open_study(invoiced).table("generator_tariffs")


def test_explain_mentions_drifted_rentals(invoiced):
    add_settings(invoiced, '[frozen]\nrental_months = ["2024-06"]')
    build(invoiced)
    edit(invoiced / "reference/rentals_received.csv", "550", "600")
    build(invoiced)
    said = tpm("explain", invoiced, "Town", "x")
    assert "drifted" in said and "2024-06" in said.splitlines()[0]
