import gc
import shutil

import pytest

from tests.helpers import FEBRUARY_CASE, SHARED, build, make_study


def pytest_collection_modifyitems(items):
    """The wheel's test takes minutes. If it came last, one core would have nothing to do meanwhile."""
    items.sort(key=lambda item: item.path.name != "test_wheel.py")


def pytest_collection_finish():
    """As `tpm` does: the garbage collector need not walk everything that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)  # at the default, collecting takes about a twentieth of a test's time


@pytest.fixture(scope="session")
def data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real market files in ../shared/data are absent")
    return SHARED / "data"


@pytest.fixture(scope="session")
def february(data, tmp_path_factory):
    """The study that ../shared/data/expected describes, built. Read it; do not change it."""
    folder = make_study(tmp_path_factory.mktemp("february"), "2025-02", "2025-02")
    shutil.copyfile(data / "spd-cases" / FEBRUARY_CASE, folder / "market" / FEBRUARY_CASE)
    for path in (data / "reference").iterdir():
        shutil.copyfile(path, folder / "reference" / path.name)
    build(folder)
    return folder
