"""`tpm export`: which tables are written, and where."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.bills.regimes import RIVALS, regimes_in
from tpm_pipeline.contracts.calendar import add_months, first_day, midnight
from tpm_pipeline.contracts.errors import TpmError, counted, refuse
from tpm_pipeline.contracts.rentals import BranchRentalDays
from tpm_pipeline.contracts.table import Contract, columns_of, description_of, key_of, name_of
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.outputs import regimes
from tpm_pipeline.storage.files import replacing, write_csv
from tpm_pipeline.storage.own_files import study_files_among
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .earlier_exports import is_earlier_export
from .results import warn_if_absent, warn_if_stale, who_pays
from .terminal import say
from .workbook import Description, write_tables

# The tables that only an export has: what each is, and what its columns mean.
_SUMMARIES = {
    "regimes": Description(f"Each customer's annual charges under each regime. {RIVALS}", regimes.COLUMNS),
    "who_pays": Description(
        "Kept for spreadsheets that rely on it; use regimes instead. It leaves out the register's charges.",
        {"total": "Do not use: it adds up two rival regimes, which nobody pays together."},
    ),
}


def _description(name: str, tables: Mapping[str, Contract]) -> Description:
    if name not in tables:
        return _SUMMARIES[name]
    meanings = {column: spec.description or "" for column, spec in columns_of(tables[name]).items()}
    return Description(description_of(tables[name]), meanings)


def _result_tables(state: State) -> list[Contract]:
    """All but the monthly working tables, which are large. A damaged table may only seem to have no rows."""
    return [
        table
        for table, step in state.maker.items()
        if (step.scope != "month" or step.group == "rentals")
        and table is not BranchRentalDays
        and (state.rows(table) or state.fault_of(table))
    ]


def _summaries(state: State, period: str | None) -> dict[str, pl.DataFrame]:
    """The tables that only an export has."""
    summaries = {}
    if with_results := [each for each in state.partitions("period") if state.files(Coverage, each)]:
        summaries["regimes"] = pl.concat(regimes_in(state, each).customers for each in with_results)
    summaries["who_pays"] = who_pays(state)
    if period:
        return {name: rows.filter(measurement_period=period) for name, rows in summaries.items()}
    return summaries


def _within_period(table: Contract, period: str, months: list[str]) -> pl.Expr | None:
    """The test of a table's rows, or None if it is by neither period, month nor interval.

    The measurement_period of regional_rental_allocations is no key: it only says whose allocations were used.
    """
    if "measurement_period" in key_of(table):
        return pl.col("measurement_period") == period
    if "month" in columns_of(table):
        return pl.col("month").is_in(months)
    if "interval_start" in columns_of(table):
        start, end = midnight(first_day(months[0])), midnight(first_day(add_months(months[-1], 1)))
        return pl.col("interval_start").is_between(start, end, closed="left")
    return None


def _scan_tables(state: State, tables: Iterable[Contract], period: str | None) -> dict[str, pl.LazyFrame]:
    scans = {}
    written_whole = []
    for table in tables:
        rows = state.scan(table)
        if period:
            is_within = _within_period(table, period, state.settings.period(period).months)
            if is_within is None:
                written_whole.append(name_of(table))
            else:
                rows = rows.filter(is_within)
        scans[name_of(table)] = rows
    if written_whole:
        say(f"Written whole, since they are not by period or month: {', '.join(written_whole)}.")
    return scans


def _files(target: Path, form: str, names: Iterable[str]) -> dict[str, Path]:
    """The file that each table is written to."""
    if form == "xlsx":
        return dict.fromkeys(names, target)
    return {name: target / f"{name}.{form}" for name in names}


def _refuse_study_files(study: Study, paths: list[Path]) -> None:
    if study_files := study_files_among(study, paths):
        raise TpmError(f"{study_files[0]} is among the study's own files. Export somewhere else.")


def _refuse_folders(paths: Iterable[Path]) -> None:
    refuse([f"{path} is a folder. Export somewhere else." for path in paths if path.is_dir()])


def _refuse_users_files(state: State, paths: Iterable[Path]) -> None:
    refuse(
        [
            f"{path} is not an earlier export, so nothing was written. Choose another name, or add --overwrite."
            for path in paths
            if path.exists() and not is_earlier_export(path, state.maker)
        ]
    )


def refuse_to_replace(state: State, paths: list[Path], overwrite: bool) -> None:
    """The study's own files and folders are never replaced, and a user's other files only with `overwrite`."""
    _refuse_study_files(state.study, paths)
    _refuse_folders(paths)
    if not overwrite:
        _refuse_users_files(state, paths)


def _write_file(path: Path, form: str, rows: pl.DataFrame) -> None:
    if form == "csv":
        write_csv(path, rows)
    else:
        with replacing(path) as partial:
            rows.write_parquet(partial)


def export(
    folder: Path,
    target: Path | None,
    form: str | None,
    period: str | None,
    names: Sequence[str],
    overwrite: bool,
) -> None:
    study = Study.open(folder)
    form = form or ("csv" if target and target.suffix.lower() != ".xlsx" else "xlsx")
    target = target or folder / "export" / ("results.xlsx" if form == "xlsx" else form)
    _refuse_study_files(study, [target])
    if form == "xlsx" and target.suffix.lower() != ".xlsx":
        target = target / "results.xlsx"
    with study.working():
        state = state_of(study, look_only=True)
        tables = [state.table(name) for name in names] if names else _result_tables(state)
        contracts = {name_of(table): table for table in tables}
        if not contracts:
            raise TpmError(f"There are no results yet. Run `tpm run {folder}`.")
        frames = {} if names else _summaries(state, period)
        files = _files(target, form, [*frames, *contracts])
        refuse_to_replace(state, sorted(set(files.values())), overwrite)
        for name, scan in _scan_tables(state, contracts.values(), period).items():
            frames[name] = scan.collect()
        warning = warn_if_stale(state)
        warn_if_absent(state, contracts)
    if form == "xlsx":
        write_tables(target, frames, {name: _description(name, contracts) for name in frames}, warning)
    else:
        for name, rows in frames.items():
            _write_file(files[name], form, rows)
    say(f"Wrote {counted(len(frames), 'table')} to {target}.")
