"""The steps of Assumptions Book 3.5.1 in order, from a period's flows to a region for each node."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances, load_flows

from . import high_voltage
from .graph import Branch, Graph, busiest_site, flow_statistics, graph_of
from .low_voltage import TEST_MW, LowVoltage, Split, SplitKind, Transfer

# A branch that was in service for less of the period than this is remarked on.
_WHOLE_TIME = 0.95


@dataclass(frozen=True)
class Determination:
    tests: pl.DataFrame
    regions: dict[str, str]
    """By the buses of the interval that stood for the grid."""
    notes: list[str]


class RegionTest(NamedTuple):
    """A row of region_tests."""

    interface: str
    kind: high_voltage.CandidateKind | SplitKind | Literal["listed LV"]
    branches: str
    mean_mw: float
    boundary: bool
    remark: str | None
    prevailing_share: float | None = None
    prevailing: bool | None = None
    isolated: bool | None = None
    change_mw: float | None = None


def _remark(branches: list[Branch], first: str | None) -> str | None:
    remarks = [first] if first else []
    part_time = [
        f"{branch.name} ({branch.in_service:.0%})" for branch in branches if branch.in_service < _WHOLE_TIME
    ]
    if part_time:
        remarks.append(f"in service by this name for only part of the period: {some(part_time)}")
    return "; ".join(remarks) or None


def _hv_test(verdict: high_voltage.Verdict) -> RegionTest:
    candidate = verdict.candidate
    return RegionTest(
        interface=candidate.name,
        kind=candidate.kind,
        branches=", ".join(branch.name for branch in candidate.branches),
        mean_mw=float(sum(branch.mean_mw for branch in candidate.branches)),
        boundary=verdict.boundary,
        remark=_remark(candidate.branches, candidate.remark),
        prevailing_share=verdict.prevailing_share,
        prevailing=verdict.prevailing_share >= high_voltage.PREVAILING,
        isolated=verdict.isolated,
    )


def _lv_test(split: Split) -> RegionTest:
    untested = split.kind == "injection test" and split.change_mw is None
    return RegionTest(
        interface=f"{split.kind} at {split.branches[0].name}",
        kind=split.kind,
        branches=", ".join(branch.name for branch in split.branches),
        mean_mw=float(sum(branch.mean_mw for branch in split.branches)),
        boundary=split.boundary,
        remark=_remark(split.branches, "no reactances" if untested else None),
        change_mw=split.change_mw,
    )


def _parts_regions(branch: Branch, graph: Graph, region_of_bus: Mapping[str, str]) -> bool:
    """A transformer counts as a whole, since the boundary may be drawn across any of its windings."""
    return len({region_of_bus[bus] for bus in graph.buses_joined_by(branch) if bus in region_of_bus}) > 1


def _listed_lv_test(
    name: str, branch_names: list[str], graph: Graph, region_of_bus: Mapping[str, str]
) -> RegionTest:
    """LV boundaries follow from the flows, so a listed one is only compared with the regions that they gave."""
    branches = [branch for branch in graph.branches if branch.name in branch_names]
    inside = [branch.name for branch in branches if not _parts_regions(branch, graph, region_of_bus)]
    remarks = []
    if absent := sorted(set(branch_names) - {branch.name for branch in branches}):
        remarks.append(f"not in service at the period's end: {some(absent)}")
    if inside:
        remarks.append(f"not between two proposed regions: {some(inside)}")
    return RegionTest(
        interface=name,
        kind="listed LV",
        branches=", ".join(branch.name for branch in branches),
        mean_mw=float(sum(branch.mean_mw for branch in branches)),
        boundary=bool(branches) and not inside,
        remark=_remark(branches, "; ".join(remarks)),
    )


def _branches_by_interface(interfaces: pl.DataFrame) -> dict[str, list[str]]:
    return dict(interfaces.group_by("interface", maintain_order=True).agg("branch").iter_rows())


def _refuse_without_hv_lines(lines: list[Branch]) -> None:
    if not lines:
        raise TpmError(
            "No line is known to be at 220 kV or more, so regions cannot be determined. Give voltage_kv."
        )


def _possible_boundaries(interfaces: pl.DataFrame, lines: list[Branch]) -> list[high_voltage.Candidate]:
    """The interfaces that the user listed, and then every other that the grid's shape suggests."""
    listed = [
        high_voltage.candidate(name, "listed", branch_names, lines)
        for name, branch_names in _branches_by_interface(interfaces).items()
    ]
    listed_branches = [each.branches for each in listed]
    proposed = [each for each in high_voltage.propose(lines) if each.branches not in listed_branches]
    return listed + proposed


def _transfer(net: Network) -> Transfer:
    """The load flow of the injection test, on this one interval's grid."""
    interval = next(load_flows(net)) if has_reactances(net) else None
    row_of_bus = {bus: row for row, bus in enumerate(net.buses["bus"])}

    def transfer(source: str, sink: str) -> Mapping[str, float] | None:
        if interval is None:
            return None
        injections = np.zeros(len(interval.place))
        injections[interval.place[row_of_bus[source]]] = TEST_MW
        injections[interval.place[row_of_bus[sink]]] = -TEST_MW
        return dict(zip(net.branches["branch"], interval.load_flow.flows(injections).tolist(), strict=True))

    return transfer


