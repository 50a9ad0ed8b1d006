"""A JADE folder: its files, which of them have been read, and what is to be said of them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, NoReturn

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse, some

from .rows import Names, Row
from .text import numbered_rows

DATA_FILES = "data_files"
_MOST_NAMES = 30


class Table(NamedTuple):
    """A file's rows. `others` are the headings that are not fixed, such as the names of blocks or stations."""

    file: str
    header: Row
    others: list[str]
    rows: list[Row]


class Folder:
    def __init__(self, path: Path, label: str) -> None:
        if not path.is_dir():
            raise TpmError(f"{label} is not a folder. Set jade to the folder that holds JADE's CSV files.")
        self.path = path
        self.label = label
        self.problems: list[str] = []
        self.notes: list[str] = []
        self._files: dict[str, Path] = {}
        self._read: set[Path] = set()
        self._listed: list[Path] = []
        self.prefer(path)
        if (path / DATA_FILES).is_dir():
            self.prefer(path / DATA_FILES)

    def prefer(self, directory: Path) -> None:
        """Take this directory's files in place of any of the same names."""
        files = sorted(
            file for file in directory.iterdir() if file.is_file() and not file.name.startswith(".")
        )
        counts = Counter(file.name.lower() for file in files)
        if twins := [file.name for file in files if counts[file.name.lower()] > 1]:
            self.stop(f"{self.label}: the names {some(twins)} differ only in case. Keep one of each.")
        self._listed += files
        self._files |= {file.name.lower(): file for file in files}

    def has(self, name: str) -> bool:
        return name.lower() in self._files

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if self.has(name)), None)

    def label_of(self, name: str) -> str:
        path = self._files.get(name.lower(), self.path / name)
        return f"{self.label}/{path.relative_to(self.path).as_posix()}"

    def require(self, *needs: Sequence[str]) -> None:
        """Each need is met by any one of its files."""
        for names in needs:
            if not self.first_of(*names):
                hint = nearest(names[0], self._files, cutoff=0.9)
                self.problems.append(f"{self.label} has no {' or '.join(names)}. Add it.{hint}")
        self.raise_problems()

    def raise_problems(self) -> None:
        refuse(list(dict.fromkeys(self.problems)))

    def stop(self, problem: str) -> NoReturn:
        """Report a problem that reading cannot go past, ahead of those found before it."""
        self.problems.insert(0, problem)
        self.raise_problems()
        raise TpmError(problem)  # not reached, but the type checker cannot tell

    def lines(self, name: str) -> list[tuple[int, list[str]]]:
        if not self.has(name):
            self.stop(f"{self.label} has no {name}. Add it.")
        path = self._files[name.lower()]
        self._read.add(path)
        return numbered_rows(path, self.label_of(name))

    def table(self, name: str, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """A file that has only these columns."""
        table = self.wide_table(name, columns)
        for heading in table.others:
            if heading.upper() not in optional:
                hint = nearest(heading, [*columns, *optional])
                table.header.refuse(f"the column {heading} is not known. Correct or remove it.{hint}")
        return table

    def wide_table(self, name: str, columns: Sequence[str]) -> Table:
        """A file that has these columns and any others."""
        return self.table_of(name, self.lines(name), columns)

    def table_of(self, name: str, lines: list[tuple[int, list[str]]], columns: Sequence[str]) -> Table:
        """The table whose header is the first of these lines."""
        file = self.label_of(name)
        if not lines:
            self.stop(f"{file} is empty. Give it a header, with {','.join(columns)}.")
        (position, headings), *body = lines
        capitals = [heading.upper() for heading in headings]
        if missing := [column for column in columns if column not in capitals]:
            self.stop(
                f"{file}, row {position}: the header lacks {some(missing)}. Add what is missing, "
                "and start any title above the header with %."
            )
        if "" in capitals:
            self.stop(
                f"{file}, row {position}: column {capitals.index('') + 1} has no heading. Name or remove it."
            )
        if repeated := [heading for heading, count in Counter(capitals).items() if count > 1]:
            self.stop(
                f"{file}, row {position}: the header repeats {some(repeated)}. Keep one column of each."
            )
        rows = []
        for number, cells in body:
            rows.append(Row(file, number, dict(zip(capitals, cells, strict=False)), self.problems))
            if len(cells) > len(headings):
                rows[-1].refuse(
                    f"it has {len(cells)} cells, and the header {len(headings)}. Remove the stray cell or comma."
                )
        others = [heading for heading in headings if heading.upper() not in columns]
        return Table(file, Row(file, position, {}, self.problems), others, rows)

    def block_table(self, name: str, columns: Sequence[str], blocks: Names) -> Table:
        """A file that has these columns and one for each load block."""
        return self.table(name, [*columns, *(block.upper() for block in blocks)])

    def note_index(self) -> None:
        """index.csv tells DOASA, JADE's forerunner, where its files are. JADE goes by their names alone."""
        if not self.has("index.csv"):
            return
        read = {path.name.lower() for path in self._read}
        named = [PureWindowsPath(cells[-1]).name for _, cells in self.lines("index.csv")]
        note = (
            f"{self.label_of('index.csv')} is not followed: as in JADE, files are found by their usual names."
        )
        if unread := [name for name in named if name.lower() not in read]:
            note += f" It names {some(unread, _MOST_NAMES)}, which the model does not use."
        self.notes.append(note)

    def note_unused_files(self) -> None:
        if unused := [
            path.relative_to(self.path).as_posix() for path in self._listed if path not in self._read
        ]:
            self.notes.append(f"{self.label}: the model does not use {some(unused, _MOST_NAMES)}.")
