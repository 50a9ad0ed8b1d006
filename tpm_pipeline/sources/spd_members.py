"""The members of SPD case archives, and their tables as frames.

A month has thousands of members. Each is read as soon as it is inflated, while its text is still in the
processor's cache, and the text is then let go. A table becomes a frame once, for many members together.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from .spd_cells import CellReader, SectionCells
from .spd_columns import COLUMNS, SAMPLED, TEXT, TIME, Types
from .spd_text import Section, Text, check_count, check_has_columns, lacks

Table = list[tuple[Section, SectionCells]]


class Member:
    def __init__(self, inflate: Callable[[], Text], reader: CellReader) -> None:
        self._inflate, self.reader = inflate, reader
        text = inflate()
        self.where, self.first_line = text.where, text.first_line()
        self._headers, self._rows, self._declared_rows = text.headers, text.rows, text.declared_rows
        self.tables: dict[str, Table] = {}
        for table in (text.headers.keys() & COLUMNS.keys()) - SAMPLED:
            with suppress(TpmError):  # `table` reports a fault, if it is in something that is asked for
                self.tables[table] = self._read(text, table, COLUMNS[table])

    def _read(self, text: Text, table: str, types: Types) -> Table:
        return [(section, self.reader.read(text, section, types)) for section in text.sections(table)]

    def table(self, name: str, types: Types) -> Table:
        """One that was not read at first, because it is seldom wanted or has a fault, is inflated again."""
        return self.tables[name] if name in self.tables else self._read(self._inflate(), name, types)

    def has(self, table: str) -> bool:
        return table in self._headers

    def lacks(self, table: str, columns: Iterable[str]) -> list[str]:
        return lacks(self._headers, table, columns)

    def check_count(self) -> None:
        check_count(self.where, self._rows, self._declared_rows)


Numbered = Sequence[tuple[int, Member]]


class _Piece(NamedTuple):
    """A section, with the member that it is in and that member's number."""

    part: int
    member: Member
    section: Section
    cells: SectionCells


def _column(pieces: Sequence[_Piece], name: str, dtype: Any) -> pl.Series:
    """The column of sections that all have it."""
    if dtype not in (TEXT, TIME):
        numbers = [piece.cells.numbers[piece.cells.number_columns.index(name)] for piece in pieces]
        return pl.Series(name, np.concatenate(numbers)).cast(dtype)
    codes = np.concatenate([piece.cells.codes[piece.cells.name_columns.index(name)] for piece in pieces])
    reader = pieces[0].member.reader
    return (reader.times(codes) if dtype is TIME else reader.names(codes)).rename(name)


def _column_or_nulls(pieces: Sequence[_Piece], name: str, dtype: Any) -> pl.Series:
    columns = []
    for has_column, run in groupby(pieces, lambda piece: name in piece.section.header.places):
        if has_column:
            columns.append(_column(list(run), name, dtype))
        else:
            columns.append(pl.Series(name, dtype=dtype).clear(sum(piece.section.rows for piece in run)))
    return pl.concat(columns, rechunk=True)


def _whereabouts(pieces: Sequence[_Piece]) -> list[pl.Series]:
    counts = np.array([piece.section.rows for piece in pieces])
    parts = np.array([piece.part for piece in pieces], np.uint32)
    names = [piece.member.where for piece in pieces]
    sources = pl.Series(names, dtype=pl.Enum(list(dict.fromkeys(names))))
    first_rows = np.array([piece.section.first_row for piece in pieces])
    rows = np.repeat((first_rows - (np.cumsum(counts) - counts)).astype(np.int32), counts)
    rows += np.arange(len(rows), dtype=np.int32)
    return [
        pl.Series("part", np.repeat(parts, counts)),
        pl.Series("source", np.repeat(sources.to_physical().to_numpy(), counts)).cat.to(sources.dtype),
        pl.Series("row", rows),
    ]


def parse(
    members: Numbered, table: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> pl.DataFrame:
    """One table from many members, with each row's `part` (its member's number), `source` and `row`.

    `optional` names those of the columns that some releases lack.
    """
    types = {name: COLUMNS[table][name] for name in columns}
    pieces = [
        _Piece(part, member, section, cells)
        for part, member in members
        for section, cells in member.table(table, types)
    ]
    if not pieces:
        schema = {name: pl.Enum([]) if dtype is TIME else dtype for name, dtype in types.items()}
        return pl.DataFrame(schema=schema | {"part": pl.UInt32, "source": pl.String, "row": pl.Int32})
    required = [name for name in columns if name not in optional]
    for piece in pieces:
        check_has_columns(piece.member.where, piece.section, required)
    series = [_column_or_nulls(pieces, name, dtype) for name, dtype in types.items()]
    return pl.DataFrame(series + _whereabouts(pieces))


def _content(member: Member, table: str) -> object:
    """Something that is equal for two members only if the table is the same in both."""
    if not member.has(table):
        return None
    if table not in member.tables:
        return member
    return [id(cells) for _, cells in member.tables[table]]


def without_repeats(members: Sequence[Member], *tables: str) -> tuple[Numbered, list[int]]:
    """The members whose tables differ from the one before, numbered, and each member's number."""
    kept, numbers = [], []
    runs = groupby(members, lambda member: [_content(member, table) for table in tables])
    for number, (_, run) in enumerate(runs):
        alike = list(run)
        kept.append((number, alike[0]))
        numbers += [number] * len(alike)
    return kept, numbers
