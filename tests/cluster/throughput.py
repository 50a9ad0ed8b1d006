"""`make bench-cluster`: national-size synthetic five-minute archives, backfilled by one worker and by two."""

import shutil
import tempfile
import time
from datetime import date
from pathlib import Path

from benchmarks.archives import write_archives
from benchmarks.inputs import months_from, national_grid, new_study
from tests.cluster.stack import cluster
from tests.webserver import wait_for

MONTHS, EVERY_MINUTES = months_from(24), 15


def backfill(study, workers, count):
    with cluster(study, workers, pinned=True) as (ui, _):
        began = time.perf_counter()
        assert wait_for(ui.backfill(MONTHS), 1800, every=3) == "COMPLETED_SUCCESS"
        seconds = time.perf_counter() - began
        runs = ui.ask("{runsOrError {... on Runs {results {stepStats {stepKey startTime endTime}}}}}")[
            "results"
        ]
    # The rest is fixed cost, much of it waiting for the daemon, which looks at a backfill every 30 s.
    steps = [step for run in runs for step in run["stepStats"] if step["stepKey"].startswith("month_steps")]
    months = max(step["endTime"] for step in steps) - min(step["startTime"] for step in steps)
    print(
        f"{workers} workers, a core each: {count:,} archives in {seconds:.0f} s, "
        f"of which the months took {months:.0f} s, {count / months:.1f} archives a second"
    )


def main(folder):
    grid = national_grid()
    study = new_study(folder / "study", grid, MONTHS[-1])
    count = sum(
        len(write_archives(study, grid, date.fromisoformat(f"{m}-10"), EVERY_MINUTES)) for m in MONTHS
    )
    for workers in (1, 2):
        backfill(shutil.copytree(study, folder / str(workers)), workers, count)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="tpm-bench-") as scratch:
        main(Path(scratch))
