"""The map, in a browser."""

import pytest

from tests.browser import PHONE, number, opened
from tests.helpers import BRANCH_HEADER, NODE_HEADER, NOON, build, make_study, table, tpm, write
from tests.report.awkward_study import ASSET, CUSTOMER, query

# Where on the screen the middle of an asset's lane is. The last trace holds the points that answer the pointer.
_MIDDLE_OF = """(plot, asset) => {
  const { x, y, customdata } = plot.data.at(-1);
  const middle = Math.round((customdata.indexOf(asset) + customdata.lastIndexOf(asset)) / 2);
  const [[west, east], [south, north]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
  const box = plot.getBoundingClientRect();
  return [
    box.left + (box.width * (x[middle] - west)) / (east - west),
    box.top + (box.height * (north - y[middle])) / (north - south),
  ];
}"""


def legend(report):
    entries = report.page.locator(".map-legend li:has(.map-count)").all()
    pairs = [entry.locator("span").all_text_contents() for entry in entries]
    return {name: number(count) for name, count in pairs}


def chosen(report, part):
    return report.page.locator(f"select[name={part}]")


def click_on(report, asset):
    plot = report.page.locator(".map-canvas .plot")
    plot.scroll_into_view_if_needed()
    place = plot.evaluate(_MIDDLE_OF, asset)
    report.page.mouse.move(*place)
    report.page.locator(".hovertext", has_text=asset).wait_for()
    report.page.mouse.click(*place)
    report.page.locator(".map-details h3", has_text=asset).wait_for()


def test_from_a_customer_to_its_assets_and_their_users(report, study):
    report.go("june", "Customers", CUSTOMER)
    report.follow("Show the assets that it uses and pays for on the map")
    charges = "FROM deeper_connection_charges WHERE measurement_period = 'june' AND charge > 0 AND"
    [(paid_for, total)] = query(
        study, f"SELECT count(DISTINCT asset), sum(charge) {charges} customer = ?", CUSTOMER
    )
    [(used,)] = query(
        study,
        """SELECT count(DISTINCT asset) FROM (
            SELECT asset, sum(mw * share) FILTER (customer = ?) / sum(mw * share) AS part
            FROM mean_flow_allocations JOIN node_customers USING (measurement_period, node, direction)
            WHERE measurement_period = 'june' GROUP BY asset, direction
        ) WHERE part >= 0.001""",
        CUSTOMER,
    )
    counts = legend(report)
    assert counts["Pays for"] == paid_for > 0
    assert sum(counts.values()) - counts["Uses less, or none"] == used > paid_for
    assert number(report.rows("The grid", "tfoot")[0]["Charge"]) == pytest.approx(total, abs=1)

    chosen(report, "colour").select_option("flow")
    report.page.get_by_role("button", name="Show all of the grid").click()
    for circuit in ("CHR_JHY1.1", "CHR_JHY2.1", ASSET):
        click_on(report, circuit)
        assert chosen(report, "asset").input_value() == circuit
    [(charged,)] = query(study, f"SELECT sum(charge) {charges} asset = ?", ASSET)
    totals = report.page.locator(".map-details tfoot td:last-child").all_text_contents()
    assert sum(map(number, totals)) == pytest.approx(charged, abs=1)
    report.check_view()

    # The choice is in the address, so it outlasts a change of period, and a visit to another view.
    chosen(report, "Period").select_option("may")
    report.wait()
    report.follow("Open the asset's page")
    assert report.page.locator("main h2").text_content() == ASSET
    report.page.set_viewport_size(PHONE)
    report.page.go_back()
    report.wait()
    assert [chosen(report, part).input_value() for part in ("colour", "asset")] == ["flow", ASSET]
    chosen(report, "asset").press("ArrowDown")
    assert (
        report.page.locator(".map-details h3").text_content()
        == chosen(report, "asset").input_value()
        != ASSET
    )
    report.check_view()


def test_what_carried_no_flow_has_no_hhi(browser, tmp_path):
    """`idle` carries nothing. All that `spur` carries is lost, so it has generators and no loads."""
    study = make_study(tmp_path)
    branches = [f"{NOON},x,A,B,5,0", f"{NOON},idle,A,B,0,0", f"{NOON},spur,A,C,1,1"]
    write(study / "market/branch_flows.csv", f"{BRANCH_HEADER},loss_mw", *branches)
    write(study / "market/node_flows.csv", NODE_HEADER, f"{NOON},G,A,6,0", f"{NOON},D,B,0,5")
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x,30", "spur,20", "idle,10")
    build(study, showing=True)
    for name in ("asset_hhi", "yearly_hhi"):
        sides = table(study, name).filter(table(study, name)["asset"].is_in(["idle", "spur"]))
        assert sides.select("asset", "direction", "hhi").rows() == [("spur", "upstream", 10_000)]
    assert "so it has no HHI" in tpm("explain", study, "unmapped:D", "idle")

    with opened(browser, study / "report/index.html") as report:
        report.show("Assets")
        shown = {
            row["Asset"]: (row["Generators' HHI"], row["Loads' HHI"]) for row in report.rows("Every asset")
        }
        assert [shown[name] for name in ("x", "spur", "idle")] == [
            ("10,000", "10,000"),
            ("10,000", ""),
            ("", ""),
        ]
        report.follow("spur")
        assert "no HHI" in report.card("Its loads").inner_text()
        report.follow("Show it on the map")
        assert "no HHI" in report.page.locator(".map-details").inner_text()
        # x and its two sites, against idle, spur and the site at spur's end.
        assert legend(report) == {"Deeper: 5,000 or more": 3, "No HHI: no flow traced to loads": 3}
