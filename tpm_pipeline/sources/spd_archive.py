"""One SPD case archive: what case it is, which intervals it holds, and its members."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError

from . import cells, limits
from .cases import case_type, read_case_id
from .spd_members import AGAIN, Member

KIND = "spd_case"
_STAMP = re.compile(rb"(\d{4}/\d\d/\d\d),(\d\d:\d\d:\d\d)")
_SUFFIXES = (".SPDSOLVED", ".MDBCTRL", ".MSSNET")


def is_case(archive: zipfile.ZipFile) -> bool:
    return any(name.upper().endswith(_SUFFIXES) for name in archive.namelist())


def begins_by_name(name: str) -> datetime | None:
    """When the case in a file of this name begins: all that can be known of one too damaged to open."""
    found = re.match(r"MSS_(\d+)", name, re.IGNORECASE)
    return read_case_id(found[1])[1] if found else None


class Archive:
    def __init__(self, path: Path, label: str, archive: zipfile.ZipFile | None = None) -> None:
        self.label = label
        self._zip = archive or limits.open_archive(path, label)
        self._members = [
            (member.filename.rpartition("/")[2], member)
            for member in self._zip.infolist()
            if not member.filename.startswith("__MACOSX/")
        ]
        self._read: dict[int, Member] = {}
        self.control = self.one(".MDBCTRL")
        case = next(self._rows("CASE", "CASEID", "STUDYMODE"), None)
        if case is None:
            raise TpmError(f"{self.control.where}: the table CASE is empty. {AGAIN}")
        _, self.case_id, mode = case
        by_id, self.begins = read_case_id(self.case_id)
        kind = (case_type(int(mode)) if mode.isdecimal() else None) or by_id
        if kind is None:
            raise TpmError(f"{label}: study mode {mode} is not a known kind of case. Remove the archive.")
        self.case_type = kind
        self.intervals = []
        """Each interval's earliest instant, whether its hour is repeated, and its topology member."""
        for row, text, topology in self._rows("TOPFILE", "INTERVAL", "TOPFILENAME"):
            try:
                self.intervals.append((*cells.instant(text), topology))
            except ValueError as error:
                raise TpmError(f"{self.control.where}, row {row}: INTERVAL '{text}' {error}.") from None
        if not self.intervals:
            raise TpmError(f"{self.control.where}: the table TOPFILE is empty. {AGAIN}")

    def _rows(self, table: str, *columns: str) -> Iterator[tuple]:
        for section in self.control.sections(table):
            section.find_fault({})
            if missing := [name for name in columns if name not in section.names]:
                what = f"the column {missing[0]} is missing from {table}"
                raise TpmError(f"{section.where}, row {section.header_row}: {what}. {AGAIN}")
            for row, line in enumerate(
                section.text.decode(errors="replace").split("\n")[:-1], section.first_row
            ):
                values = dict(zip(section.names, line.split(","), strict=True))
                yield (row, *(values[name].strip() for name in columns))

    def all(self, ending: str) -> list[Member]:
        """The members whose names end so, in order of name. There must be one."""
        found = [(name, member) for name, member in self._members if name.upper().endswith(ending.upper())]
        if not found:
            raise TpmError(f"{self.label}: the member *{ending} is missing. {AGAIN}")
        for name, member in found:
            if member.header_offset not in self._read:
                where = f"{self.label} ({name})"
                self._read[member.header_offset] = Member(limits.read_member(self._zip, member, where), where)
        return [self._read[member.header_offset] for _, member in sorted(found, key=lambda pair: pair[0])]

    def one(self, ending: str) -> Member:
        first, *others = self.all(ending)
        if others:
            raise TpmError(f"{self.label}: holds several *{ending} members. Keep one case to an archive.")
        return first

    def equipment(self) -> Member:
        """The MSSNET member that is not one interval's topology."""
        name = next(name for name, _ in self._members if name.upper().endswith(".MDBCTRL"))
        return self.one(name[: -len(".MDBCTRL")] + ".MSSNET")

    def run_time(self) -> datetime | None:
        """From the equipment member, whose stamp is local in every release; the others' changed to UTC."""
        found = _STAMP.search(self.equipment().data, 0, 200)
        try:
            return cells.instant(b" ".join(found.groups()).decode())[0] if found else None
        except ValueError:
            return None

    def inflated_bytes(self) -> int:
        return sum(member.file_size for _, member in self._members)

    def check_counts(self) -> None:
        for member in self._read.values():
            member.check_count()
