"""One SPD case archive: what case it is, which intervals it holds, and its members."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError

from . import cells, limits
from .cases import case_type, read_case_id
from .spd_cells import CellReader
from .spd_members import Member
from .spd_text import AGAIN, Text, check_count, check_has_columns, lacks

KIND = "spd_case"
REISSUE = "999"
"""How the id of a re-issued case ends. The rest of it is the original's."""
SECOND_PASS_MARK = ";"
_STAMP = re.compile(rb"(\d{4}/\d\d/\d\d),(\d\d:\d\d:\d\d)")
_ID_IN_NAME = re.compile(r"MSS_(\d+)", re.IGNORECASE)


class NotUsed(TpmError):
    """The archive is not damaged, but is no solved case of a kind that is traced."""


@dataclass(frozen=True)
class Interval:
    """An interval as the control file lists it."""

    text: str
    start: datetime
    """The earliest instant that the text can mean."""
    repeated: bool
    """Whether the text could also mean an hour later."""
    topology_name: str | None

    @property
    def marked(self) -> bool:
        return SECOND_PASS_MARK in self.text


def id_in_name(name: str) -> str | None:
    match = _ID_IN_NAME.match(name)
    return match[1] if match else None


def begins_by_name(name: str) -> datetime | None:
    """When the case in a file of this name begins: all that can be known of one too damaged to open."""
    return read_case_id(id_in_name(name) or "")[1]


def _without_id(name: str) -> str:
    """A re-issued case's control file may still name its members by the old id."""
    return _ID_IN_NAME.sub("", name).upper()


def _stamp(first_line: bytes) -> datetime | None:
    """When a member was written."""
    match = _STAMP.search(first_line)
    try:
        return cells.instant(b" ".join(match.groups()).decode())[0] if match else None
    except ValueError:
        return None


