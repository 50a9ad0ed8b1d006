"""`tpm export`. Names from users' files stay text: a spreadsheet never takes one for a formula."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
import xlsxwriter

from tpm_pipeline.assets.pipeline import state_of
from tpm_pipeline.contracts.calendar import TIME_ZONE
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import Contract, columns_of, description_of, name_of
from tpm_pipeline.engine.state import State
from tpm_pipeline.sources.cells import as_text
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.study import Study

from .status import warn_if_stale, who_pays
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
_WORKING = {"market", "flow_tracing", "datasets", "volumes", "customers", "simple_method", "other_methods"}
_SUMMARY = "Each customer's annual charges in each period, by method."


def _format(name: str, dtype: pl.DataType) -> str:
    if dtype.is_temporal():
        return "yyyy-mm-dd" + " hh:mm" * (dtype != pl.Date)
    if not dtype.is_float():
        return "@" if dtype == pl.String else "0"
    if name in _SHARES:
        return "0.000%"
    return (
        "#,##0.00"
        if any(word in name for word in _MONEY) or name in ("deeper_connection", "benefit_based")
        else "#,##0.000"
    )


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
        lines = [("Sheet", "Column", "Meaning"), *[("", "", warning)] * bool(warning)]
        for name in frames:
            lines.append((name, "", description_of(contracts[name]) if name in contracts else _SUMMARY))
            columns = columns_of(contracts[name]) if name in contracts else {}
            lines += [("", column, spec.description or "") for column, spec in columns.items()]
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
    """All but the monthly working tables, which are large."""
    return [
        t
        for t, step in state.maker.items()
        if (step.scope != "month" or step.group not in _WORKING) and state.rows(t)
    ]


def export(
    folder: Path, target: Path | None, form: str | None, period: str | None, names: Sequence[str]
) -> None:
    study = Study.open(folder)
    form = form or ("csv" if target and target.suffix.lower() != ".xlsx" else "xlsx")
    target = target or folder / "export" / ("results.xlsx" if form == "xlsx" else form)
    if any(
        target.resolve().is_relative_to(inputs) for inputs in (study.market, study.reference, study.store)
    ):
        raise TpmError(f"{target} is among the study's own files. Export somewhere else.")
    with study.working():
        state = state_of(study)
        contracts = {name_of(table): table for table in map(state.table, names)} or {
            name_of(t): t for t in _results(state)
        }
        if not contracts:
            raise TpmError(f"There are no results yet. Run `tpm run {folder}`.")
        frames = {} if names else {"who_pays": who_pays(state)}
        frames |= {name: state.read(table) for name, table in contracts.items()}
        warning = warn_if_stale(state)
    if period:
        within = {"measurement_period": [period], "month": state.settings.period(period).months}
        for name, rows in frames.items():
            if column := next((column for column in within if column in rows.columns), None):
                frames[name] = rows.filter(pl.col(column).is_in(within[column]))
    if form == "xlsx":
        target = target if target.suffix.lower() == ".xlsx" else target / "results.xlsx"
        _workbook(target, frames, contracts, warning)
    else:
        for name, rows in frames.items():
            with replacing(target / f"{name}.{form}") as partial:
                if form == "csv":
                    rows.with_columns(as_text(pl.col(pl.String))).write_csv(partial, include_bom=True)
                else:
                    rows.write_parquet(partial)
    say(f"Wrote {len(frames)} tables to {target}.")
