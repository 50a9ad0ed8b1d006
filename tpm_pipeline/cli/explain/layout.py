"""Working that can be redone with a calculator: enough digits, and no number broken at the end of a line."""

import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len

from .. import terminal

WIDTH = 80
_GAP = "  "
_LONG_NAME = 40
_FEWEST_DIGITS, _MOST_DIGITS = 7, 14
_MOST_DECIMALS = 16


@dataclass(frozen=True)
class Digits:
    """Writes figures with as many significant digits as it takes to get a sum of `at_stake` to the cent."""

    at_stake: float = 0

    def _decimals(self, largest: float) -> int:
        of_cents = len(f"{100 * abs(self.at_stake):.0f}")
        significant = min(max(of_cents + 2, _FEWEST_DIGITS), _MOST_DIGITS)
        before_point = math.floor(math.log10(largest)) + 1 if largest else 1
        return min(significant - before_point, _MOST_DECIMALS)

    def column(self, values: Iterable[float], least: int = 0) -> list[str]:
        """All to the same decimal place, and to `least` places even if those are zeros."""
        values = list(values)
        decimals = max(self._decimals(max(map(abs, values), default=0)), least)
        while decimals > least and all(f"{value:.{decimals}f}".endswith("0") for value in values):
            decimals -= 1
        return [f"{value:z,.{decimals}f}" for value in values]

    def of(self, value: float, least: int = 0) -> str:
        return self.column([value], least)[0]

    def percents(self, shares: Iterable[float], least: int = 6) -> list[str]:
        """Shares of a whole need the decimal places that the whole does, however small they are."""
        nearly_whole = 99  # it sets the column's decimal places, and is then left out
        _, *texts = self.column([nearly_whole, *(100 * share for share in shares)], least)
        return [f"{text}%" for text in texts]

    def percent(self, share: float, least: int = 6) -> str:
        return self.percents([share], least)[0]


def with_total(values: Iterable[float]) -> list[float]:
    values = list(values)
    return [*values, math.fsum(values)]


def _terminal_width() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def say(text: str = "", style: str = "") -> None:
    """On a terminal, lines break between words. A pipe gets them whole."""
    width = _terminal_width()
    for line in text.split("\n"):
        if width and len(line) > width:
            indent = "    " if line.startswith(" ") else ""
            line = textwrap.fill(
                line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
            )
        terminal.say(line, style)


def _padding(text: str, width: int) -> str:
    return " " * (width - cell_len(text))


def _widest(texts: Iterable[str], room: int) -> int:
    """The width of the widest of those that fit."""
    return max((width for width in map(cell_len, texts) if width <= room), default=0)


def _labels(names: Sequence[Sequence[str]]) -> list[str]:
    """Each row's names as one text, lined up in columns. A long name does not push out those of other rows."""
    widths = [_widest(column, _LONG_NAME) for column in zip(*names, strict=True)]
    return [
        _GAP.join(name + _padding(name, width) for name, width in zip(row, widths, strict=True)).rstrip()
        for row in names
    ]


def _width_of(heading: str, cells: Sequence[str]) -> int:
    return max(map(len, [*heading.split(), *cells]))


def _show(labels: list[str], headings: Sequence[str], columns: Sequence[Sequence[str]]) -> None:
    """The first of the labels is their heading."""
    widths = [_width_of(heading, cells) for heading, cells in zip(headings, columns, strict=True)]
    room = WIDTH - 1 - sum(width + len(_GAP) for width in widths)
    if room < cell_len(labels[0]) and len(columns) > 1:
        half = len(columns) // 2
        _show(labels, headings[:half], columns[:half])
        _show(labels, headings[half:], columns[half:])
        return
    label_width = _widest(labels, room)
    whole_headings = [max(width, len(heading)) for width, heading in zip(widths, headings, strict=True)]
    if sum(whole_headings) - sum(widths) <= room - label_width:
        widths = whole_headings

    def show_row(label: str, cells: Iterable[str]) -> None:
        if cell_len(label) > label_width:
            say(f" {label}")
            label = ""
        figures = "".join(_GAP + cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        terminal.say(f" {label}{_padding(label, label_width)}{figures}".rstrip())

    wrapped = [textwrap.wrap(heading, width) for heading, width in zip(headings, widths, strict=True)]
    last_line, *earlier_lines = zip_longest(*map(reversed, wrapped), fillvalue="")
    for line in reversed(earlier_lines):
        show_row("", line)
    show_row(labels[0], last_line)
    terminal.say(" " + "─" * (label_width + sum(width + len(_GAP) for width in widths)))
    for label, *cells in zip(labels[1:], *columns, strict=True):
        show_row(label, cells)


def table(names: dict[str, Sequence[str]], figures: dict[str, Sequence[str]]) -> None:
    """Columns of names and then of figures, by heading, in WIDTH characters.

    Names that do not fit go on a line above their figures, and figures that do not fit in a second table.
    """
    rows = list(zip(*names.values(), strict=True))
    if rows:
        _show(_labels([list(names), *rows]), list(figures), list(figures.values()))
