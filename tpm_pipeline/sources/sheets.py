"""A file as rows of text, whatever it was saved as: CSV in any common encoding, gzip, xlsx or Parquet."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from . import inflation, limits

BLOCK_BYTES = 24 * limits.MB
BLOCK_ROWS = 250_000
HEADER_ROWS = 30
SURPLUS = "(beyond the header)"

# Given the headers in a row, how many of them are known.
Score = Callable[[Sequence[str]], int]


@dataclass
class Sheet:
    """A table's header, and a way to read the rows below it a block at a time.

    `blocks(wanted)` takes column positions and whether each holds numbers. Its frames have those columns,
    named by position, with `row` and SURPLUS. A column of numbers comes as text unless all of it was plain.
    """

    header: list[str]
    header_row: int
    blocks: Callable[[dict[int, bool]], Iterator[pl.DataFrame]]
    separator: str = ","
    notes: list[str] = field(default_factory=list)


def open_sheet(path: Path, label: str, score: Score) -> Sheet:
    """The table under whichever of the file's first rows scores best as a header."""
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        return frame_sheet(path, label)
    if magic == b"PK\x03\x04":
        return _workbook(path, label, score)
    if magic == b"\xd0\xcf\x11\xe0":
        raise TpmError(f"{label}: an old or password-protected Excel file. Save it as .xlsx or .csv.")
    zipped = magic.startswith(inflation.MAGIC)
    if zipped:
        inflation.check_first_stretch(path, label)
    return _Text(path, label, zipped).sheet(score)


def _frame(rows: Sequence[tuple[int, Sequence[str]]], wanted: dict[int, bool], width: int) -> pl.DataFrame:
    rows = [(number, cells) for number, cells in rows if any(cell.strip() for cell in cells)]
    text = {str(i): [cells[i] if i < len(cells) else None for _, cells in rows] for i in wanted}
    text[SURPLUS] = ["".join(cells[width:]).strip() or None for _, cells in rows]
    numbers = pl.Series("row", [number for number, _ in rows], pl.Int64)
    return pl.DataFrame(text, dict.fromkeys(text, pl.String)).with_columns(numbers)


def _named(cells: Sequence[str]) -> list[str]:
    """A header, less the empty cells that spreadsheets leave after it."""
    return list(cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)])


def frame_sheet(source: Path | pl.DataFrame, label: str) -> Sheet:
    """A Parquet file, or a frame in memory."""
    damaged = TpmError(f"{label}: the Parquet file is truncated or damaged. Download or write it again.")
    failures = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError)
    try:
        scan = (
            pl.scan_parquet(source, glob=False, hive_partitioning=False)
            if isinstance(source, Path)
            else source.lazy()
        )
        types, height = scan.collect_schema(), scan.select(pl.len()).collect().item()
    except failures:
        raise damaged from None

    def cell(position: int, number: bool) -> pl.Expr:
        column, dtype = pl.nth(position), types.dtypes()[position]
        if number and dtype.is_numeric():
            return column.cast(pl.Float64)
        if dtype.is_float():  # bus 7 is the same bus whether it was stored as 7 or 7.0
            return column.cast(pl.String).str.strip_suffix(".0")
        return column.cast(pl.String)

    def blocks(wanted: dict[int, bool]) -> Iterator[pl.DataFrame]:
        for start in range(0, height, 2 * BLOCK_ROWS):
            rows = scan.slice(start, 2 * BLOCK_ROWS)
            try:
                block = rows.select(cell(i, number).alias(str(i)) for i, number in wanted.items()).collect()
            except failures:
                raise damaged from None
            numbers = pl.int_range(pl.len()) + start + 1
            yield block.with_columns(pl.lit(None, pl.String).alias(SURPLUS), row=numbers)

    return Sheet(types.names(), 0, blocks)


def _workbook(path: Path, label: str, score: Score) -> Sheet:
    import openpyxl  # slow to import, and most studies never need it

    limits.open_archive(path, label)

    def text(value: object) -> str:
        if isinstance(value, datetime):  # Excel's times are fractions of a day, so not exact
            return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return "" if value is None else str(value)

    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
            pages = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs declare fewer rows than they write
                pages[page.title] = [[text(v) for v in row] for row in page.iter_rows(values_only=True)]
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise TpmError(f"{label}: not a readable Excel workbook. Save it again as .xlsx or .csv.") from None
    scores = {
        (title, i): score(cells)
        for title, rows in pages.items()
        for i, cells in enumerate(rows[:HEADER_ROWS])
    }
    if not scores:
        return Sheet([], 1, lambda _: iter(()))
    title, at = max(scores, key=scores.__getitem__)
    rivals = sorted({name for (name, _), points in scores.items() if points == scores[title, at] > 1})
    if len(rivals) > 1:
        raise TpmError(f"{label}: the sheets {' and '.join(rivals)} both look like the table. Keep one.")
    header, body = _named(pages[title][at]), list(enumerate(pages[title][at + 1 :], at + 2))
    filled_sheets = [name for name, rows in pages.items() if rows]
    notes = [f"{label}: only the sheet '{title}' was read."] if len(filled_sheets) > 1 else []
    return Sheet(header, at + 1, lambda wanted: iter([_frame(body, wanted, len(header))]), notes=notes)


