"""HV boundaries (Assumptions Book 3.5.1.1). A site's HV buses count as one."""

import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.errors import some

from .graph import Branch, Corridor, Graph

# Paragraph 387(a): the part of the time for which an interface's branches must all flow one way.
PREVAILING = 0.95

CandidateKind = Literal["listed", "proposed"]


@dataclass
class Candidate:
    """A possible boundary. `observe` adds up its last two fields over the period."""

    name: str
    kind: CandidateKind
    branches: list[Branch]
    signs: list[int]
    """1 where a branch starts on the same side as the first, and -1 where it ends there."""
    cuts_grid_in_two: bool
    remark: str | None = None
    aligned_hours: float = 0
    """The hours in which its branches all flowed one way."""
    net_mwh: float = 0
    """The energy that crossed it, away from the side on which its first branch starts."""


class Verdict(NamedTuple):
    candidate: Candidate
    prevailing_share: float
    isolated: bool | None
    """None where there was no prevailing flow to isolate."""
    boundary: bool


def hv_lines(graph: Graph) -> list[Branch]:
    """The branches between HV sites, with sites for their ends."""
    return [
        replace(branch, start=graph.site[branch.start], end=graph.site[branch.end])
        for branch in graph.branches
        if graph.is_hv(branch.start)
        and graph.is_hv(branch.end)
        and graph.site[branch.start] != graph.site[branch.end]
    ]


def _sites_of(lines: Iterable[Branch]) -> set[str]:
    return {site for line in lines for site in (line.start, line.end)}


def _sides(lines: Sequence[Branch], interface: Iterable[Branch]) -> dict[str, frozenset[str]]:
    """For each site, the sites that it is still joined to without the interface's branches."""
    removed = {branch.name for branch in interface}
    links = [(line.start, line.end) for line in lines if line.name not in removed]
    return components(_sites_of(lines), links)


def _cuts_grid_in_two(interface: Sequence[Branch], lines: Sequence[Branch]) -> bool:
    """Whether all of its branches run between the same two parts of the grid, which nothing else joins."""
    side_of = _sides(lines, interface)
    sides_joined = {frozenset({side_of[branch.start], side_of[branch.end]}) for branch in interface}
    return len(sides_joined) == 1 and len(sides_joined.pop()) == 2


def _signs(interface: Sequence[Branch], lines: Sequence[Branch]) -> list[int]:
    """Each branch's end that is nearer to the first branch's start, by other lines, is taken as on the same side.

    That gives an answer even where the branches do not cut the grid.
    """
    if not interface:
        return []
    other_lines = [line for line in lines if line not in interface]
    # The first branch's far end begins further off than any path is long, so that the far side ranks after the near.
    distance: dict[str, float] = {interface[0].start: 0, interface[0].end: len(lines) + 1}
    for _ in range(len(_sites_of(lines))):
        for line in other_lines:
            for site, neighbour in ((line.start, line.end), (line.end, line.start)):
                if site in distance:
                    distance[neighbour] = min(distance.get(neighbour, math.inf), distance[site] + 1)
    return [
        1 if distance.get(branch.start, math.inf) <= distance.get(branch.end, math.inf) else -1
        for branch in interface
    ]


def candidate(
    name: str, kind: CandidateKind, branch_names: Sequence[str], lines: Sequence[Branch]
) -> Candidate:
    """Paragraph 386: a possible boundary, drawn across the named branches."""
    interface = [line for line in lines if line.name in branch_names]
    cuts = _cuts_grid_in_two(interface, lines)
    remarks = []
    if absent := sorted(set(branch_names) - {branch.name for branch in interface}):
        remarks.append(f"not HV lines in service at the period's end: {some(absent)}")
    if not cuts:
        remarks.append("its branches do not cut the HV grid in two")
    return Candidate(name, kind, interface, _signs(interface, lines), cuts, "; ".join(remarks) or None)


def _loop_marks(corridors: Sequence[Corridor]) -> dict[Corridor, int]:
    """A number for each corridor that stands for the set of loops that it is on; 0 if it is on none.

    Each corridor outside a spanning tree closes one loop, which gets a random 64-bit number. A corridor's mark is
    the exclusive or of its loops' numbers. The seed is fixed, so that a run can be repeated.
    """
    generator = random.Random(0)
    sites = {site for corridor in corridors for site in corridor}
    marks = dict.fromkeys(corridors, 0)
    tree: list[Corridor] = []
    closing: list[Corridor] = []
    for start, end in corridors:
        if end in components(sites, tree)[start]:
            marks[start, end] = generator.getrandbits(64)
            closing.append((start, end))
        else:
            tree.append((start, end))
    for corridor in tree:
        rest_of_tree = [other for other in tree if other != corridor]
        near_side = components(sites, rest_of_tree)[corridor[0]]
        for start, end in closing:
            if (start in near_side) != (end in near_side):
                marks[corridor] ^= marks[start, end]
    return marks


