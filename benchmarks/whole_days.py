"""Cold runs on an archive a day, which is how final pricing was published before November 2022.

Making the archives takes longer than reading them. Set TPM_BENCH_DAYS to a folder to keep them for another run.
"""

import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial
from pathlib import Path
from statistics import mean

import duckdb

from tests.helpers import SHARED
from tpm_pipeline.contracts import calendar
from tpm_pipeline.sources.spd_archive import begins_by_name

from . import varied_days
from .inputs import REAL_SCHEDULE, days_in, has_the_real_schedule, months_from
from .measure import Usage, report, report_memory, timed, tpm_run
from .runs import small_changes

_MEMBERS_READ = (".MDBCTRL", ".SPDSOLVED", ".MSSNET", ".MSSMKT", ".MSSMOD", ".DAILY")


def _by_day(folder: Path) -> dict[date, Path]:
    return {begins_by_name(path.name).astimezone(calendar.NZ).date(): path for path in folder.glob("*.ZIP")}


def _archives(scratch: Path, kind: str, days: list[date]) -> list[Path]:
    """`kind` is varied, or repeated for days that repeat the real schedule's eight half-hours."""
    folder = Path(os.environ.get("TPM_BENCH_DAYS", scratch)) / kind
    folder.mkdir(parents=True, exist_ok=True)
    missing = sorted(set(days) - set(_by_day(folder)))
    if kind == "varied":
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(partial(varied_days.write_day, REAL_SCHEDULE, folder), missing))
    elif missing:
        tool = [sys.executable, SHARED / "tools/whole_days.py", REAL_SCHEDULE]
        subprocess.run([*tool, str(missing[0]), str((missing[-1] - missing[0]).days + 1), folder], check=True)
    by_day = _by_day(folder)
    return [by_day[day] for day in days]


def new_study(scratch: Path, kind: str, count: int) -> Path:
    """With what it takes to work out every charge, and to allocate each month's rentals."""
    months, study = months_from(count), scratch / f"{kind}-{count}"
    for name in ("market", "reference"):
        (study / name).mkdir(parents=True)
    for path in _archives(scratch, kind, days_in(months)):
        (study / "market" / path.name).symlink_to(path.resolve())
    for path in (SHARED / "data/reference").glob("*.csv"):
        shutil.copyfile(path, study / "reference" / path.name)
    files = {
        "tpm.toml": f'[periods.p]\nfrom = "{months[0]}"\nto = "{months[-1]}"\n',
        "reference/investments.csv": "investment,region,covered_cost\nSynthetic pole,HVDC,1900000\n",
        "reference/rental_allocators.csv": "customer,hami_kw,interconnection_charge\nMeridian,1,0\nOrion,0,1\n",
        "reference/rentals_received.csv": "month,amount\n"
        + "".join(f"{month},5000000\n" for month in months),
    }
    for name, text in files.items():
        (study / name).write_text(text, encoding="utf-8")
    return study


def _inflate(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(_MEMBERS_READ):
                archive.read(name)


def _seconds_to_inflate(study: Path) -> float:
    with ThreadPoolExecutor(2) as pool:
        return timed(lambda: list(pool.map(_inflate, sorted((study / "market").iterdir()))))


def _cold_run(study: Path, count: int) -> Usage:
    """A run that rejected intervals would be quick for the wrong reason."""
    usage = tpm_run(study)
    with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
        traced = db.sql("SELECT count(*) FROM intervals WHERE status = 'traced'").fetchall()[0][0]
    assert traced == sum(map(calendar.half_hours_in, months_from(count))), traced
    assert (study / "report/index.html").exists()
    return usage


def _year(scratch: Path, kind: str) -> Usage:
    study = new_study(scratch, kind, 12)
    # The machine's speed drifts, so the inflation is timed on both sides of the run.
    before, cold, after = _seconds_to_inflate(study), _cold_run(study, 12), _seconds_to_inflate(study)
    bare, cores = mean([before, after]), cold.cpu_seconds / cold.seconds
    figure = f"{cold.seconds:.1f} s against {bare:.1f} s to inflate them, {cold.seconds / bare:.2f} times"
    report(f"Cold run on a year of {kind} days", figure, "at most 3 times", cold.seconds <= 3 * bare)
    report(f"Cores in use, {kind} days", f"{cores:.2f}", "at least 1.7", cores >= 1.7)
    report_memory(f"a year of {kind} days", cold)
    shutil.rmtree(study)
    return cold


def year(scratch: Path) -> None:
    if has_the_real_schedule("A year of whole days"):
        _year(scratch, "varied")
        _year(scratch, "repeated")


def five_years(scratch: Path) -> None:
    if not has_the_real_schedule("Five years of whole days"):
        return
    study = new_study(scratch, "varied", 60)
    one, five = _year(scratch, "varied"), _cold_run(study, 60)
    figure = f"{five.seconds:.0f} s, {five.seconds / one.seconds:.2f} times the year"
    report(
        "Cold run on five years of varied days",
        figure,
        "at most 5.5 times",
        five.seconds <= 5.5 * one.seconds,
    )
    report_memory("five years of varied days", five)
    small_changes(study, 60)
