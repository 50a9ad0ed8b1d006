"""The report, used with no mouse."""

from tests.browser import number
from tests.report.awkward_study import ASSET


def focused(report):
    return report.page.locator(":focus")


def focus_is_seen(report):
    is_outlined = focused(report).evaluate("node => getComputedStyle(node).outlineStyle !== 'none'")
    return is_outlined and focused(report).bounding_box()["width"] > 10


def press(report, key):
    report.page.keyboard.press(key)
    report.wait()


def test_the_focus_goes_in_order_and_follows_the_view(report):
    reached = []
    for _ in range(3 + len(report.views())):
        press(report, "Tab")
        assert focus_is_seen(report)
        reached.append(focused(report).get_attribute("name") or focused(report).text_content())
    assert reached == ["Skip to the content", "Period", "against", *report.views()]

    report.page.get_by_role("link", name="Assets", exact=True).focus()
    press(report, "Enter")
    assert focused(report).get_attribute("aria-label") == "Assets"
    assert report.page.title().startswith("Assets")

    report.page.get_by_role("combobox", name="Period").focus()
    press(report, "ArrowUp")
    assert report.page.url.endswith("#may/Assets") and focused(report).get_attribute("name") == "Period"

    press(report, "Shift+Tab")
    press(report, "Enter")
    press(report, "Tab")
    assert report.page.url.endswith("#may/Assets") and report.page.locator("main :focus").count()


def test_a_table_is_sorted_lengthened_and_searched(report):
    report.show("Assets")
    card = report.card("Every asset")
    card.get_by_role("button", name="Show all").focus()
    press(report, "Enter")
    assert focused(report).text_content() == "Show fewer"

    card.get_by_role("button", name="Loads' HHI").focus()
    for key, order in (("Enter", "descending"), ("Space", "ascending")):
        press(report, key)
        assert focus_is_seen(report)
        assert card.locator(f"th[aria-sort={order}]").text_content() == "Loads' HHI"
        cells = [row["Loads' HHI"] for row in report.rows("Every asset")]
        hhis = [number(cell) for cell in cells if cell]
        assert hhis == sorted(hhis, reverse=order == "descending") and cells[-1] == ""

    card.get_by_role("searchbox").press_sequentially("ohau")
    assert [row["Asset"] for row in report.rows("Every asset")] == [ASSET]
    assert report.rows("Every asset", "tfoot")[0]["Asset"] == "Total of those found"
