"""A row of a JADE file. A bad cell is recorded and reading goes on, so that all are reported at once."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

from tpm_pipeline.contracts.errors import nearest

_NOT_GIVEN = {"", "na", "default"}


class Names:
    """Names of one kind. Case is ignored, and the first spelling is kept."""

    def __init__(self, noun: str, listed_in: str, names: Iterable[str] = ()) -> None:
        self.noun = noun
        self.listed_in = listed_in
        self._spellings: dict[str, str] = {}
        for name in names:
            self.add(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._spellings.values())

    def add(self, name: str) -> str:
        return self._spellings.setdefault(name.upper(), name)

    def find(self, name: str) -> str | None:
        return self._spellings.get(name.upper())

    def unknown(self, name: str) -> str:
        """What to say of a name that is not one of these."""
        return f"the {self.noun} '{name}' is not in {self.listed_in}. Correct it, or add it there." + nearest(
            name, self
        )


@dataclass
class Row:
    """Cells by their headings in capitals. A bad number is read as NaN, which sets off no later check."""

    file: str
    position: int
    cells: dict[str, str]
    problems: list[str]

    def refuse(self, problem: str) -> None:
        self.problems.append(f"{self.file}, row {self.position}: {problem}")

    def text(self, column: str) -> str:
        return self.cells.get(column.upper(), "")

    def name(self, column: str) -> str:
        if not self.text(column):
            self.refuse(f"{column} is blank. Fill it in.")
        return self.text(column)

    def one_of(self, column: str, names: Names) -> str:
        """The known spelling of the cell's name; blank if it is unknown."""
        name = self.name(column)
        if name and not names.find(name):
            self.refuse(names.unknown(name))
        return names.find(name) or ""

    def number(self, column: str, least: float = 0, most: float = math.inf) -> float:
        text = self.text(column)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            shown = f"'{text}'" if text else "blank"
            self.refuse(f"{column} is {shown}. Write a plain number, such as 1234.5.")
        elif number < least:
            self.refuse(f"{column} is {text}. Make it {least:g} or more.")
        elif number > most:
            self.refuse(f"{column} is {text}. Make it {most:g} or less.")
        else:
            return number
        return math.nan

    def signed_number(self, column: str) -> float:
        return self.number(column, least=-math.inf)

    def number_if_given(self, column: str) -> float | None:
        return None if self.text(column).lower() in _NOT_GIVEN else self.number(column)

    def limit(self, column: str) -> float | None:
        """A number, or None for na. A blank may be a lost cell, so it is refused."""
        if not self.text(column):
            self.refuse(f"{column} is blank. Write a number, or na for no limit.")
        return self.number_if_given(column)

    def whole_number(self, column: str, least: float = 0, most: float = math.inf) -> int | None:
        number = self.number(column, least, most)
        if number.is_integer():
            return int(number)
        if not math.isnan(number):
            self.refuse(f"{column} is {self.text(column)}. Write a whole number.")
        return None


class Repeats:
    """Refuses a row that gives what an earlier one gave."""

    def __init__(self) -> None:
        self._first: dict[Hashable, Row] = {}

    def is_new(self, row: Row, what: str) -> bool:
        first = self._first.setdefault(what.upper(), row)
        if first is row:
            return True
        place = f"row {first.position}" if first.file == row.file else f"{first.file}, row {first.position}"
        row.refuse(f"{what} is also in {place}. Remove or correct one of them.")
        return False
