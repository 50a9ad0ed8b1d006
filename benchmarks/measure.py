"""Timing, and printing a figure beside its target."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tests.helpers import ASSETS_IN_ORDER, function_of, steps_in
from tpm_pipeline.assets.common.running import side_by_side
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import refuse
from tpm_pipeline.storage.outcome import failure_messages
from tpm_pipeline.storage.study import Study

MOST_GB = 2


class Usage(NamedTuple):
    seconds: float
    peak_gb: float
    cpu_seconds: float


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def process(*arguments: object) -> Usage:
    """A new Python process, from start-up to exit."""
    # A child's peak starts from that of the process that forked it, so a small one stands in between.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_maxrss, used.ru_utime + used.ru_stime)"
    )
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", between, sys.executable, *map(str, arguments)], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds = time.perf_counter() - began
    peak, cpu_seconds = map(float, done.stdout.split())
    return Usage(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), cpu_seconds)


def tpm_run(study: Path) -> Usage:
    os.sync()
    return process("-m", "tpm_pipeline", "run", study)


def build_months(study: Path, *names: str) -> None:
    """The monthly steps, or only the named ones, in this process."""
    state = state_of(Study.open(study))
    for asset in ASSETS_IN_ORDER:
        steps = [
            step for step in steps_in(asset) if step.scope == "month" and step.name in (names or [step.name])
        ]
        if steps:
            refuse(
                failure_messages(
                    list(side_by_side(state, state.partitions("month"), steps, function_of(asset)))
                )
            )


def report(work: str, figure: str, target: str = "", met: bool = True) -> None:
    print(
        f"{work}: {figure}" + f"  [target {target}: {'met' if met else 'MISSED'}]" * bool(target), flush=True
    )


def report_memory(what: str, usage: Usage) -> None:
    report(f"Peak memory, {what}", f"{usage.peak_gb:.2f} GB", f"under {MOST_GB} GB", usage.peak_gb < MOST_GB)
