"""One traced case's grid, as the tables that a model keeps of it."""

import re
from collections import Counter, defaultdict

import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.market_model.case import NORTH_ISLAND, SOUTH_ISLAND, Tables, of_one_case
from tpm_pipeline.contracts.market_model.grid import ModelGridBranches, ModelGridBuses, ModelGridPoints
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

_TERMINAL_SITES = {NORTH_ISLAND: "HAY", SOUTH_ISLAND: "BEN"}
_SITE_AND_VOLTAGE = re.compile(r"([A-Z]{3})(\d{3})[A-Z\d]?")
_MOST_BRANCHES_TO_A_POINT = 4


def site_and_voltage(location: str) -> tuple[str, float] | None:
    """What a name such as ROX1101, LTN220 or TKU220A says; None for a name of another form."""
    parts = _SITE_AND_VOLTAGE.fullmatch(location)
    return (parts[1], float(parts[2])) if parts else None


def site_of(location: str) -> str:
    """A name of another form is a site of its own."""
    named = site_and_voltage(location)
    return named[0] if named else location


def voltage_of(location: str) -> float:
    """In kV; 0 for a name of another form."""
    named = site_and_voltage(location)
    return named[1] if named else 0.0


def grid_of_case(branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame) -> Tables:
    """From one interval's rows of branch_flows, node_flows and buses."""
    branches, nodes, buses = (rows.cast(AS_TEXT) for rows in (branches, nodes, buses))
    link = branches.filter("is_hvdc")
    ac = branches.filter(~pl.col("is_hvdc"), pl.col("susceptance_pu") != 0).sort("branch")
    buses = (
        buses.join(totals(nodes, ["bus"], "generation_mw", "load_mw"), on="bus", how="left")
        .with_columns(
            pl.col("generation_mw", "load_mw").fill_null(0),
            is_hvdc_terminal=pl.col("bus").is_in([*link["from_bus"], *link["to_bus"]]),
        )
        .sort("bus")
    )
    buses = _with_references(_with_islands(buses, ac), ac)
    return {
        ModelGridBuses: of_one_case(ModelGridBuses, buses),
        ModelGridBranches: of_one_case(ModelGridBranches, ac),
        ModelGridPoints: of_one_case(ModelGridPoints, _points(nodes, buses, ac)),
    }


def _with_islands(buses: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """The largest part of the AC grid with Haywards in it is NI, and the largest with Benmore is SI."""
    part_of = components(buses["bus"], branches.select("from_bus", "to_bus").iter_rows())
    site_of_bus = dict(buses.select("bus", "site").iter_rows())
    names: dict[frozenset[str], str] = {}
    for part in sorted(set(part_of.values()), key=lambda part: (-len(part), min(part))):
        sites = {site_of_bus[bus] for bus in part}
        choices = [island for island, site in _TERMINAL_SITES.items() if site in sites]
        choices += [min(sites), f"{min(sites)} (bus {min(part)})"]
        names[part] = next(name for name in choices if name not in names.values())
    return buses.with_columns(island=pl.Series([names[part_of[bus]] for bus in buses["bus"]]))


def _with_references(buses: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """An island's HVDC terminals share its imbalance equally.

    Without any, one bus takes it: the best connected at Haywards or Benmore, or else in the island.
    """
    branch_counts = Counter([*branches["from_bus"], *branches["to_bus"]])
    ranked = buses.with_columns(
        at_link_site=pl.col("site") == pl.col("island").replace_strict(_TERMINAL_SITES, default=""),
        branch_count=pl.Series([branch_counts[bus] for bus in buses["bus"]]),
    ).sort("at_link_site", "branch_count", "bus", descending=[True, True, False])
    is_reference = (
        pl.when(pl.col("is_hvdc_terminal").any().over("island"))
        .then("is_hvdc_terminal")
        .otherwise(pl.col("island").is_first_distinct())
    )
    marked = ranked.with_columns(is_reference=is_reference)
    share = pl.col("is_reference") / pl.col("is_reference").sum().over("island")
    return marked.with_columns(reference_share=share).sort("bus")


def _points(nodes: pl.DataFrame, buses: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """A point on several buses is shared as its MW were or, if it was idle, as its nodes are."""
    nodes = nodes.with_columns(
        location=POINT_OF_CONNECTION, size_mw=pl.col("generation_mw").abs() + pl.col("load_mw").abs()
    )
    nodes = nodes.with_columns(bus=_buses_of_connection(nodes, buses, branches))
    points = totals(nodes, ["location", "bus"], "size_mw", "bus_share")
    is_idle = pl.col("size_mw").sum().over("location") == 0
    points = points.with_columns(weight=pl.when(is_idle).then("bus_share").otherwise("size_mw"))
    points = points.filter(pl.col("weight") > 0).sort("location", "bus")
    return points.with_columns(share=pl.col("weight") / pl.col("weight").sum().over("location"))


def _buses_of_connection(nodes: pl.DataFrame, buses: pl.DataFrame, branches: pl.DataFrame) -> pl.Series:
    """A market case has plant at its own terminals. Its point of connection is above its transformers."""
    place_of = {bus: (site, kv) for bus, site, kv in buses.select("bus", "site", "voltage_kv").iter_rows()}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for one, other in branches.select("from_bus", "to_bus").iter_rows():
        neighbours[one].add(other)
        neighbours[other].add(one)

    def bus_of_connection(location: str, bus: str) -> str:
        named, voltage_kv = site_and_voltage(location), place_of[bus][1]
        if named is None or voltage_kv is None or voltage_kv >= named[1]:
            return bus
        reached = {bus}
        for _ in range(_MOST_BRANCHES_TO_A_POINT):
            reached = reached.union(*(neighbours[each] for each in reached))
            if matches := [each for each in reached if place_of[each] == named]:
                return min(matches)
        return bus

    return pl.Series([bus_of_connection(*row) for row in nodes.select("location", "bus").iter_rows()])
