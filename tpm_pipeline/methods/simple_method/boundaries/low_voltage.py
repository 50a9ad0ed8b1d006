"""LV regions (Assumptions Book 3.5.1.2)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Literal

from tpm_pipeline.contracts.components import components

from .graph import Branch, Corridor, Graph

# Paragraph 396: the injection test adds TEST_MW, and a branch's flow is low if it changes by LOW_MW or less.
TEST_MW = 10
LOW_MW = 1
# Below this voltage a bus is taken as a site's own supply or generator bus, and not as part of the LV grid.
_LEAST_KV = 50

Buses = frozenset[str]
Transfer = Callable[[str, str], Mapping[str, float] | None]
"""Given the buses where TEST_MW go in and come out, the change in each branch's flow; None without reactances."""
SplitKind = Literal["minimum transfer", "injection test"]


@dataclass(frozen=True)
class Split:
    """A possible boundary between LV regions."""

    kind: SplitKind
    branches: list[Branch]
    boundary: bool
    change_mw: float | None = None


def _corridors_busiest_first(buses: Buses, branches: list[Branch]) -> list[Corridor]:
    mean_mw: dict[Corridor, float] = {}
    for branch in branches:
        if branch.start in buses and branch.end in buses:
            mean_mw[branch.corridor] = mean_mw.get(branch.corridor, 0) + branch.mean_mw
    return sorted(mean_mw, key=lambda corridor: -mean_mw[corridor])


def _split_at_minimum_transfer(
    buses: Buses, branches: list[Branch], sources: Mapping[str, str], fewest: int
) -> list[Buses]:
    """Share the buses out among their sources. `sources` names the HV region or site of each bus that has a feed.

    Buses are joined by the busiest corridors first. Two sets that each have a source are joined only while there
    are more than `fewest` such sets. What stays unjoined is the minimum transfer branch on every path between them.
    """
    set_of = {bus: frozenset({bus}) for bus in buses}
    for source in set(sources.values()):
        fed_from_source = frozenset(bus for bus in buses if sources.get(bus) == source)
        set_of |= dict.fromkeys(fed_from_source, fed_from_source)
    sets_with_source = len({sources[bus] for bus in buses if bus in sources})
    for start, end in _corridors_busiest_first(buses, branches):
        if set_of[start] == set_of[end]:
            continue
        if not set_of[start].isdisjoint(sources) and not set_of[end].isdisjoint(sources):
            if sets_with_source <= fewest:
                continue
            sets_with_source -= 1
        joined = set_of[start] | set_of[end]
        set_of |= dict.fromkeys(joined, joined)
    return sorted(set(set_of.values()), key=min)


def _between(branches: list[Branch], one: Buses, other: Buses) -> list[Branch]:
    return [
        branch
        for branch in branches
        if (branch.start in one and branch.end in other) or (branch.start in other and branch.end in one)
    ]


def _flow_across(cut: list[Branch], from_side: Buses, flows: Mapping[str, float]) -> float:
    """The size of the net flow on the branches between one side and the other."""
    return abs(
        sum(flows[branch.name] if branch.start in from_side else -flows[branch.name] for branch in cut)
    )


