"""A synthetic hydro-thermal system, written as a JADE folder. Every name and figure in it is invented.

Most of the water is in the south and most of the demand in the north. Inflows are lowest in winter, when
demand is highest, and thermal plant is too small to cover a dry year's peaks.
"""

import csv
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.market_model.case import MM3_IN_A_CUMEC_HOUR, SEA, WEEKS_IN_A_YEAR

NATIONAL_SIZE = {
    "start_week": 1,
    "weeks": 52,
    "inflow_years": 89,
    "river_count": 7,
    "station_count": 26,
    "canal_count": 19,
    "catchment_count": 27,
    "zone_count": 3,
    "thermal_count": 10,
    "fixed_count": 34,
}
"""The arguments of `write_jade_folder` for a system as large as New Zealand's."""

Rows = list[Sequence[object]]
Week = tuple[int, int]
"""A year, and a week of it."""

_BLOCKS = ["PEAK", "SHOULDER", "OFFPEAK"]
_BLOCK_HOURS = [30, 78, 60]
_BLOCK_DEMAND = np.array([1.25, 1.05, 0.81])
_MEAN_DEMAND_MW = 4500
_MEAN_HYDRO_MW = 2750
_THERMAL_MW = 1000
_FIXED_MW = 850
_SOUTH_SHARE_OF_DEMAND = 0.36
_MIDWINTER_WEEK = 29
_WEEKS_OF_STORAGE = 10


class River(NamedTuple):
    """A lake, whose outlet canal feeds a chain of stations with a pond above each."""

    name: str
    zone: str
    island: str
    station_count: int
    mean_cumecs: float
    mw_per_cumec: float

    @property
    def lake(self) -> str:
        return f"Lake_{self.name}"

    @property
    def ponds(self) -> list[str]:
        return [f"{self.name}_pond_{number + 1}" for number in range(self.station_count)]

    @property
    def reaches(self) -> list[tuple[str, str]]:
        """The head and tail of each station."""
        return list(pairwise([*self.ponds, SEA]))

    @property
    def capacity_mm3(self) -> float:
        return self.mean_cumecs * _WEEKS_OF_STORAGE * sum(_BLOCK_HOURS) * MM3_IN_A_CUMEC_HOUR

    @property
    def stored_gwh(self) -> float:
        return self.capacity_mm3 / MM3_IN_A_CUMEC_HOUR * self.mw_per_cumec / 1000


def _winter(week: int | np.ndarray) -> np.ndarray:
    """1 in midwinter, and -1 in midsummer."""
    return np.cos(2 * np.pi * (week - _MIDWINTER_WEEK) / WEEKS_IN_A_YEAR)


def _calendar(start_year: int, start_week: int, weeks: int) -> list[Week]:
    """Every week of the years that the run touches."""
    last_year = start_year + (start_week + weeks - 2) // WEEKS_IN_A_YEAR
    return [(year, week + 1) for year in range(start_year, last_year + 1) for week in range(WEEKS_IN_A_YEAR)]


def _zones(count: int) -> list[str]:
    """From south to north. Only the first is on the South Island."""
    return ["SOUTH", *(f"CENTRE{number}" for number in range(1, count - 1)), "NORTH"]


def _island(zone: str) -> str:
    return "SI" if zone == "SOUTH" else "NI"


def _shares(count: int, random: np.random.Generator) -> np.ndarray:
    sizes = random.uniform(0.7, 1.3, count)
    return sizes / sizes.sum()


def _rivers(count: int, station_count: int, mean_mw: float, random: np.random.Generator) -> list[River]:
    zones = ["NORTH" if number % 3 == 1 else "SOUTH" for number in range(count)]
    sizes = _shares(count, random) * [0.6 if zone == "NORTH" else 1 for zone in zones]
    rivers = []
    for number, zone in enumerate(zones):
        stations = len(range(number, station_count, count))
        mw_per_cumec = random.uniform(2, 4)
        cumecs = mean_mw * sizes[number] / sizes.sum() / mw_per_cumec
        rivers.append(River(f"River{number + 1}", zone, _island(zone), stations, cumecs, mw_per_cumec))
    return rivers


