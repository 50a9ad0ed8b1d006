"""Regimes, statements and causes, from a study small enough to check by hand."""

import re
import shutil

import openpyxl
import polars as pl
import pytest

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    table,
    tpm,
    write,
)
from tpm_pipeline import open_study
from tpm_pipeline.cli.statements import sheet_names
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investments import InvestmentAllocations, InvestmentCharges
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.methods.outputs import statements
from tpm_pipeline.methods.outputs.causes import CAUSES

FORMULA = "{=2+2}"
LOADS = {"2023-06": (30, 10), "2024-06": (60, 20), "2024-10": (20, 60)}
SETTINGS = """
[periods.early]
from = "2023-06"
to = "2023-06"
min_coverage = 0

[periods.late]
from = "2024-06"
to = "2024-10"
min_coverage = 0
only_for_comparison = true

[analysis]
scientia_grid = false

[scenarios.both]
usage_threshold = 0.8
peaks = [{customer = "Town", amd_scale = 0.5}]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Gen sends power to Town and a mill over one line. Line is in the register too, and Paint is not."""
    folder = tmp_path_factory.mktemp("bills")
    write(folder / "tpm.toml", SETTINGS)
    branches, nodes = [], []
    for month, (town, mill) in LOADS.items():
        at = f"{month}-05 12:00"
        branches.append(f"{at},x,A,B,{town + mill}")
        nodes += [f"{at},G,A,{town + mill},0,50", f"{at},T,B,0,{town},60", f"{at},M,B,0,{mill},60"]
    write(folder / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(folder / "market/node_flows.csv", f"{NODE_HEADER},price", *nodes)
    files = {
        "customers": ["node,customer", "G,Gen", "T,Town", f"M,{FORMULA}"],
        "regions": ["node,region", "G,R", "T,R", "M,R"],
        "grid_assets": ["asset,annual_revenue", "x,8000"],
        "investments": ["investment,region,covered_cost", "Line,R,5000", "Paint,R,100"],
        "investment_register": ["investment,value,commissioned", "Line,50000,2024-04-01"],
        "covered_costs": ["investment,pricing_year,covered_cost", "Line,2024,1000", "Line,2025,2000"],
        "adjustment_events": ["from_date,event,customer,buyer", f"2025-04-01,sale,{FORMULA},Town"],
        "rentals_received": ["month,amount", "2023-06,200", "2024-06,400.01", "2024-08,9"],
        "rental_allocators": ["customer,interconnection_charge", "Town,1"],
    }
    for name, lines in files.items():
        write(folder / f"reference/{name}.csv", *lines)
    build(folder)
    return folder


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study, tmp_path / "copy")


def acting(rows, charges):
    return [cause for cause in CAUSES if rows.filter(charges=charges)[cause].abs().sum() > 0]


def test_the_regimes_are_side_by_side_with_each_investment_once(study, tmp_path):
    for _ in range(2):  # the second replaces the first
        tpm("export", study, tmp_path, "--format", "csv", "--period", "early")
    rows = pl.read_csv(tmp_path / "regimes.csv")
    assert rows["benefit_based"].sum() == pytest.approx(1000 + 100)
    assert lookup(rows, "customer", "deeper_connection_share")["Town"] == 30 / 80
    assert lookup(rows, "customer", "benefit_based_share")["Town"] == pytest.approx(
        0.75 * 1.67 / 2.67, abs=1e-5
    )
    assert rows["share_difference"].sum() == pytest.approx(0)
    assert pl.read_csv(tmp_path / "who_pays.csv")["total"].sum() == pytest.approx(8000 + 5100)

    status = tpm("status", study)
    assert "Total" not in status and "nobody pays both" in status
    assert "1,000.00 for 1 investment in the register in pricing year 2024/25, and 100.00 for 1" in status
    assert "2,000.00 for 1" in tpm("compare", study, "--regimes", "--pricing-year", 2025)


