"""A study that the first release wrote opens whole, and keeps what was invoiced."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.helpers import CHECKOUT, build, slow, tpm
from tests.releases.studies import steps_with_tables, unpack_format_1
from tpm_pipeline import open_study
from tpm_pipeline.assets.graph import STEPS
from tpm_pipeline.storage.records import MODEL_SCOPES

FROZEN = "invoiced"
# Not frozen, so an upgrade works them out again.
RENTALS_AND_REGISTER = [
    "rental_allocations",
    "regional_rental_allocations",
    "ftr_rentals",
    "investment_allocations",
    "investment_charges",
]
CHARGES = f"SELECT * FROM deeper_connection_charges WHERE measurement_period = '{FROZEN}'"


@pytest.fixture
def study(tmp_path):
    return unpack_format_1(tmp_path)


@pytest.fixture(scope="module", params=["with market files", *slow("archived")])
def upgraded(request, tmp_path_factory):
    study = unpack_format_1(tmp_path_factory.mktemp("upgraded"))
    if request.param == "archived":
        archive(study)
    before = frozen_files(study)
    tpm("run", study)
    assert frozen_files(study) == before
    return study


def archive(study):
    (study / "market").rename(study.parent / "archive")
    (study / "market").mkdir()


def frozen_files(study):
    paths = [*study.glob(f"store/periods/{FROZEN}/*.parquet"), study / f"manifests/{FROZEN}.json"]
    return {path.name: path.read_bytes() for path in paths}


def storage_format(study):
    return json.loads((study / "store/format.json").read_bytes())["format"]


def released(study, name):
    return pl.read_parquet(study.parent / f"figures/{name}.parquet")


def assert_as_released(study, name, rows):
    expected = released(study, name)
    rows = rows.select(expected.columns)
    if name in RENTALS_AND_REGISTER:
        assert expected.height
        assert_frame_equal(rows, expected, check_row_order=False, rel_tol=1e-9, abs_tol=1e-9)
    else:
        assert_frame_equal(
            rows.filter(measurement_period=FROZEN), expected, check_row_order=False, check_exact=True
        )


def check_api(study):
    results, names = open_study(study), [path.stem for path in study.parent.glob("figures/*.parquet")]
    assert {"deeper_connection_charges", "benefit_based_charges", *RENTALS_AND_REGISTER} < set(names)
    for name in names:
        assert_as_released(study, name, results.table(name))
    assert_as_released(study, "deeper_connection_charges", results.sql(CHARGES))
    counts = " UNION ALL ".join(f"SELECT count(*) FROM {name}" for name in results.tables)
    assert results.sql(counts).height == len(results.tables)


def check_status(study):
    said = tpm("status", study)
    charged = released(study, "asset_recovery")["charged"].sum()
    assert "frozen" in said and f"{charged:,.2f} charged" in said and "damaged" not in said
    # This table came after the release.
    assert re.search(r"Absent, because it was frozen before .*settled_nodes", said)


def check_query(study):
    said = tpm("query", study, CHARGES, "--csv")
    lines = [line for line in said.splitlines() if line.startswith(("measurement_period,", f"{FROZEN},"))]
    assert_as_released(study, "deeper_connection_charges", pl.read_csv(io.StringIO("\n".join(lines))))


def check_explain(study):
    charges = released(study, "deeper_connection_charges").group_by("customer", "asset").agg(pl.sum("charge"))
    customer, asset, charge = charges.sort("charge", "customer", "asset").row(-1)
    assert f"{charge:,.2f}" in tpm("explain", study, customer, asset, "--period", FROZEN)
    assert customer in tpm("explain", study, customer, asset, "--interval", "2021-07-15 18:00")
    largest = released(study, "investment_charges").sort("charge").row(-1, named=True)
    assert f"{largest['charge']:,.2f}" in tpm("explain", study, largest["customer"], largest["investment"])


def check_export(study, folder):
    tpm("export", study, folder / "tables", "--format", "parquet")
    for name in ("deeper_connection_charges", "benefit_based_charges", *RENTALS_AND_REGISTER):
        assert_as_released(study, name, pl.read_parquet(folder / f"tables/{name}.parquet"))
    tpm("export", study, folder / "charges.xlsx", "--period", FROZEN, "--table", "benefit_based_charges")
    header, *rows = openpyxl.load_workbook(folder / "charges.xlsx")["benefit_based_charges"].values
    exported = sum(row[header.index("charge")] for row in rows)
    assert exported == pytest.approx(released(study, "benefit_based_charges")["charge"].sum(), abs=0.005)
    tpm("export", study, folder / "bundle.zip", "--bundle", "--period", FROZEN)
    assert "is sound" in tpm("verify", folder / "bundle.zip")


def check_all_reading(study, folder):
    check_api(study)
    check_query(study)
    check_status(study)
    check_explain(study)
    check_export(study, folder)
    assert "All is sound" in tpm("verify", study)


@pytest.mark.parametrize("archived", [False, *slow(True)])
def test_it_is_read_without_being_upgraded(study, tmp_path, archived):
    if archived:
        archive(study)
    check_all_reading(study, tmp_path)
    assert storage_format(study) == 1


def test_a_run_keeps_what_was_invoiced(upgraded, tmp_path):
    check_all_reading(upgraded, tmp_path)
    assert "Everything is up to date" in tpm("status", upgraded)
    assert storage_format(upgraded) > 1


def test_the_report_shows_the_frozen_period(upgraded):
    page = (upgraded / "report/index.html").read_text(encoding="utf-8")
    assert f'"{FROZEN}"' in page
    largest = released(upgraded, "benefit_based_charges")["charge"].max()
    numbers = map(float, re.findall(r"\d{4,}\.?\d*", page))
    assert any(abs(number - largest) <= 0.005 for number in numbers)


def test_the_frozen_period_is_reproduced_from_its_archive(study, tmp_path):
    archive(study)
    said = tpm("reproduce", study, FROZEN, tmp_path / "again", "--market", tmp_path / "archive")
    assert "Values: all agree" in said


def test_a_run_redoes_only_raised_steps_and_what_follows_them(study):
    steps = steps_with_tables(study)
    recorded = {path.stem for path in study.glob("store/**/*.json")}
    raised = {name for name, step in steps.items() if step.version > 1 or name not in recorded}
    may_run, may_change = set(), set()
    for name, step in steps.items():
        if name in raised or step.reads & may_change:
            may_run.add(name)
            may_change.update(step.tables)
    ran = build(study)
    assert FROZEN not in ran
    raised -= {step.name for step in STEPS if step.scope in MODEL_SCOPES}  # the study has no market model
    assert raised <= {name for names in ran.values() for name in names if name in steps} <= may_run
    assert build(study) == {}


def copy_of_the_source(folder):
    """The package as it is once installed."""
    package, without_caches = folder / "tpm_pipeline", shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "tpm_pipeline", package, ignore=without_caches)
    for name in ("assets", "sql"):
        if (CHECKOUT / name).is_dir():
            shutil.copytree(CHECKOUT / name, package / name, ignore=without_caches)
    return package


def tpm_of(package, *commands):
    """What the commands print when the copy runs them, in one process since starting is slow."""
    script = (
        "import json, sys, tpm_pipeline.assets, tpm_pipeline.cli\n"
        "print(tpm_pipeline.assets.__file__)\n"
        "for command in json.loads(sys.argv[1]):\n"
        "    assert not tpm_pipeline.cli.main(command, standalone_mode=False), command\n"
    )
    process = subprocess.run(
        [sys.executable, "-c", script, json.dumps(commands, default=str)],
        cwd=package.parent,
        env=os.environ | {"PYTHONPATH": str(package.parent), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert process.returncode == 0, process.stderr
    source, _, said = process.stdout.partition("\n")
    assert Path(source).resolve().is_relative_to(package.resolve())
    return said


def records(study):
    paths = (
        path for folder in ("months", "periods", "study") for path in study.glob(f"store/{folder}/**/*.json")
    )
    return {path: path.stat().st_mtime_ns for path in paths}


@pytest.mark.parametrize("upgraded", ["with market files"], indirect=True)
def test_changed_comments_redo_nothing(upgraded, tmp_path):
    package = copy_of_the_source(tmp_path)
    for pattern, comment in (("*.py", "# A remark."), ("*.sql", "-- A remark.")):
        for path in package.rglob(pattern):
            path.write_text(f"{comment}\n{path.read_text(encoding='utf-8')}", encoding="utf-8")
    before = records(upgraded)
    said = tpm_of(package, ["status", upgraded], ["run", upgraded])
    assert "Everything is up to date" in said and "Every result was already up to date" in said
    assert records(upgraded) == before


def add_nullable_column(package, contract):
    column = '    remark: str = column("A later addition.", nullable=True)\n'
    added = 0
    for path in (package / "contracts").glob("*.py"):
        whole_class = rf"(?m)^class {contract}\(.*\n(?:\n?    .*\n)+"
        text, count = re.subn(whole_class, lambda match: match[0] + column, path.read_text(encoding="utf-8"))
        path.write_text(text, encoding="utf-8")
        added += count
    assert added == 1


def test_it_opens_after_columns_are_added(study, tmp_path):
    package = copy_of_the_source(tmp_path / "source")
    add_nullable_column(package, "DeeperConnectionCharges")
    add_nullable_column(package, "RentalAllocations")
    names = ["deeper_connection_charges", "rental_allocations"]
    queries = [
        ["query", study, f"SELECT '{name}', count(*) > 0, count(remark) FROM {name}", "--csv"]
        for name in names
    ]
    export = ["export", study, tmp_path / "tables", "--format", "parquet"]
    said = tpm_of(package, ["status", study], *queries, export, ["verify", study])
    for name in names:
        assert f"{name},True,0" in said
        rows = pl.read_parquet(tmp_path / f"tables/{name}.parquet")
        assert rows["remark"].is_null().all()
        assert_as_released(study, name, rows)
