"""LV regions (Assumptions Book 3.5.1.2)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

from tpm_pipeline.contracts.components import components

from .graph import Branch, Graph

TEST_MW, LOW_MW = 10, 1
_LEAST_KV = 50
# Given the buses where TEST_MW go in and come out, the change in each branch's flow; None without reactances.
Transfer = Callable[[str, str], Mapping[str, float] | None]


@dataclass(frozen=True)
class Split:
    kind: str
    branches: list[Branch]
    boundary: bool
    change_mw: float | None = None


def _grow(
    buses: frozenset[str], branches: list[Branch], anchors: Mapping[str, str], fewest: int
) -> list[frozenset[str]]:
    """Join buses by the busiest corridors first, but never two differently anchored sets beyond `fewest`.

    What stays unjoined is the minimum transfer branch on every path between them.
    """
    corridors: dict[tuple[str, ...], float] = {}
    for branch in (b for b in branches if b.start in buses and b.end in buses):
        ends = tuple(sorted((branch.start, branch.end)))
        corridors[ends] = corridors.get(ends, 0) + branch.mean_mw
    joined = {bus: frozenset({bus}) for bus in buses}
    for anchor in set(anchors.values()):
        same = frozenset(bus for bus in buses if anchors.get(bus) == anchor)
        joined |= dict.fromkeys(same, same)
    anchored = len({anchors[bus] for bus in buses if bus in anchors})
    for one, other in sorted(corridors, key=lambda ends: -corridors[ends]):
        rivals = all(not joined[bus].isdisjoint(anchors) for bus in (one, other))
        if joined[one] != joined[other] and not (rivals and anchored <= fewest):
            anchored -= rivals
            joined |= dict.fromkeys(joined[one] | joined[other], joined[one] | joined[other])
    return sorted(set(joined.values()), key=min)


def _between(branches: list[Branch], one: frozenset[str], other: frozenset[str]) -> list[Branch]:
    return [b for b in branches if (b.start in one and b.end in other) or (b.start in other and b.end in one)]


class LowVoltage:
    """`regions` are the LV regions' buses; `supplies` gives the HV bus that each other bus hangs from."""

    def __init__(self, graph: Graph, hv_region: Mapping[str, str], transfer: Transfer) -> None:
        self.graph, self.transfer = graph, transfer
        self.branches = [b for b in graph.branches if not graph.high(b.start) and not graph.high(b.end)]
        ends = ((b.start, b.end)[::step] for b in graph.branches for step in (1, -1))
        self.feeder = {low: high for low, high in ends if graph.high(high) and not graph.high(low)}
        # A three-winding transformer is one feed: its winding from the star point is no transfer branch.
        for star, high in list(self.feeder.items()):
            if (
                graph.site[bus := self._lv_node(star)] == graph.site[star]
                and graph.kv.get(bus, 0) >= _LEAST_KV
            ):
                self.feeder.setdefault(bus, high)
        self.splits: list[Split] = []
        self.regions: list[frozenset[str]] = []
        self.supplies: dict[str, str] = {}
        for part in self._connected(frozenset(bus for bus in graph.site if not graph.high(bus))):
            feeds = sorted(self.feeder[bus] for bus in part if bus in self.feeder)
            if len({graph.site[bus] for bus in part if graph.kv.get(bus, 0) >= _LEAST_KV}) > 1 and feeds:
                self._one_hv_region_each(
                    part, {bus: hv_region[self.feeder[bus]] for bus in part if bus in self.feeder}
                )
            elif feeds:  # a site's own supply and generator buses
                self.supplies |= dict.fromkeys(part, feeds[0])

    def is_spur(self, buses: frozenset[str]) -> bool:
        """Whether a region is radial and fed at one site, as connection assets are."""
        site = self.graph.site
        ends = (frozenset({site[b.start], site[b.end]}) for b in self.branches if {b.start, b.end} <= buses)
        radial = len({pair for pair in ends if len(pair) == 2}) < len({site[bus] for bus in buses})
        alone = not any((b.start in buses) != (b.end in buses) for b in self.branches)
        return radial and alone and len({site[self.feeder[bus]] for bus in buses if bus in self.feeder}) == 1

    def _connected(self, buses: frozenset[str]) -> list[frozenset[str]]:
        links = ((b.start, b.end) for b in self.branches if b.start in buses and b.end in buses)
        return sorted(set(components(buses, links).values()), key=min)

    def _one_hv_region_each(self, part: frozenset[str], anchors: Mapping[str, str]) -> None:
        """Paragraph 394."""
        pieces = [
            p for piece in _grow(part, self.branches, anchors, len(anchors)) for p in self._connected(piece)
        ]
        for i, piece in enumerate(pieces):
            cuts = (_between(self.branches, piece, other) for other in pieces[:i])
            self.splits += [Split("minimum transfer", cut, True) for cut in cuts if cut]
            self.regions += self._by_injection_test(piece)

    def _by_injection_test(self, part: frozenset[str]) -> Iterator[frozenset[str]]:
        """Paragraphs 395, 396 and 397(d). With several sites on a side, the pair that moves the branch most decides."""
        anchors = {bus: self.graph.site[self.feeder[bus]] for bus in part if bus in self.feeder}
        halves = _grow(part, self.branches, anchors, 2)
        if len(halves) != 2 or not (cut := _between(self.branches, *halves)):
            yield part
            return
        changes = []
        for one, other in product(*(sorted(half.intersection(anchors)) for half in halves)):
            tests = [
                self.transfer(self.feeder[source], self._lv_node(sink))
                for source, sink in ((one, other), (other, one))
            ]
            across = [
                abs(sum(t[b.name] * (1 if b.start in halves[0] else -1) for b in cut)) for t in tests if t
            ]
            changes += [sum(across) / 2] * bool(across)
        low = bool(changes) and max(changes) <= LOW_MW + 1e-9
        self.splits.append(Split("injection test", cut, low, max(changes, default=None)))
        yield from (region for half in halves for region in self._by_injection_test(half)) if low else [part]

    def _lv_node(self, bus: str) -> str:
        """The bus itself or, for a transformer's star point, the winding's end with the highest voltage."""
        if self.graph.kv.get(bus, 0) >= _LEAST_KV:
            return bus
        ends = [end for b in self.branches if bus in (b.start, b.end) for end in (b.start, b.end)]
        return max(ends, key=lambda end: self.graph.kv.get(end, 0), default=bus)
