"""One small study, and its report in a browser. Ask for `report`, and for `study` to check its figures."""

import pytest

from tests.browser import chromium, opened
from tests.report.awkward_study import build_awkward_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Built, with its warehouse and report. Read it; do not change it."""
    return build_awkward_study(tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def window(browser, study):
    """The tests share one, since a new window takes several times as long as opening the file again."""
    with opened(browser, study / "report/index.html") as report:
        yield report


@pytest.fixture
def report(window):
    """Newly opened. A console error or a network request fails the test."""
    window.reopen()
    yield window
    assert not window.problems, "\n".join(window.problems)
