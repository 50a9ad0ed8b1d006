"""The grid at the end of a period, as a graph with each branch's flow statistics."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.components import components
from tpm_pipeline.methods.network import Network

HV_KV = 220
_TRANSFORMER = r"^[A-Z]{3}_(T\d|MXT|\d)"
_HV_LINE_MW = 200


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


@dataclass(frozen=True)
class Graph:
    """AC branches alone."""

    branches: list[Branch]
    site: dict[str, str]
    kv: dict[str, float]

    def high(self, bus: str) -> bool:
        return self.kv.get(bus, 0) >= HV_KV


def _voltages(net: Network, ac: pl.DataFrame, site: dict[str, str]) -> dict[str, float]:
    """As stated; or else from the names of the loads on the same lines, and last from those lines' ratings."""
    stated = dict(net.buses.drop_nulls("voltage_kv").select("bus", "voltage_kv").iter_rows())
    lines = ac.filter(~pl.col("branch").str.contains(_TRANSFORMER))
    lines = lines.filter(pl.any_horizontal(~pl.col("from_bus", "to_bus").is_in(list(stated))))
    named = (
        net.nodes.cast(AS_TEXT)
        .select("bus", kv=pl.col("node").str.extract(r"^[A-Z]{3}(\d{3})\d$").cast(pl.Float64))
        .drop_nulls()
    )
    voltages: dict[str, float] = {}
    for level in set(components(site, lines.select("from_bus", "to_bus").iter_rows()).values()):
        here = named.filter(pl.col("bus").is_in(list(level)))["kv"].to_list() + [
            stated[bus] for bus in level if bus in stated
        ]
        if len({site[bus] for bus in level}) > 1 and not here:
            rating = (
                lines.filter(pl.col("from_bus").is_in(list(level))).select(pl.median("capacity_mw")).item()
            )
            here = [HV_KV if len(level) > 5 and (rating or 0) > _HV_LINE_MW else 110]
        if here:
            voltages |= dict.fromkeys(level, max(sorted(set(here)), key=here.count))
    return voltages | stated


def graph_of(net: Network, statistics: pl.DataFrame, tail: float) -> Graph:
    """From one interval, and each branch's mean_mw and its time `in_service`, `forward` and in `reverse`."""
    site, ac = (
        dict(net.buses.select("bus", "site").iter_rows()),
        net.branches.cast(AS_TEXT).filter(~pl.col("is_hvdc")),
    )
    variable = pl.min_horizontal("forward", "reverse") > tail
    rows = (
        ac.join(statistics, on="branch")
        .sort("branch")
        .select("branch", "from_bus", "to_bus", "mean_mw", variable, "in_service")
    )
    return Graph([Branch(*row) for row in rows.iter_rows()], site, _voltages(net, ac, site))


def busiest_site(graph: Graph, buses: Collection[str]) -> str:
    load: dict[str, float] = dict.fromkeys((graph.site[bus] for bus in buses), 0.0)
    for branch in graph.branches:
        for bus in (b for b in (branch.start, branch.end) if b in buses):
            load[graph.site[bus]] += branch.mean_mw
    return max(sorted(load), key=load.__getitem__)
