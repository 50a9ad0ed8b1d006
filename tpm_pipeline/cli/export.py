"""`tpm export`. Names from users' files stay text: a spreadsheet never takes one for a formula."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl
import xlsxwriter

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.bills.regimes import RIVALS, regimes_in
from tpm_pipeline.contracts.calendar import TIME_ZONE, add_months, first_day, midnight
from tpm_pipeline.contracts.errors import TpmError, counted, refuse
from tpm_pipeline.contracts.rentals import BranchRentalDays
from tpm_pipeline.contracts.table import Contract, columns_of, description_of, name_of
from tpm_pipeline.contracts.tracing import Coverage
from tpm_pipeline.methods.outputs import regimes
from tpm_pipeline.storage.files import replacing, write_csv
from tpm_pipeline.storage.own_files import study_files_among
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .earlier_exports import CONTENTS_HEADER, is_earlier_export
from .results import warn_if_absent, warn_if_stale, who_pays
from .terminal import say

_EXCEL_ROWS = 1_048_575
_MONEY = (
    "charge",
    "revenue",
    "unrecovered",
    "difference",
    "rental",
    "payment",
    "total",
    "cost",
    "at_stake",
    "amount",
)
_SHARES = ("allocation", "share", "smf", "mean_smc")
# The tables that only an export has: what each is, and what its columns mean.
_SUMMARIES = {
    "regimes": (f"Each customer's annual charges under each regime. {RIVALS}", regimes.COLUMNS),
    "who_pays": (
        "Kept for spreadsheets that rely on it; use regimes instead. It leaves out the register's charges.",
        {"total": "Do not use: it adds up two rival regimes, which nobody pays together."},
    ),
}


def _format(name: str, dtype: pl.DataType) -> str:
    if dtype.is_temporal():
        return "yyyy-mm-dd" + " hh:mm" * (dtype != pl.Date)
    if not dtype.is_float():
        return "@" if dtype == pl.String else "0"
    if name in _SHARES or name in ("deeper_connection_share", "benefit_based_share", "share_difference"):
        return "0.000%"
    return (
        "#,##0.00"
        if any(word in name for word in _MONEY) or name in ("deeper_connection", "benefit_based")
        else "#,##0.000"
    )


def _described(table: Contract) -> tuple[str, dict[str, str]]:
    return description_of(table), {name: spec.description or "" for name, spec in columns_of(table).items()}


def _workbook(
    path: Path, frames: dict[str, pl.DataFrame], contracts: dict[str, Contract], warning: str
) -> None:
    if large := [name for name, rows in frames.items() if rows.height > _EXCEL_ROWS]:
        raise TpmError(
            f"{large[0]} has more rows than Excel holds. Use --period, --table or --format parquet."
        )
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with replacing(path) as partial, xlsxwriter.Workbook(partial, options) as book:
        heading = book.add_format({"bold": True, "font_color": "white", "bg_color": "#12303F"})
        contents = book.add_worksheet("contents")
        contents.set_column(0, 1, 30)
        contents.set_column(2, 2, 110)
        lines = [CONTENTS_HEADER]
        if warning:
            lines.append(("", "", warning))
        for name in frames:
            description, columns = _described(contracts[name]) if name in contracts else _SUMMARIES[name]
            lines.append((name, "", description))
            lines += [("", column, meaning) for column, meaning in columns.items()]
        for number, line in enumerate(lines):
            contents.write_row(number, 0, line, None if number else heading)
        for name, rows in frames.items():
            rows = rows.with_columns(
                pl.col(pl.Datetime).dt.convert_time_zone(TIME_ZONE).dt.replace_time_zone(None)
            )
            sheet = book.add_worksheet(name[:31])
            formats = [book.add_format({"num_format": _format(*column)}) for column in rows.schema.items()]
            for i, column in enumerate(rows):
                width = (
                    max(column.str.len_chars().fill_null(0).unique(), default=0)
                    if column.dtype == pl.String
                    else 15
                )
                sheet.set_column(i, i, min(max(width, len(column.name) + 2) + 2, 60))
            sheet.write_row(0, 0, rows.columns, heading)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, rows.height, rows.width - 1)
            for number, row in enumerate(rows.iter_rows(), 1):
                for i, value in enumerate(row):
                    # write() alone would still take {=...} for a formula.
                    (sheet.write_string if isinstance(value, str) else sheet.write)(
                        number, i, value, formats[i]
                    )


def _results(state: State) -> list[Contract]:
    """All but the monthly working tables, which are large. A damaged table may only seem to have no rows."""
    results = [t for t, step in state.maker.items() if step.scope != "month" or step.group == "rentals"]
    return [t for t in results if t is not BranchRentalDays and (state.rows(t) or state.fault_of(t))]


def _summaries(state: State) -> dict[str, pl.LazyFrame]:
    periods = [period for period in state.partitions("period") if state.files(Coverage, period)]
    by_period = [regimes_in(state, period).customers for period in periods]
    side_by_side = {"regimes": pl.concat(by_period).lazy()} if by_period else {}
    return side_by_side | {"who_pays": who_pays(state).lazy()}


def _of_period(scans: dict[str, pl.LazyFrame], period: str, months: list[str]) -> dict[str, pl.LazyFrame]:
    first, end = (midnight(first_day(month)) for month in (months[0], add_months(months[-1], 1)))
    within = {
        "measurement_period": pl.col("measurement_period") == period,
        "month": pl.col("month").is_in(months),
        "interval_start": pl.col("interval_start").is_between(first, end, closed="left"),
    }
    fitting = {
        name: [rule for column, rule in within.items() if column in rows.collect_schema()]
        for name, rows in scans.items()
    }
    if whole := [name for name, rules in fitting.items() if not rules]:
        say(f"Written whole, since they are not by period or month: {', '.join(whole)}.")
    return {name: rows.filter(fitting[name][0]) if fitting[name] else rows for name, rows in scans.items()}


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
        contracts = {name_of(table): table for table in list(map(state.table, names)) or _results(state)}
        if not contracts:
            raise TpmError(f"There are no results yet. Run `tpm run {folder}`.")
        scans = {} if names else _summaries(state)
        scans |= {name: state.scan(table) for name, table in contracts.items()}
        files = _files(target, form, scans)
        refuse_to_replace(state, sorted(set(files.values())), overwrite)
        if period:
            scans = _of_period(scans, period, state.settings.period(period).months)
        frames = {name: rows.collect() for name, rows in scans.items()}
        warning = warn_if_stale(state)
        warn_if_absent(state, contracts)
    if form == "xlsx":
        _workbook(target, frames, contracts, warning)
    else:
        for name, rows in frames.items():
            _write_file(files[name], form, rows)
    say(f"Wrote {counted(len(frames), 'table')} to {target}.")
