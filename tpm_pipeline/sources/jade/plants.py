"""Plant of every kind, and what each can give at what cost."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR, Tables
from tpm_pipeline.contracts.market_model.system import SystemBatteries, SystemOffers, SystemPlants

from .folder import Folder
from .fuels import read_fuel_costs
from .outages import Megawatts, less_outages, read_outages
from .rivers import Station
from .rows import Names, Repeats, Row
from .weeks import LAST_YEAR, Week, chosen_names, chosen_stages

Time = tuple[int, str]
"""A stage and a block."""

_THERMAL_COLUMNS = ["GENERATOR", "NODE", "FUEL", "HEAT_RATE", "CAPACITY"]
_THERMAL_OPTIONS = ["OMCOST", "OM_COST", "START_YEAR", "START_WEEK", "END_YEAR", "END_WEEK"]
_OUTPUT_COLUMNS = ["STATION", "NODE", "YEAR", "WEEK"]
_BATTERY_COLUMNS = ["STATION", "NODE", "CAPACITY", "STORAGE_HOURS", "EFFICIENCY"]


class Plant(NamedTuple):
    row: Row
    name: str
    node: str
    kind: str
    capacity_mw: dict[Time, float]
    cost_per_mwh: dict[int, float]
    """By stage. It is 0 in a stage that is left out."""


def read_plants(
    folder: Folder, weeks: Sequence[Week], blocks: Names, nodes: Names, stations: list[Station]
) -> Tables:
    """system_plants, system_offers and system_batteries."""
    times = [(stage, block) for stage in range(1, len(weeks) + 1) for block in blocks]
    batteries, battery_table = _batteries(folder, times, nodes)
    plants = [_hydro_plant(station, times, nodes) for station in stations]
    plants += _thermal_plants(folder, weeks, times, nodes)
    if fixed_file := folder.first_of("fixed_generation.csv", "fixed_stations.csv"):
        plants += _plants_of_given_output(folder, fixed_file, "fixed", weeks, blocks, nodes)
    else:
        folder.notes.append(
            f"{folder.label} has no fixed_generation.csv or fixed_stations.csv, so no fixed output."
        )
    if folder.has("intermittent_stations.csv"):
        plants += _plants_of_given_output(
            folder, "intermittent_stations.csv", "intermittent", weeks, blocks, nodes
        )
    plants += batteries

    repeats = Repeats()
    plants = [plant for plant in plants if repeats.is_new(plant.row, f"the station {plant.name}")]
    names = Names("station", "any file of stations", (plant.name for plant in plants))
    outages = read_outages(folder, "generator_outages.csv", "station_outages.csv", names, weeks, blocks)
    return {
        SystemPlants: pl.DataFrame(
            [{"plant": plant.name, "zone": plant.node, "kind": plant.kind} for plant in plants]
        ),
        SystemOffers: _offers(folder, plants, outages),
        SystemBatteries: battery_table,
    }


def _offers(folder: Folder, plants: list[Plant], outages: Megawatts) -> pl.DataFrame:
    """As in JADE, fixed output less its outage may be under 0, and is then a load."""
    capacities: Megawatts = {}
    fixed: Megawatts = {}
    for plant in plants:
        for (stage, block), mw in plant.capacity_mw.items():
            key = (plant.name, stage, block)
            if plant.kind == "fixed":
                fixed[key] = mw - outages.get(key, 0)
            else:
                capacities[key] = mw
    if overdrawn := sorted({key[0] for key, mw in fixed.items() if mw < 0 and outages.get(key)}):
        folder.notes.append(
            f"{folder.label}: outages exceed the fixed output of {some(overdrawn)}. As in JADE, the excess is a load."
        )
    costs = {plant.name: plant.cost_per_mwh for plant in plants}
    offers = [
        {
            "stage": stage,
            "block": block,
            "plant": name,
            "available_mw": mw,
            "cost_per_mwh": costs[name].get(stage, 0.0),
        }
        for (name, stage, block), mw in (less_outages(folder, capacities, outages) | fixed).items()
    ]
    return pl.DataFrame(offers)


def _hydro_plant(station: Station, times: list[Time], nodes: Names) -> Plant:
    node = station.row.one_of("POWER_SYSTEM_NODE", nodes)
    costs = {stage: station.cost_per_mwh for stage, _ in times}
    return Plant(station.row, station.name, node, "hydro", dict.fromkeys(times, station.capacity_mw), costs)


def _thermal_plants(folder: Folder, weeks: Sequence[Week], times: list[Time], nodes: Names) -> list[Plant]:
    """A station runs from its start week to its end week, both included."""
    table = folder.table("thermal_stations.csv", _THERMAL_COLUMNS, _THERMAL_OPTIONS)
    fuels, fuel_costs = read_fuel_costs(folder, weeks)
    cost_columns = [heading for heading in table.others if heading.upper() in ("OMCOST", "OM_COST")]
    if len(cost_columns) > 1:
        table.header.refuse("the header has both OMCOST and OM_COST. Keep one.")
    plants = []
    for row in table.rows:
        name, node, fuel = row.name("GENERATOR"), row.one_of("NODE", nodes), row.one_of("FUEL", fuels)
        heat_rate, capacity = row.number("HEAT_RATE"), row.number("CAPACITY")
        running_cost = row.number(cost_columns[0]) if cost_columns else 0.0
        start, end = _date(row, "START") or Week(0, 0), _date(row, "END") or Week(LAST_YEAR + 1, 1)
        if end < start:
            row.refuse(f"{name} ends in {end}, before it starts in {start}. Correct one.")
        capacities = {(stage, block): capacity for stage, block in times if start <= weeks[stage - 1] <= end}
        costs = {
            stage: running_cost + heat_rate * cost
            for (burnt, stage), cost in fuel_costs.items()
            if burnt == fuel
        }
        plants.append(Plant(row, name, node, "thermal", capacities, costs))
    return plants


def _date(row: Row, event: str) -> Week | None:
    """The week of a station's START or END. A year of 0 means that there is none."""
    if not row.text(f"{event}_YEAR") and not row.text(f"{event}_WEEK"):
        return None
    year = row.whole_number(f"{event}_YEAR", 0, LAST_YEAR)
    week = row.whole_number(f"{event}_WEEK", 0, WEEKS_IN_A_YEAR)
    if year == 0 and week:
        row.refuse(f"{event}_WEEK is {week}, but {event}_YEAR is 0. Give the year, or make both 0.")
    return Week(year, week) if year and week is not None else None


