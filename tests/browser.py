"""A report, open in headless Chromium. tests/report/conftest.py has fixtures that use it."""

import os
import re
import shutil
from contextlib import contextmanager
from urllib.parse import quote

import pytest
from playwright.sync_api import sync_playwright

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 375, "height": 700}
# Playwright already turns off Chromium's background networking and updates.
_FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
_BROKEN_VALUE = re.compile(r"\b(NaN|undefined|null|Infinity)\b|\[object |∞")
_CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
# For each chart, how each series in its legend would look in black and white.
_LOOKS = """charts => charts.map(chart => chart.data
    .filter(trace => trace.name && trace.showlegend !== false && trace.fill !== "tonexty")
    .map(trace => [trace.marker?.pattern?.shape, trace.fillpattern?.shape, trace.line?.dash, trace.marker?.symbol]))"""


@contextmanager
def chromium():
    """Skips the test if there is none, unless TPM_REQUIRE_BROWSER is set, as it is in CI.

    Playwright runs an event loop in this thread meanwhile, which Dagster cannot share: leave before a run.
    """
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        give_up = pytest.fail if os.environ.get("TPM_REQUIRE_BROWSER") else pytest.skip
        give_up("no Chromium on the PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=_FLAGS) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, path):
    """The report in that file. On leaving, any console error or request for anything else fails the test."""
    with browser.new_context(offline=True) as context:
        report = Report(context.new_page(), path)
        try:
            yield report
        finally:
            assert not report.problems, "\n".join(report.problems)


def drawn(html, folder):
    """The markup of the main part of a page's first view, once drawn."""
    path = folder / "index.html"
    path.write_text(html, encoding="utf-8")
    with chromium() as browser, opened(browser, path) as report:
        report.check_view()
        return report.page.locator("main").inner_html()


def number(text):
    """What a cell such as −$1,234 or 5.0% says."""
    return float(re.sub(r"[$,%+]", "", text).replace("−", "-"))


class Report:
    """What a reader does. `page` is Playwright's, for anything else."""

    def __init__(self, page, path):
        self.page = page
        self.uri = path.as_uri()
        self.problems = []
        page.on("console", self._note_message)
        page.on("request", self._note_request)
        page.on("pageerror", lambda error: self.problems.append(error.stack or error.message))
        self.reopen()

    def reopen(self):
        """Start again from the first view, on a desktop screen."""
        self.problems.clear()
        self.page.goto("about:blank")
        self.page.set_viewport_size(DESKTOP)
        self.page.emulate_media(media="screen")
        self.page.goto(self.uri)
        self.wait()

    def _note_message(self, message):
        if message.type == "error":
            self.problems.append(message.text)

    def _note_request(self, request):
        if not request.url.startswith(("data:", "blob:", self.uri)):
            self.problems.append(f"asked for {request.url}")

    def wait(self):
        """Until the view that the address names is drawn."""
        for _ in range(600):
            is_drawn = self.page.evaluate("document.querySelector('main').dataset.address === location.hash")
            assert not self.problems, "\n".join(self.problems)
            if is_drawn:
                return
            self.page.wait_for_timeout(50)
        raise AssertionError(f"{self.page.url} was never drawn")

    def go(self, period, view, subject=None):
        parts = [period, view] if subject is None else [period, view, subject]
        address = "/".join(quote(part, safe="") for part in parts)
        self.page.evaluate("address => { location.hash = address; }", address)
        self.wait()

    def follow(self, name, within=None):
        """Click the first link with that text, in the page or in a part of it."""
        (within or self.page).get_by_role("link", name=name, exact=True).first.click()
        self.wait()

    def views(self):
        return self.page.locator("header nav a").all_text_contents()

    def show(self, view):
        self.follow(view, within=self.page.locator("header nav"))

    def text(self):
        return self.page.locator("main").inner_text()

    def figures(self):
        """The headline figures, by caption."""
        captions = self.page.locator(".figure span").all_text_contents()
        return dict(zip(captions, self.page.locator(".figure b").all_text_contents(), strict=True))

    def card(self, title):
        return self.page.locator(".card").filter(has=self.page.get_by_role("heading", name=title, exact=True))

    def rows(self, title, part="tbody"):
        """All the rows of a card's first table, each as its cells' text by heading. "tfoot" gives the totals."""
        card = self.card(title)
        if (more := card.get_by_role("button", name="Show all")).count():
            more.first.click()
        table = card.locator("table").first
        headings = table.locator("thead th").all_text_contents()
        return [
            dict(zip(headings, row, strict=True)) for row in table.locator(f"{part} tr").evaluate_all(_CELLS)
        ]

    def check_view(self):
        """What must hold of anything drawn: no broken value, no name taken as markup, and no sideways scroll."""
        where = self.page.url.partition("#")[2]
        assert not _BROKEN_VALUE.findall(self.text()), where
        assert not self.page.locator("main img, main script, header img, header script").count(), where
        overflow = self.page.evaluate(
            "document.documentElement.scrollWidth - document.documentElement.clientWidth"
        )
        assert overflow == 0, where
        assert not self.page.locator(".plot:not(:has(.main-svg))").count(), where

    def series_told_by_colour_alone(self):
        """The charts in which two series have the same pattern, dash and symbol. Nested bands are told by position."""
        charts = self.page.locator(".js-plotly-plot").evaluate_all(_LOOKS)
        return [looks for looks in charts if len(set(map(tuple, looks))) < len(looks)]

    def visit_every_view(self):
        """Yields each view's name while it is showing, once it has passed `check_view`."""
        for view in self.views():
            self.show(view)
            self.check_view()
            yield view
