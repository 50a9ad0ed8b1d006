"""Whole runs at national size."""

import os
import shutil
import zipfile
from datetime import date
from functools import partial
from pathlib import Path
from statistics import mean

import duckdb

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.tracing import FlowTraces
from tpm_pipeline.storage.study import Study

from .archives import write_archives
from .inputs import days_in, months_from, national_grid, new_study, write_vspd
from .measure import build_months, process, report, report_memory, timed, tpm_run


def _study(folder: Path, months: int) -> Path:
    """Every half-hour of the months, in one set of files. The period has room for one month more."""
    grid = national_grid()
    study = new_study(folder / f"{months}-months", grid, months_from(months + 1)[-1])
    write_vspd(study, grid, days_in(months_from(months)))
    return study


def _against(small: float, large: float) -> str:
    return f"{large:.1f} s against {small:.1f} s, {large / small:.1f} times"


def small_changes(study: Path, months: int) -> None:
    start_up = process("-c", "import gc; gc.disable(); import tpm_pipeline.cli.run; gc.freeze()").seconds
    for change, text in (
        ("nothing changed", ""),
        ("a changed threshold", "[deeper_connection]\nhhi_lower = 3000\n"),
    ):
        with (study / "tpm.toml").open("a", encoding="utf-8") as settings:
            settings.write(text)
        beyond = tpm_run(study).seconds - start_up
        report(
            f"{months} months, {change}",
            f"{beyond:.1f} s beyond {start_up:.1f} s of start-up",
            "under 10 s",
            beyond < 10,
        )


def _changes(study: Path, months: int) -> None:
    small_changes(study, months)
    write_vspd(study, national_grid(), days_in(months_from(months + 1)[-1:]), "one_more")
    before = {path: path.stat().st_mtime_ns for path in study.glob("store/months/*/*.json")}
    seconds = tpm_run(study).seconds
    again = sum(path.stat().st_mtime_ns != then for path, then in before.items())
    report(
        f"{months} months, one more month",
        f"{seconds:.0f} s; {again} earlier monthly steps ran again",
        "none",
        not again,
    )


def year(folder: Path) -> None:
    study = _study(folder, 12)
    files = sorted((study / "market").iterdir())
    with duckdb.connect() as db:
        db.execute("SET enable_progress_bar = false")
        converted = timed(
            lambda: [db.read_csv(str(path)).write_parquet(str(folder / "x.parquet")) for path in files]
        )
    cold = tpm_run(study)
    size, ratio = sum(path.stat().st_size for path in files) / 1e9, cold.seconds / converted
    figure = f"{cold.seconds:.0f} s against DuckDB's {converted:.0f} s, {ratio:.1f} times"
    report(f"Cold run on 12 months of vSPD CSV ({size:.1f} GB)", figure, "at most 3 times", ratio <= 3)
    report_memory("12 months in one file", cold)
    _changes(study, 12)


def five_years(folder: Path) -> None:
    short = tpm_run(_study(folder, 6))
    report_memory("6 months in one file", short)
    study = _study(folder, 60)
    cold = tpm_run(study)
    report_memory("60 months in one file", cold)
    figure = _against(short.seconds, cold.seconds)
    report("Ten times the months", figure, "at most 10 times", cold.seconds <= 10 * short.seconds)
    shutil.rmtree(study / "store/periods")
    for record in study.glob("store/months/*/*.json"):
        if record.stem != "ingest":
            record.unlink()
    seconds = tpm_run(study).seconds
    report("60 ingested months to all charges", f"{seconds:.0f} s", "under 180 s", seconds < 180)
    _changes(study, 60)


def buses(folder: Path) -> None:
    """The monthly steps are what is judged: a cold run of one month is flattered by its fixed costs."""

    def steps(study: Path) -> float:
        shutil.rmtree(study / "store")
        os.sync()
        return timed(partial(build_months, study))

    studies, cold, results = [], [], []
    for times in (1, 10):
        grid = national_grid(times)
        studies.append(study := new_study(folder / f"grid-{times}", grid, months_from(1)[0]))
        write_vspd(study, grid, days_in(months_from(1)))
        cold.append(tpm_run(study))
        results.append(state_of(Study.open(study)).rows(FlowTraces))
    small, large = studies
    steps(small)  # what is loaded once would flatter the ratio too
    # The machine's speed drifts, so the small grid is timed on both sides of the large one.
    seconds: dict[Path, list[float]] = {small: [], large: []}
    for study in (small, small, large, small, small) * 2:
        seconds[study].append(steps(study))
    monthly = mean(seconds[small]), mean(seconds[large])
    growth = results[1] / results[0]
    report(
        "Ten times the buses, a month's steps",
        f"{_against(*monthly)}, for {growth:.1f} times the results",
        "no faster than input and results",
        monthly[1] <= max(10, growth) * monthly[0],
    )
    report("Ten times the buses, its whole cold run", _against(*(run.seconds for run in cold)))
    report("Peak memory, ten times the buses", f"{cold[1].peak_gb:.2f} GB")


def archives(folder: Path) -> None:
    grid = national_grid()
    study = new_study(folder / "archives", grid, "2024-06", "2024-05")
    paths = [
        path for day in (date(2024, 5, 31), date(2024, 6, 1)) for path in write_archives(study, grid, day)
    ]

    def inflate() -> None:
        for path in paths:
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    archive.read(name)

    bare, ours = timed(inflate, 2) / len(paths), timed(lambda: build_months(study, "ingest")) / len(paths)
    figure = (
        f"{ours * 1e3:.1f} ms an archive against {bare * 1e3:.1f} ms to inflate it, {ours / bare:.1f} times"
    )
    report(f"Ingest of {len(paths)} five-minute archives", figure, "at most 4 times", ours / bare <= 4)
    report(
        "The same again, unchanged",
        f"{timed(lambda: build_months(study, 'ingest')) / len(paths) * 1e3:.3f} ms an archive",
    )
