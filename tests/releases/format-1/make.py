"""How study.zip and interface.json were written, by the code of the release with storage format 1.

    .venv/bin/python tests/releases/format-1/make.py

They stand for what users have, so they are never made again to let a test pass.
"""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

COMMIT = "0698543"
HERE = Path(__file__).resolve().parent
LEFT_OUT = {".dagster", "dagster", "report", "locks", "warehouse.duckdb"}


def unpack_release(folder):
    """With assets/ and sql/ inside the package, where they are once installed."""
    archive = folder.parent / "release.zip"
    subprocess.run(["git", "archive", "--output", archive, COMMIT], cwd=HERE.parents[2], check=True)
    with zipfile.ZipFile(archive) as release:
        release.extractall(folder)
    for name in ("assets", "sql"):
        (folder / name).rename(folder / "tpm_pipeline" / name)


def python_of(release, *arguments):
    environment = os.environ | {"PYTHONPATH": str(release)}
    return subprocess.check_output([sys.executable, *arguments], cwd=release, env=environment, text=True)


def check_that_the_release_runs(release):
    """An editable install of today's code must not answer for any part of the package."""
    code = "import tpm_pipeline as p, tpm_pipeline.assets, tpm_pipeline.sql\n"
    code += "print(p.__file__, p.assets.__file__, p.sql.__file__, sep='\\n')"
    for path in python_of(release, "-c", code).splitlines():
        assert Path(path).is_relative_to(release), f"{path} is not the release's"


def pack(folder):
    with zipfile.ZipFile(HERE / "study.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder)
            if path.is_file() and not LEFT_OUT.intersection(name.parts):
                archive.write(path, name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        release, written = (Path(temporary).resolve() / name for name in ("release", "written"))
        unpack_release(release)
        check_that_the_release_runs(release)
        interface = python_of(release, HERE.parent / "interface.py")
        (HERE / "interface.json").write_text(interface, encoding="utf-8")
        print(python_of(release, HERE / "write_study.py", written / "study", written / "figures"))
        pack(written)
