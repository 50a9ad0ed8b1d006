"""The one reader of tables: finds a layout's columns by name, and gives typed rows with their problems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from tpm_pipeline.contracts.codes import all_different
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse
from tpm_pipeline.contracts.table import all_finite

from . import cells
from .layout import Field, Layout, folded
from .recognition import recognise, why_not_used
from .sheets import SURPLUS, Sheet, frame_sheet, open_sheet

__all__ = ["Field", "Layout", "TableFile", "all_rows", "open_table", "read_frame", "repeats"]

_NUMERIC = ("number", "share", "integer")
_DATED = ("date", "time", "month")


@dataclass
class TableFile:
    layout: Layout
    sheet: Sheet
    label: str
    _mark: cells.DecimalMark = "unknown"
    _notes: list[str] = field(default_factory=list)
    _date_orders: dict[Field, cells.DateOrder] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """Complete once the blocks have been read."""
        doubts = [
            f"{self.label}: the dates in {f.title} could have the day or the month first. The day was taken "
            f"first, so {doubt}. If that is wrong, write them like 2025-02-26."
            for f, order in self._date_orders.items()
            if (doubt := order.doubt())
        ]
        return self.sheet.notes + self._notes + doubts

    def _positions(self) -> dict[Field, int]:
        header, found = self.sheet.header, self.layout.find(self.sheet.header)
        where = f"{self.label}, row {self.sheet.header_row}" if self.sheet.header_row else self.label
        others = [h.strip() for i, h in enumerate(header) if h.strip() and [i] not in found.values()]
        problems = [f"{where}: two columns are {f.title}. Keep one." for f in found if len(found[f]) > 1]
        for absent in (f for f in self.layout.fields if f not in found):
            near = [h for h in others if nearest(h, [absent.title]) or folded(h) == absent.name.split("_")[0]]
            if absent.required:
                mend = f"If '{near[0][:40]}' is meant, rename it." if near else "Add it."
                problems.append(f"{where}: the column {absent.title} is missing. {mend}")
            elif near and self.layout.by_people and absent.suggested:
                problems.append(f"{where}: unknown column '{near[0]}'. Did you mean '{absent.title}'?")
        refuse(problems)
        if others and self.layout.by_people:
            self._notes = [f"{self.label}: the column {', '.join(others)} is not used."]
        return {f: positions[0] for f, positions in found.items()}

    def blocks(self) -> Iterator[pl.DataFrame]:
        """The layout's columns, with `row`, `problem` and, for times, `repeated`. Blank rows are left out."""
        positions = self._positions()
        for block in self.sheet.blocks({i: f.kind in _NUMERIC for f, i in positions.items()}):
            raw = {f: self._cells(f, block[str(i)]) for f, i in positions.items()}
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

    def _cells(self, f: Field, column: pl.Series) -> pl.Series:
        """The column with its text tidied, and with null for each blank."""
        if column.null_count() == len(column):
            return column
        if column.dtype != pl.String:
            return column if f.required or all_finite(column) else column.fill_nan(None)
        distinct = (column.rle().struct.field("value") if f.kind == "time" else column).unique().drop_nulls()
        tidy = distinct
        if distinct.str.contains("[^ -~]|^ | $|  |^$").any():
            tidy = pl.select(cells.tidy(pl.lit(distinct))).to_series()
        if f.kind != "text":  # NA may well be somebody's name
            tidy = cells.without_null_markers(tidy, f.required)
        if f.kind in _DATED:
            self._date_orders.setdefault(f, cells.DateOrder()).see(tidy)
        return column if tidy.equals(distinct) else column.replace(distinct, tidy)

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


def open_table(
    path: Path, label: str, layouts: Sequence[Layout], notes: list[str] | None = None
) -> TableFile | None:
    """The file as the layout that identifies it, or None. A lone layout is always taken.

    A file with a damaged header fails when it is read. Where it is not plain why a file is not used, the
    reason is added to `notes`.
    """
    try:
        sheet = open_sheet(path, label, lambda row: max(len(layout.find(row)) for layout in layouts))
    except OSError as error:
        raise TpmError(f"{label}: cannot be read ({error.strerror}). Close it elsewhere.") from None
    if layout := layouts[0] if len(layouts) == 1 else recognise(sheet, label, layouts):
        return TableFile(layout, sheet, label)
    if notes is not None:
        notes += why_not_used(sheet, label, layouts)
    return None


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
