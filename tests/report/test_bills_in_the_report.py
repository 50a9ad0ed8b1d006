"""The regimes, statements and causes on the page, against the warehouse."""

import re

import pytest

from tests.browser import number
from tests.report.awkward_study import CUSTOMER, INVESTMENT, query

_BENEFIT_BASED = """
    SELECT sum(charge) FROM (
        SELECT customer, charge FROM investment_charges WHERE pricing_year = 2025
        UNION ALL
        SELECT customer, charge FROM benefit_based_charges WHERE measurement_period = 'june' AND investment <> ?
    ) WHERE customer = ?"""
_DEEPER = "SELECT sum(charge) FROM deeper_connection_charges WHERE measurement_period = ? AND customer = ?"
_NETS = """
    SELECT round(sum(amount), 2) FROM customer_statements WHERE customer = ?
    GROUP BY pricing_year ORDER BY pricing_year"""


def own_row(report, title):
    return next(row for row in report.rows(title) if row["Customer"] == CUSTOMER)


def test_regimes_causes_and_statements_agree_with_the_warehouse(report, study):
    may, june = (query(study, _DEEPER, period, CUSTOMER)[0][0] for period in ("may", "june"))
    [(benefit_based,)] = query(study, _BENEFIT_BASED, INVESTMENT, CUSTOMER)
    row = own_row(report, "Every customer")
    assert "Total" not in row
    assert number(row["Deeper connection"]) == round(june)
    assert number(row["Benefit-based"]) == round(benefit_based)

    report.show("Changes")
    row = own_row(report, "Deeper connection charges, may to june")
    assert (number(row["Before"]), number(row["After"])) == (round(may, 2), round(june, 2))
    causes = [number(row[cause]) for cause in ("Flows", "Peaks", "Costs", "Customers", "Settings")]
    assert sum(causes) == pytest.approx(round(june, 2) - round(may, 2), abs=1e-6)

    report.go("june", "Customers", CUSTOMER)
    assert number(report.rows("By investment", "tfoot")[0]["Charge"]) == round(benefit_based)
    report.follow("Its statements by pricing year")
    report.page.get_by_label("Pricing year").select_option("every year")
    report.check_view()
    nets = query(study, _NETS, CUSTOMER)
    assert [(number(text),) for text in report.page.locator(".net .number").all_text_contents()] == nets
    assert report.text().count("Residual charge\t\tAbsent") == len(nets)
    assert len(re.findall(rb"/Type /Page\b", report.page.pdf(format="A4"))) == len(nets)


_WITHOUT_MAYS_DEEPER_CHARGES = """async () => {
    const { allRows } = await import("report/data.js");
    for (const row of allRows("deeper")) if (row.measurement_period === "may") row.measurement_period = null;
}"""


def test_a_charge_that_the_earlier_period_lacks_is_not_shown_as_a_rise_from_nothing(report):
    report.go("june", "Customers", CUSTOMER)
    assert "Change" in report.rows("By asset")[0]
    report.show("Who pays")
    report.page.evaluate(_WITHOUT_MAYS_DEEPER_CHARGES)
    report.go("june", "Customers", CUSTOMER)
    assert list(report.rows("By asset")[0]) == ["Asset", "As", "Charge"]
