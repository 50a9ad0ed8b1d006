"""Where on the grid each location of a model's loads and plants is."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse, some
from tpm_pipeline.contracts.market_model.case import ISLANDS

from .factors import Grid
from .snapshot import site_and_voltage, site_of, voltage_of

OVERRIDES_FILE = "reference/model_locations.csv"
_MOST_NAMED = 40
_POINT_OF_CONNECTION = re.compile(r"[A-Z]{3}\d{4}")


class Place(NamedTuple):
    """A point of connection, a bus, or an island's reference."""

    name: str
    shares: np.ndarray
    """The part of it that is on each bus."""
    size_mw: float = 0.0
    voltage_kv: float = 0.0
    is_point: bool = False

    @property
    def bus(self) -> int:
        """The bus that has most of it."""
        return int(self.shares.argmax())


class Placement(NamedTuple):
    places: dict[str, Place]
    """By location. Those of a zone that the grid does not cover have none."""
    grid_islands: dict[str, str]
    """The grid's island for each of the model's zones that it covers."""
    absent: list[str]
    """The locations that the grid lacks. They are at their island's reference."""
    notes: list[str]


def _points_of(grid: Grid) -> list[Place]:
    points = []
    for (location,), rows in grid.points.group_by("location", maintain_order=True):
        shares = np.zeros(grid.buses.height)
        shares[codes(rows["bus"], grid.buses["bus"])] = rows["share"].to_numpy()
        size_mw = float(rows["size_mw"].sum())
        points.append(Place(location, shares, size_mw, voltage_of(location), is_point=True))
    return points


def _part_within(point: Place, is_at_site: np.ndarray) -> Place | None:
    """The part of a point that is on its own site's buses, or all of it if the grid has no site of that name.

    The rest is at the far end of an embedded plant's line, as Mill Creek is for WIL0331. Other plant at the site
    does not use that line.
    """
    if not is_at_site.any():
        return point
    shares = point.shares * is_at_site
    return point._replace(shares=shares / shares.sum()) if shares.any() else None


class _Places:
    """A grid's points of connection and buses, by name and by site."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._points = {point.name: point for point in _points_of(grid)}
        self._at_site: dict[str, list[Place]] = defaultdict(list)
        sites = grid.buses["site"].to_numpy()
        for point in self._points.values():
            site = site_of(point.name)
            if part := _part_within(point, sites == site):
                self._at_site[site].append(part)
        for number, (bus, site, kv) in enumerate(grid.buses.select("bus", "site", "voltage_kv").iter_rows()):
            shares = (np.arange(grid.buses.height) == number).astype(float)
            self._at_site[site].append(Place(f"bus {bus} of {site}", shares, voltage_kv=kv or 0.0))

    def candidates(self, location: str) -> list[Place]:
        """Best first: the point itself; its site at its voltage; then its site at the nearest voltage.

        Points come before bare buses, which may be the inside of a transformer.
        """
        itself = [self._points[location]] if location in self._points else []
        if not (named := site_and_voltage(location)):
            return itself
        site, voltage_kv = named

        def distance(place: Place) -> tuple[bool, bool, float, str]:
            gap_kv = abs(place.voltage_kv - voltage_kv)
            return gap_kv > 0, not place.is_point, gap_kv, place.name

        return itself + sorted(self._at_site.get(site, []), key=distance)

    def island_of(self, place: Place) -> str:
        return str(self._grid.island[place.bus])


def overridden(overrides: pl.DataFrame | None, column: str) -> dict[str, str]:
    """What the model's rows of model_locations.csv give in one column, by location."""
    if overrides is None:
        return {}
    return dict(overrides.select("location", column).drop_nulls().sort("location").iter_rows())