def _hydro_stations(rivers: list[River], random: np.random.Generator) -> Rows:
    rows: Rows = [
        [
            *("GENERATOR", "HEAD_WATER_FROM", "TAIL_WATER_TO", "POWER_SYSTEM_NODE"),
            *("CAPACITY", "SPECIFIC_POWER", "SPILLWAY_MAX_FLOW"),
        ]
    ]
    for river in rivers:
        powers = river.mw_per_cumec * _shares(river.station_count, random)
        for number, ((head, tail), power) in enumerate(zip(river.reaches, powers, strict=True), 1):
            capacity = power * river.mean_cumecs * random.uniform(1.4, 1.6)
            spillway = 4 * river.mean_cumecs if number == 1 else "na"
            rows.append([f"{river.name}_station_{number}", head, tail, river.zone, capacity, power, spillway])
    return rows


def _hydro_arcs(rivers: list[River], count: int) -> Rows:
    """Each lake's outlet, and then old riverbeds that must be kept wet beside the stations."""
    outlets = [
        [river.lake, river.ponds[0], 0.1 * river.mean_cumecs, 5 * river.mean_cumecs] for river in rivers
    ]
    riverbeds = [
        [head, tail, 0.01 * river.mean_cumecs, 0.02 * river.mean_cumecs]
        for river in rivers
        for head, tail in river.reaches
    ]
    return [["ORIG", "DEST", "MIN_FLOW", "MAX_FLOW"], *[*outlets, *riverbeds][:count]]


def _reservoirs(rivers: list[River]) -> Rows:
    lakes = [[river.lake, river.island, 0.7 * river.capacity_mm3] for river in rivers]
    return [["RESERVOIR", "INFLOW_REGION", "INI_STATE"], *lakes]


def _reservoir_limits(rivers: list[River], calendar: list[Week]) -> Rows:
    """The southern lakes have contingent storage."""
    limits: dict[str, float] = {}
    for river in rivers:
        limits[f"{river.lake} MAX_LEVEL"] = river.capacity_mm3
        if river.island == "SI":
            limits[f"{river.lake} MIN_1_LEVEL"] = -0.08 * river.capacity_mm3
            limits[f"{river.lake} MIN_1_PENALTY"] = 40_000
    return [["YEAR", "WEEK", *limits], *([*week, *limits.values()] for week in calendar)]


def _wetness(years: int, random: np.random.Generator) -> np.ndarray:
    """A multiplier with a mean of 1, by year and week. Wet and dry spells last for some weeks."""
    spells = random.normal(size=years * WEEKS_IN_A_YEAR)
    for week in range(1, len(spells)):
        spells[week] = 0.8 * spells[week - 1] + 0.6 * spells[week]
    wetness = np.exp(0.45 * spells)
    return wetness / wetness.mean()


def _inflows(rivers: list[River], count: int, years: range, random: np.random.Generator) -> Rows:
    """Into every lake, and from side streams into some of the ponds."""
    weeks = [(year, week + 1) for year in years for week in range(WEEKS_IN_A_YEAR)]
    winter = _winter(np.array([week for _, week in weeks]))
    seasons = {"SI": 1 - 0.4 * winter, "NI": 1 + 0.2 * winter}
    weather = {island: season * _wetness(len(years), random) for island, season in seasons.items()}
    lakes = [(river.lake, river, 0.95) for river in rivers]
    ponds = [(pond, river, 0.1 / river.station_count) for river in rivers for pond in river.ponds]
    catchments = [*lakes, *ponds][:count]
    cumecs = [
        share * river.mean_cumecs * weather[river.island] * random.uniform(0.85, 1.15, len(weeks))
        for _, river, share in catchments
    ]
    return [
        ["CATCHMENT", "", *(name for name, _, _ in catchments)],
        ["INFLOW_REGION", "", *(river.island for _, river, _ in catchments)],
        ["YEAR", "WEEK", *[""] * len(catchments)],
        *([*week, *flows] for week, flows in zip(weeks, np.transpose(cumecs), strict=True)),
    ]


