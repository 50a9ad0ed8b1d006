"""The one reader of tables: finds a layout's columns by name, and gives typed rows with their problems."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import all_different
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.contracts.table import all_finite

from . import cells
from .sheets import SURPLUS, Sheet, frame_sheet, open_sheet

_NUMERIC = ("number", "share", "integer")


@lru_cache(maxsize=4096)
def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header).casefold()


@dataclass(frozen=True)
class Field:
    name: str
    kind: cells.Kind = "text"
    required: bool = True
    headers: tuple[str, ...] = ()
    """What files call the column, where that is not its name."""

    @property
    def spellings(self) -> list[str]:
        return [_plain(header) for header in self.headers or (self.name,)]

    @property
    def title(self) -> str:
        return self.headers[0] if self.headers else self.name


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of one kind of file. In a file that people write, other columns are reported."""

    kind: str
    fields: Sequence[Field]
    name_hint: str = ""
    by_people: bool = False
    keep: pl.Expr | None = None
    """The rows worth keeping, where that is not all."""

    def find(self, header: Sequence[str]) -> dict[Field, list[int]]:
        plain = [_plain(cell) for cell in header]
        found = {f: [i for i, cell in enumerate(plain) if cell in f.spellings] for f in self.fields}
        return {f: positions for f, positions in found.items() if positions}

    def missing(self, header: Sequence[str]) -> list[Field]:
        found = self.find(header)
        return [f for f in self.fields if f.required and f not in found]

    def empty(self) -> pl.DataFrame:
        """No rows, in the types that a file of this layout is read as."""
        types = {f.name: cells.TYPES[f.kind] for f in self.fields}
        return pl.DataFrame(schema={**types, "repeated": pl.Boolean, "row": pl.Int64, "source": pl.String})


@dataclass
class TableFile:
    layout: Layout
    sheet: Sheet
    label: str
    _mark: cells.DecimalMark = "unknown"
    _notes: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        return self.sheet.notes + self._notes

    def _positions(self) -> dict[Field, int]:
        header, found = self.sheet.header, self.layout.find(self.sheet.header)
        where = f"{self.label}, row {self.sheet.header_row}" if self.sheet.header_row else self.label
        others = [h.strip() for i, h in enumerate(header) if h.strip() and [i] not in found.values()]
        problems = [f"{where}: two columns are {f.title}. Keep one." for f in found if len(found[f]) > 1]
        for absent in (f for f in self.layout.fields if f not in found):
            near = [h for h in others if nearest(h, [absent.title]) or _plain(h) == absent.name.split("_")[0]]
            if absent.required:
                mend = f"If '{near[0][:40]}' is meant, rename it." if near else "Add it."
                problems.append(f"{where}: the column {absent.title} is missing. {mend}")
            elif near and self.layout.by_people:
                problems.append(f"{where}: unknown column '{near[0]}'. Did you mean '{absent.title}'?")
        refuse(problems)
        if others and self.layout.by_people:
            self._notes = [f"{self.label}: the column {', '.join(others)} is not used."]
        return {f: positions[0] for f, positions in found.items()}

    def blocks(self) -> Iterator[pl.DataFrame]:
        """The layout's columns, with `row`, `problem` and, for times, `repeated`. Blank rows are left out."""
        positions = self._positions()
        for block in self.sheet.blocks({i: f.kind in _NUMERIC for f, i in positions.items()}):
            raw = {f: _tidied(block[str(i)], f.kind == "time") for f, i in positions.items()}
            text = [s for f, s in raw.items() if f.kind in _NUMERIC and s.dtype == pl.String]
            if text and self._mark == "unknown":
                self._mark = cells.decimal_mark(pl.concat([s.rename("") for s in text]))
            columns, faults = [block["row"]], []
            blank = pl.Series(dtype=pl.String).clear(block.height)
            for f in self.layout.fields:
                typed, fault = self._convert(f, raw.get(f, blank))
                columns += typed
                faults += fault
            if block[SURPLUS].null_count() < block.height:
                long = "there are more cells than headers. Put quotes around a value that holds a separator"
                faults.append(pl.when(block[SURPLUS].is_not_null()).then(pl.lit(long)))
            frame = pl.DataFrame(columns)
            if not faults:
                yield frame.with_columns(problem=pl.lit(None, pl.String))
                continue
            joined = pl.concat_str(faults, separator="; ", ignore_nulls=True)
            message = pl.format("{}, row {}: {}.", pl.lit(self.label), "row", joined)
            filled = pl.any_horizontal(s.is_not_null() for s in [*raw.values(), block[SURPLUS]])
            yield frame.with_columns(problem=pl.when(joined != "").then(message)).filter(filled)

    def _convert(self, f: Field, raw: pl.Series) -> tuple[list[pl.Series], list[pl.Expr]]:
        extra: list[pl.Series] = []
        mend = None
        if f.kind == "text":
            value = raw
        elif f.kind not in _NUMERIC:
            parsed = cells.by_value(raw, f.kind)
            value, mend = parsed["value"], parsed["mend"]
            extra = [parsed["repeated"]] if f.kind == "time" and f.required else []
        elif raw.null_count() == len(raw) or (raw.dtype != pl.String and all_finite(raw)):
            value = raw.cast(pl.Float64)
        else:
            mark = self._mark if raw.dtype == pl.String else "point"
            value, mend = cells.numbers(raw.cast(pl.String), mark, self.sheet.separator, f.kind == "share")
        faults = []
        if mend is not None and mend.null_count() < len(mend):
            shown = raw.cast(pl.String).str.slice(0, 40)
            faults.append(pl.format("{} '{}' {}", pl.lit(f.title), shown, mend))
        if f.kind == "integer":
            whole = value.cast(pl.Int64, strict=False)
            if (broken := whole.cast(pl.Float64).ne_missing(value)).any():
                faults.append(pl.when(broken).then(pl.lit(f"{f.title} is not a whole number. Correct it")))
            value = whole
        if f.required and raw.has_nulls():
            faults.append(pl.when(raw.is_null()).then(pl.lit(f"{f.title} is empty. Fill it in")))
        return [value.rename(f.name), *extra], faults


