"""Whole-day archives on a real grid, in which no two half-hours have the same solution.

They are made from a real schedule of eight half-hours, whose members and number formats they keep. Each half-hour
is a random blend of two of its solutions, scaled to a random demand, so that its buses still balance. Whenever the
grid is switched, a circuit is taken out, its twin takes its flow, and the buses are numbered afresh.
"""

import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import deflate
import numpy as np

from tpm_pipeline.contracts import calendar

SWITCHED = 0.25
"""The chance that a half-hour's grid differs from the one before."""
_TIME = re.compile(rb"\d\d-[A-Z]{3}-\d{4} \d\d:\d\d")
_DAY_MEMBERS = (".DAILY", ".MDBCTRL", ".MSSMKT", ".MSSMOD", ".MSSNET", ".PERIOD")
_BUS_COLUMNS = {b"ID_BUS", b"FROM_ID_BUS", b"TO_ID_BUS", b"ID_FROMBUS", b"ID_TOBUS"}
_BRANCH_MW = (b"FIXEDLOSS", b"FROM_MW", b"TO_MW", b"BRANCHLOSSES")
_VARIED_COLUMNS = {
    b"BUS": {b"LOAD", b"GENERATION", b"PRICE"},
    b"PNODE": {b"LOAD", b"GENERATION", b"PRICE"},
    b"BRANCH": {*_BRANCH_MW, b"DISCONNECTED"},
}


class Form:
    """A member's text, with a blank for each bus number and each figure that is varied."""

    def __init__(self, data: bytes) -> None:
        self.rows: dict[bytes, list[dict[bytes, int]]] = defaultdict(list)
        """For each row of each table, the blank of each of its columns that has one."""
        self._columns: list[bytes] = []
        self._values: list[float] = []
        lines, header = [], []
        for line in data.replace(b"%", b"%%").split(b"\r\n"):
            cells = line.split(b",")
            if cells[0] == b"I":
                header = cells
            elif cells[0] == b"D":
                cells = self._with_blanks(header, cells)
            lines.append(b",".join(cells))
        self.text = b"\r\n".join(lines)
        self.values = np.array(self._values)
        self.is_bus = np.array([column in _BUS_COLUMNS for column in self._columns])
        self.is_price = np.array([column == b"PRICE" for column in self._columns])
        self.is_flag = np.array([column == b"DISCONNECTED" for column in self._columns])

    def _with_blanks(self, header: list[bytes], cells: list[bytes]) -> list[bytes]:
        table, blanks = header[2], {}
        for i, column in enumerate(header):
            if column in _BUS_COLUMNS or column in _VARIED_COLUMNS.get(table, ()):
                blanks[column] = len(self._values)
                self._columns.append(column)
                self._values.append(float(cells[i]))
                decimals = len(cells[i].partition(b".")[2])
                cells[i] = b"%%%d.%df" % (len(cells[i]), decimals) if decimals else b"%d"
        self.rows[table].append(blanks)
        return cells

    def filled(self, values: np.ndarray, first_moved_bus: int) -> bytes:
        """As when a bus is split, the buses from one onwards are numbered one higher."""
        values = values + (self.is_bus & (values >= first_moved_bus))
        return self.text % tuple(values.tolist())


class Twins(NamedTuple):
    """Two circuits between the same buses: the blanks of their rows in BRANCH."""

    out: dict[bytes, int]
    left_in: dict[bytes, int]


@dataclass(frozen=True)
class Schedule:
    case_id: bytes
    times: list[bytes]
    day_members: dict[str, bytes]
    solutions: list[Form]
    topology: Form
    twins: list[Twins]


def _twins(solution: Form) -> list[Twins]:
    by_ends = defaultdict(list)
    for row in solution.rows[b"BRANCH"]:
        if not solution.values[row[b"DISCONNECTED"]]:
            by_ends[solution.values[row[b"FROM_ID_BUS"]], solution.values[row[b"TO_ID_BUS"]]].append(row)
    return [Twins(*rows[:2]) for rows in by_ends.values() if len(rows) > 1]


