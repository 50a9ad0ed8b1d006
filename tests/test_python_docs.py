"""The examples of docs/python.md run, and give what the page says. tests/api runs those of the converters."""

import re
from contextlib import chdir

import pytest

import tpm_pipeline
from tests.api.checks import run_examples
from tests.helpers import CHECKOUT, NOON, add_settings, build, edit, lookup, make_study, radial, table, write
from tpm_pipeline.methods.tracing import measures

PAGE = (CHECKOUT / "docs" / "python.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The names that the examples leave, when run in order beside a study in which G sends D 100 MW."""
    folder = radial(make_study(tmp_path_factory.mktemp("notebook") / "my-study"), [(NOON, 100)])
    edit(folder / "tpm.toml", "periods.p", "periods.smp1")
    write(folder / "reference/customers.csv", "node,customer,share", "G,A,0.5", "G,B,0.5", "D,Town,1")
    write(folder / "reference/grid_assets.csv", "asset,annual_revenue", "x,2100")
    build(folder)
    with chdir(folder.parent):
        return run_examples()


def by(frame, key, value):
    return frame.set_index(key)[value].to_dict()


def test_every_public_name_is_on_the_page():
    members = [name for name in vars(tpm_pipeline.Results) if not name.startswith("_")]
    for name in [*tpm_pipeline.__all__, *members, measures.ENTRY_POINTS]:
        assert re.search(rf"`{name}[`(]", PAGE), name


def test_tracing(examples):
    assert by(examples["on_c"], "node", "mw") == pytest.approx({"G1": 28, "G2": 42})


def test_reading_a_study(examples):
    assert "node_peaks" in examples["names"]
    assert examples["peaks"].at["D", "amd_mw"] == 100
    assert by(examples["payers"], "customer", "charge") == {"Town": 1050, "A": 525, "B": 525}


def test_scenarios(examples):
    assert by(examples["stricter"], "customer", "charge") == {"Town": 2100, "A": 0, "B": 0}
    assert by(examples["higher"], "customer", "difference")["Town"] == pytest.approx(50)


def test_the_error_is_as_shown(examples):
    assert f"# {examples['message']}\n" in PAGE


def test_the_measure_runs_in_a_study(examples, tmp_path, monkeypatch):
    monkeypatch.setitem(measures.MEASURES, "pro_rata", examples["pro_rata"])
    folder = radial(make_study(tmp_path), [(NOON, 100)])
    add_settings(folder, '[tracing]\nmeasure = "pro_rata"')
    build(folder)
    assert lookup(table(folder, "mean_flow_allocations"), "asset", "node", "mw") == {("x", "D"): 100}
