"""The grid at the end of a period, as a graph with each branch's flow statistics."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.components import components
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.sums import totals

HV_KV = 220
_TRANSFORMER_NAME = r"^[A-Z]{3}_(T\d|MXT|\d)"
_KV_IN_LOAD_NAME = r"^[A-Z]{3}(\d{3})\d$"
# Lines of unknown voltage are taken as HV if they join more than this many buses and are rated above this.
_FEW_BUSES = 5
_HV_LINE_MW = 200
_USUAL_LV_KV = 110
# Paragraph 387(b) leaves out this part of a branch's flows at each extreme.
_TAIL = 0.05

Corridor = tuple[str, str]
"""Two ends in alphabetical order, which stand for all of the parallel branches between them."""


@dataclass(frozen=True)
class Branch:
    name: str
    start: str
    end: str
    mean_mw: float
    variable: bool
    """Paragraph 387(b): it still runs both ways without its highest and lowest 5%."""
    in_service: float
    """The part of the period that it was in service under this name. Its statistics are of that part."""

    @property
    def corridor(self) -> Corridor:
        return min(self.start, self.end), max(self.start, self.end)


@dataclass(frozen=True)
class Graph:
    """AC branches alone."""

    branches: list[Branch]
    site: dict[str, str]
    """The site of each bus."""
    kv: dict[str, float]
    """The voltage of each bus for which it is known."""

    def is_hv(self, bus: str) -> bool:
        return self.kv.get(bus, 0) >= HV_KV

    def buses_joined_by(self, branch: Branch) -> set[str]:
        """Its two ends or, for a transformer's winding, the ends of all of that transformer's windings."""
        windings = [branch]
        if re.match(_TRANSFORMER_NAME, branch.name):
            transformer = branch.name.partition(".")[0]
            windings = [other for other in self.branches if other.name.partition(".")[0] == transformer]
        return {bus for winding in windings for bus in (winding.start, winding.end)}


def flow_statistics(batches: Iterable[pl.DataFrame], hours: float) -> pl.DataFrame:
    """Each branch's mean_mw, and the parts of the time that it was `in_service`, ran `forward` and in `reverse`.

    The mean and the directions are over its own time in service, or a circuit that was renamed would look idle.
    """
    flow, weight = pl.col("flow_mw"), pl.col("hours") / hours
    measures = {
        "mean_mw": flow.abs() * weight,
        "forward": weight * (flow > 0),
        "reverse": weight * (flow < 0),
    }
    by_batch = [totals(rows, ["branch"], in_service=weight, **measures) for rows in batches]
    by_branch = totals(pl.concat(by_batch), ["branch"], "in_service", *measures)
    while_in_service = by_branch.with_columns(pl.col(list(measures)) / pl.col("in_service"))
    return while_in_service.with_columns(pl.exclude("branch").round(7))


def _voltage_by_rating(buses: frozenset[str], lines: pl.DataFrame) -> float:
    rating = lines.filter(pl.col("from_bus").is_in(list(buses))).select(pl.median("capacity_mw")).item()
    if len(buses) > _FEW_BUSES and (rating or 0) > _HV_LINE_MW:
        return HV_KV
    return _USUAL_LV_KV


def _voltages(net: Network, ac_branches: pl.DataFrame, site: dict[str, str]) -> dict[str, float]:
    """As stated; or else from the names of the loads on the same lines, and last from those lines' ratings."""
    stated = dict(net.buses.drop_nulls("voltage_kv").select("bus", "voltage_kv").iter_rows())
    lines = ac_branches.filter(~pl.col("branch").str.contains(_TRANSFORMER_NAME))
    lines = lines.filter(pl.any_horizontal(~pl.col("from_bus", "to_bus").is_in(list(stated))))
    kv_in_name = pl.col("node").str.extract(_KV_IN_LOAD_NAME).cast(pl.Float64)
    loads = net.nodes.cast(AS_TEXT).select("bus", kv=kv_in_name).drop_nulls()
    voltages: dict[str, float] = {}
    # Buses that are joined by lines, with no transformer between them, are at one voltage.
    for buses in set(components(site, lines.select("from_bus", "to_bus").iter_rows()).values()):
        evidence = loads.filter(pl.col("bus").is_in(list(buses)))["kv"].to_list()
        evidence += [stated[bus] for bus in buses if bus in stated]
        if evidence:
            commonest = max(sorted(set(evidence)), key=evidence.count)
            voltages |= dict.fromkeys(buses, commonest)
        elif len({site[bus] for bus in buses}) > 1:
            voltages |= dict.fromkeys(buses, _voltage_by_rating(buses, lines))
    return voltages | stated


def graph_of(net: Network, statistics: pl.DataFrame) -> Graph:
    """From one interval, and the period's `flow_statistics`."""
    site = dict(net.buses.select("bus", "site").iter_rows())
    ac_branches = net.branches.cast(AS_TEXT).filter(~pl.col("is_hvdc"))
    rows = (
        ac_branches.join(statistics, on="branch")
        .sort("branch")
        .select(
            "mean_mw",
            "in_service",
            name="branch",
            start="from_bus",
            end="to_bus",
            variable=pl.min_horizontal("forward", "reverse") > _TAIL,
        )
    )
    branches = [Branch(**row) for row in rows.iter_rows(named=True)]
    return Graph(branches, site, _voltages(net, ac_branches, site))


def busiest_site(graph: Graph, buses: Collection[str]) -> str:
    """The site at which these buses' branches carry most. A tie goes to the first in alphabetical order."""
    mw_by_site = {graph.site[bus]: 0.0 for bus in buses}
    for branch in graph.branches:
        for bus in (branch.start, branch.end):
            if bus in buses:
                mw_by_site[graph.site[bus]] += branch.mean_mw
    return max(sorted(mw_by_site), key=lambda site: mw_by_site[site])