@cache
def _schedule(path: Path) -> Schedule:
    """Its half-hours must all have one topology."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    day_members = {ending: members[path.stem + ending] for ending in _DAY_MEMBERS}
    solutions = [Form(members[name]) for name in sorted(members) if name.endswith(".SPDSOLVED")]
    topology = next(data for name, data in members.items() if name.endswith("_0.MSSNET"))
    times = list(dict.fromkeys(_TIME.findall(day_members[".MDBCTRL"])))
    case_id = path.stem.split("_")[1].encode()
    return Schedule(case_id, times, day_members, solutions, Form(topology), _twins(solutions[0]))


def _half_hours(day: date) -> list[bytes]:
    """As SPD writes them, with a semicolon in the second pass of a repeated hour."""
    start, end = calendar.midnight(day), calendar.midnight(day + timedelta(days=1))
    step = timedelta(minutes=30)
    instants: list[datetime] = [
        (start + i * step).astimezone(calendar.NZ) for i in range((end - start) // step)
    ]
    return [f"{at:%d-%b-%Y %H}{';' if at.fold else ':'}{at:%M}".upper().encode() for at in instants]


def _in_a_name(time: bytes) -> bytes:
    return time.replace(b" ", b"_").replace(b":", b"_")


def _table_if_dated(line: bytes) -> bytes | None:
    return line.split(b",")[2] if line.startswith(b"D,") and _TIME.search(line) else None


@cache
def _passages(data: bytes) -> list[bytes | dict[bytes, bytes]]:
    """A member's text in order: what has no time as it stands, and each table's dated rows by their time."""
    passages: list[bytes | dict[bytes, bytes]] = []
    for table, lines in groupby(data.splitlines(keepends=True), _table_if_dated):
        if table is None:
            passages.append(b"".join(lines))
            continue
        by_time = defaultdict(list)
        for line in lines:
            by_time[_TIME.findall(line)[0]].append(line)
        passages.append({time: b"".join(rows) for time, rows in by_time.items()})
    return passages


def _for_the_whole_day(data: bytes, models: dict[bytes, bytes]) -> bytes:
    """`models` gives each of the day's half-hours the schedule's half-hour whose rows it takes."""
    pieces = []
    for passage in _passages(data):
        if isinstance(passage, bytes):
            pieces.append(passage)
            continue
        for time, model in models.items():
            rows = passage.get(model, b"").replace(model, time)
            pieces.append(rows.replace(_in_a_name(model), _in_a_name(time)))
    body = b"".join(pieces).rpartition(b"END OF REPORT,")[0]
    return b"%sEND OF REPORT,%d\r\n" % (body, body.count(b"\n") + 1)


def _blend(schedule: Schedule, solution: Form, random: np.random.Generator) -> np.ndarray:
    other = schedule.solutions[random.integers(len(schedule.solutions))]
    values = solution.values + random.uniform(0, 1) * (other.values - solution.values)
    is_mw = ~(solution.is_bus | solution.is_price | solution.is_flag)
    values[is_mw] *= random.uniform(0.6, 1)
    return values


def _switch_out(twins: Twins, values: np.ndarray) -> None:
    for column in _BRANCH_MW:
        values[twins.left_in[column]] += values[twins.out[column]]
        values[twins.out[column]] = 0
    values[twins.out[b"DISCONNECTED"]] = 1


def _members(schedule: Schedule, day: date, case_id: bytes, switched: float) -> Iterator[tuple[bytes, bytes]]:
    """The ending of each member's name, and its text."""
    random = np.random.default_rng(day.toordinal())
    models = {time: schedule.times[i % len(schedule.times)] for i, time in enumerate(_half_hours(day))}
    for ending, data in schedule.day_members.items():
        data = _for_the_whole_day(data, models).replace(schedule.case_id, case_id)
        final = data.replace(b"D,MDBCTRL,CASE,1.0,0,4,130,", b"D,MDBCTRL,CASE,1.0,0,4,111,")
        yield ending.encode(), final
    for i, (time, model) in enumerate(models.items()):
        if i == 0 or random.random() < switched:
            twins = schedule.twins[random.integers(len(schedule.twins))]
            first_moved_bus = int(random.integers(len(schedule.solutions[0].rows[b"BUS"])))
            topology = schedule.topology.filled(schedule.topology.values, first_moved_bus)
        solution = schedule.solutions[schedule.times.index(model)]
        values = _blend(schedule, solution, random)
        _switch_out(twins, values)
        text = solution.filled(values, first_moved_bus).replace(model, time)
        yield b".0_%s_0.SPDSOLVED" % _in_a_name(time), text.replace(schedule.case_id, case_id)
        yield b"_%s_0.MSSNET" % _in_a_name(time), topology


def _zipped(members: dict[bytes, bytes]) -> bytes:
    """A zip file as compact as zipfile's, in under half the time. Five years are 130 GB to deflate."""
    deflated = {data: deflate.deflate_compress(data, 6) for data in set(members.values())}
    files, directory = bytearray(), bytearray()
    for name, data in members.items():
        sizes = len(deflated[data]), len(data), len(name)
        entry = struct.pack("<5H3L2H", 20, 0, zipfile.ZIP_DEFLATED, 0, 33, deflate.crc32(data), *sizes, 0)
        directory += b"PK\x01\x02\x14\x00" + entry + struct.pack("<3H2L", 0, 0, 0, 0, len(files)) + name
        files += b"PK\x03\x04" + entry + name + deflated[data]
    end = struct.pack("<4H2LH", 0, 0, len(members), len(members), len(directory), len(files), 0)
    return bytes(files + directory + b"PK\x05\x06" + end)


def write_day(schedule: Path, folder: Path, day: date, switched: float = SWITCHED) -> Path:
    """The same day always gives the same archive."""
    begins = calendar.midnight(day)
    case_id = f"{begins.day}111{begins:%Y%m%H%M}001".encode()
    stem = b"MSS_%s_0X" % case_id
    members = _members(_schedule(schedule), day, case_id, switched)
    path = folder / f"{stem.decode()}.ZIP"
    path.write_bytes(_zipped({stem + ending: data for ending, data in members}))
    return path