def _tidied(column: pl.Series, in_runs: bool) -> pl.Series:
    if column.dtype != pl.String or column.null_count() == len(column):
        return column
    distinct = (column.rle().struct.field("value") if in_runs else column).unique().drop_nulls()
    if not distinct.str.contains("[^ -~]|^ | $|  |^$").any():
        return column
    tidy = pl.select(cells.tidy(pl.lit(distinct))).to_series()
    return column if tidy.equals(distinct) else column.replace(distinct, tidy)


def open_table(path: Path, label: str, layouts: Sequence[Layout]) -> TableFile | None:
    """The file as the layout that its header fits, or None. One that nearly fits fails when it is read."""
    try:
        sheet = open_sheet(path, label, lambda row: max(len(layout.find(row)) for layout in layouts))
    except OSError as error:
        raise TpmError(f"{label}: cannot be read ({error.strerror}). Close it elsewhere.") from None

    def fit(layout: Layout) -> tuple[bool, bool, int]:
        named = bool(layout.name_hint) and _plain(layout.name_hint) in _plain(path.name)
        return not layout.missing(sheet.header), named, len(layout.find(sheet.header))

    best = max(layouts, key=fit)
    whole, named, _ = fit(best)
    nearly = len(best.missing(sheet.header)) == 1 and sum(f.required for f in best.fields) >= 4
    return TableFile(best, sheet, label) if whole or named or nearly or len(layouts) == 1 else None


def read_frame(rows: pl.DataFrame, label: str, layout: Layout) -> pl.DataFrame:
    """A frame in memory, read as a file of the layout would be."""
    return all_rows(TableFile(layout, frame_sheet(rows, label), label))


def all_rows(file: TableFile) -> pl.DataFrame:
    blocks, label = list(file.blocks()), file.label
    refuse(
        [text for block in blocks for text in block["problem"].drop_nulls()]
        if blocks
        else [f"{label} has no rows."]
    )
    return pl.concat(blocks).drop("problem").with_columns(source=pl.lit(label))


def repeats(rows: pl.DataFrame, keys: Sequence[str], what: str) -> list[str]:
    """A problem for each row whose keys an earlier row has. `rows` has `source` and `row`."""
    if all_different(rows, keys):
        return []
    first = rows.with_columns(pl.col("source", "row").first().over(keys).name.prefix("first_"))
    again = first.filter(~pl.struct(keys).is_first_distinct()).head(10)
    return [
        f"{r['source']}, row {r['row']}: {what.format(**r)} is a duplicate of "
        f"{'' if r['first_source'] == r['source'] else r['first_source'] + ', '}row {r['first_row']}. Keep one."
        for r in again.iter_rows(named=True)
    ]
