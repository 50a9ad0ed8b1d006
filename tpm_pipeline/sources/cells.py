"""Text as people and spreadsheets write it, turned into numbers, dates and names."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, NZ, local_instant

Kind = Literal["text", "number", "share", "integer", "flag", "date", "time", "month"]
DecimalMark = Literal["point", "comma", "unknown"]
TYPES: dict[Kind, Any] = {
    "text": pl.String,
    "number": pl.Float64,
    "share": pl.Float64,
    "integer": pl.Int64,
    "flag": pl.Boolean,
    "date": pl.Date,
    "time": INSTANT,
    "month": pl.String,
}

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name: number for number, full in enumerate(_MONTH_NAMES.split(), 1) for name in (full, full[:3])
} | {"sept": 9}
_DATE_TIME = re.compile(
    r"(?P<a>\d{1,4})[-/. ](?P<month>\d{1,2}|[a-z]{3,9})[-/. ](?P<b>\d{1,4})"
    r"(?:[t ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)? ?(?P<half>[ap])?(?:\.?m\.?)?)?"
)
_YEAR_LAST = r"^(\d\d?)[-/. ](\d\d?)[-/. ]\d\d"
_SERIAL = re.compile(r"(\d{5})(?:[.,](\d+))?")
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_SERIAL_DAYS = range(18_264, 73_416)  # 1950 to 2100
_NULL_MARKERS = [
    "null",
    "(null)",
    "n/a",
    "na",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "none",
    "nat",
    "\\n",
    "(blank)",
]
_FLAGS = dict.fromkeys(["true", "yes", "y", "1"], True) | dict.fromkeys(["false", "no", "n", "0"], False)
_NUMBER = r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:G\d{3})+)(?:D\d*)?|D\d+)(?:[eE][+-]?\d+)?$"
_POINT = _NUMBER.replace("G", "[, ']").replace("D", r"\.")
_COMMA = _NUMBER.replace("G", "[. ']").replace("D", ",")


def tidy(text: pl.Expr) -> pl.Expr:
    """One spelling of a name: composed macrons, single spaces, and null for blank."""
    spaced = text.str.normalize("NFC").str.replace_all("[\u200b\ufeff]", "").str.replace_all(r"\s+", " ")
    return spaced.str.strip_chars().replace("", None)


def without_null_markers(text: pl.Series, required: bool) -> pl.Series:
    """Null for what databases, spreadsheets and R write in an empty cell.

    NaN can also be a sum gone wrong, so where a value is required it is kept, for the error to show it.
    """
    is_marker = text.str.to_lowercase().is_in(_NULL_MARKERS if required else [*_NULL_MARKERS, "nan"])
    return text.set(is_marker.fill_null(False), None) if is_marker.any() else text


def _bare(text: pl.Expr) -> pl.Expr:
    """A number without its currency and percent signs, and with an accountant's minus in front."""
    unsigned = text.str.replace(r"(?i)(NZ\$|NZD|[$€£%]) ?", "").str.replace("[−–]", "-").str.strip_chars()
    signed = unsigned.str.replace(r"^\( ?(.*?) ?\)$", "-$1").str.replace(r"^([\d.,]+)-$", "-$1")
    return pl.when(text.str.contains(r"^\$ ?-$")).then(pl.lit("0")).otherwise(signed)


def decimal_mark(values: pl.Series) -> DecimalMark:
    """The mark that the values show beyond doubt. Where they show both, the commoner one."""
    bare = _bare(pl.lit(values.drop_nulls().unique()))
    point, comma = bare.str.contains(_POINT), bare.str.contains(_COMMA)
    points, commas = pl.select(points=(point & ~comma).sum(), commas=(comma & ~point).sum()).row(0)
    return "unknown" if points == commas == 0 else "comma" if commas > points else "point"


