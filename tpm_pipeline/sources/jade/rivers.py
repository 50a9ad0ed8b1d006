"""The river network: hydro stations, and the rivers and canals between them."""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from tpm_pipeline.contracts.errors import nearest
from tpm_pipeline.contracts.market_model.case import SEA

from .folder import Folder
from .rows import Names, Repeats, Row

_THOUSAND_M3_IN_A_CUMEC_HOUR = 3.6
_STATION_COLUMNS = [
    "GENERATOR",
    "HEAD_WATER_FROM",
    "TAIL_WATER_TO",
    "POWER_SYSTEM_NODE",
    "CAPACITY",
    "SPECIFIC_POWER",
    "SPILLWAY_MAX_FLOW",
]


class Station(NamedTuple):
    row: Row
    name: str
    node: str
    head: str
    tail: str
    capacity_mw: float
    mw_per_cumec: float
    spillway_cumecs: float | None
    cost_per_mwh: float
    spill_penalty: float | None


class River(NamedTuple):
    row: Row
    head: str
    tail: str
    min_cumecs: float
    max_cumecs: float | None
    under_penalty: float | None
    over_penalty: float | None


def read_stations(folder: Folder, places: Names) -> list[Station]:
    """The stations, whose heads and tails are added to the places."""
    table = folder.table("hydro_stations.csv", _STATION_COLUMNS, ["OM_COST", "OVERSPILL_PENALTY"])
    stations, repeats = [], Repeats()
    for row in table.rows:
        station = Station(
            row,
            name=row.name("GENERATOR"),
            node=row.name("POWER_SYSTEM_NODE"),
            head=places.add(row.name("HEAD_WATER_FROM")),
            tail=places.add(row.name("TAIL_WATER_TO")),
            capacity_mw=row.number("CAPACITY"),
            mw_per_cumec=row.number("SPECIFIC_POWER"),
            spillway_cumecs=row.limit("SPILLWAY_MAX_FLOW"),
            cost_per_mwh=row.number_if_given("OM_COST") or 0.0,
            spill_penalty=_own_penalty(row, "OVERSPILL_PENALTY"),
        )
        if repeats.is_new(row, f"the station {station.name}"):
            stations.append(station)
    return stations


def read_rivers(folder: Folder, places: Names) -> list[River]:
    """The rivers and canals, whose ends are added to the places."""
    table = folder.table(
        "hydro_arcs.csv", ["ORIG", "DEST", "MIN_FLOW", "MAX_FLOW"], ["LB_PENALTY", "UB_PENALTY"]
    )
    rivers, repeats = [], Repeats()
    for row in table.rows:
        river = River(
            row,
            head=places.add(row.name("ORIG")),
            tail=places.add(row.name("DEST")),
            min_cumecs=row.limit("MIN_FLOW") or 0.0,
            max_cumecs=row.limit("MAX_FLOW"),
            under_penalty=_own_penalty(row, "LB_PENALTY"),
            over_penalty=_own_penalty(row, "UB_PENALTY"),
        )
        if river.max_cumecs is not None and river.min_cumecs > river.max_cumecs:
            row.refuse(
                f"MIN_FLOW, {river.min_cumecs:g}, is over MAX_FLOW, {river.max_cumecs:g}. Correct one."
            )
        if repeats.is_new(row, f"the river from {river.head} to {river.tail}"):
            rivers.append(river)
    return rivers


def _own_penalty(row: Row, column: str) -> float | None:
    """Dollars a cumec-hour, from JADE's dollars for 1,000 m³. Its -1 asks for the run's penalty."""
    if row.text(column) in ("-1", "-1.0"):
        return None
    penalty = row.number_if_given(column)
    return None if penalty is None else penalty * _THOUSAND_M3_IN_A_CUMEC_HOUR


class Network:
    """Where water can go from each lake and junction."""

    def __init__(self, stations: list[Station], rivers: list[River]) -> None:
        self._stations = stations
        self._reaches: list[Station | River] = [*stations, *rivers]
        self._tails: dict[str, list[str]] = defaultdict(list)
        for reach in self._reaches:
            self._tails[reach.head].append(reach.tail)
        self._tails = dict(self._tails)

    def has_outlet(self, place: str) -> bool:
        return place in self._tails

    def mw_per_cumec_below(self, lake: str) -> float:
        """A lake's specific power: the sum over all of the stations that its water can reach.

        Water passes only one of the stations that share a head and a tail, so the best of those counts.
        """
        reached, unexplored = set(), [lake]
        while unexplored:
            place = unexplored.pop()
            if place not in reached:
                reached.add(place)
                unexplored += self._tails.get(place, [])
        best: dict[tuple[str, str], float] = defaultdict(float)
        for station in self._stations:
            if station.head in reached:
                ends = (station.head, station.tail)
                best[ends] = max(best[ends], station.mw_per_cumec)
        return sum(best.values(), 0.0)

    def check_ends(self) -> None:
        for reach in self._reaches:
            if reach.head == SEA:
                reach.row.refuse(f"water cannot flow out of {SEA}. Swap or correct the ends.")
            elif reach.tail and reach.tail != SEA and not self.has_outlet(reach.tail):
                reach.row.refuse(
                    f"the river ends nowhere: nothing flows out of {reach.tail}. Correct the name, or lead it on "
                    f"to {SEA} in hydro_arcs.csv.{nearest(reach.tail, self._tails)}"
                )

    def check_loops(self) -> None:
        try:
            TopologicalSorter(self._tails).prepare()
        except CycleError as error:
            loop = error.args[1][::-1]
            steps = set(pairwise(loop))
            rows = [reach.row for reach in self._reaches if (reach.head, reach.tail) in steps]
            others = "".join(f"; {row.file}, row {row.position}" for row in rows[:-1])
            rows[-1].refuse(
                f"the river loops: {' to '.join(loop)}. Remove or correct the row that runs uphill (this one{others})."
            )

    def check_sources(self, folder: Folder, sources: Iterable[str]) -> None:
        """A head to which no water comes is a slip, unless it is a river's and like no other name."""
        wet = {*sources, *(reach.tail for reach in self._reaches)}
        for reach in self._reaches:
            if not reach.head or reach.head in wet:
                continue
            dry = f"no water comes to {reach.head}: it is no lake, catchment or river's end."
            hint = nearest(reach.head, wet, cutoff=0.8)
            if hint or isinstance(reach, Station):
                reach.row.refuse(f"{dry} Correct the name, or give it inflows.{hint}")
            else:
                folder.notes.append(f"{reach.row.file}, row {reach.row.position}: {dry}")