def _terminal_water_value(rivers: list[River]) -> Rows:
    full = sum(river.stored_gwh for river in rivers)
    values = [(0.15, 220), (0.3, 150), (0.5, 105), (0.75, 65), (1.0, 20)]
    return [["STORED_ENERGY", "VALUE"], *([share * full, value] for share, value in values)]


def _demand(zones: list[str], calendar: list[Week], random: np.random.Generator) -> Rows:
    northern_share = (1 - _SOUTH_SHARE_OF_DEMAND) / (len(zones) - 1)
    rows: Rows = [["NODE", "YEAR", "WEEK", *_BLOCKS]]
    for zone in zones:
        mean_mw = _MEAN_DEMAND_MW * (_SOUTH_SHARE_OF_DEMAND if zone == "SOUTH" else northern_share)
        for year, week in calendar:
            season = 1 + 0.1 * _winter(week) + random.normal(0, 0.01)
            rows.append([zone, year, week, *(mean_mw * season * _BLOCK_DEMAND)])
    return rows


def _lost_load(zones: list[str]) -> Rows:
    tranches = [("industry", "low", 0.3, 0.5, 600), ("industry", "high", 0.3, 0.5, 2500)]
    tranches.append(("homes", "high", 0.7, 1, 9000))
    header = ["NODE", "ISLAND", "SECTOR", "SEGMENT", "PROPORTION", "BOUND", "COST"]
    return [header, *([zone, _island(zone), *tranche] for zone in zones for tranche in tranches)]


def _lines(zones: list[str]) -> list[tuple[str, str]]:
    return [*pairwise(zones), *pairwise(reversed(zones))]


def _transmission(zones: list[str]) -> Rows:
    losses = ["LOSS_TRANCHE_1", "LOSS_FRACTION_1", "LOSS_TRANCHE_2", "LOSS_FRACTION_2"]
    rows: Rows = [["FROM_NODE", "TO_NODE", "CAPACITY", *losses]]
    for line in _lines(zones):
        if "SOUTH" in line:
            rows.append([*line, 1000, 450, 0.025, 1000, 0.07])
        else:
            rows.append([*line, 2400, 900, 0.01, 2400, 0.03])
    return rows


def _transmission_outages(zones: list[str], calendar: list[Week]) -> Rows:
    """Every line loses 300 MW for two weeks of each autumn."""
    names = [f"{start}_to_{end}" for start, end in _lines(zones)]
    outages = [[year, week, *[300 if week in (17, 18) else 0] * len(names)] for year, week in calendar]
    return [["YEAR", "WEEK", *names], *outages]


def _thermal_stations(count: int, random: np.random.Generator) -> Rows:
    dates = ["START_YEAR", "START_WEEK", "END_YEAR", "END_WEEK"]
    rows: Rows = [["GENERATOR", "NODE", "FUEL", "HEAT_RATE", "CAPACITY", "OMCOST", *dates]]
    kinds = [("gas", 7.5, 3.0), ("coal", 10.5, 2.5), ("gas", 11.5, 1.5), ("diesel", 11.0, 1.0)]
    plants = [kinds[number % len(kinds)] for number in range(count)]
    all_sizes = sum(size for _, _, size in plants)
    for number, (fuel, heat_rate, size) in enumerate(plants, 1):
        own_rate, capacity = heat_rate * random.uniform(0.95, 1.05), _THERMAL_MW * size / all_sizes
        rows.append([f"Thermal_{number}", "NORTH", fuel, own_rate, capacity, 5, 0, 0, 0, 0])
    return rows


def _thermal_fuel_costs(calendar: list[Week]) -> Rows:
    return [
        ["", "", "coal", "diesel", "gas", "CO2"],
        ["CO2_CONTENT", "", 0.09, 0.07, 0.055, ""],
        ["YEAR", "WEEK", "", "", "", ""],
        *([year, week, 6.5, 24, 8 + _winter(week), 45] for year, week in calendar),
    ]


def _station_outages(thermal: Rows, calendar: list[Week], random: np.random.Generator) -> Rows:
    """Each thermal station loses half of its capacity for one week of the year."""
    name, capacity = thermal[0].index("GENERATOR"), thermal[0].index("CAPACITY")
    halves = np.array([station[capacity] for station in thermal[1:]]) / 2
    weeks_out = random.integers(1, WEEKS_IN_A_YEAR + 1, len(halves))
    outages = [[year, week, *(halves * (weeks_out == week))] for year, week in calendar]
    return [["YEAR", "WEEK", *(station[name] for station in thermal[1:])], *outages]