def test_statements_agree_with_their_sources_and_name_what_is_absent(study):
    lines = table(study, "customer_statements")
    charged = lines.filter(kind="benefit_based", item="Line")
    assert lookup(charged, "pricing_year", "customer", "amount") == lookup(
        table(study, "investment_charges"), "pricing_year", "customer", "charge"
    )
    sums = lookup(
        lines.filter(pricing_year=2024).group_by("kind").agg(pl.sum("amount").round(2)), "kind", "amount"
    )
    assert (sums["benefit_based"], sums["unregistered"], sums["rental_rebate"]) == (1000, 100, -400.01)
    assert table(study, "rental_allocations")["amount"].sum() == pytest.approx(600.01)  # and is not counted

    (basis,) = set(lines.filter(pricing_year=2024, kind="rental_rebate")["basis"])
    assert basis.startswith(
        "Only 1 of 12 months: 2024-06. Rentals but no receipts: 2024-10. Receipts but no rentals: 2024-08."
    )
    absent = lines.filter(pl.col("amount").is_null(), customer="Town", pricing_year=2025)
    assert set(absent["kind"]) == {"connection", "residual", "rental_rebate"}


def test_a_year_of_rebates_without_covered_costs_says_so(copy):
    edit(copy / "reference/covered_costs.csv", "Line,2024,1000\n", "")
    build(copy)
    line = table(copy, "customer_statements", pricing_year=2024, customer="Town", item="Line")
    assert line.select("amount", "basis").rows() == [
        (None, "covered_costs.csv gives it no cost in this year.")
    ]


def test_an_investment_that_the_period_in_force_lacks_is_absent_and_not_left_out(study):
    """As when Paint was listed after the early period was frozen."""
    charges = table(study, "benefit_based_charges")
    sources = statements.Sources(
        charges=empty(InvestmentCharges),
        allocations=empty(InvestmentAllocations),
        unregistered=charges.filter(
            (pl.col("investment") != "Paint") | (pl.col("measurement_period") == "late")
        ),
        rebates=table(study, "regional_rental_allocations"),
        months_with_rentals=[],
        months_with_receipts=[],
    )
    lines = statements.statements_of_year(sources, 2024, statements.PeriodInForce("early"))
    assert lines.filter(item="Line")["amount"].sum() == pytest.approx(5000)
    assert lines.filter(customer="Town", item="Paint").select("amount", "basis").rows() == [
        (None, "It is not in the register, and period early has no charge for it.")
    ]


def test_a_periods_export_has_the_rebates_of_its_months(study, tmp_path):
    """The late period's months are shared by the allocations of the early one."""
    tpm("export", study, tmp_path, "--table", "regional_rental_allocations", "--period", "late")
    assert pl.read_csv(tmp_path / "regional_rental_allocations.csv")["amount"].sum() == pytest.approx(400.01)


def test_the_workbook_keeps_names_as_text(study, tmp_path):
    for _ in range(2):
        tpm("export", study, tmp_path, "--statements", "--pricing-year", 2024)
    book = openpyxl.load_workbook(tmp_path / "statements.xlsx")
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    shown = {row[0]: row[1] for row in book[FORMULA].iter_rows(values_only=True)}
    net = table(study, "customer_statements", pricing_year=2024, customer=FORMULA)["amount"].sum()
    assert FORMULA in shown and shown["Residual charge"] == "Absent"
    assert shown["Net of the amounts above"] == round(net, 2)

    assert "Did you mean" in tpm("export", study, "--statements", "--customer", "town", fails=True)
    write(tmp_path / "mine.xlsx", "mine")
    assert "--overwrite" in tpm("export", study, tmp_path / "mine.xlsx", "--statements", fails=True)


def test_sheet_names_are_allowed_and_distinct():
    names = sheet_names(["a/b", "A:B", "Contents", "x" * 40, "x" * 41])
    assert list(names.values()) == ["a_b", "A_B 2", "Contents 2", "x" * 31, "x" * 29 + " 2"]


