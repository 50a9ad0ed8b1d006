"""A JADE file as rows of cells, without its comments, however it was saved."""

import csv
import re
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources.sheets import wide_encoding

# A percentage such as 5% is not taken for 5 and a comment, so that it is refused as a number.
_COMMENT = re.compile(r'(?<!\d)%.*|%(?!"?\s*(?:[,;\t]|$)).*')
_DECLARED_SEPARATOR = re.compile(r'"?sep=."?[,;\t]*', re.IGNORECASE)
_SEPARATORS = ",;\t|"


def numbered_rows(path: Path, label: str) -> list[tuple[int, list[str]]]:
    """Each row that holds something, with its number in the file and without its empty last cells."""
    lines = [_without_comment(line) for line in re.split(r"\r*\n|\r", _text(path, label))]
    separator = _separator(lines)
    rows = []
    for number, line in enumerate(lines, start=1):
        try:
            cells = _cells(line, separator)
        except csv.Error:
            raise TpmError(
                f"{label}, row {number}: this is not a row of text. Save the file as CSV."
            ) from None
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _cells(line: str, separator: str) -> list[str]:
    """A spreadsheet keeps the quotes of a cell that JADE wrote after a space, so they are taken off here."""
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [" ".join(cell.split()).strip('" ') for cell in cells]


def _text(path: Path, label: str) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TpmError(f"{label} cannot be read: {error.strerror}. Check its permissions.") from None
    for encoding in (wide_encoding(data) or "utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise TpmError(f"{label} is not text in a known encoding. Save it as CSV, in UTF-8.")


def _without_comment(line: str) -> str:
    if _DECLARED_SEPARATOR.fullmatch(line):
        return ""
    return _COMMENT.sub("", line, count=1)


def _separator(lines: list[str]) -> str:
    """The mark that is on most of the first lines; a comma, if that is on as many."""
    first_lines = [line for line in lines if line.strip()][:20]
    return max(_SEPARATORS, key=lambda mark: sum(mark in line for line in first_lines))