def _plants_of_given_output(
    folder: Folder, file: str, kind: str, weeks: Sequence[Week], blocks: Names, nodes: Names
) -> list[Plant]:
    """A file has a column for each block, or LOADBLOCK and one of MW. Rows for the same time add up, as in JADE."""
    table = folder.wide_table(file, _OUTPUT_COLUMNS)
    # JADE goes by the columns' places, and its own example misspells LOADBLOCK.
    lists_blocks = len(table.others) == 2 and not any(blocks.find(heading) for heading in table.others)
    if not lists_blocks:
        table = folder.block_table(file, _OUTPUT_COLUMNS, blocks)
    plants: dict[str, Plant] = {}
    overlapping = []
    for row in table.rows:
        name, node = row.name("STATION"), row.one_of("NODE", nodes)
        plant = plants.setdefault(name.upper(), Plant(row, name, node, kind, defaultdict(float), {}))
        if node and plant.node and node != plant.node:
            row.refuse(
                f"{name} is at {node} here, and at {plant.node} in row {plant.row.position}. Rename one."
            )
        by_block = _output_by_block(row, table.others if lists_blocks else None, kind, blocks)
        output = {(stage, block): mw for stage in chosen_stages(row, weeks) for block, mw in by_block.items()}
        if any(time in plant.capacity_mw for time in output):
            overlapping.append(row.position)
        for time, mw in output.items():
            plant.capacity_mw[time] += mw
    if overlapping:
        folder.notes.append(
            f"{table.file}, row {some(overlapping)}: a station's week is repeated, and the rows add up."
        )
    times = len(weeks) * len(list(blocks))
    if partial := [plant.name for plant in plants.values() if len(plant.capacity_mw) < times]:
        folder.notes.append(
            f"{table.file}: in some weeks or blocks there is no row, so no output, for {some(partial)}."
        )
    return list(plants.values())


def _output_by_block(row: Row, list_columns: list[str] | None, kind: str, blocks: Names) -> dict[str, float]:
    """`list_columns` are the headings of LOADBLOCK and the MW, in a file that has no column for each block."""
    read = row.signed_number if kind == "fixed" else row.number
    if list_columns is None:
        return {block: read(block) for block in blocks}
    block_column, mw_column = list_columns
    return {block: read(mw_column) for block in chosen_names(row, block_column, blocks)}


def _batteries(folder: Folder, times: list[Time], nodes: Names) -> tuple[list[Plant], pl.DataFrame]:
    if not folder.has("batteries.csv"):
        return [], pl.DataFrame()
    plants, batteries = [], []
    for row in folder.table("batteries.csv", _BATTERY_COLUMNS).rows:
        name, node = row.name("STATION"), row.one_of("NODE", nodes)
        hours, efficiency = row.number("STORAGE_HOURS"), row.number("EFFICIENCY", most=1)
        if hours == 0 or efficiency == 0:
            row.refuse("STORAGE_HOURS or EFFICIENCY is 0. Make both more than 0, or remove the row.")
        plants.append(Plant(row, name, node, "battery", dict.fromkeys(times, row.number("CAPACITY")), {}))
        batteries.append({"plant": name, "storage_hours": hours, "efficiency": efficiency})
    return plants, pl.DataFrame(batteries)