def _read_both_ways(text: pl.Series) -> pl.DataFrame:
    """Each `cell`, its `bare` number, and that number read `as_point` and `as_comma`."""
    bare = pl.col("bare")
    with_point = bare.str.replace_all("[, ']", "").cast(pl.Float64, strict=False)
    with_comma = bare.str.replace_all("[. ']", "").str.replace(",", ".").cast(pl.Float64, strict=False)
    cells = text.to_frame("cell").with_columns(bare=_bare(pl.col("cell")))
    return cells.with_columns(
        as_point=pl.when(bare.str.contains(_POINT)).then(with_point),
        as_comma=pl.when(bare.str.contains(_COMMA)).then(with_comma),
    )


def numbers(text: pl.Series, mark: DecimalMark, separator: str, share: bool) -> tuple[pl.Series, pl.Series]:
    """The values, and what is wrong with each that has none."""
    cell, as_point, as_comma = pl.col("cell"), pl.col("as_point"), pl.col("as_comma")
    percent = cell.str.ends_with("%")
    # 1,234 and 1.234 can each be read two ways. The file's other numbers decide, or else its separator.
    has_comma = pl.col("bare").str.contains(",", literal=True)
    doubt = {
        "point": pl.lit(False),
        "comma": ~has_comma & (separator != ";"),
        "unknown": pl.lit(separator == ";") | (has_comma & (separator != ",")),
    }[mark] & (as_point != as_comma).fill_null(False)
    value, other = (as_comma, as_point) if mark == "comma" else (as_point, as_comma)
    mend = (
        pl.when(cell.is_null())
        .then(None)
        .when(doubt)
        .then(pl.lit("could have a decimal mark or a thousands separator. Write it without the separator"))
        .when(value.is_null() & other.is_not_null())
        .then(pl.lit("has another decimal mark than the file's other numbers. Use one mark throughout"))
        .when(value.is_null() | ~value.is_finite() | (percent & (not share)))
        .then(pl.lit("is not a number. Write it like 1234.5"))
    )
    parsed = _read_both_ways(text).select(
        value=pl.when(mend.is_null()).then(pl.when(percent).then(value / 100).otherwise(value)), mend=mend
    )
    return parsed["value"], parsed["mend"]


@dataclass
class DateOrder:
    """Whether a column's dates show that the day comes first, as it is always taken to."""

    shown: bool = False
    example: str | None = None
    """A date that would be another with the month first."""

    def see(self, dates: pl.Series) -> None:
        if self.shown:
            return
        day, month = (dates.str.extract(_YEAR_LAST, group).cast(pl.Int64, strict=False) for group in (1, 2))
        self.shown = (day > 12).any() or (month > 12).any()  # the second is an error in its own right
        differing = dates.filter((day != month) & (day > 0) & (month > 0))
        if self.example is None and len(differing):
            self.example = differing.sort()[0]

    def doubt(self) -> str | None:
        """How the example was read, if nothing showed the order."""
        if self.shown or self.example is None:
            return None
        day, month = map(int, re.split(r"\D", self.example)[:2])
        return f"{self.example} is {day} {_MONTH_NAMES.split()[month - 1].title()}"


def _from_serial(days: int, decimals: str) -> datetime:
    """Excel's count of days. Its decimals are rounded, so 45444.5208 is 12:30 and not 12:29:57."""
    seconds = float(f"0.{decimals}") * 86_400
    rounding = 86_400 * 0.5 * 10.0 ** -len(decimals) if len(decimals) >= 3 else 0
    step = next((step for step in (300, 60) if abs(seconds - round(seconds / step) * step) <= rounding), 1)
    return _SERIAL_ORIGIN + timedelta(days=days, seconds=round(seconds / step) * step)


