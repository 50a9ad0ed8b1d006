"""HV boundaries (Assumptions Book 3.5.1.1). A site's HV buses count as one."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.errors import some

from .graph import Branch, Graph

PREVAILING, TAIL = 0.95, 0.05


@dataclass
class Candidate:
    name: str
    kind: str
    branches: list[Branch]
    signs: list[int]
    """1 where a branch starts on the same side as the first, and -1 where it ends there."""
    cuts: bool
    remark: str | None = None
    aligned_hours: float = 0
    net_mwh: float = 0


def hv_lines(graph: Graph) -> list[Branch]:
    """The branches between HV sites, with sites for their ends."""
    lines = (b for b in graph.branches if graph.high(b.start) and graph.high(b.end))
    between = (replace(b, start=graph.site[b.start], end=graph.site[b.end]) for b in lines)
    return [line for line in between if line.start != line.end]


def sides(lines: Sequence[Branch], removed: Iterable[Branch]) -> dict[str, frozenset[str]]:
    gone = {branch.name for branch in removed}
    return components(
        {s for b in lines for s in (b.start, b.end)}, ((b.start, b.end) for b in lines if b.name not in gone)
    )


def candidate(name: str, kind: str, names: Sequence[str], lines: Sequence[Branch]) -> Candidate:
    """Paragraph 386. Where the branches do not cut the grid, each one's nearer end is taken as the same side."""
    branches = [line for line in lines if line.name in names]
    absent = sorted(set(names) - {branch.name for branch in branches})
    remarks = [f"not HV lines in service at the period's end: {some(absent)}"] * bool(absent)
    side, signs = sides(lines, branches), []
    parted = {frozenset({side[b.start], side[b.end]}) for b in branches}
    cuts = [len(pair) for pair in parted] == [2]
    if branches:
        distance = {branches[0].start: 0, branches[0].end: len(lines) + 1}
        for _ in range(len(side)):
            for b in (line for line in lines if line not in branches):
                for here, there in ((b.start, b.end), (b.end, b.start)):
                    if here in distance:
                        distance[there] = min(distance.get(there, 1 << 30), distance[here] + 1)
        signs = [
            1 if distance.get(b.start, 1 << 30) <= distance.get(b.end, 1 << 30) else -1 for b in branches
        ]
    remarks += ["its branches do not cut the HV grid in two"] * (not cuts)
    return Candidate(name, kind, branches, signs, cuts, "; ".join(remarks) or None)


def propose(lines: Sequence[Branch]) -> list[Candidate]:
    """Every way to cut the HV grid in two across one, two or three corridors, with two sites or more a side."""
    corridors = sorted({tuple(sorted((b.start, b.end))) for b in lines})
    # Corridors form a cut when each loop crosses an even number of them. Each loop gets a random mark.
    marks, tree, draw = dict.fromkeys(corridors, 0), list[tuple[str, str]](), random.Random(0).getrandbits
    sites = {site for corridor in corridors for site in corridor}
    loops = []
    for one, other in corridors:
        if other in components(sites, tree)[one]:
            marks[one, other] = draw(64)
            loops.append((one, other))
        else:
            tree.append((one, other))
    for edge in tree:
        side = components(sites, (e for e in tree if e != edge))[edge[0]]
        for loop in (loop for loop in loops if (loop[0] in side) != (loop[1] in side)):
            marks[edge] ^= marks[loop]
    meshed = [corridor for corridor in corridors if marks[corridor]]
    cuts = [(c,) for c in corridors if not marks[c]] + [
        (a, b) for a, b in combinations(meshed, 2) if marks[a] == marks[b]
    ]
    cuts += [(a, b, c) for a, b, c in combinations(meshed, 3) if marks[a] ^ marks[b] == marks[c]]  # type: ignore[misc]
    found = []
    for cut in cuts:
        branches = [b for b in lines if tuple(sorted((b.start, b.end))) in cut]
        side_of = sides(lines, branches)
        if all(len(side_of[site]) > 1 for site in cut[0]):
            found.append(
                candidate(" + ".join(map("-".join, cut)), "proposed", [b.name for b in branches], lines)
            )
    return found


def observe(candidates: Sequence[Candidate], flows: pl.DataFrame) -> None:
    """Paragraph 387(a), for a batch of interval_start, hours, branch and flow_mw. One branch at least must flow."""
    names = pl.Series(sorted({b.name for c in candidates for b in c.branches}), dtype=pl.String)
    intervals = flows.unique("interval_start").sort("interval_start")
    row, column = (
        intervals["interval_start"].search_sorted(flows["interval_start"]).to_numpy(),
        codes(flows["branch"], names),
    )
    mw, hours = np.zeros((intervals.height, len(names) + 1)), intervals["hours"].to_numpy()
    mw[row, column] = flows["flow_mw"].to_numpy()
    place = {name: i for i, name in enumerate(names)}
    for each in candidates:
        oriented = mw[:, [place[b.name] for b in each.branches]] * each.signs
        each.aligned_hours += hours @ ((oriented > 0).any(axis=1) != (oriented < 0).any(axis=1))
        each.net_mwh += hours @ oriented.sum(axis=1)


def isolated(each: Candidate, lines: Sequence[Branch]) -> bool:
    """Paragraph 387(b), at the boundary buses on the sending side, which are the ones that paragraph 391 tests."""
    sending = {
        b.start if (sign > 0) == (each.net_mwh >= 0) else b.end
        for b, sign in zip(each.branches, each.signs, strict=True)
    }
    beyond = [b for b in lines if b not in each.branches and not {b.start, b.end} <= sending]
    # A bus with no branch beyond it is not tested, or the Book's upper South Island (table 4.2.4) could not pass.
    tested, variable = (
        {s for b in some_lines for s in (b.start, b.end)} & sending
        for some_lines in (beyond, [b for b in beyond if b.variable])
    )
    return bool(tested) and tested == variable