class LowVoltage:
    """The LV regions of a grid whose HV regions are known.

    `regions` are their buses, and `splits` the boundaries that were tried. `supplies` gives the HV bus that each
    other bus hangs from.
    """

    def __init__(self, graph: Graph, hv_region: Mapping[str, str], transfer: Transfer) -> None:
        self.graph = graph
        self.hv_region = hv_region
        self.transfer = transfer
        self.branches = [
            branch
            for branch in graph.branches
            if not graph.is_hv(branch.start) and not graph.is_hv(branch.end)
        ]
        self.feeder = self._feeders()
        self.splits: list[Split] = []
        self.regions: list[Buses] = []
        self.supplies: dict[str, str] = {}
        self._establish_regions()

    def is_spur(self, buses: Buses) -> bool:
        """Whether a region is radial and fed at one site, as connection assets are."""
        site = self.graph.site
        corridors = {
            frozenset({site[branch.start], site[branch.end]})
            for branch in self.branches
            if {branch.start, branch.end} <= buses and site[branch.start] != site[branch.end]
        }
        is_radial = len(corridors) < len({site[bus] for bus in buses})
        has_lv_neighbour = any((branch.start in buses) != (branch.end in buses) for branch in self.branches)
        feeding_sites = {site[self.feeder[bus]] for bus in buses if bus in self.feeder}
        return is_radial and not has_lv_neighbour and len(feeding_sites) == 1

    def _is_lv_grid(self, bus: str) -> bool:
        return self.graph.kv.get(bus, 0) >= _LEAST_KV

    def _lv_node(self, bus: str) -> str:
        """The bus itself or, for a transformer's star point, the winding's end with the highest voltage."""
        if self._is_lv_grid(bus):
            return bus
        windings = [branch for branch in self.branches if bus in (branch.start, branch.end)]
        ends = [end for winding in windings for end in (winding.start, winding.end)]
        return max(ends, key=lambda end: self.graph.kv.get(end, 0), default=bus)

    def _feeders(self) -> dict[str, str]:
        """For each bus on the low side of a transformer from the HV grid, the HV bus that feeds it."""
        feeders = {}
        for branch in self.graph.branches:
            for low, high in ((branch.start, branch.end), (branch.end, branch.start)):
                if self.graph.is_hv(high) and not self.graph.is_hv(low):
                    feeders[low] = high
        # A three-winding transformer is one feed: its winding from the star point is no transfer branch.
        for star_point, high in list(feeders.items()):
            bus = self._lv_node(star_point)
            if self.graph.site[bus] == self.graph.site[star_point] and self._is_lv_grid(bus):
                feeders.setdefault(bus, high)
        return feeders

    def _connected_parts(self, buses: Buses) -> list[Buses]:
        links = [
            (branch.start, branch.end)
            for branch in self.branches
            if branch.start in buses and branch.end in buses
        ]
        return sorted(set(components(buses, links).values()), key=min)

    def _establish_regions(self) -> None:
        """Paragraph 393: each part of the LV grid that the HV grid feeds is one region or more."""
        lv_buses = frozenset(bus for bus in self.graph.site if not self.graph.is_hv(bus))
        for part in self._connected_parts(lv_buses):
            feeders = [self.feeder[bus] for bus in part if bus in self.feeder]
            if not feeders:
                continue
            if len({self.graph.site[bus] for bus in part if self._is_lv_grid(bus)}) > 1:
                self._split_between_hv_regions(part)
            else:
                # It leads to no other site, so these are a site's own supply and generator buses.
                self.supplies |= dict.fromkeys(part, min(feeders))

    def _split_between_hv_regions(self, part: Buses) -> None:
        """Paragraph 394: split at minimum transfer branches until each piece is fed by one HV region."""
        sources = {bus: self.hv_region[self.feeder[bus]] for bus in part if bus in self.feeder}
        by_hv_region = _split_at_minimum_transfer(part, self.branches, sources, fewest=len(sources))
        pieces = [piece for buses in by_hv_region for piece in self._connected_parts(buses)]
        for position, piece in enumerate(pieces):
            for earlier in pieces[:position]:
                if cut := _between(self.branches, piece, earlier):
                    self.splits.append(Split("minimum transfer", cut, boundary=True))
            self._split_between_sites(piece)

    def _split_between_sites(self, part: Buses) -> None:
        """Paragraph 395: split a piece that several sites feed, for as long as little flows between them."""
        sources = {bus: self.graph.site[self.feeder[bus]] for bus in part if bus in self.feeder}
        halves = _split_at_minimum_transfer(part, self.branches, sources, fewest=2)
        cut = _between(self.branches, halves[0], halves[1]) if len(halves) == 2 else []
        if not cut:
            self.regions.append(part)
            return
        change_mw = self._injection_test(halves[0], halves[1], cut)
        is_low = change_mw is not None and change_mw <= LOW_MW + 1e-9
        self.splits.append(Split("injection test", cut, is_low, change_mw))
        if is_low:
            for half in halves:
                self._split_between_sites(half)
        else:
            self.regions.append(part)

    def _injection_test(self, one_side: Buses, other_side: Buses, cut: list[Branch]) -> float | None:
        """Paragraphs 396 and 397(d): the change across the cut, as the mean of a test in each direction.

        With several sites on a side, the pair that moves it most decides. None if there are no reactances.
        """
        changes = []
        for one, other in product(
            sorted(one_side.intersection(self.feeder)), sorted(other_side.intersection(self.feeder))
        ):
            outward = self.transfer(self.feeder[one], self._lv_node(other))
            back = self.transfer(self.feeder[other], self._lv_node(one))
            if outward and back:
                changes.append((_flow_across(cut, one_side, outward) + _flow_across(cut, one_side, back)) / 2)
        return max(changes, default=None)
