"""The text inside SPD case archives: members, and the tables in them.

A month has thousands of archives, so a table is parsed once for many archives together.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from . import limits

AGAIN = "Download the archive again."
_RUNS = re.compile(rb"(D+)|[^C\r\n]")
Types = Mapping[str, Any]


def _column_names(header: bytes) -> list[str]:
    return [name.strip() for name in header.decode(errors="replace").split(",")]


class Member:
    """A whole member, with the place of each of its tables."""

    def __init__(self, data: bytes, where: str) -> None:
        self.data, self.where = data, where
        end = len(data) - len(data[-200:]) + len(data[-200:].rstrip())
        last = data[data.rfind(b"\n", 0, end) + 1 : end]
        if not last.startswith(b"C,END OF REPORT,"):
            raise TpmError(f"{where}: truncated, for it does not end with END OF REPORT. {AGAIN}")
        codes = np.frombuffer(data, np.uint8, end)
        ends = codes == 10
        if end > limits.MEMBER_LINES and np.count_nonzero(ends) >= limits.MEMBER_LINES:
            raise TpmError(f"{where}: has more than the limit of {limits.MEMBER_LINES:,} rows. {AGAIN}")
        self._declared = last.rpartition(b",")[2].strip().decode(errors="replace")[:20]
        self._starts = np.concatenate([[0], ends.nonzero()[0] + 1])
        self.lines = len(self._starts)
        self._kinds = codes[self._starts].tobytes()
        """The first letter of each row."""
        self._tables: dict[bytes, list[tuple[int, int]]] = {}
        for table in re.finditer(b"I[^I]*", self._kinds):
            name = b"".join(self._line(table.start()).split(b",", 3)[2:3])
            self._tables.setdefault(name, []).append(table.span())

    def _line(self, line: int) -> bytes:
        return self.data[self._starts[line] : self._starts[line + 1]].rstrip(b"\r\n")

    def has(self, table: str) -> bool:
        return table.encode() in self._tables

    def lacks(self, table: str, columns: Iterable[str]) -> list[str]:
        """In words, the table if it is absent, or else each of these columns that it does not have."""
        if not self.has(table):
            return [f"the table {table}"]
        headers = [_column_names(self._line(head))[4:] for head, _ in self._tables[table.encode()]]
        absent = [name for name in columns if any(name not in header for header in headers)]
        return [f"the column {name} of {table}" for name in absent]

    def check_count(self) -> None:
        if self._declared != str(self.lines):
            raise TpmError(
                f"{self.where}, row {self.lines}: END OF REPORT counts {self._declared} rows, "
                f"so rows are missing or repeated. {AGAIN}"
            )

    def sections(self, table: str, optional: bool = False) -> list["Section"]:
        """The table's runs of data rows."""
        if not self.has(table) and not optional:
            raise TpmError(f"{self.where}: the table {table} is missing. {AGAIN}")
        found = []
        for head, following in self._tables.get(table.encode(), []):
            for run in _RUNS.finditer(self._kinds, head + 1, following):
                first, last = run.span()
                if not run[1]:
                    raise TpmError(f"{self.where}, row {first + 1}: not a row of {table}. {AGAIN}")
                text = self.data[self._starts[first] : self._starts[last]]
                found.append(Section(self.where, self._line(head), head + 1, text, first + 1, last - first))
        return found


@dataclass(frozen=True)
class Section:
    where: str
    header: bytes
    header_row: int
    text: bytes
    first_row: int
    rows: int

    @property
    def names(self) -> list[str]:
        return _column_names(self.header)

    def find_fault(self, types: Types) -> None:
        """Raise an error for the first row that is not as the header says."""
        names = self.names
        for number, line in enumerate(self.text.split(b"\n")[: self.rows], self.first_row):
            cells = line.decode(errors="replace").split(",")
            if len(cells) != len(names):
                what = f"has {len(cells)} cells where the header of {names[2]} has {len(names)}"
                raise TpmError(f"{self.where}, row {number}: {what}. {AGAIN}")
            for name, dtype in types.items():
                cell = cells[names.index(name, 4)].strip() if name in names[4:] else None
                if cell is not None and dtype != pl.String and not _is_number(cell, dtype):
                    raise TpmError(
                        f"{self.where}, row {number}: {name} '{cell[:30]}' is not a number. {AGAIN}"
                    )


