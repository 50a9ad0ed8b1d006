import json
import shutil

import polars as pl
import pytest

from tests.helpers import NOON, build, make_study, radial, table, tpm, write
from tpm_pipeline.methods.outputs.differences import Difference, differences
from tpm_pipeline.storage.tables import store_rows

CHARGES = "deeper_connection_charges"


@pytest.fixture(scope="module")
def _built(tmp_path_factory):
    study = radial(make_study(tmp_path_factory.mktemp("original")), [(NOON, 10)])
    write(study / "reference/customers.csv", "node,customer", "G,Gen", "D,Town")
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,100")
    build(study)
    return study


@pytest.fixture
def study(_built, tmp_path):
    return shutil.copytree(_built, tmp_path / "study")


def as_if_made_elsewhere(study, charges, without_table=None):
    """Let the manifest name other charges as the original ones."""
    path = study / "manifests/p.json"
    manifest = json.loads(path.read_bytes())
    manifest["results"][CHARGES]["files"] = [store_rows(study / "store/periods/p", CHARGES, charges)]
    manifest["results"].pop(without_table, None)
    manifest["versions"]["polars"] = "0.1"
    path.write_text(json.dumps(manifest), encoding="utf-8")


@pytest.mark.slow
def test_other_bytes_with_the_same_values_are_reproduced(study, tmp_path):
    charges = table(study, CHARGES).reverse().drop("factor").with_columns(pl.col("charge") * (1 + 1e-13))
    as_if_made_elsewhere(study, charges, without_table="node_classes")
    said = tpm("reproduce", study, "p", tmp_path / "again")
    assert "all agree within the tolerance of 1 part in 1,000,000,000, or 0.000001" in said
    assert f"Bytes: not the same in {CHARGES}." in said and "made with polars 0.1" in said
    assert "the original never had them: node_classes" in said
    assert "reproduced within the tolerance" in said and "reproduced exactly" not in said


def test_other_values_fail_and_are_shown_by_customer(study, tmp_path):
    extra = pl.col("customer").replace_strict({"Gen": 0.01, "Town": -7})
    as_if_made_elsewhere(study, table(study, CHARGES).with_columns(pl.col("charge") + extra))
    said = tpm("reproduce", study, "p", tmp_path / "again", fails=True)
    lines = [line.split() for line in said.partition("The largest differences")[2].splitlines()]
    assert lines[3] == ["Town", "43.00", "50.00", "7.00"] and lines[4][:3] == ["Gen", "50.01", "50.00"]
    assert "was not reproduced: values differ in 1 table" in said


@pytest.mark.slow
def test_archived_files_are_found_by_hash_and_lacking_ones_named(study, tmp_path):
    archive, target = tmp_path / "archive", tmp_path / "again"
    (archive / "2024").mkdir(parents=True)
    (study / "market/branch_flows.csv").rename(archive / "2024/renamed")
    (study / "market/node_flows.csv").rename(tmp_path / "mislaid")
    write(archive / "node_flows.csv", "another file of that name")
    assert "--market" in tpm("reproduce", study, "p", target, fails=True)
    said = tpm("reproduce", study, "p", target, "--market", archive, fails=True)
    assert "market/node_flows.csv" in said and "branch_flows" not in said and not target.exists()
    (tmp_path / "mislaid").rename(archive / "mislaid")
    said = tpm("reproduce", study, "p", target, "--market", archive)
    assert "Bytes: the same" in said and "reproduced exactly" in said


def test_a_damaged_original_is_named_before_any_work(study, tmp_path):
    next(study.glob(f"store/periods/p/{CHARGES}.*.parquet")).write_bytes(b"PAR1")
    said = tpm("reproduce", study, "p", tmp_path / "again", fails=True)
    assert CHARGES in said and "altered or cut short" in said and not (tmp_path / "again").exists()


def test_rows_blanks_and_text_count_as_differences():
    original = pl.DataFrame(
        [("a", 1.0, "x"), ("b", None, "x"), ("c", None, None), ("lost", 2.0, "x"), ("zero", 1e-12, "x")],
        ["node", "mw", "region"],
        orient="row",
    )
    again = pl.DataFrame(
        [("new", 3.0, "x"), ("c", None, None), ("b", 0.0, "x"), ("a", 1.0, "y")],
        original.columns,
        orient="row",
    )
    assert differences(original, again, ["node"]) == [
        Difference(None, 1, ("lost",), "a row", "no row"),
        Difference(None, 1, ("new",), "no row", "a row"),
        Difference("mw", 1, ("b",), None, 0.0),
        Difference("region", 1, ("a",), "x", "y"),
    ]
