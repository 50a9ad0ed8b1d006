"""explain, export, compare and the report."""

import re
import shutil
from datetime import timedelta

import openpyxl
import polars as pl
import pytest

from tests.helpers import (
    NOON,
    add_settings,
    build,
    edit,
    make_study,
    radial,
    synthetic_study,
    table,
    tpm,
    write,
)
from tpm_pipeline import open_study

HOSTILE = "=1+1</script><img src=x onerror=document.title=7*6><b>'; DROP TABLE x; --"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = synthetic_study(tmp_path_factory.mktemp("answers"))
    edit(study / "reference/customers.csv", "Cobalt Lines", HOSTILE)
    edit(study / "reference/customers.csv", "Rimu Dairy", "{=2+2}")
    add_settings(study, '[periods.may]\nfrom = "2024-05"\nto = "2024-05"\nmin_coverage = 0')
    build(study, showing=True)
    return study


@pytest.mark.parametrize(
    ("name", "column"), [("deeper_connection_charges", "asset"), ("benefit_based_charges", "investment")]
)
def test_explain_ends_on_the_warehouses_figure(study, name, column):
    sums = (
        table(study, name, measurement_period="p")
        .group_by("customer", column)
        .agg(pl.sum("charge"))
        .sort("charge")
    )
    for customer, subject, charge in sums.gather_every(sums.height // 4).iter_rows():
        said = tpm("explain", study, customer, subject)
        assert said.endswith(f"Annual charge: {charge:,.2f}\n")
        parts = re.findall(r"× .* = ([\d,]+\.\d\d)\n", said)
        assert sum(float(part.replace(",", "")) for part in parts) == pytest.approx(charge, abs=0.05)


def test_explain_says_why_not(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 100), ("2024-06-03 12:30", 0)])
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,1000")
    write(
        study / "reference/customers.csv", "node,customer,share", "D,Dee,1", *(f"G,{c},0.25" for c in "PQRS")
    )
    add_settings(study, "[deeper_connection]\nusage_threshold = 0.6")
    build(study)
    assert "the HHI is not above the lower threshold" in tpm("explain", study, "P", "x")
    assert "not charged: under 60.0%" in tpm("explain", study, "Dee", "x")
    assert "no annual revenue" in tpm("explain", study, "Dee", "B")
    assert "Did you mean 'Dee'" in tpm("explain", study, "Deee", "x", fails=True)
    assert "P used 25.000 MW" in tpm("explain", study, "P", "x", "--interval", "3/06/2024 12:10")
    assert "no case for it" in tpm("explain", study, "x", "--interval", "2024-06-09 12:00", fails=True)


def test_exports_keep_names_as_text_and_figures_whole(study, tmp_path):
    tpm("export", study, tmp_path / "out.xlsx", "--period", "p")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {HOSTILE, "{=2+2}"} <= {cell.value for cell in cells} and all(
        cell.data_type != "f" for cell in cells
    )
    charges = table(study, "deeper_connection_charges", measurement_period="p")
    assert sum(cell.value for cell in book["deeper_connection_charges"]["F"][1:]) == pytest.approx(
        charges["charge"].sum()
    )
    for form in ("csv", "parquet"):
        tpm(
            "export",
            study,
            tmp_path,
            "--format",
            form,
            "--table",
            "deeper_connection_charges",
            "--period",
            "p",
        )
    assert pl.read_parquet(tmp_path / "deeper_connection_charges.parquet").equals(charges)
    assert f"'{HOSTILE}" in pl.read_csv(tmp_path / "deeper_connection_charges.csv")["customer"]


def test_a_periods_export_of_a_table_by_interval(study, tmp_path):
    tpm("export", study, tmp_path, "--format", "parquet", "--table", "branch_flows", "--period", "may")
    starts = pl.read_parquet(tmp_path / "branch_flows.parquet")["interval_start"]
    assert set(starts.dt.month()) == {5} < set(table(study, "branch_flows")["interval_start"].dt.month())


def test_sql_from_python_gives_spans_of_time(study):
    found = open_study(study).sql('SELECT ? AS "a.b", INTERVAL 30 MINUTE AS span', [7])
    assert found.to_dicts() == [{"a.b": 7, "span": timedelta(minutes=30)}]


def test_compare_periods_and_studies(study, tmp_path):
    before, after = (
        table(study, "asset_recovery", measurement_period=p)["charged"].sum() for p in ("may", "p")
    )
    assert f"{after - before:,.2f}" in tpm(
        "compare", study, "--period", "may", "--with-period", "p", "--by", "class"
    )
    other = shutil.copytree(study, tmp_path / "other")
    edit(other / "reference/investments.csv", "1900000", "2000000")
    build(other)
    assert re.search(r"Total .* 100,000\.00", tpm("compare", study, other))


def test_the_report_is_self_contained(study):
    page = (study / "report/index.html").read_text(encoding="utf-8")
    assert "</script><img" not in page and "default-src 'none'" in page and len(page) < 15e6


def test_explain_gives_a_flow_the_way_that_it_goes(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 100)])
    edit(study / "market/branch_flows.csv", "x,A,B,100", "x,B,A,-100")
    build(study)
    assert "\n100.000 MW from bus A to B" in tpm("explain", study, "x", "--interval", NOON)