def _fixed_stations(count: int, zones: list[str], random: np.random.Generator) -> Rows:
    rows: Rows = [["STATION", "NODE", "YEAR", "WEEK", *_BLOCKS]]
    for number, share in enumerate(_shares(count, random), 1):
        zone = "SOUTH" if number % 5 == 0 else zones[1 + number % (len(zones) - 1)]
        rows.append([f"Fixed_{number}", zone, "all", "all", *[_FIXED_MW * share] * len(_BLOCKS)])
    return rows


def _intermittent_stations(calendar: list[Week], random: np.random.Generator) -> Rows:
    wind = [["Wind_1", "NORTH", *week, *random.uniform(200, 340, len(_BLOCKS))] for week in calendar]
    return [["STATION", "NODE", "YEAR", "WEEK", *_BLOCKS], *wind]


def _run(start: Week, weeks: int, sample_years: range, seed: int) -> Rows:
    return [
        ["Problem start year", start[0]],
        ["Problem start week", start[1]],
        ["Number of weeks", weeks],
        ["Maximum iterations", 200],
        ["Sample start year", sample_years[0]],
        ["Sample end year", sample_years[-1]],
        ["Inflow correlation length", 0],
        ["Random seed", seed],
        ["LB flow penalty", 500],
        ["UB flow penalty", 50],
    ]


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("% SYNTHETIC: every name and figure is invented.\n")
        writer = csv.writer(file, lineterminator="\n")
        for row in rows:
            writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row)


def write_jade_folder(
    folder: Path,
    *,
    start_year: int = 2024,
    start_week: int = 14,
    weeks: int = 22,
    inflow_years: int = 8,
    river_count: int = 2,
    station_count: int = 3,
    canal_count: int = 2,
    catchment_count: int = 3,
    zone_count: int = 2,
    thermal_count: int = 4,
    fixed_count: int = 2,
    mean_hydro_mw: float = _MEAN_HYDRO_MW,
    seed: int = 1,
) -> None:
    """Write the system's files and its run.csv. The inflows of the years before `start_year` are sampled.

    Each river has one lake, and needs at least one station, one canal and one catchment. Total demand and
    supply are the same whatever the counts.
    """
    random = np.random.default_rng(seed)
    calendar, zones = _calendar(start_year, start_week, weeks), _zones(zone_count)
    rivers = _rivers(river_count, station_count, mean_hydro_mw, random)
    thermal = _thermal_stations(thermal_count, random)
    sample_years = range(start_year - inflow_years, start_year)
    files: dict[str, Rows] = {
        "run": _run((start_year, start_week), weeks, sample_years, seed),
        "hours_per_block": [["YEAR", "WEEK", *_BLOCKS], *([*week, *_BLOCK_HOURS] for week in calendar)],
        "hydro_stations": _hydro_stations(rivers, random),
        "hydro_arcs": _hydro_arcs(rivers, canal_count),
        "reservoirs": _reservoirs(rivers),
        "reservoir_limits": _reservoir_limits(rivers, calendar),
        "inflows": _inflows(rivers, catchment_count, range(sample_years[0], start_year + 1), random),
        "terminal_water_value": _terminal_water_value(rivers),
        "demand": _demand(zones, calendar, random),
        "lost_load": _lost_load(zones),
        "transmission": _transmission(zones),
        "transmission_outages": _transmission_outages(zones, calendar),
        "thermal_stations": thermal,
        "thermal_fuel_costs": _thermal_fuel_costs(calendar),
        "station_outages": _station_outages(thermal, calendar, random),
        "fixed_stations": _fixed_stations(fixed_count, zones, random),
        "intermittent_stations": _intermittent_stations(calendar, random),
        "batteries": [
            ["STATION", "NODE", "CAPACITY", "STORAGE_HOURS", "EFFICIENCY"],
            ["Battery_1", "NORTH", 100, 2, 0.85],
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        _write(folder / f"{name}.csv", rows)
