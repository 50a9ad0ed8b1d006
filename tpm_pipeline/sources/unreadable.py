"""Going on without market files that cannot be read, or else saying that it is possible.

Every reader's error begins with the name of the file at fault, which is how that file is known here.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from tpm_pipeline.contracts.errors import TpmError, refuse

from .market_file import MarketFile

Rows = TypeVar("Rows")
OFFER = 'To go on without files that cannot be read, set unreadable = "set_aside" under [market] in tpm.toml.'


@dataclass(frozen=True)
class Unreadable:
    """A file that was left out, and why."""

    path: str
    reason: str
    day: str | None = None
    """The one day for which it was left out, where the rest of it was used."""


def without_file_name(problem: str, path: str) -> str:
    """'row 3: ...' from 'market/x.csv, row 3: ...'."""
    return problem.removeprefix(path).lstrip(",: ")


def refuse_unreadable(problems: Sequence[str]) -> None:
    try:
        refuse(problems)
    except TpmError as error:
        raise TpmError(f"{error}\n{OFFER}") from None


def _names(problem: str, file: MarketFile) -> bool:
    return file.label in problem and bool(re.search(rf"{re.escape(file.label)}([,: ]|$)", problem))


def file_at_fault(error: TpmError, files: Sequence[MarketFile]) -> MarketFile | None:
    """The one file that an error blames. None where two files contradict each other: the user must choose."""
    problem = str(error).splitlines()[0]
    named = [file for file in files if _names(problem, file)]
    if len(named) == 1 and problem.startswith(named[0].label):
        return named[0]
    return None


class CarefulReader:
    """Reads a month's files a few days at a time, and deals with those that turn out to be unreadable."""

    def __init__(self, files: Sequence[MarketFile], set_aside: bool) -> None:
        self.files = list(files)
        self.set_aside = set_aside
        self.unreadable: list[Unreadable] = []

    def read(
        self, days: Sequence[date], read_days: Callable[[Sequence[MarketFile], Sequence[date]], Rows]
    ) -> Iterator[Rows]:
        """The days' rows: in one piece if all is well, and otherwise day by day, so that little is lost."""
        try:
            rows = read_days(self.files, days)
        except TpmError as error:
            if file_at_fault(error, self.files) is None:
                raise
            if not self.set_aside:
                raise TpmError(f"{error}\n{OFFER}") from None
        else:
            yield rows
            return
        for day in days:
            yield self._read_one_day(day, read_days)

    def _read_one_day(
        self, day: date, read_days: Callable[[Sequence[MarketFile], Sequence[date]], Rows]
    ) -> Rows:
        files = [file for file in self.files if day in file.days]
        archives_tried = False
        while True:
            try:
                return read_days(files, [day])
            except TpmError as error:
                culprit = file_at_fault(error, files)
                if culprit is None:
                    raise
                self._leave_out(culprit, day, error)
                files.remove(culprit)
            # A day has hundreds of archives. Each stands alone, so one look at each finds all the bad ones.
            if culprit.is_archive and not archives_tried:
                files = [f for f in files if not f.is_archive or self._is_readable(f, day, read_days)]
                archives_tried = True

    def _is_readable(
        self, file: MarketFile, day: date, read_days: Callable[[Sequence[MarketFile], Sequence[date]], Rows]
    ) -> bool:
        try:
            read_days([file], [day])
        except TpmError as error:
            self._leave_out(file, day, error)
            return False
        return True

    def _leave_out(self, file: MarketFile, day: date, error: TpmError) -> None:
        reason = without_file_name(str(error).splitlines()[0], file.label)
        only_day = None if len(file.days) == 1 else day.isoformat()
        self.unreadable.append(Unreadable(file.label, reason, only_day))
