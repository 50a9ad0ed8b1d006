"""The package runs where neither its own folder nor the home folder can be written, as in a container."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import CHECKOUT, NOON, make_study, radial, table


@pytest.mark.slow
def test_a_run_and_a_query_need_only_the_study_to_be_writable(tmp_path):
    """Root ignores permissions, so files stand where the folders for caches would have to be made."""
    package, no_caches = tmp_path / "site/tpm_pipeline", shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "tpm_pipeline", package, ignore=no_caches)
    for name in ("assets", "sql"):
        shutil.copytree(CHECKOUT / name, package / name, ignore=no_caches)
    (package / "methods/__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment["HOME"] = str(tmp_path / "home")
    study = radial(make_study(tmp_path / "study"), [(NOON, 100)])

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=package.parent, env=environment, text=True)

    assert str(package) in python("-c", "import tpm_pipeline; print(tpm_pipeline.__file__)")
    python("-m", "tpm_pipeline", "run", study)
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [100, 100]
    assert "100" in python("-m", "tpm_pipeline", "query", study, "SELECT flow_mw FROM branch_flows")
