"""The built wheel adds one top-level name, and runs the demo with no checkout in sight."""

import os
import shutil
import subprocess
import sys
import zipfile

import duckdb
import pytest

from tests.browser import PHONE, chromium, number, opened
from tests.helpers import CHECKOUT, table, tpm
from tests.report.awkward_study import query

DEMO = (
    "import sys; from tpm_pipeline.cli import main; main(['demo'], standalone_mode=False) and sys.exit(1); "
    "import tpm_pipeline.assets.definitions; "
    "ours = [m.__file__ for n, m in sys.modules.items() if n.startswith('tpm_pipeline')]; "
    "assert all(path.startswith(sys.argv[1]) for path in ours), ours"
)


def test_the_demo_from_a_wheel(tmp_path):
    def python(*arguments, **environment):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shutil.copytree(
        CHECKOUT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "tpm-demo", "*.egg-info")
    )
    python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", "./source")
    site, study = str(tmp_path / "site"), tmp_path / "tpm-demo"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {n.split("/")[0] for n in wheel.namelist() if ".dist-info" not in n} == {"tpm_pipeline"}
        wheel.extractall(site)

    assert "SYNTHETIC" in python("-c", DEMO, site, PYTHONPATH=site)
    assert table(study, "intervals")["imbalance_mw"].max() < 0.001
    link = table(study, "branch_flows", is_hvdc=True)["flow_mw"]
    assert link.min() < 0 < link.max() and table(study, "node_flows")["load_mw"].min() < 0
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        for name in ("deeper_connection_charges", "benefit_based_charges", "regional_npb", "yearly_charges"):
            assert db.table(name).limit(1).fetchall(), name
        policies = db.sql("SELECT model, converged FROM model_policies ORDER BY model").fetchall()
        assert policies == [("link", True), ("link", True), ("winter", True)]
        assert db.sql("FROM allocation_spreads WHERE investment = 'Link reactive support'").fetchall()
    assert "already up to date" in tpm("run", study)
    with chromium() as browser, opened(browser, study / "report/index.html") as report:
        report.page.set_viewport_size(PHONE)
        check_the_investments_view(report, study)
        check_the_market_model_view(report, study)


def check_the_investments_view(report, study):
    """The demo is the only study in the tests with every kind of investment, and it takes a minute to build."""
    report.show("Investments")
    shown = {row["Customer"]: number(row["2026/27"]) for row in report.rows("Charges by customer")}
    charges = query(
        study, "SELECT customer, sum(charge) FROM investment_charges WHERE pricing_year = 2026 GROUP BY ALL"
    )
    assert shown == pytest.approx(dict.fromkeys(shown, 0) | dict(charges), abs=1)
    assert "Groups' benefits" in report.card("How sure").inner_text()
    for investment in report.rows("The register"):
        report.card("One investment").get_by_role("combobox").select_option(investment["Investment"])
        assert investment["Why"] in report.card("One investment").inner_text()
        report.check_view()


def check_the_market_model_view(report, study):
    report.show("Market model")
    report.page.get_by_role("combobox", name="Case").select_option("factual")
    report.wait()
    report.check_view()
    assert not report.series_told_by_colour_alone()
    [(bound,)] = query(
        study, "SELECT lower_bound FROM model_policies WHERE model = 'link' AND \"case\" = 'factual'"
    )
    assert report.figures()["lower bound on expected cost"] == f"${bound / 1e6:,.1f}m"
    assert report.card("Who gains from the investment").locator(".bars .point").count()
