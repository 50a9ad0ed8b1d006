"""`make bench` runs all but the parts of five years, which need 30 GB of disk; `make bench ONLY="..."` picks."""

import compileall
import os
import platform
import sys
import tempfile
from datetime import date
from pathlib import Path

import tpm_pipeline
from tpm_pipeline import assets

from . import runs, whole_days
from .archives import write_archives
from .inputs import national_grid, new_study
from .investments import investment
from .market_model import market_model
from .measure import tpm_run
from .rentals import rentals
from .tracer import tracer

PARTS = {
    "days": whole_days.year,
    "five-years-of-days": whole_days.five_years,
    "tracer": tracer,
    "archives": runs.archives,
    "buses": runs.buses,
    "rentals": rentals,
    "market-model": market_model,
    "investment": investment,
    "year": runs.year,
    "five-years": runs.five_years,
}


def warm_up(folder: Path) -> None:
    """Compiling happens once for an installation, so it is left out of every figure."""
    for package in (tpm_pipeline, assets):
        compileall.compile_dir(package.__path__[0], quiet=1)
    study = new_study(folder, national_grid(), "2024-06", "2024-06")
    write_archives(study, national_grid(), date(2024, 6, 1), 30)
    tpm_run(study)


chosen = sys.argv[1:] or [name for name in PARTS if not name.startswith("five-years")]
if not set(chosen) <= set(PARTS):
    sys.exit(f"Choose from: {', '.join(PARTS)}")
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; inputs are synthetic"
)
for part in [warm_up, *(PARTS[name] for name in chosen)]:
    with tempfile.TemporaryDirectory(prefix="tpm-bench-") as scratch:
        part(Path(scratch))
