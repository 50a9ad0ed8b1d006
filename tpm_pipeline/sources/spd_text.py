"""The text of a member of an SPD case archive, and where its tables are.

A row that starts with I is a table's header, one with D is data, and one with C is a comment.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.errors import TpmError

from . import limits

AGAIN = "Download the archive again."
_HEADER, _DATA = b"ID"
_PASSED_OVER = b"C\r\n"
_SHORT_ROW = 48  # characters; if the mean row is shorter still, the rows are looked for twice
_FIRST_COLUMN = 4  # after the row's letter, and the table's group, name and version


@dataclass(frozen=True, eq=False)
class Header:
    table: str
    width: int
    places: dict[str, int]
    """Where each column is in a row."""


@lru_cache(maxsize=1024)
def _header(line: bytes) -> Header:
    names = [name.strip() for name in line.decode(errors="replace").split(",")]
    places = {name: names.index(name, _FIRST_COLUMN) for name in names[_FIRST_COLUMN:]}
    return Header(names[2] if len(names) > 2 else "", len(names), places)


class Section(NamedTuple):
    """A run of a table's data rows. Rows are counted from 1, as an editor shows them."""

    header: Header
    header_row: int
    first_row: int
    rows: int


def lacks(headers: dict[str, list[Header]], table: str, columns: Iterable[str]) -> list[str]:
    """In words, the table if it is absent, or else each of these columns that it does not have."""
    if table not in headers:
        return [f"the table {table}"]
    absent = [name for name in columns for header in headers[table] if name not in header.places]
    return [f"the column {name} of {table}" for name in dict.fromkeys(absent)]


def check_has_columns(where: str, section: Section, columns: Iterable[str]) -> None:
    if missing := [name for name in columns if name not in section.header.places]:
        what = f"the column {', '.join(missing)} is missing from {section.header.table}"
        raise TpmError(f"{where}, row {section.header_row}: {what}. {AGAIN}")


def check_count(where: str, rows: int, declared_rows: str) -> None:
    if declared_rows != str(rows):
        what = f"END OF REPORT counts {declared_rows} rows, so rows are missing or repeated"
        raise TpmError(f"{where}, row {rows}: {what}. {AGAIN}")


class Text:
    def __init__(self, data: bytes | bytearray, where: str) -> None:
        self.data, self.where = data, where
        end = len(data) - len(data[-200:]) + len(data[-200:].rstrip())
        last = data[data.rfind(b"\n", 0, end) + 1 : end]
        if not last.startswith(b"C,END OF REPORT,"):
            raise TpmError(f"{where}: truncated, for it does not end with END OF REPORT. {AGAIN}")
        self.declared_rows = last.rpartition(b",")[2].strip().decode(errors="replace")[:20]
        self.characters = np.frombuffer(data, np.uint8, end)
        self._starts = self._row_starts()
        self.rows = len(self._starts)
        self.headers: dict[str, list[Header]] = {}
        self._sections: dict[str, list[Section]] = {}
        self._stray_rows: dict[str, int] = {}
        """For each table that has one, the first row under it that is not of the format."""
        self._find_tables()

    def _find_tables(self) -> None:
        from .spd_splitting import find_runs

        first_rows = np.empty(self.rows, np.int64)
        runs = first_rows[: find_runs(self.characters, self._starts, first_rows)].tolist()
        header, header_row = None, 0
        for first, end in pairwise(runs):  # the last row is END OF REPORT
            letter = self.data[self._starts[first]]
            if letter == _HEADER:
                header, header_row = _header(self._line(first)), first + 1
                self.headers.setdefault(header.table, []).append(header)
            elif header and letter == _DATA:
                section = Section(header, header_row, first + 1, end - first)
                self._sections.setdefault(header.table, []).append(section)
            elif header and letter not in _PASSED_OVER:
                self._stray_rows.setdefault(header.table, first + 1)

    def _row_starts(self) -> np.ndarray:
        from .spd_splitting import find_rows  # numba is slow to import, and most commands read no case

        starts = np.empty(len(self.characters) // _SHORT_ROW + 1, np.int64)
        rows = find_rows(self.characters, starts)
        if rows > limits.MEMBER_LINES:
            raise TpmError(f"{self.where}: has more than the limit of {limits.MEMBER_LINES:,} rows. {AGAIN}")
        if rows > len(starts):
            starts = np.empty(rows, np.int64)
            find_rows(self.characters, starts)
        return starts[:rows]

    def _line(self, index: int) -> bytes:
        return bytes(self.data[self._starts[index] : self._starts[index + 1]])

    def first_line(self) -> bytes:
        return bytes(self.data[:300].partition(b"\n")[0])

    def sections(self, table: str) -> list[Section]:
        if table not in self.headers:
            raise TpmError(f"{self.where}: the table {table} is missing. {AGAIN}")
        if row := self._stray_rows.get(table):
            raise TpmError(f"{self.where}, row {row}: not a row of {table}. {AGAIN}")
        return self._sections.get(table, [])

    def starts_of(self, section: Section) -> np.ndarray:
        """Where each of the section's rows starts, and then where the last one ends."""
        return self._starts[section.first_row - 1 : section.first_row + section.rows]

    def cells(self, section: Section, row: int) -> list[str]:
        cells = [cell.strip() for cell in self._line(row - 1).decode(errors="replace").split(",")]
        header = section.header
        if len(cells) != header.width:
            what = f"has {len(cells)} cells where the header of {header.table} has {header.width}"
            raise TpmError(f"{self.where}, row {row}: {what}. {AGAIN}")
        return cells
