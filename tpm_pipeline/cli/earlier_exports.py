"""Telling an earlier export from a user's own file. Exports carry no marker, so this goes by their layout."""

import codecs
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from zipfile import BadZipFile

import openpyxl
import pyarrow.parquet

from tpm_pipeline.contracts.table import Contract, columns_of, name_of
from tpm_pipeline.methods.outputs import regimes

from .workbook import CONTENTS_HEADER, LONGEST_SHEET_NAME

_WHO_PAYS = ["measurement_period", "customer", "deeper_connection", "benefit_based", "total"]
_LONGEST_HEADER = 10_000


def _is_exported_workbook(path: Path) -> bool:
    """Its first sheet lists the others. One to which the user has added a sheet has become theirs."""
    with path.open("rb") as stream, closing(openpyxl.load_workbook(stream, read_only=True)) as book:
        if book.sheetnames[0] != "contents":
            return False
        lines = list(book["contents"].iter_rows(max_col=len(CONTENTS_HEADER), values_only=True))
        listed = [str(line[0])[:LONGEST_SHEET_NAME] for line in lines[1:] if line[0]]
        return lines[:1] == [CONTENTS_HEADER] and book.sheetnames[1:] == listed


def _exported_csv_columns(path: Path) -> list[str]:
    """Nothing, unless it starts with the byte order mark that every export has."""
    with path.open("rb") as stream:
        header = stream.readline(_LONGEST_HEADER)
    if not header.startswith(codecs.BOM_UTF8):
        return []
    return header.decode("utf-8-sig").removesuffix("\n").split(",")


def _exported_parquet_columns(path: Path) -> list[str]:
    """Nothing, unless Polars wrote it."""
    with path.open("rb") as stream:
        metadata = pyarrow.parquet.read_metadata(stream)
    return metadata.schema.names if (metadata.created_by or "").startswith("Polars") else []


def _are_columns_of(table: Contract, names: Sequence[str]) -> bool:
    """A column that an earlier release lacked is always nullable."""
    columns = columns_of(table)
    required = {name for name, spec in columns.items() if not spec.nullable}
    return bool(names) and required <= set(names) <= set(columns)


def is_earlier_export(path: Path, tables: Iterable[Contract]) -> bool:
    try:
        if path.suffix.lower() == ".xlsx":
            return _is_exported_workbook(path)
        names = _exported_csv_columns(path) if path.suffix == ".csv" else _exported_parquet_columns(path)
    except (OSError, ValueError, KeyError, IndexError, SyntaxError, BadZipFile):
        return False
    if path.stem == "who_pays":
        return names == _WHO_PAYS
    if path.stem == "regimes":
        return names == list(regimes.COLUMNS)
    return any(name_of(table) == path.stem and _are_columns_of(table, names) for table in tables)
