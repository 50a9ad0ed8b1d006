"""The converters, against PyPSA and pandapower themselves. Each has one process, which runs a file of tests."""

import pytest

from tests.api.apart import python_with
from tests.helpers import CHECKOUT

# pandapower brings pandas 2, the oldest that we take, so the tests of frames run there too.
FILES = {"pypsa": ["with_pypsa.py"], "pandapower": ["with_pandapower.py", "test_frames.py"]}

# These processes are brief, and the garbage collector would spend seconds walking what they import.
PYTEST = "import gc, sys; gc.disable(); import pytest; sys.exit(pytest.main())"


@pytest.mark.parametrize("package", FILES)
def test_against_the_real_package(package):
    files = [f"tests/api/{name}" for name in FILES[package]]
    options = ["-q", "--noconftest", "-p", "no:cacheprovider", "--disable-plugin-autoload"]
    options += ["-o", "filterwarnings=error::RuntimeWarning"]  # our usual filters would import Dagster
    summary = python_with(package, "-c", PYTEST, *options, *files, cwd=CHECKOUT).splitlines()[-1]
    assert "passed" in summary and "skipped" not in summary