def _inflate(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> Text:
    return Text(limits.read_member(archive, member, where), where)


class Archive:
    def __init__(
        self, path: Path, label: str, archive: zipfile.ZipFile | None = None, reader: CellReader | None = None
    ) -> None:
        """Archives whose tables are parsed together must share a reader."""
        self.label = label
        self._reader = reader or CellReader()
        self.notes: list[str] = []
        self._zip = archive or limits.open_archive(path, label)
        members = [
            (member.filename.rpartition("/")[2], member)
            for member in self._zip.infolist()
            if not member.filename.startswith("__MACOSX/")
        ]
        # The sort is stable, so two members of one name stay in the order in which they were written.
        self._members = sorted(members, key=lambda pair: pair[0])
        self._read: dict[int, Member] = {}
        self._check_is_a_solved_case(path.name)
        name, control = self._only(".MDBCTRL")
        self.control = _inflate(self._zip, control, f"{label} ({name})")
        self.case_id = self._case_id(path.name)
        kind_by_id, self.begins = read_case_id(self.case_id)
        self.case_type = self._case_type(kind_by_id)
        self.intervals = self._intervals()
        self.marks_second_pass = any(interval.marked for interval in self.intervals)

    def _check_is_a_solved_case(self, file_name: str) -> None:
        if not self.has(".SPDSOLVED"):
            if self.has(".MDBCTRL") or self.has(".MSSNET"):
                raise NotUsed(f"{self.label}: an SPD case with no solution (no *.SPDSOLVED member).")
            raise NotUsed(f"{self.label}: not an SPD case. If it holds market files, unzip it.")
        kind, begins = read_case_id(id_in_name(file_name) or "")
        if begins and not kind and not self.has(".MDBCTRL"):
            raise NotUsed(
                f"{self.label}: has no *.MDBCTRL member, and its id is not of a known kind of case."
            )

    def _stated(self, column: str) -> str | None:
        """A value in the control file's table CASE, unless this layout lacks it."""
        if absent := lacks(self.control.headers, "CASE", [column]):
            self.notes.append(
                f"Some SPD cases lack {absent[0]} in MDBCTRL, so their ids and names stand in for it."
            )
            return None
        row = next(self._rows("CASE", column), None)
        if row is None:
            raise TpmError(f"{self.control.where}: the table CASE is empty. {AGAIN}")
        return row[1]

    def _case_id(self, file_name: str) -> str:
        """A re-issue's control file may state the original's id, so the new one is looked for in names too."""
        names = [file_name, *(name for name, _ in self._members)]
        in_names = [case_id for name in names if (case_id := id_in_name(name))]
        stated = self._stated("CASEID") or next(iter(in_names), None)
        if stated is None:
            raise TpmError(f"{self.control.where}: the column CASEID is missing from CASE. {AGAIN}")
        reissued = stated[: -len(REISSUE)] + REISSUE
        return reissued if reissued in in_names else stated

    def _case_type(self, kind_by_id: str | None) -> str:
        mode = self._stated("STUDYMODE") or ""
        if mode.isdecimal():
            kind, evidence = case_type(int(mode)), f"study mode {mode}"
        else:
            kind, evidence = kind_by_id, "it has no STUDYMODE number, and its id"
        if kind is None:
            raise NotUsed(f"{self.label}: {evidence} is not of a known kind of case.")
        return kind

    def _intervals(self) -> list[Interval]:
        absent = lacks(self.control.headers, "TOPFILE", ["INTERVAL", "TOPFILENAME"])
        if not absent:
            table, rows = "TOPFILE", list(self._rows("TOPFILE", "INTERVAL", "TOPFILENAME"))
        else:
            table = "TOPFILE" if lacks(self.control.headers, "CONTROL", ["INTERVAL"]) else "CONTROL"
            rows = [(*row, None) for row in self._rows(table, "INTERVAL")]
            self.notes.append(
                f"Some SPD cases lack {absent[0]}, so their topologies were matched by content."
            )
        if not rows:
            raise TpmError(f"{self.control.where}: the table {table} is empty. {AGAIN}")
        intervals = []
        for row, text, topology_name in rows:
            try:
                intervals.append(Interval(text, *cells.instant(text), topology_name))
            except ValueError as error:
                raise TpmError(f"{self.control.where}, row {row}: INTERVAL '{text}' {error}.") from None
        return intervals

    def _rows(self, table: str, *columns: str) -> Iterator[tuple]:
        for section in self.control.sections(table):
            check_has_columns(self.control.where, section, columns)
            for row in range(section.first_row, section.first_row + section.rows):
                values = self.control.cells(section, row)
                yield (row, *(values[section.header.places[name]] for name in columns))

    def has(self, ending: str) -> bool:
        return any(name.upper().endswith(ending) for name, _ in self._members)

    def _entries(self, ending: str) -> list[tuple[str, zipfile.ZipInfo]]:
        chosen = [(name, entry) for name, entry in self._members if name.upper().endswith(ending)]
        if not chosen:
            raise TpmError(f"{self.label}: the member *{ending} is missing. {AGAIN}")
        return chosen

    def _only(self, ending: str) -> tuple[str, zipfile.ZipInfo]:
        first, *others = self._entries(ending)
        if others:
            raise TpmError(f"{self.label}: holds several *{ending} members. Keep one case to an archive.")
        return first

    def _member(self, name: str, entry: zipfile.ZipInfo) -> Member:
        if entry.header_offset not in self._read:
            inflate = partial(_inflate, self._zip, entry, f"{self.label} ({name})")
            self._read[entry.header_offset] = Member(inflate, self._reader)
        return self._read[entry.header_offset]

    def all(self, ending: str) -> list[Member]:
        """The members whose names end so, in order of name. There must be one."""
        return [self._member(name, entry) for name, entry in self._entries(ending)]

    def one(self, ending: str) -> Member:
        return self._member(*self._only(ending))

    def equipment(self) -> Member:
        """The MSSNET member that is not one interval's topology."""
        members = [member for member in self.all(".MSSNET") if member.has("NODE") or member.has("BRANCHNODE")]
        if not members:
            raise TpmError(
                f"{self.label}: the member *_0X.MSSNET, with NODE and BRANCHNODE, is missing. {AGAIN}"
            )
        if len(members) > 1:
            raise TpmError(f"{self.label}: holds several *_0X.MSSNET members. Keep one case to an archive.")
        return members[0]

    def possible_topologies(self) -> list[list[Member]]:
        """For each interval, the members that may be its topology, with the likeliest first.

        A topology does not state its interval. The control file's name for it is trusted where just one member
        has that name, except in the repeated hour, for nobody has seen how SPD names that hour's members.
        """
        equipment = self.equipment()
        by_name: dict[str, list[Member]] = {}
        for name, entry in self._entries(".MSSNET"):
            if (member := self._member(name, entry)) is not equipment:
                by_name.setdefault(_without_id(name), []).append(member)
        named = [by_name.get(_without_id(interval.topology_name or ""), []) for interval in self.intervals]
        trusted = [
            len(members) == 1 and not interval.repeated and not interval.marked
            for interval, members in zip(self.intervals, named, strict=True)
        ]
        taken = {members[0] for members, sure in zip(named, trusted, strict=True) if sure}
        spare = [member for members in by_name.values() for member in members if member not in taken]
        possible = []
        for interval, members, sure in zip(self.intervals, named, trusted, strict=True):
            if not members:
                self._report_unnamed_topology(interval, spare)
            # Of two members with one name, the second pass's was written last.
            likeliest = members[::-1] if interval.marked else members
            possible.append(members if sure else list(dict.fromkeys([*likeliest, *spare])))
        return possible

    def _report_unnamed_topology(self, interval: Interval, spare: list[Member]) -> None:
        if not spare:
            name = interval.topology_name or "*.MSSNET"
            raise TpmError(
                f"{self.label}: the member {name}, the topology of {interval.text}, is missing. {AGAIN}"
            )
        if interval.topology_name:
            self.notes.append(
                "Some SPD cases have no MSSNET member of the name that MDBCTRL gives, so their topologies were "
                "matched by content."
            )

    def run_times(self) -> tuple[datetime | None, ...]:
        """When the case was set up, solved and exported. The last is least sure: it changed from local time to UTC."""
        lines = self.equipment().first_line, self.all(".SPDSOLVED")[0].first_line, self.control.first_line()
        return tuple(map(_stamp, lines))

    def inflated_bytes(self) -> int:
        return sum(member.file_size for _, member in self._members)

    def check_counts(self) -> None:
        check_count(self.control.where, self.control.rows, self.control.declared_rows)
        for member in self._read.values():
            member.check_count()
