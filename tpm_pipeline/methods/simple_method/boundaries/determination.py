"""The steps of Assumptions Book 3.5.1 in order, from a period's flows to a region for each node."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import has_reactances, load_flows
from tpm_pipeline.methods.sums import totals

from . import high_voltage as hv
from .graph import Branch, Graph, busiest_site, graph_of
from .low_voltage import TEST_MW, LowVoltage, Transfer

_WHOLE_TIME = 0.95


@dataclass(frozen=True)
class Determination:
    tests: pl.DataFrame
    regions: dict[str, str]
    """By the buses of the interval that stood for the grid."""
    notes: list[str]


def _statistics(batches: Iterable[pl.DataFrame], hours: float) -> pl.DataFrame:
    """Over each branch's own time in service, or a circuit that was renamed would look idle."""
    flow, weight = pl.col("flow_mw"), pl.col("hours") / hours
    values = {"mean_mw": flow.abs() * weight, "forward": weight * (flow > 0), "reverse": weight * (flow < 0)}
    sums = (totals(rows, ["branch"], in_service=weight, **values) for rows in batches)
    whole = totals(pl.concat(sums), ["branch"], "in_service", *values)
    return whole.with_columns(pl.col(list(values)) / pl.col("in_service")).with_columns(
        pl.exclude("branch").round(7)
    )


def _transfer(net: Network) -> Transfer:
    at = next(load_flows(net)) if has_reactances(net) else None
    position = {bus: i for i, bus in enumerate(net.buses["bus"])}

    def transfer(source: str, sink: str) -> Mapping[str, float] | None:
        if at is None:
            return None
        injections = np.zeros(len(at.place))
        injections[at.place[[position[source], position[sink]]]] = (
            TEST_MW,
            -TEST_MW,
        )
        return dict(zip(net.branches["branch"], at.load_flow.flows(injections), strict=True))

    return transfer


def _described(branches: list[Branch], remark: str | None) -> dict[str, Any]:
    partly = [f"{b.name} ({b.in_service:.0%})" for b in branches if b.in_service < _WHOLE_TIME]
    remarks = [remark, f"in service by this name for only part of the period: {some(partly)}" * bool(partly)]
    return {
        "remark": "; ".join(filter(None, remarks)) or None,
        "branches": ", ".join(b.name for b in branches),
        "mean_mw": float(sum(b.mean_mw for b in branches)),
    }


def _hv_tests(
    candidates: list[hv.Candidate], lines: list[Branch], hours: float
) -> tuple[list[dict[str, Any]], set[str]]:
    """Listed candidates that pass are boundaries. With none listed, proposed ones are, busiest first, while apart."""
    listed, rows, cut, taken = any(c.kind == "listed" for c in candidates), [], set[str](), set[str]()
    for each in sorted(candidates, key=lambda c: (-abs(c.net_mwh), c.name)):
        share = round(each.aligned_hours / hours, 9)
        isolated = hv.isolated(each, lines) if share >= hv.PREVAILING else None
        sites = {site for b in each.branches for site in (b.start, b.end)}
        boundary = (
            bool(isolated) and each.cuts and (each.kind == "listed" if listed else taken.isdisjoint(sites))
        )
        if boundary:
            cut, taken = cut | {b.name for b in each.branches}, taken | sites
        verdicts = {
            "prevailing_share": share,
            "prevailing": share >= hv.PREVAILING,
            "isolated": isolated,
            "boundary": boundary,
        }
        rows.append(
            {"interface": each.name, "kind": each.kind} | _described(each.branches, each.remark) | verdicts
        )
    return rows, cut


def _named(graph: Graph, regions: Iterable[frozenset[str]], level: str) -> dict[str, str]:
    names, seen = dict[str, str](), Counter[str]()
    for buses in sorted(regions, key=lambda buses: (-len(buses), sorted(graph.site[bus] for bus in buses))):
        site = busiest_site(graph, buses)
        seen[site] += 1
        names |= dict.fromkeys(buses, f"{site}{seen[site] if seen[site] > 1 else ''}_{level}")
    return names


def determine(
    last: Network, batches: Callable[[], Iterable[pl.DataFrame]], hours: float, interfaces: pl.DataFrame
) -> Determination:
    """`last` is one interval; batches have hours beside each branch's flow."""
    graph = graph_of(last, _statistics(batches(), hours), hv.TAIL)
    if not (lines := hv.hv_lines(graph)):
        raise TpmError(
            "No line is known to be at 220 kV or more, so regions cannot be determined. Give voltage_kv."
        )
    listed = interfaces.group_by("interface", maintain_order=True).agg("branch").iter_rows()
    candidates = [hv.candidate(name, "listed", names, lines) for name, names in listed]
    candidates += [c for c in hv.propose(lines) if all(c.branches != own.branches for own in candidates)]
    for rows in batches():
        hv.observe(candidates, rows)
    tests, cut = _hv_tests(candidates, lines, hours)

    high = sorted(filter(graph.high, graph.site))
    links = [
        (b.start, b.end)
        for b in graph.branches
        if graph.high(b.start) and graph.high(b.end) and b.name not in cut
    ]
    first = {graph.site[bus]: bus for bus in high}
    region = _named(
        graph,
        set(components(high, [*links, *((bus, first[graph.site[bus]]) for bus in high)]).values()),
        "HV",
    )
    low = LowVoltage(graph, region, _transfer(last))
    region |= {bus: region[feeder] for bus, feeder in low.supplies.items()} | _named(graph, low.regions, "LV")
    for split in low.splits:
        untested = split.kind == "injection test" and split.change_mw is None
        tests.append(
            {"interface": f"{split.kind} at {split.branches[0].name}", "kind": split.kind}
            | _described(split.branches, "no reactances" if untested else None)
            | {"boundary": split.boundary, "change_mw": split.change_mw}
        )
    spurs = sorted(region[min(buses)] for buses in low.regions if low.is_spur(buses))
    doubts = [test["interface"] for test in tests if test["boundary"] and test["remark"]]
    notes = [
        f"Radial and fed at one site, so perhaps connection assets, which make no region: {some(spurs)}."
    ] * bool(spurs) + [f"See the remarks on these boundaries in region_tests: {some(doubts)}."] * bool(doubts)
    return Determination(pl.DataFrame(tests, infer_schema_length=None), region, notes)


def node_regions(
    last: Network, regions: Mapping[str, str], nodes: pl.DataFrame, branches: pl.DataFrame
) -> pl.DataFrame:
    """Paragraph 401(a): the region of each node's main bus, or null.

    `nodes` and `branches` may be of any intervals. Bus names hold for one only, so a bus in another is known by
    the ends of its branches.
    """
    region = pl.col("bus").replace_strict(regions, default=None, return_dtype=pl.String).alias("region")

    def ends(rows: pl.DataFrame) -> pl.DataFrame:
        both = (
            rows.select("interval_start", "branch", bus=end, end=pl.lit(end))
            for end in ("from_bus", "to_bus")
        )
        return pl.concat(both).cast(AS_TEXT)

    known = ends(last.branches).select("branch", "end", region).drop_nulls()
    buses = ends(branches).join(known, on=["branch", "end"])
    placed = nodes.join(buses, on=["interval_start", "bus"], how="left")
    return (
        placed.sort("bus_share", "region", descending=True, nulls_last=True)
        .unique("node", keep="first")
        .select("node", "region")
    )