def _date_time(text: str) -> datetime:
    serial = _SERIAL.fullmatch(text)
    if serial and int(serial[1]) in _SERIAL_DAYS:
        return _from_serial(int(serial[1]), serial[2] or "")
    found = _DATE_TIME.fullmatch(text.lower())
    try:
        if not found:
            return datetime.fromisoformat(text)
        year, day = (found["a"], found["b"]) if len(found["a"]) == 4 else (found["b"], found["a"])
        hour = int(found["hour"] or 0)
        if len(year) not in (2, 4) or (found["half"] and hour > 12):
            raise ValueError
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "p")
        month = _MONTHS.get(found["month"]) or int(found["month"])
        clock = (hour, int(found["minute"] or 0), int(found["second"] or 0))
        return datetime(int(year) + 2000 * (len(year) == 2), month, int(day), *clock)
    except ValueError:
        raise ValueError("is not a date. Write it like 2025-02-26 11:30, or with the day first") from None


def _second_pass(text: str) -> datetime:
    first_pass, repeated = instant(text.replace(";", ":"))
    if not repeated:
        raise ValueError("has a semicolon, which marks only the hour that April repeats. Write a colon")
    return first_pass + timedelta(hours=1)


@lru_cache(maxsize=4096)
def instant(text: str) -> tuple[datetime, bool]:
    """The earliest instant that the text can mean, and whether it falls in April's repeated hour.

    SPD and vSPD write that hour's second pass with a semicolon, as in 02;30, which leaves no doubt.
    """
    if ";" in text:
        return _second_pass(text), False
    moment = _date_time(text)
    if not 1900 < moment.year < 2200:
        raise ValueError("has an unlikely year. Correct it")
    if moment.tzinfo:
        return moment.astimezone(UTC), False
    try:
        return local_instant(moment)
    except ValueError as error:
        raise ValueError(f"{error}. Correct it, or give times an offset such as +00:00") from None


def _day(text: str) -> date:
    moment = _date_time(text)
    if moment.time() != time():
        raise ValueError("has a time of day. Give the date alone")
    return (moment.astimezone(NZ) if moment.tzinfo else moment).date()


def _month(text: str) -> str:
    """From 2025-02, 202502, Feb-25, February 2025 or any day in the month."""
    if _SERIAL.fullmatch(text):
        return f"{_date_time(text):%Y-%m}"
    if re.fullmatch(r"20\d{4}", text):
        text = f"{text[:4]}-{text[4:]}"
    if re.fullmatch(r"\d{4}[-/]\d\d?", text):
        text = f"{text}-01"
    elif re.fullmatch(r"\w+[-/ ]\d+", text):
        text = f"01-{text}"
    return f"{_day(text):%Y-%m}"


def _flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise ValueError("is neither yes nor no. Write one of them")
    return _FLAGS[text.lower()]


_BY_VALUE: dict[Kind, tuple[Callable[[str], tuple[Any, ...]], dict[str, Any]]] = {
    "time": (instant, {"value": INSTANT, "repeated": pl.Boolean}),
    "date": (lambda text: (_day(text),), {"value": pl.Date}),
    "month": (lambda text: (_month(text),), {"value": pl.String}),
    "flag": (lambda text: (_flag(text),), {"value": pl.Boolean}),
}


def by_value(text: pl.Series, kind: Kind) -> pl.DataFrame:
    """Times, dates or flags as `value`, with `mend` where there is none. Each distinct text is read once."""
    parse, types = _BY_VALUE[kind]
    runs, rows = text.rle().struct.unnest(), []
    for cell in runs["value"].drop_nulls().unique():
        try:
            rows.append((cell, *parse(cell), None))
        except ValueError as error:
            rows.append((cell, *[None] * len(types), str(error)))
    known = pl.DataFrame(rows, {"cell": pl.String, **types, "mend": pl.String}, orient="row")
    parsed = runs.select(cell="value").join(known, on="cell", how="left", maintain_order="left").drop("cell")
    run = pl.Series(np.repeat(np.arange(runs.height, dtype=np.uint32), runs["len"].to_numpy()))
    return pl.DataFrame(
        column.gather(run) if column.null_count() < runs.height else column.clear(len(run))
        for column in parsed
    )
