"""Reading the cells of SPD tables: numbers as floats, and names as numbers that many members share.

spd_splitting is imported where it is used: numba is slow to import, and most commands read no case.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import occurring, translated
from tpm_pipeline.contracts.errors import TpmError

from .spd_columns import NUMBER, WHOLE, Types
from .spd_text import AGAIN, Header, Section, Text

if TYPE_CHECKING:
    from .spd_splitting import Names

_FIRST_ROOM = 1 << 15  # names; a national grid has about half as many
_ROOM_FOR_A_NAME = 64  # characters
_NO_CATEGORY = np.iinfo(np.uint32).max
_MOST_WHOLE = 2**53


class SectionCells(NamedTuple):
    """Those of one section. The arrays have a row for each of these columns."""

    name_columns: list[str]
    codes: np.ndarray
    number_columns: list[str]
    numbers: np.ndarray


def _number(cell: str, whole: bool) -> float | None:
    try:
        value = float(int(cell) if whole else cell)
    except (ValueError, OverflowError):
        return None
    is_sound = math.isfinite(value) and cell.isascii() and "_" not in cell
    return value if is_sound and not (whole and abs(value) >= _MOST_WHOLE) else None


def _read_unusual_numbers(text: Text, section: Section, types: Types, cells: SectionCells, rows: int) -> None:
    """Those that the compiled code left as NaN in the first rows: with an exponent, say, or not numbers at all."""
    for i in np.flatnonzero(np.isnan(cells.numbers[:, :rows]).any(axis=0)).tolist():
        row = section.first_row + i
        written = text.cells(section, row)
        for column, name in enumerate(cells.number_columns):
            cell = written[section.header.places[name]]
            if (value := _number(cell, types[name] is WHOLE)) is None:
                raise TpmError(f"{text.where}, row {row}: {name} '{cell[:30]}' is not a number. {AGAIN}")
            cells.numbers[column, i] = value


class _Plan:
    """How the rows under one header are split."""

    def __init__(self, header: Header, types: Types) -> None:
        from .spd_splitting import Wanted

        columns = [name for name in types if name in header.places]
        self.number_columns = [name for name in columns if types[name] in (NUMBER, WHOLE)]
        self.name_columns = [name for name in columns if name not in self.number_columns]
        self.wanted = Wanted(
            header.width,
            name_places=np.array([header.places[name] for name in self.name_columns], np.uint64),
            number_places=np.array([header.places[name] for name in self.number_columns], np.uint64),
            is_whole=np.array([types[name] is WHOLE for name in self.number_columns], bool),
            cell_starts=np.empty(header.width + 1, np.uint64),
        )
        self.last_text = memoryview(b"")
        self.last_cells: SectionCells | None = None

    def blank_cells(self, rows: int) -> SectionCells:
        codes = np.empty((len(self.name_columns), rows), np.uint32)
        return SectionCells(
            self.name_columns, codes, self.number_columns, np.empty((len(self.number_columns), rows))
        )


class CellReader:
    """For one thread, and the archives that are read together."""

    def __init__(self) -> None:
        self._category_of_code = np.empty(0, np.uint32)
        self._categories: list[pl.Series] = []
        """Polars forgets its categories once no column has them."""
        self._plans: dict[tuple, _Plan] = {}

    @cached_property
    def _names(self) -> "Names":
        from .spd_splitting import no_names

        return no_names(_FIRST_ROOM, _FIRST_ROOM * _ROOM_FOR_A_NAME)

    def read(self, text: Text, section: Section, types: Types) -> SectionCells:
        """The columns that the section has. If it repeats the last of its kind, these are the very same cells."""
        header = section.header
        key = (header, *types)
        if key not in self._plans:
            self._plans[key] = _Plan(header, types)
        plan, starts = self._plans[key], text.starts_of(section)
        rows = memoryview(text.data)[starts[0] : starts[-1]]
        # startswith, because comparing two memoryviews takes a hundred times as long.
        is_repeat = len(rows) == len(plan.last_text) and text.data.startswith(plan.last_text, starts[0])
        if plan.last_cells is None or not is_repeat:
            plan.last_cells = self._split(text, section, types, plan)
            plan.last_text = rows
        return plan.last_cells

    def _split(self, text: Text, section: Section, types: Types, plan: _Plan) -> SectionCells:
        from .spd_splitting import split_rows

        cells, starts = plan.blank_cells(section.rows), text.starts_of(section)
        while True:
            done = split_rows(text.characters, starts, plan.wanted, self._names, cells.codes, cells.numbers)
            if math.isnan(cells.numbers[:, :done].sum()):
                _read_unusual_numbers(text, section, types, cells, done)
            if done == section.rows:
                return cells
            text.cells(section, section.first_row + done)  # raises, unless the row is sound and room ran out
            self._double_the_room()

    def _double_the_room(self) -> None:
        """The names are read again, in order, as the rows of a table of one column."""
        from .spd_splitting import no_names, split_rows

        old, count = self._names, self._names.used[0]
        self._names = no_names(2 * len(old.start), 2 * len(old.text))
        plan = _Plan(Header("", 1, {"name": 0}), {"name": pl.String})
        cells, starts = plan.blank_cells(count), old.start[: count + 1].astype(np.int64)
        split_rows(old.text, starts, plan.wanted, self._names, cells.codes, cells.numbers)

    def _decoded(self, codes: np.ndarray) -> pl.Series:
        """The text that each code stands for, without its padding."""
        text, start = self._names.text.data, self._names.start
        spans = zip(start[codes].tolist(), start[codes + 1].tolist(), strict=True)
        characters = b"".join([text[first:end] for first, end in spans])
        return pl.Series(
            characters.decode(errors="replace").split("\n")[:-1], dtype=pl.String
        ).str.strip_chars()

    def names(self, codes: np.ndarray) -> pl.Series:
        """A column of codes as categories. Each name is decoded once, when it is first asked for."""
        more = np.full(self._names.used[0] - len(self._category_of_code), _NO_CATEGORY, np.uint32)
        self._category_of_code = np.append(self._category_of_code, more)
        used = occurring(codes)
        if len(new := used[self._category_of_code[used] == _NO_CATEGORY]):
            self._categories.append(self._decoded(new).cast(pl.Categorical))
            self._category_of_code[new] = self._categories[-1].to_physical().to_numpy()
        return pl.Series(translated(codes, self._category_of_code)).cat.to(pl.Categorical)

    def times(self, codes: np.ndarray) -> pl.Series:
        """A column of codes as an Enum of its own few values."""
        used = occurring(codes)
        texts = self._decoded(used)
        times = texts.cast(pl.Enum(texts.unique(maintain_order=True)))
        category_of_code = np.zeros(self._names.used[0], times.to_physical().to_numpy().dtype)
        category_of_code[used] = times.to_physical().to_numpy()
        return pl.Series(translated(codes, category_of_code)).cat.to(times.dtype)
