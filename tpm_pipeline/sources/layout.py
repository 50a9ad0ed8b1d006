"""The columns of a kind of file, and how they are found in a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import polars as pl

from . import cells


@lru_cache(maxsize=4096)
def folded(header: str) -> str:
    """A name without its capitals, spaces and punctuation."""
    return re.sub(r"[\W_]", "", header).casefold()


@dataclass(frozen=True)
class Field:
    name: str
    kind: cells.Kind = "text"
    required: bool = True
    headers: tuple[str, ...] = ()
    """What files call the column, where that is not its name."""
    suggested: bool = True
    """Whether an unknown column with a similar name is taken for a misspelling of this one."""

    @cached_property
    def spellings(self) -> list[str]:
        return [folded(header) for header in self.headers or (self.name,)]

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
        plain = [folded(cell) for cell in header]
        distinct = set(plain)
        present = [f for f in self.fields if not distinct.isdisjoint(f.spellings)]
        return {f: [i for i, cell in enumerate(plain) if cell in f.spellings] for f in present}

    def missing(self, header: Sequence[str]) -> list[Field]:
        found = self.find(header)
        return [f for f in self.fields if f.required and f not in found]

    def empty(self) -> pl.DataFrame:
        """No rows, in the types that a file of this layout is read as."""
        types = {f.name: cells.TYPES[f.kind] for f in self.fields}
        return pl.DataFrame(schema={**types, "repeated": pl.Boolean, "row": pl.Int64, "source": pl.String})
