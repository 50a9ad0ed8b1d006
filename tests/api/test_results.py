"""A study in pandas and in Jupyter, and the example notebook in a real kernel."""

import json
import shutil

import pandas as pd
import pytest

from tests.api.apart import python_with
from tests.helpers import CHECKOUT, add_settings, build, edit, make_study, synthetic_study, table, write
from tpm_pipeline import ResultsWarning, TpmError, open_study

NOTEBOOK = CHECKOUT / "docs" / "examples" / "who-pays.ipynb"
RUN_NOTEBOOK = (
    "import sys, nbclient, nbformat; notebook = nbformat.read(sys.argv[1], 4); nbformat.validate(notebook); "
    "nbformat.write(nbclient.execute(notebook), sys.argv[2])"
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The demo's grid and customers, under the demo's names, for one day."""
    folder = synthetic_study(tmp_path_factory.mktemp("notebook") / "tpm-demo", ["2024-06"])
    edit(folder / "tpm.toml", "[periods.p]", 'title = "<b>Ōhau</b> & $1"\n[periods.smp1]')
    build(folder)
    return folder


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "R&D")


def test_tables_in_pandas(built):
    results = open_study(built, frames="pandas")
    intervals = results.table("intervals")
    assert intervals["interval_start"][0] == pd.Timestamp("2024-06-10", tz="Pacific/Auckland")
    kinds = (
        intervals.dtypes[["interval_start", "trading_date", "trading_period", "hours"]].astype(str).tolist()
    )
    assert kinds == ["datetime64[us, Pacific/Auckland]", "datetime64[us]", "int64", "float64"]
    charges = results.table("deeper_connection_charges")
    assert len(charges) and charges.to_dict("records") == table(built, "deeper_connection_charges").to_dicts()
    assert results.table("generator_tariffs")["payment"].dtype == "float64"
    assert results.sql("SELECT INTERVAL 30 MINUTE AS span")["span"][0] == pd.Timedelta("30min")
    assert results.sql("CREATE TEMP TABLE t (a INT)").empty
    assert results.scenario("smp1")["charge"].sum() == pytest.approx(charges["charge"].sum())
    with pytest.raises(TpmError, match="frames is None"):
        open_study(built, frames=None)


def test_the_display_escapes_names_and_says_what_is_out_of_date(study):
    results = open_study(study, frames="pandas")
    shown = results._repr_html_()
    assert "&lt;b&gt;Ōhau&lt;/b&gt; &amp; $1" in shown and "R&amp;D" in shown and "<b>" not in shown
    assert ">up to date<" in shown and "out of date" not in shown and ">node_peaks<" in shown
    assert repr(results) == f"Results({str(study)!r}, frames='pandas')"

    add_settings(study, "[deeper_connection]\nhhi_lower = 1000")
    shown = results._repr_html_()
    assert ">out of date<" in shown and "Results are out of date for period smp1" in shown
    with pytest.warns(ResultsWarning) as warned:
        results.table("node_peaks")
    assert warned[0].filename == __file__

    add_settings(study, '["<i>"]')
    assert "tpm.toml" in results._repr_html_() and "<i>" not in results._repr_html_()


def test_the_display_of_studies_that_are_unrun_unreadable_or_damaged(study, tmp_path):
    assert ">not yet run<" in open_study(make_study(tmp_path / "new"))._repr_html_()
    write(study / "reference/customers.csv", "<i>")
    assert "out of date<" in open_study(study)._repr_html_()
    next(study.rglob("periods/smp1/node_peaks*.parquet")).write_bytes(b"")
    assert open_study(study)._repr_html_().count(">damaged<") == 2  # the period and the table


def test_the_notebook_is_committed_without_outputs_and_runs(built, tmp_path):
    def code_cells(path):
        return [c for c in json.loads(path.read_text(encoding="utf-8"))["cells"] if c["cell_type"] == "code"]

    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells(NOTEBOOK))
    own_folders = dict.fromkeys(["IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR"], str(tmp_path))
    ran = tmp_path / "ran.ipynb"
    python_with("jupyter", "-c", RUN_NOTEBOOK, NOTEBOOK, ran, cwd=built.parent, **own_folders)
    for cell in code_cells(ran):
        [output] = cell["outputs"]  # a warning would be a second
        assert "</td>" in "".join(output["data"]["text/html"]), cell["source"]
