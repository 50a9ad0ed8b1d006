"""Estimated intra-regional allocators (Assumptions Book 357), from one year of metering in place of five.

Allocators are measured at the grid, so offtake is grid export, and embedded plant counts for what reached the grid.
"""

import math
import re
from collections import Counter
from datetime import date
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import UNMAPPED, owners

from .metering import Metering
from .readings import HALF_HOUR

NOMINAL_MWH = 1.0
"""The injection of a plant that gave the grid less. The register finds a plant's owner by its allocator."""
_KWH_DECIMALS = 3

Shares = dict[str, float]
"""Each customer's part of something."""


class Draft(NamedTuple):
    allocators: pl.DataFrame
    """location, customer, measure and ira."""
    without_customer: pl.DataFrame
    """location, measure and the ira that nobody has."""
    notes: list[str]


def _owners_by_node(customers: pl.DataFrame, day: date) -> dict[str, Shares]:
    nodes = customers.select("node").unique().sort("node").with_columns(trading_date=day)
    owned = owners(nodes, customers).filter(~pl.col("customer").str.starts_with(UNMAPPED))
    by_node: dict[str, Shares] = {}
    for node, customer, share in owned.select("node", "customer", "share").iter_rows():
        by_node.setdefault(node, {})[customer] = share
    return by_node


def _units_at(location: str, by_node: dict[str, Shares]) -> list[str]:
    return [node for node in by_node if node.startswith(f"{location} ")]


def _is_named_after(unit: str, plant: str) -> bool:
    """A unit's letters are taken, in order, from its plant's name: WKM0 is of whakamaru."""
    letters = re.sub("[^a-z]", "", unit.partition(" ")[2].lower())
    return bool(letters and re.match(".*".join(letters), plant))


def _nodes_of_plant(
    plant: str, location: str, neighbours: list[str], by_node: dict[str, Shares]
) -> list[str]:
    """The units named after it; or else those named after no plant there; or else the point's own node."""
    units = _units_at(location, by_node)
    named = [unit for unit in units if _is_named_after(unit, plant)]
    unclaimed = [unit for unit in units if not any(_is_named_after(unit, other) for other in neighbours)]
    return named or unclaimed or _nodes_of_load(location, by_node)


def _nodes_of_load(location: str, by_node: dict[str, Shares]) -> list[str]:
    """The point's own node. Without one, the export is its generating units' own supply."""
    return [location] if location in by_node else _units_at(location, by_node)


class _Energy(NamedTuple):
    location: str
    measure: str
    mwh: float
    nodes: list[str]


def _offtake(metering: Metering, by_node: dict[str, Shares]) -> list[_Energy]:
    export_mwh = metering.export.mw.sum(axis=1) * HALF_HOUR
    return [
        _Energy(location, "offtake", mwh, _nodes_of_load(location, by_node))
        for location, mwh in zip(metering.export.meters["location"], export_mwh.tolist(), strict=True)
        if mwh > 0
    ]


def _injection(metering: Metering, by_node: dict[str, Shares]) -> list[_Energy]:
    plants = metering.output.meters.with_columns(mwh=metering.injection_mwh)
    energies = []
    for plant, location, mwh in plants.select("metered_plant", "location", "mwh").iter_rows():
        neighbours = plants.filter(location=location)["metered_plant"].to_list()
        nodes = _nodes_of_plant(plant, location, neighbours, by_node)
        energies.append(_Energy(location, "injection", max(mwh, NOMINAL_MWH), nodes))
    return energies


def draft_allocators(metering: Metering, customers: pl.DataFrame, day: date) -> Draft:
    """Each point's offtake and injection in the year, shared among those who were its customers on the day."""
    by_node = _owners_by_node(customers, day)
    injection = _injection(metering, by_node)
    energies = [*_offtake(metering, by_node), *injection]
    rows: list[tuple[str, str | None, str, float]] = [
        (energy.location, customer, energy.measure, energy.mwh * share / len(energy.nodes))
        for energy in energies
        for node in energy.nodes
        for customer, share in by_node[node].items()
    ]
    rows += [(energy.location, None, energy.measure, energy.mwh) for energy in energies if not energy.nodes]
    types = {"location": pl.String, "customer": pl.String, "measure": pl.String, "ira": pl.Float64}
    sums = totals(
        pl.DataFrame(rows, schema=pl.Schema(types), orient="row"), ["location", "customer", "measure"], "ira"
    )
    sums = sums.with_columns(pl.col("ira").round(_KWH_DECIMALS).clip(lower_bound=10**-_KWH_DECIMALS))
    return Draft(
        allocators=sums.drop_nulls("customer"),
        without_customer=sums.filter(pl.col("customer").is_null()).drop("customer"),
        notes=[
            *metering.notes,
            *_notes_on_nominal_injection(metering),
            *_notes_on_equal_shares(energies, by_node),
            *_notes_on_evenly_split_nodes(energies, by_node),
            *_notes_on_unmetered_units(injection, by_node),
        ],
    )


def _notes_on_nominal_injection(metering: Metering) -> list[str]:
    plants = metering.output.meters.filter(metering.injection_mwh < NOMINAL_MWH)["metered_plant"]
    if plants.is_empty():
        return []
    return [
        f"Plant that gave the grid nothing has a nominal {NOMINAL_MWH:g} MWh, which says whose it is: "
        f"{some(plants.unique().sort(), 20)}."
    ]


def _notes_on_equal_shares(energies: list[_Energy], by_node: dict[str, Shares]) -> list[str]:
    mixed = {
        energy.location
        for energy in energies
        if any(by_node[node] != by_node[energy.nodes[0]] for node in energy.nodes)
    }
    if not mixed:
        return []
    return [
        f"Metering does not tell the owners' units apart at {some(sorted(mixed), 20)}, so they share equally."
    ]


def _notes_on_evenly_split_nodes(energies: list[_Energy], by_node: dict[str, Shares]) -> list[str]:
    """Equal shares are seldom measured ones, and can give a small customer half of a city's offtake."""
    mwh_of_node: Counter[str] = Counter()
    for energy in energies:
        for node in energy.nodes:
            shares = list(by_node[node].values())
            if len(shares) > 1 and math.isclose(min(shares), max(shares)):
                mwh_of_node[node] += round(energy.mwh / len(energy.nodes))
    if not mwh_of_node:
        return []
    largest_first = [
        f"{node} ({mwh:,} MWh: {' and '.join(sorted(by_node[node]))})"
        for node, mwh in mwh_of_node.most_common()
    ]
    return [
        f"customers.csv splits these nodes equally, and so do the allocators: {some(largest_first, 20)}. "
        "If their customers' energy differs, give their shares there, and draft again."
    ]


def _notes_on_unmetered_units(injection: list[_Energy], by_node: dict[str, Shares]) -> list[str]:
    """On the owners of units who have no injection at their point."""
    injecting = {
        (energy.location, name) for energy in injection for node in energy.nodes for name in by_node[node]
    }
    unmetered = [
        node
        for node, shares in by_node.items()
        if " " in node and not any((node.partition(" ")[0], name) in injecting for name in shares)
    ]
    if not unmetered:
        return []
    return [
        f"Generation by plant has nothing for these units of customers.csv: {some(unmetered, 40)}. "
        "Add the injection of any that the model runs."
    ]