@dataclass
class _Text:
    path: Path
    label: str
    zipped: bool
    notes: list[str] = field(default_factory=list)

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        return inflation.open_gzip(self.path, self.label) if self.zipped else self.path.open("rb")

    def _chunks(self, size: int) -> Iterator[bytes]:
        """The file in chunks that end at line ends, with UTF-16 turned into UTF-8."""
        try:
            with self._open() as stream:
                start = stream.read(limits.LINE_BYTES)
            wide = wide_encoding(start)
            with self._open() as stream:
                if wide or b"\n" not in start:  # old Macs end lines with a return alone
                    text = io.TextIOWrapper(stream, wide or "latin-1")
                    while lines := text.read(size) + text.readline(limits.LINE_BYTES + 1):
                        yield lines.encode("utf-8" if wide else "latin-1")
                    return
                while data := self._whole_lines(stream, size):
                    yield data
        except (*inflation.DAMAGE, UnicodeError):
            raise TpmError(f"{self.label}: truncated or damaged. Download or save it again.") from None

    def _whole_lines(self, stream: IO[bytes], size: int) -> bytes:
        if self.zipped:
            return stream.read(size) + stream.readline(limits.LINE_BYTES + 1)
        start = stream.seek(size, io.SEEK_CUR) - size  # looking ahead spares a copy of the chunk
        size += len(stream.readline(limits.LINE_BYTES + 1))
        stream.seek(start)
        return stream.read(size)

    def _decode(self, data: bytes, lines_before: int) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError as error:
            row = lines_before + data.count(b"\n", 0, error.start) + 1
        if data.decode(errors="ignore").isascii() and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
            self.notes[:] = [f"{self.label}: not UTF-8, so it was read as Windows-1252."]
            return data.decode("cp1252")
        raise TpmError(f"{self.label}, row {row}: the text is in a mixed or unknown encoding. Save as UTF-8.")

    def sheet(self, score: Score) -> Sheet:
        start = next(self._chunks(2 * limits.LINE_BYTES), b"").removeprefix(codecs.BOM_UTF8)
        lines = [line.strip("\r") for line in start.decode(errors="replace").split("\n")[:HEADER_ROWS]]
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
        candidates = [
            (
                _named(next(csv.reader([line.replace("\r", " ")], delimiter=mark, skipinitialspace=True))),
                i,
                mark,
            )
            for i, line in enumerate(line[: limits.LINE_BYTES] for line in lines)
            for mark in (declared[1] if declared and declared[1] in ",;\t|" else ",;\t|")
        ]
        header, at, mark = max(candidates, key=lambda candidate: score(candidate[0]))
        return Sheet(header, at + 1, lambda w: self._blocks(w, len(header), at + 1, mark), mark, self.notes)

    def _blocks(self, wanted: dict[int, bool], width: int, skip: int, mark: str) -> Iterator[pl.DataFrame]:
        done = 0
        for data in self._chunks(BLOCK_BYTES):
            limits.check_line_lengths(data, self.label, done)
            if not done:
                data, done = b"".join(data.split(b"\n", skip)[skip:]), skip
            lines, is_ascii = _look_over(data)
            quick = _plain_block(data, wanted, width, lines) if is_ascii and mark == "," else None
            if quick is not None:
                yield quick.with_columns(row=pl.int_range(pl.len()) + done + 1)
            else:
                yield from self._careful_blocks(data, wanted, width, done, mark)
            done += lines

    def _careful_blocks(
        self, data: bytes, wanted: dict[int, bool], width: int, done: int, mark: str
    ) -> Iterator[pl.DataFrame]:
        text = io.StringIO(self._decode(data, done).rstrip("\x1a").replace("\r\r\n", "\n"), newline="")
        # The sentinel shows up a quote that is never closed, which would swallow every row after it.
        reader = csv.reader(chain(text, ["\0"]), delimiter=mark, skipinitialspace=True)

        def records() -> Iterator[tuple[int, list[str]]]:
            row = done + 1
            try:
                for cells in reader:
                    if cells == ["\0"] and not text.read(1):
                        return
                    if any("\0" in cell for cell in cells):
                        raise csv.Error
                    if any("\n" in cells[i] and mark in cells[i] for i in wanted if i < len(cells)):
                        raise csv.Error
                    yield row, cells
                    row = done + reader.line_num + 1
            except csv.Error:
                what = "a quote is not closed, or the row is not text"
                raise TpmError(f"{self.label}, row {row}: {what}. Correct the row.") from None

        rows = records()
        while block := list(islice(rows, BLOCK_ROWS)):
            yield _frame(block, wanted, width)


def _look_over(data: bytes) -> tuple[int, bool]:
    """The number of lines, and whether all is ASCII with no NUL. Several times as fast as the methods of bytes."""
    array, step = np.frombuffer(data, np.int8), 1 << 19
    pieces = (array[i : i + step] for i in range(0, len(array), step))
    by_piece = [(int(np.count_nonzero(piece == 10)), piece.min() > 0) for piece in pieces]
    return sum(lines for lines, _ in by_piece), all(plain for _, plain in by_piece)


def wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(start) >= 4 and start[1] == start[3] == 0 != start[0]:
        return "utf-16-le"
    return "utf-16-be" if len(start) >= 4 and start[0] == start[2] == 0 != start[1] else None


def _plain_block(data: bytes, wanted: dict[int, bool], width: int, lines: int) -> pl.DataFrame | None:
    """The quick way, for what a program wrote. None where the block needs a closer look."""
    if lines < 1000 or b', "' in data[:10_000]:
        return None
    types = {str(i): pl.Float64 if wanted.get(i) else pl.String for i in range(width)} | {SURPLUS: pl.String}
    try:
        block = pl.read_csv(
            data,
            has_header=False,
            missing_columns="insert",
            schema=types,
            columns=[*sorted(wanted), width],
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return block if block.height == lines + (not data.endswith(b"\n")) else None