def _cuts(corridors: Sequence[Corridor]) -> list[tuple[Corridor, ...]]:
    """Every set of one, two or three corridors that cuts the grid.

    Corridors form a cut when each loop crosses an even number of them, which is when their marks cancel out.
    Comparing marks is far quicker than taking out every set of three to see what is still joined.
    """
    marks = _loop_marks(corridors)
    meshed = [corridor for corridor in corridors if marks[corridor]]
    cuts: list[tuple[Corridor, ...]] = [(corridor,) for corridor in corridors if not marks[corridor]]
    for first, second in combinations(meshed, 2):
        if marks[first] == marks[second]:
            cuts.append((first, second))
    for first, second, third in combinations(meshed, 3):
        if marks[first] ^ marks[second] == marks[third]:
            cuts.append((first, second, third))
    return cuts


def propose(lines: Sequence[Branch]) -> list[Candidate]:
    """Every way to cut the HV grid in two across one, two or three corridors, with two sites or more a side."""
    proposals = []
    for cut in _cuts(sorted({line.corridor for line in lines})):
        interface = [line for line in lines if line.corridor in cut]
        side_of = _sides(lines, interface)
        if all(len(side_of[site]) > 1 for site in cut[0]):
            name = " + ".join(f"{start}-{end}" for start, end in cut)
            proposals.append(candidate(name, "proposed", [branch.name for branch in interface], lines))
    return proposals


def observe(candidates: Sequence[Candidate], flows: pl.DataFrame) -> None:
    """Paragraph 387(a), for a batch of interval_start, hours, branch and flow_mw. One branch at least must flow."""
    names = pl.Series(
        sorted({branch.name for each in candidates for branch in each.branches}), dtype=pl.String
    )
    intervals = flows.unique("interval_start").sort("interval_start")
    hours = intervals["hours"].to_numpy()
    # A row for each interval and a column for each branch. Other branches have the code -1, so they all go in
    # a spare last column.
    mw = np.zeros((intervals.height, len(names) + 1))
    rows = intervals["interval_start"].search_sorted(flows["interval_start"]).to_numpy()
    mw[rows, codes(flows["branch"], names)] = flows["flow_mw"].to_numpy()
    column_of = {name: column for column, name in enumerate(names)}
    for each in candidates:
        across = mw[:, [column_of[branch.name] for branch in each.branches]] * each.signs
        one_way_only = (across > 0).any(axis=1) != (across < 0).any(axis=1)
        each.aligned_hours += hours @ one_way_only
        each.net_mwh += hours @ across.sum(axis=1)


def _sending_sites(interface: Candidate) -> set[str]:
    sites = set()
    for branch, sign in zip(interface.branches, interface.signs, strict=True):
        flows_from_start = (sign > 0) == (interface.net_mwh >= 0)
        sites.add(branch.start if flows_from_start else branch.end)
    return sites


def is_isolated(interface: Candidate, lines: Sequence[Branch]) -> bool:
    """Paragraph 387(b), at the boundary buses on the sending side, which are the ones that paragraph 391 tests."""
    sending = _sending_sites(interface)
    beyond = [
        line for line in lines if line not in interface.branches and not {line.start, line.end} <= sending
    ]
    # A bus with no branch beyond it is not tested, or the Book's upper South Island (table 4.2.4) could not pass.
    tested = sending & _sites_of(beyond)
    passed = sending & _sites_of(line for line in beyond if line.variable)
    return bool(tested) and tested == passed


def judge(candidates: Sequence[Candidate], lines: Sequence[Branch], hours: float) -> list[Verdict]:
    """Paragraph 387: which of the observed candidates are boundaries, busiest first.

    If the user listed any, only those can be. Otherwise a proposed one can, unless a busier boundary has one of
    its sites.
    """
    any_listed = any(each.kind == "listed" for each in candidates)
    boundary_sites: set[str] = set()
    verdicts = []
    for each in sorted(candidates, key=lambda each: (-abs(each.net_mwh), each.name)):
        share = float(round(each.aligned_hours / hours, 9))
        isolated = is_isolated(each, lines) if share >= PREVAILING else None
        sites = _sites_of(each.branches)
        eligible = each.kind == "listed" if any_listed else boundary_sites.isdisjoint(sites)
        boundary = bool(isolated) and each.cuts_grid_in_two and eligible
        if boundary:
            boundary_sites |= sites
        verdicts.append(Verdict(each, share, isolated, boundary))
    return verdicts


def hv_regions(graph: Graph, verdicts: Iterable[Verdict]) -> set[frozenset[str]]:
    """The sets of HV buses that the boundaries leave joined."""
    cut = {branch.name for verdict in verdicts if verdict.boundary for branch in verdict.candidate.branches}
    buses = sorted(bus for bus in graph.site if graph.is_hv(bus))
    links = [
        (branch.start, branch.end)
        for branch in graph.branches
        if graph.is_hv(branch.start) and graph.is_hv(branch.end) and branch.name not in cut
    ]
    # A site's HV buses count as one, so each is tied to the same bus of its site.
    bus_of_site = {graph.site[bus]: bus for bus in buses}
    links += [(bus, bus_of_site[graph.site[bus]]) for bus in buses]
    return set(components(buses, links).values())