def _is_number(cell: str, dtype: Any) -> bool:
    try:
        return "_" not in cell and bool(np.isfinite(float(cell) if dtype == pl.Float64 else int(cell)))
    except (ValueError, TypeError):
        return False


def _parse_alike(sections: Sequence[Section], types: Types, optional: Sequence[str]) -> pl.DataFrame:
    """Sections with the same header, as one frame."""
    first, names = sections[0], sections[0].names
    if missing := [name for name in types if name not in names[4:] and name not in optional]:
        what = f"the column {', '.join(missing)} is missing from {names[2]}"
        raise TpmError(f"{first.where}, row {first.header_row}: {what}. {AGAIN}")
    at = {name: names.index(name, 4) for name in types if name in names[4:]}
    text = b"".join(section.text for section in sections)
    rows = sum(section.rows for section in sections)
    schema = {str(i): pl.String for i in range(len(names))} | {str(i): types[name] for name, i in at.items()}

    def read(schema: Types) -> pl.DataFrame:
        options: Any = {"has_header": False, "quote_char": None, "encoding": "utf8-lossy"}
        raw = pl.read_csv(text, schema=schema, columns=sorted(at.values()), **options)
        stripped = raw.with_columns(pl.col(pl.String).str.strip_chars().fill_null(""))
        return stripped.select(pl.col(str(i)).cast(types[name]).alias(name) for name, i in at.items())

    try:
        try:
            frame = read(schema)
        except pl.exceptions.ComputeError:  # numbers padded on the right are read as text first
            frame = read(dict.fromkeys(schema, pl.String))
        commas = np.count_nonzero(np.frombuffer(text, np.uint8) == ord(","))
        finite = all(s.is_finite().all() for s in frame if s.dtype == pl.Float64)
        whole = commas == rows * (len(names) - 1) and frame.height == rows
        if whole and finite and not any(s.has_nulls() for s in frame):
            return frame
    except pl.exceptions.PolarsError:
        pass
    for section in sections:
        section.find_fault(types)
    raise TpmError(f"{first.where}: the table {names[2]} cannot be read. {AGAIN}")


def parse(
    members: Sequence[tuple[int, Member]], table: str, types: Types, optional: Sequence[str] = ()
) -> pl.DataFrame:
    """One table from many members, with each row's `part` (its member's number), `source` and `row`.

    `optional` names columns that some releases lack, or the table itself.
    """
    by_header: dict[bytes, list[tuple[int, Section]]] = {}
    for part, member in members:
        for section in member.sections(table, table in optional):
            by_header.setdefault(section.header, []).append((part, section))
    frames = [pl.DataFrame(schema={**types, "part": pl.UInt32, "source": pl.String, "row": pl.Int64})]
    for alike in by_header.values():
        sections = [section for _, section in alike]
        counts = np.array([section.rows for section in sections])
        which = np.repeat(np.arange(len(alike)), counts)
        shift = np.array([section.first_row for section in sections]) - (np.cumsum(counts) - counts)
        frames.append(
            _parse_alike(sections, types, optional).with_columns(
                part=pl.Series([part for part, _ in alike], dtype=pl.UInt32).gather(which),
                source=pl.Series([section.where for section in sections]).gather(which),
                row=pl.Series(np.arange(len(which)) + shift[which]),
            )
        )
    return pl.concat(frames, how="diagonal")


def distinct(members: Sequence[Member], *tables: str) -> tuple[list[tuple[int, Member]], list[int]]:
    """The members whose tables differ from the one before, numbered, and each member's number."""
    kept: list[tuple[int, Member]] = []
    numbers, previous = [], None
    for member in members:
        content = [
            [(section.header, section.text) for section in member.sections(table)]
            if member.has(table)
            else None
            for table in tables
        ]
        if content != previous:
            kept.append((len(kept), member))
        numbers.append(len(kept) - 1)
        previous = content
    return kept, numbers