def _name_regions(graph: Graph, regions: Iterable[frozenset[str]], level: str) -> dict[str, str]:
    """Each bus's region, named after its busiest site. If that names several, the smaller ones are numbered."""
    region_of_bus: dict[str, str] = {}
    regions_named_after: Counter[str] = Counter()
    for buses in sorted(regions, key=lambda buses: (-len(buses), sorted(graph.site[bus] for bus in buses))):
        site = busiest_site(graph, buses)
        regions_named_after[site] += 1
        count = regions_named_after[site]
        name = f"{site}_{level}" if count == 1 else f"{site}{count}_{level}"
        region_of_bus |= dict.fromkeys(buses, name)
    return region_of_bus


def _notes(tests: list[RegionTest], low_voltage: LowVoltage, region_of_bus: Mapping[str, str]) -> list[str]:
    notes = []
    if spurs := sorted(
        region_of_bus[min(buses)] for buses in low_voltage.regions if low_voltage.is_spur(buses)
    ):
        notes.append(
            f"Radial and fed at one site, so perhaps connection assets, which make no region: {some(spurs)}."
        )
    if doubtful := [test.interface for test in tests if test.boundary and test.remark]:
        notes.append(f"See the remarks on these boundaries in region_tests: {some(doubtful)}.")
    return notes


def determine(
    last: Network,
    batches: Callable[[], Iterable[pl.DataFrame]],
    hours: float,
    interfaces: pl.DataFrame,
    lv_names: Collection[str] = (),
) -> Determination:
    """`last` is the interval that stands for the grid. `batches` reads the period's flows, with hours beside each.

    The interfaces are candidates for HV boundaries, except those in `lv_names`.
    """
    is_lv = pl.col("interface").is_in(list(lv_names))
    graph = graph_of(last, flow_statistics(batches(), hours))
    lines = high_voltage.hv_lines(graph)
    _refuse_without_hv_lines(lines)

    # Section 3.5.1.1: the HV regions.
    candidates = _possible_boundaries(interfaces.filter(~is_lv), lines)
    for flows in batches():
        high_voltage.observe(candidates, flows)
    verdicts = high_voltage.judge(candidates, lines, hours)
    hv_region = _name_regions(graph, high_voltage.hv_regions(graph, verdicts), "HV")

    # Section 3.5.1.2: the LV regions. A site's own supply buses belong to the HV region that feeds them.
    low_voltage = LowVoltage(graph, hv_region, _transfer(last))
    supply_region = {bus: hv_region[feeder] for bus, feeder in low_voltage.supplies.items()}
    region_of_bus = hv_region | supply_region | _name_regions(graph, low_voltage.regions, "LV")

    tests = [_hv_test(verdict) for verdict in verdicts] + [_lv_test(split) for split in low_voltage.splits]
    tests += [
        _listed_lv_test(name, branch_names, graph, region_of_bus)
        for name, branch_names in _branches_by_interface(interfaces.filter(is_lv)).items()
    ]
    rows = pl.DataFrame([test._asdict() for test in tests], infer_schema_length=None)
    return Determination(rows, region_of_bus, _notes(tests, low_voltage, region_of_bus))


def fullest_interval(branch_flows: pl.DataFrame) -> datetime:
    """The interval with the most branches in service, and the latest of those."""
    counts = branch_flows.group_by("interval_start").len()
    return counts.sort("len", "interval_start")["interval_start"][-1]


def nodes_when_last_seen(
    last: Network, all_nodes: set[str], newest_first: Iterable[pl.DataFrame]
) -> pl.DataFrame:
    """The nodes of `last`, and the latest rows of any that it lacks, since some sources leave out an idle node.

    No more batches of node flows are read than it takes to find them.
    """
    seen = [last.nodes.cast(AS_TEXT)]
    absent = all_nodes - set(last.node_names)
    is_latest = pl.col("interval_start") == pl.col("interval_start").max().over("node")
    batches = iter(newest_first)
    while absent and (batch := next(batches, None)) is not None:
        rows = batch.filter(pl.col("node").is_in(absent))
        seen.append(rows.filter(is_latest))
        absent -= set(rows["node"])
    return pl.concat(seen)


def _branch_ends(branches: pl.DataFrame) -> pl.DataFrame:
    """Two rows for each branch: the bus at each `end`."""
    ends = [
        branches.select("interval_start", "branch", bus=end, end=pl.lit(end))
        for end in ("from_bus", "to_bus")
    ]
    return pl.concat(ends).cast(AS_TEXT)


def node_regions(
    last: Network, regions: Mapping[str, str], nodes: pl.DataFrame, branches: pl.DataFrame
) -> pl.DataFrame:
    """Paragraph 401(a): the region of each node's main bus, or null.

    `nodes` and `branches` may be of any intervals. Bus names hold for one only, so a bus in another is known by
    the ends of its branches.
    """
    region = pl.col("bus").replace_strict(regions, default=None, return_dtype=pl.String)
    end_regions = _branch_ends(last.branches).select("branch", "end", region=region).drop_nulls()
    bus_regions = _branch_ends(branches).join(end_regions, on=["branch", "end"])
    return (
        nodes.join(bus_regions, on=["interval_start", "bus"], how="left")
        .sort("bus_share", "region", descending=True, nulls_last=True)
        .unique("node", keep="first")
        .select("node", "region")
    )
