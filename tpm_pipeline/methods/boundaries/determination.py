"""The steps of Assumptions Book 3.5.1 in order, from a period's flows to a region for each node."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from ..network import Network
from ..shift_factors import has_reactances, load_flows
from ..sums import totals
from . import high_voltage as hv
from .graph import Branch, Graph, busiest_site, components, graph_of
from .low_voltage import TEST_MW, LowVoltage, Transfer


def _statistics(batches: Iterable[pl.DataFrame], hours: float) -> pl.DataFrame:
    flow, weight = pl.col("flow_mw"), pl.col("hours") / hours
    sums = (
        rows.group_by("branch").agg(
            mean_mw=(flow.abs() * weight).sum(),
            forward=(weight * (flow > 0)).sum(),
            reverse=(weight * (flow < 0)).sum(),
        )
        for rows in batches
    )
    return totals(pl.concat(sums), ["branch"], "mean_mw", "forward", "reverse").with_columns(
        pl.exclude("branch").round(7)
    )


def _transfer(net: Network) -> Transfer:
    at = next(load_flows(net)) if has_reactances(net) else None

    def transfer(source: str, sink: str) -> Mapping[str, float] | None:
        if at is None:
            return None
        injections = np.zeros(len(at.place))
        injections[at.place[[net.buses["bus"].index_of(bus) or 0 for bus in (source, sink)]]] = (
            TEST_MW,
            -TEST_MW,
        )
        return dict(zip(net.branches["branch"], at.load_flow.flows(injections), strict=True))

    return transfer


def _described(branches: list[Branch]) -> dict[str, Any]:
    return {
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
            {"interface": each.name, "kind": each.kind, "remark": each.remark}
            | _described(each.branches)
            | verdicts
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
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tests, and each node's region. `last` is one interval; batches have hours beside each branch's flow."""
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
        found = {
            "kind": split.kind,
            "boundary": split.boundary,
            "change_mw": split.change_mw,
            "remark": "no reactances" if untested else None,
        }
        tests.append(
            {"interface": f"{split.kind} at {split.branches[0].name}"} | _described(split.branches) | found
        )
    nodes = last.nodes.sort("bus_share").select(
        "node", region=pl.col("bus").replace_strict(region, default=None, return_dtype=pl.String)
    )
    return pl.DataFrame(tests, infer_schema_length=None), nodes.drop_nulls().unique("node", keep="last")
