"""Tables as an Excel workbook. Names from users' files stay text: none is ever taken for a formula."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import xlsxwriter

from tpm_pipeline.contracts.calendar import TIME_ZONE
from tpm_pipeline.contracts.errors import refuse
from tpm_pipeline.storage.files import replacing

CONTENTS_HEADER = ("Sheet", "Column", "Meaning")
HEADING_FORMAT = {"bold": True, "font_color": "white", "bg_color": "#12303F"}
LONGEST_SHEET_NAME = 31
_EXCEL_ROWS = 1_048_575
_NUMBER_WIDTH, _WIDEST_COLUMN = 15, 60
_SHARE_COLUMNS = (
    "allocation",
    "share",
    "smf",
    "mean_smc",
    "deeper_connection_share",
    "benefit_based_share",
    "share_difference",
)
_MONEY_COLUMNS = ("deeper_connection", "benefit_based")
_MONEY_WORDS = (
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


class Description(NamedTuple):
    """What the contents sheet says of a table."""

    summary: str
    column_meanings: Mapping[str, str]


def _number_format(column: pl.Series) -> str:
    if column.dtype == pl.Date:
        return "yyyy-mm-dd"
    if column.dtype.is_temporal():
        return "yyyy-mm-dd hh:mm"
    if column.dtype == pl.String:
        return "@"
    if not column.dtype.is_float():
        return "0"
    if column.name in _SHARE_COLUMNS:
        return "0.000%"
    if column.name in _MONEY_COLUMNS or any(word in column.name for word in _MONEY_WORDS):
        return "#,##0.00"
    return "#,##0.000"


def _width(column: pl.Series) -> int:
    widest_cell = _NUMBER_WIDTH
    if column.dtype == pl.String:
        widest_cell = max(column.str.len_chars().fill_null(0).unique(), default=0)
    heading_with_filter_button = len(column.name) + 2
    return min(max(widest_cell, heading_with_filter_button) + 2, _WIDEST_COLUMN)


def _write_contents(book: Any, descriptions: Mapping[str, Description], warning: str, heading: Any) -> None:
    lines = [("", "", warning)] if warning else []
    for name, description in descriptions.items():
        lines.append((name, "", description.summary))
        lines += [("", column, meaning) for column, meaning in description.column_meanings.items()]
    sheet = book.add_worksheet("contents")
    sheet.set_column(0, 1, 30)
    sheet.set_column(2, 2, 110)
    sheet.write_row(0, 0, CONTENTS_HEADER, heading)
    for number, line in enumerate(lines, 1):
        sheet.write_row(number, 0, line)


def _write_table(book: Any, name: str, rows: pl.DataFrame, heading: Any) -> None:
    """Excel has no time zones, so instants are written as New Zealand's clocks showed them."""
    rows = rows.with_columns(pl.col(pl.Datetime).dt.convert_time_zone(TIME_ZONE).dt.replace_time_zone(None))
    sheet = book.add_worksheet(name[:LONGEST_SHEET_NAME])
    formats = [book.add_format({"num_format": _number_format(column)}) for column in rows]
    for position, column in enumerate(rows):
        sheet.set_column(position, position, _width(column))
    sheet.write_row(0, 0, rows.columns, heading)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, rows.height, rows.width - 1)
    for number, row in enumerate(rows.iter_rows(), 1):
        for position, value in enumerate(row):
            if isinstance(value, str):  # write() would still take {=...} for a formula
                sheet.write_string(number, position, value, formats[position])
            else:
                sheet.write(number, position, value, formats[position])


def _check_tables_fit(frames: Mapping[str, pl.DataFrame]) -> None:
    refuse(
        [
            f"{name} has more rows than Excel holds. Use --period, --table or --format parquet."
            for name, rows in frames.items()
            if rows.height > _EXCEL_ROWS
        ]
    )


def write_tables(
    path: Path, frames: Mapping[str, pl.DataFrame], descriptions: Mapping[str, Description], warning: str
) -> None:
    """A sheet of contents, which starts with the warning if there is one, and then a sheet for each table."""
    _check_tables_fit(frames)
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with replacing(path) as partial, xlsxwriter.Workbook(partial, options) as book:
        heading = book.add_format(HEADING_FORMAT)
        _write_contents(book, descriptions, warning, heading)
        for name, rows in frames.items():
            _write_table(book, name, rows, heading)
