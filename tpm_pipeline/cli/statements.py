"""`tpm export --statements`: a workbook with a sheet for each customer, and a printed page for each pricing year."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.bills import CustomerStatements
from tpm_pipeline.contracts.calendar import name_pricing_year
from tpm_pipeline.contracts.errors import TpmError, counted, nearest, some
from tpm_pipeline.methods.outputs.statements import in_statement_order
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.study import Study

from .export import refuse_to_replace
from .results import warn_if_drifted, warn_if_stale
from .terminal import say
from .workbook import CONTENTS_HEADER, HEADING_FORMAT, LONGEST_SHEET_NAME

_ITEM_WIDTH, _BASIS_WIDTH, _LINE_HEIGHT = 38, 70, 15
_CAVEATS = [
    "This is not an invoice, nor a whole bill. A line marked Absent is not worked out, which does not make it zero.",
    "Rebates follow an outline of the rule in force, and will not match Transpower's payments.",
]
_FORMATS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "heading": HEADING_FORMAT,
    "amount_heading": HEADING_FORMAT | {"align": "right"},
    "text": {"text_wrap": True, "valign": "top"},
    "amount": {"num_format": "#,##0.00", "valign": "top", "align": "right"},
    "net": {"bold": True, "top": 1, "num_format": "#,##0.00"},
}


def sheet_names(customers: Iterable[str]) -> dict[str, str]:
    """A name for each customer's sheet that Excel allows: short, without its few banned characters, and unique."""
    taken, names = {"contents", "history"}, {}
    for customer in customers:
        allowed = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", customer)
        name, number = allowed[:LONGEST_SHEET_NAME], 1
        while name.casefold() in taken:
            number += 1
            name = f"{allowed[: LONGEST_SHEET_NAME - len(str(number)) - 1]} {number}"
        taken.add(name.casefold())
        names[customer] = name
    return names


def _write_year(
    sheet: Any, formats: dict[str, Any], top: int, lines: pl.DataFrame, cautions: list[str]
) -> int:
    """One statement, from the row `top`. Returns the row after it. Only write_string never makes a formula."""
    year = lines["pricing_year"][0]
    sheet.write_string(top, 0, lines["customer"][0], formats["title"])
    dates = f"Pricing year {name_pricing_year(year)}: 1 April {year} to 31 March {year + 1}"
    row = top + 1
    for text in [dates, *cautions]:
        sheet.write_string(row, 0, text)
        row += 1
    row += 1
    sheet.write_row(row, 0, ["Item", "", "Basis"], formats["heading"])
    sheet.write_string(row, 1, "Amount", formats["amount_heading"])
    for item, amount, basis in lines.select("item", "amount", "basis").iter_rows():
        row += 1
        sheet.set_row(row, _LINE_HEIGHT * (1 + max(len(item) // _ITEM_WIDTH, len(basis) // _BASIS_WIDTH)))
        sheet.write_string(row, 0, item, formats["text"])
        sheet.write(row, 1, "Absent" if amount is None else amount, formats["amount"])
        sheet.write_string(row, 2, basis, formats["text"])
    net = round(float(lines["amount"].sum()), 2) if lines["amount"].count() else "Absent"
    sheet.write_row(row + 1, 0, ["Net of the amounts above", net, ""], formats["net"])
    return row + 3


def _write_customer(sheet: Any, formats: dict[str, Any], lines: pl.DataFrame, cautions: list[str]) -> None:
    for column, width in enumerate([_ITEM_WIDTH, 18, _BASIS_WIDTH]):
        sheet.set_column(column, column, width)
    tops = [0]
    for of_year in lines.partition_by("pricing_year"):
        tops.append(_write_year(sheet, formats, tops[-1], of_year, cautions))
    sheet.set_paper(9)  # A4
    sheet.fit_to_pages(1, 0)
    sheet.set_h_pagebreaks(tops[1:-1])
    sheet.hide_gridlines(2)


def write_workbook(path: Path, lines: pl.DataFrame, cautions: list[str]) -> None:
    by_customer = in_statement_order(lines).partition_by("customer")
    names = sheet_names(rows["customer"][0] for rows in by_customer)
    with replacing(path) as partial, xlsxwriter.Workbook(partial) as book:
        formats = {name: book.add_format(properties) for name, properties in _FORMATS.items()}
        contents = book.add_worksheet("contents")
        contents.set_column(0, 0, 34)
        contents.set_column(2, 2, 90)
        contents.write_row(0, 0, CONTENTS_HEADER, formats["heading"])
        for row, (rows, (customer, name)) in enumerate(zip(by_customer, names.items(), strict=True), 1):
            contents.write_string(row, 0, name)
            contents.write_string(row, 2, f"The statements of {customer}.")
            _write_customer(book.add_worksheet(name), formats, rows, [*_CAVEATS, *cautions])


def _chosen(lines: pl.DataFrame, customers: Sequence[str], years: Sequence[int]) -> pl.DataFrame:
    known_customers, known_years = set(lines["customer"]), sorted(set(lines["pricing_year"]))
    if unknown := [name for name in customers if name not in known_customers]:
        raise TpmError(f"'{unknown[0]}' has no statement.{nearest(unknown[0], known_customers)}")
    if customers:
        lines = lines.filter(pl.col("customer").is_in(customers))
        known_years = sorted(set(lines["pricing_year"]))
    if unknown_years := [year for year in years if year not in known_years]:
        raise TpmError(f"Pricing year {unknown_years[0]} has no such statement. Try {some(known_years, 30)}.")
    return lines.filter(pl.col("pricing_year").is_in(years or known_years))


def export_statements(
    folder: Path, target: Path | None, customers: Sequence[str], years: Sequence[int], overwrite: bool
) -> None:
    study = Study.open(folder)
    target = target or folder / "export"
    if target.suffix.lower() != ".xlsx":
        target = target / "statements.xlsx"
    with study.working():
        state = state_of(study, look_only=True)
        refuse_to_replace(state, [target], overwrite)
        lines = state.read(CustomerStatements)
        if lines.is_empty():
            raise TpmError(
                "There are no statements. They need benefit-based charges or rental rebates, "
                f"and then `tpm run {folder}`."
            )
        lines = _chosen(lines, customers, years)
        warning = warn_if_stale(state)
        warn_if_drifted(state)
    write_workbook(target, lines, [warning] if warning else [])
    say(f"Wrote {counted(lines.n_unique(['customer', 'pricing_year']), 'statement')} to {target}.")