def zones_of(nodes: pl.DataFrame) -> dict[str, str]:
    """Each location's island in the model."""
    pairs = nodes.select("location", "island").unique().sort("location", "island")
    if in_both := pairs.filter(pl.col("location").is_duplicated())["location"].unique().sort().to_list():
        raise TpmError(f"{some(in_both)} has load or plant in both islands. Correct its island or its bus.")
    return dict(pairs.iter_rows())


def place_locations(grid: Grid, nodes: pl.DataFrame, overrides: pl.DataFrame | None) -> Placement:
    """`nodes` are rows of modelled_nodes."""
    known, zone_of, same_as = _Places(grid), zones_of(nodes), overridden(overrides, "same_as")
    _check_overrides_are_on_the_grid(grid, known, overrides)
    candidates = {location: known.candidates(same_as.get(location, location)) for location in zone_of}
    islands_of = {
        location: [known.island_of(place) for place in places] for location, places in candidates.items()
    }
    grid_islands = _match_islands(grid, zone_of, islands_of)
    _check_locations_are_in_their_zones(zone_of, islands_of, grid_islands)

    places, absent, moved = {}, [], []
    for location, zone in zone_of.items():
        live = [place for place in candidates[location] if known.island_of(place) == grid_islands.get(zone)]
        if live:
            places[location] = live[0]
            if _is_a_guess(same_as.get(location, location), live):
                moved.append(f"{location} at {live[0].name}")
        else:
            absent.append(location)
            if zone in grid_islands:
                places[location] = Place(f"the reference of {zone}", grid.reference(grid_islands[zone]))
    notes = [f"Placed by their site, for want of an exact match in the grid_case: {listed(moved)}."]
    return Placement(places, grid_islands, absent, notes if moved else [])


def listed(names: list[str]) -> str:
    return some(names, _MOST_NAMED)


def _is_a_guess(location: str, candidates: list[Place]) -> bool:
    """A bus of the Book is matched exactly if its site has that voltage, and no other bus would do as well."""
    best, named = candidates[0], site_and_voltage(location)
    if best.name == location or named is None:
        return False
    if _POINT_OF_CONNECTION.fullmatch(location) or best.voltage_kv != named[1]:
        return True
    as_good = [
        place
        for place in candidates
        if (place.is_point, place.voltage_kv) == (best.is_point, best.voltage_kv)
    ]
    return any(place.bus != best.bus for place in as_good)


def _match_islands(grid: Grid, zone_of: dict[str, str], islands_of: dict[str, list[str]]) -> dict[str, str]:
    """A zone is the grid's island of its name or, on another country's grid, that with most of its locations."""
    matched = {zone: zone for zone in ISLANDS if zone in grid.island}
    votes = Counter((zone_of[location], islands[0]) for location, islands in islands_of.items() if islands)
    for zone, island in sorted(votes, key=lambda pair: (-votes[pair], pair)):
        if zone not in matched and island not in matched.values():
            matched[zone] = island
    return matched


def _check_overrides_are_on_the_grid(grid: Grid, known: _Places, overrides: pl.DataFrame | None) -> None:
    if overrides is not None:
        refuse(
            [
                f"{OVERRIDES_FILE}, row {row}: same_as '{name}' is not in the grid_case."
                + (nearest(name, grid.points["location"]) or " Name a location of model_grid_points.")
                for row, name in overrides.select("row", "same_as").drop_nulls().iter_rows()
                if not known.candidates(name)
            ]
        )


def _check_locations_are_in_their_zones(
    zone_of: dict[str, str], islands_of: dict[str, list[str]], grid_islands: dict[str, str]
) -> None:
    zone_of_island = {island: zone for zone, island in grid_islands.items()}
    refuse(
        [
            f"{location} is in {zone_of[location]} in the model, but the grid_case joins it to "
            f"{zone_of_island[islands[0]]}. Correct its island, or give its same_as in {OVERRIDES_FILE}."
            for location, islands in islands_of.items()
            if islands and zone_of_island.get(islands[0], zone_of[location]) != zone_of[location]
        ]
    )
