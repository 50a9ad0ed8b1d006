"""`make wheel`: the built wheel adds one top-level name, and runs the demo with no checkout in sight."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(
            CHECKOUT,
            folder / "source",
            ignore=shutil.ignore_patterns(".*", "build", "tpm-demo", "*.egg-info"),
        )
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source"], cwd=folder, check=True
        )
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            assert {n.split("/")[0] for n in wheel.namelist() if ".dist-info" not in n} == {"tpm_pipeline"}
            wheel.extractall(folder / "site")
        code = (
            "import sys; from tpm_pipeline.cli import main; main(['demo'], standalone_mode=False) and sys.exit(1); "
            "import tpm_pipeline.assets.definitions; "
            "ours = [m.__file__ for n, m in sys.modules.items() if n.startswith('tpm_pipeline')]; "
            "assert all(path.startswith(sys.argv[1]) for path in ours), ours"
        )
        site = str(folder / "site")
        subprocess.run(
            [sys.executable, "-c", code, site], cwd=folder, env=os.environ | {"PYTHONPATH": site}, check=True
        )


if __name__ == "__main__":
    main()
