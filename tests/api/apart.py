"""Running Python with one of the sets of packages that `make test` installs in folders of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


def python_with(packages, *arguments, cwd, **environment):
    folder = Path(sys.prefix) / "apart" / packages
    if not (folder / ".installed").exists():
        pytest.skip(f"`make test` installs {packages} in {folder}")
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(folder)} | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