def test_causes_between_periods_years_scenarios_and_pricing_years(study):
    results = open_study(study)
    rows = results.causes("early", "late")
    assert (acting(rows, "deeper_connection"), acting(rows, "simple_method")) == (["peaks"], ["customers"])

    rows = results.causes("2023/24", "2024/25", between="years", period="late")
    assert lookup(rows, "customer", "peaks") == {"Town": -2000, FORMULA: 2000, "Gen": 0}

    # Town's peak goes from 60 of 200 MW to 30 of 170, and the mill then falls below a higher usage threshold.
    rows = results.causes("base case", "both", between="scenarios", period="late")
    assert lookup(rows, "customer", "peaks")["Town"] == round(8000 * 30 / 170 - 2400, 2)
    assert lookup(rows, "customer", "settings")["Town"] == 770.06  # 30/110 less 30/170 of $8,000

    rows = results.causes(2024, 2025, between="pricing_years")
    mill = rows.filter(customer=FORMULA).row(0, named=True)
    assert mill["after"] == 0 and mill["customers"] == pytest.approx(-2 * mill["before"], abs=0.02)
    assert rows["costs"].sum() == pytest.approx(1000)
    in_pandas = open_study(study, frames="pandas").causes(2024, 2025, between="pricing_years")
    assert in_pandas.to_dict("records") == rows.to_dicts()


def test_the_command_states_the_order_and_refuses_what_it_cannot_compare(study):
    printed = tpm("compare", study, "--pricing-year", 2024, "--pricing-year", 2025)
    assert (
        re.search(r"Total +1,000.00 +1,000.00 +0.00 +1,000.00 +2,000.00", printed) and "this order" in printed
    )
    assert "Settings" in tpm("compare", study, "--scenario", "both")
    assert "It has 2023/24, 2024/25" in tpm("compare", study, "--year", "2023", "--year", "2024", fails=True)
    assert "one thing at a time" in tpm("compare", study, "--scenario", "both", "--regimes", fails=True)


def test_a_side_without_a_kind_of_charge_is_not_passed_off_as_paying_nothing(study, copy):
    (copy / "reference/grid_assets.csv").unlink()
    build(copy)
    assert tpm("compare", study, copy).count("has none of these charges") == 1


def test_the_study_that_lacks_a_period_is_named(study, tmp_path):
    said = tpm("compare", study, make_study(tmp_path), fails=True)
    assert f"In {tmp_path}: tpm.toml has no period 'late'. It has p." in said and "--with-period" in said


def test_frozen_figures_are_compared_as_they_were_made(copy):
    edit(copy / "tpm.toml", 'to = "2023-06"', 'to = "2023-06"\nfrozen = true')
    add_settings(copy, "[frozen]\npricing_years = [2024]")
    build(copy)
    edit(copy / "reference/grid_assets.csv", "8000", "9000")
    edit(copy / "reference/covered_costs.csv", "2024,1000", "2024,1500")
    add_settings(copy, "[simple_method]\ndemand_factor = 1")
    build(copy)

    rows = open_study(copy).causes("early", "late")
    assert acting(rows, "deeper_connection") == ["peaks", "costs"]
    assert acting(rows, "simple_method") == ["customers", "settings"]
    assert rows.filter(charges="deeper_connection")["costs"].sum() == pytest.approx(1000)
    assert re.search(
        r"Total +8,000.00( +0.00){6}", tpm("compare", copy, "--period", "early", "--published", "--causes")
    )
    with pytest.raises(TpmError, match="has drifted from today's inputs"):
        open_study(copy).causes(2024, 2025, between="pricing_years")


def test_charges_that_their_stored_tables_do_not_give_are_not_split(study, monkeypatch):
    """As when a period was frozen under an earlier formula."""
    monkeypatch.setattr(
        "tpm_pipeline.methods.deeper_connection.deeper_charges.peak_for_direction", lambda: pl.lit(10.0)
    )
    printed = tpm("compare", study, "--period", "early", "--with-period", "late", "--causes")
    assert "cannot be split into causes: the stored charges of early are up to" in printed
