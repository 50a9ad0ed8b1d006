"""A synthetic two-island grid of any size, named in New Zealand's patterns."""

from dataclasses import dataclass, field
from itertools import count, pairwise
from string import ascii_uppercase
from typing import Any

import numpy as np
import polars as pl

_PLACES = ["Aster", "Briar", "Cobalt", "Dune", "Ember", "Fable", "Gale", "Heron", "Indigo", "Juniper"]
_GENERATORS = ["Kestrel Hydro", "Lantern Power", "Marram Energy", "Nimbus Generation"]
_WIND_OWNER, _SMELTER = "Ōpal Wind", "Quartz Metals"


@dataclass(frozen=True)
class Size:
    regions: int = 2
    """HV regions in each island, each with an LV region."""
    hv_sites: int = 3
    lv_sites: int = 3
    countries: int = 1
    """How many such two-island grids stand side by side."""


NATIONAL = Size(regions=5, hv_sites=19, lv_sites=20)


@dataclass(frozen=True)
class Grid:
    buses: pl.DataFrame
    branches: pl.DataFrame
    nodes: pl.DataFrame
    """With each one's kind (load, industry, hydro, thermal, wind or price), MW, customer and region."""


@dataclass
class _Builder:
    size: Size
    rng: np.random.Generator
    buses: list[dict[str, Any]] = field(default_factory=list)
    branches: list[dict[str, Any]] = field(default_factory=list)
    nodes: list[dict[str, Any]] = field(default_factory=list)
    sites: Any = field(default_factory=count)
    names: dict[str, int] = field(default_factory=dict)

    def bus(self, site: dict[str, Any], kv: int) -> int:
        self.buses.append(site | {"bus": str(len(self.buses) + 1), "voltage_kv": float(kv)})
        return len(self.buses) - 1

    def branch(self, start: int, end: int, reactance: float, circuits: int = 1, hvdc: bool = False) -> None:
        here, there = self.buses[start]["site"], self.buses[end]["site"]
        stem = f"{here}_T" if here == there else f"{here}_{there}"
        for _ in range(circuits):
            number = self.names[stem] = self.names.get(stem, 0) + 1
            self.branches.append(
                {
                    "branch": f"{stem}{number}.{f'T{number}' if here == there else 1}",
                    "start": start,
                    "end": end,
                    "reactance_pu": round(reactance, 5),
                    "resistance_pu": round(reactance / (40 if here == there else 7), 6),
                    "fixed_loss_mw": 1.0 if hvdc else 0.04 * (here == there),
                    "is_hvdc": hvdc,
                    "spare": circuits > 1,
                }
            )

    def node(self, bus: int, kind: str, mw: float = 0, customer: str | None = None) -> None:
        at = self.buses[bus]
        unit = f" {at['site']}0" if kind in ("hydro", "thermal") else ""
        name = f"{at['site']}{int(at['voltage_kv']):03d}1{unit}"
        self.nodes.append(
            {"node": name, "at": bus, "kind": kind, "mw": mw, "customer": customer, "region": at["region"]}
        )

    def site(
        self, region: str, island: int, kv: int, place: tuple[float, float], lines: str, plant: str | None
    ) -> int:
        """A site with a main bus, a supply bus with load, and perhaps a plant. Returns the main bus."""
        number = next(self.sites) * 677 + 11_003  # a stride that visits every three-letter code
        code = "".join(ascii_uppercase[number // 26**power % 26] for power in (2, 1, 0))
        site = {"site": code, "region": region, "island": island, "easting": place[0], "northing": place[1]}
        main, supply = self.bus(site, kv), self.bus(site, 33)
        scale = 12 / (self.size.hv_sites + self.size.lv_sites) / self.size.regions
        self.node(main, "price")
        self.branch(main, supply, 0.04, 1 + (self.rng.random() < 0.13))
        mw = self.rng.uniform(0.5, 1.5) * scale * (110 if kv == 220 else 45) * (1.5 if island % 2 else 0.7)
        self.node(supply, *(("industry", 3 * mw, _SMELTER) if plant == "industry" else ("load", mw, lines)))
        if plant in ("hydro", "thermal", "wind"):
            terminal = self.bus(site, 11)
            self.branch(terminal, main, 0.02)
            owner = _WIND_OWNER if plant == "wind" else str(self.rng.choice(_GENERATORS))
            self.node(
                terminal, plant, self.rng.uniform(0.6, 1.4) * scale * (110 if plant == "wind" else 330), owner
            )
        return main

    def ring(self, buses: list[int], reactance: float) -> None:
        """A loop, with a chord here and there."""
        for i, bus in enumerate(buses):
            self.branch(bus, buses[(i + 1) % len(buses)], reactance * self.rng.uniform(0.6, 1.4))
            if i % 8 == 3:
                self.branch(bus, buses[(i + 4) % len(buses)], 2 * reactance)

    def region(self, country: int, island: int, number: int) -> list[int]:
        """An HV region and its LV region. Returns the HV main buses."""
        index = (2 * country + island) * self.size.regions + number
        name = _PLACES[index % len(_PLACES)] + (
            str(index // len(_PLACES) + 1) if index >= len(_PLACES) else ""
        )
        centre = np.array(
            [1_350_000 + 330_000 * island + 90_000 * number, 5_000_000 + 190_000 * index + 120_000 * island]
        )
        rings = []
        for kv, sites, radius in ((220, self.size.hv_sites, 70_000), (110, self.size.lv_sites, 35_000)):
            ring = []
            for i in range(sites):
                plant = None
                if kv == 220 and i % 3 != 2 and (i % 3 == 0 or (number == 0 and i < 9)):
                    plant = "hydro" if not island or i % 2 else "thermal"
                elif kv == 110 and i % 5 == 1 and (island or number):
                    plant = "wind"
                elif kv == 220 and i == 2 and not index:
                    plant = "industry"
                turn = 2 * np.pi * (i + 0.3 * (kv == 110)) / sites
                x, y = centre + radius * np.array([np.sin(turn), np.cos(turn)]) + self.rng.normal(0, 6000, 2)
                lines = f"{name} {'Networks' if kv == 220 else 'Lines'}"
                region = f"{name.upper()}_{'HV' if kv == 220 else 'LV'}"
                ring.append(self.site(region, 2 * country + island, kv, (round(x), round(y)), lines, plant))
            self.ring(ring, (0.09 if kv == 220 else 0.4) / sites)
            rings.append(ring)
        for hv, lv in ((0, 0), (self.size.hv_sites // 2, self.size.lv_sites - 1)):
            low = self.bus(self.buses[rings[0][hv]] | {"region": self.buses[rings[1][0]]["region"]}, 110)
            self.node(low, "price")
            self.branch(rings[0][hv], low, 0.08, circuits=2)
            self.branch(low, rings[1][lv], 0.04)
        return rings[0]


def make_grid(size: Size, seed: int = 1) -> Grid:
    builder = _Builder(size, np.random.default_rng(seed))
    for country in range(size.countries):
        south, north = (
            [builder.region(country, i, number) for number in range(size.regions)] for i in (0, 1)
        )
        for lower, upper in [*pairwise(south), *pairwise(north)]:
            builder.branch(lower[0], upper[len(upper) // 2], 0.04, circuits=2)
            builder.branch(lower[-1], upper[-1], 0.06)
        builder.branch(south[-1][0], north[0][-1], 0.06, circuits=2, hvdc=True)
    nodes = pl.DataFrame(builder.nodes, infer_schema_length=None)
    return Grid(pl.DataFrame(builder.buses), pl.DataFrame(builder.branches), nodes)
