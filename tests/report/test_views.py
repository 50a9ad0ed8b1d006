"""The report in a browser: its views, its links, and its figures against the warehouse's."""

import json
import re

import polars as pl
import pytest
from pytest import approx

from tests.browser import PHONE, number, opened
from tests.helpers import table
from tests.report.awkward_study import ASSET, CUSTOMER, TITLE, query
from tpm_pipeline.report import page
from tpm_pipeline.report.content import packed_tables

# The page rounds to the dollar, and sums rows that were rounded to the cent.
DOLLAR = 1


def column(rows, name, value):
    return {row[name]: number(row[value]) for row in rows if row[value]}


def test_every_view_fits_a_phone_and_needs_no_colour(report):
    report.page.set_viewport_size(PHONE)
    assert report.page.get_by_role("heading", level=1).text_content() == TITLE
    visited = []
    for view in report.visit_every_view():
        assert report.page.locator("nav [aria-current]").text_content() == view
        assert report.page.locator("main table, main svg, main canvas").count(), view
        assert not report.series_told_by_colour_alone(), view
        visited.append(view)
    assert {"Customers", "Assets", "Investments", "Rentals", "Other methods", "Whole report"} <= set(visited)


def test_from_a_customer_to_an_asset_and_back(report, study):
    report.page.set_viewport_size(PHONE)
    report.follow(CUSTOMER)
    report.check_view()
    assert report.page.get_by_role("heading", level=2).first.text_content() == CUSTOMER
    charges = query(
        study,
        "SELECT asset, sum(charge) FROM deeper_connection_charges "
        "WHERE measurement_period = 'june' AND customer = ? GROUP BY ALL",
        CUSTOMER,
    )
    shown = column(report.rows("By asset"), "Asset", "Charge")
    # Assets that it paid for only in the period before are listed too, at $0.
    assert shown == approx(dict.fromkeys(shown, 0) | dict(charges), abs=DOLLAR)

    report.follow(ASSET)
    report.check_view()
    assert report.page.get_by_role("heading", level=2).text_content() == ASSET
    of_asset = "WHERE measurement_period = 'june' AND asset = ?"
    [(revenue, charged)] = query(
        study, f"SELECT annual_revenue, charged FROM asset_recovery {of_asset}", ASSET
    )
    figures = report.figures()
    assert (figures["annual revenue"], figures["charged"]) == (f"${revenue:,.0f}", f"${charged:,.0f}")
    payers = query(
        study, f"SELECT node, sum(charge) FROM deeper_connection_charges {of_asset} GROUP BY ALL", ASSET
    )
    assert column(report.rows("Who is charged"), "Node", "Charge") == approx(dict(payers), abs=DOLLAR)

    report.page.go_back()
    report.wait()
    assert report.page.get_by_role("heading", level=2).first.text_content() == CUSTOMER


def test_each_periods_figures_are_the_warehouses(report, study):
    report.show("Assets")
    for period in ("june", "may"):
        report.page.get_by_role("combobox", name="Period").select_option(period)
        report.wait()
        assets = report.rows("Every asset")
        hhi = query(
            study,
            "SELECT asset, hhi FROM asset_hhi WHERE measurement_period = ? AND direction = 'downstream'",
            period,
        )
        assert column(assets, "Asset", "Loads' HHI") == approx(dict(hhi), abs=0.51)
        charged = dict(
            query(study, "SELECT asset, charged FROM asset_recovery WHERE measurement_period = ?", period)
        )
        assert column(assets, "Asset", "Charged") == approx(charged, abs=DOLLAR)
        [total] = report.rows("Every asset", "tfoot")
        assert number(total["Charged"]) == approx(sum(charged.values()), abs=DOLLAR)

    report.show("Rentals")
    rentals = query(study, "SELECT branch, rental FROM branch_rentals WHERE month = '2024-05'")
    assert column(report.rows("Where rentals arise"), "Branch", "Rental") == approx(dict(rentals), abs=DOLLAR)


def test_the_ftr_total_says_when_only_some_months_have_ac_parts(browser, study, tmp_path):
    html = (study / "report/index.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])
    rentals = {
        "month": ["2024-05", "2024-06", "2024-06"],
        "component": ["hvdc", "hvdc", "ac_loss"],
        "rental": 1.0,
    }
    both_months = table(study, "coverage").with_columns(measurement_period=pl.lit("june"))
    data["tables"] |= packed_tables({"ftr_rentals": pl.DataFrame(rentals), "coverage": both_months})
    data["periods"] = [period for period in data["periods"] if period["name"] == "june"]
    path = tmp_path / "index.html"
    path.write_text(page.render("Rentals", data), encoding="utf-8")
    with opened(browser, path) as report:
        report.show("Rentals")
        assert report.figures()["to the FTR account, with the AC parts of only 1 month"] == "$3"


def test_an_asset_that_was_never_traced_has_no_hhi(report):
    report.show("Assets")
    [idle] = [row for row in report.rows("Every asset") if row["Asset"] == "Never built"]
    assert (idle["Generators' HHI"], idle["Loads' HHI"], idle["Unrecovered"]) == ("", "", "$1,000")
    report.follow("Never built")
    assert "it has no HHI" in report.text()
    report.go("june", "Assets", "Mistyped")
    assert "no asset of this name" in report.text()


def test_errors_and_requests_are_noticed(browser, tmp_path):
    """The other tests rely on this. The page has no content policy to stop it asking for a file."""
    path = tmp_path / "faulty.html"
    module = "data:text/javascript,throw new Error(`in a module`)"
    path.write_text(
        f'<main></main><img src="other.png"><script type="module" src="{module}"></script>', encoding="utf-8"
    )
    with pytest.raises(AssertionError) as failure, opened(browser, path):
        pass
    assert "in a module" in str(failure.value) and "asked for file:" in str(failure.value)
