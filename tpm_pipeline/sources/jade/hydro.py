"""A folder's hydro system, which can be read without its demand, fuels or lines."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import MM3_IN_A_CUMEC_HOUR, SEA, Tables
from tpm_pipeline.contracts.market_model.system import (
    SystemContingentStorage,
    SystemEndValues,
    SystemInflows,
    SystemLakeLimits,
    SystemLakes,
    SystemRivers,
    SystemStations,
)

from .folder import Folder
from .inflows import Record, read_inflows
from .lakes import Lake, read_end_values, read_lakes, read_limits
from .rivers import Network, River, Station, read_rivers, read_stations
from .rows import Names
from .run import FlowPenalties
from .weeks import Week

HYDRO_FILES = [
    "reservoirs.csv",
    "hydro_stations.csv",
    "hydro_arcs.csv",
    "inflows.csv",
    "terminal_water_value.csv",
]


class Hydro(NamedTuple):
    tables: Tables
    """The stations, rivers, lakes, lake limits, contingent storage, inflows and end values."""
    stations: list[Station]
    """With their nodes, capacities and costs, from which plants and offers are made."""
    record: Record


def read_hydro(folder: Folder, weeks: Sequence[Week], penalties: FlowPenalties) -> Hydro:
    """Stage n takes the lake limits of the nth of `weeks`, which may repeat. Problems are left in the folder."""
    places = Names("catchment", "reservoirs.csv, hydro_stations.csv or hydro_arcs.csv", [SEA])
    lakes = read_lakes(folder, places)
    stations = read_stations(folder, places)
    rivers = read_rivers(folder, places)
    record = read_inflows(folder, places)
    network = Network(stations, rivers)
    _check_network(folder, network, lakes, record)
    limits, contingent = read_limits(folder, lakes, weeks)

    mw_per_cumec = {lake.name: network.mw_per_cumec_below(lake.name) for lake in lakes}
    greatest = max(mw_per_cumec.values(), default=0.0)
    if greatest == 0:
        folder.notes.append(
            f"{folder.label}: no lake has a station below it, so the run's flow penalties come to 0."
        )
    under, over = penalties.under * greatest, penalties.over * greatest
    tables: Tables = {
        SystemStations: _stations_table(stations, over),
        SystemRivers: _rivers_table(rivers, under, over),
        SystemLakes: _lakes_table(lakes, mw_per_cumec),
        SystemLakeLimits: limits,
        SystemContingentStorage: contingent,
        SystemInflows: record.table(),
        SystemEndValues: read_end_values(folder),
    }
    return Hydro(tables, stations, record)


def _check_network(folder: Folder, network: Network, lakes: list[Lake], record: Record) -> None:
    network.check_ends()
    network.check_loops()
    network.check_sources(folder, [*(lake.name for lake in lakes), *record.catchments])
    for lake in lakes:
        if not network.has_outlet(lake.name):
            lake.row.refuse(
                f"nothing flows out of {lake.name}. Correct the name, or give it a station or a row in hydro_arcs.csv."
            )
    if dry := [lake.name for lake in lakes if lake.name not in record.catchments]:
        folder.notes.append(f"{record.file} has no column for {some(dry)}, which has no inflow of its own.")


def _stations_table(stations: list[Station], over: float) -> pl.DataFrame:
    rows = [
        {
            "plant": station.name,
            "head": station.head,
            "tail": station.tail,
            "mw_per_cumec": station.mw_per_cumec,
            "spillway_cumecs": station.spillway_cumecs,
            "spill_penalty": over if station.spill_penalty is None else station.spill_penalty,
        }
        for station in stations
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def _rivers_table(rivers: list[River], under: float, over: float) -> pl.DataFrame:
    rows = [
        {
            "head": river.head,
            "tail": river.tail,
            "min_cumecs": river.min_cumecs,
            "max_cumecs": river.max_cumecs,
            "under_penalty": under if river.under_penalty is None else river.under_penalty,
            "over_penalty": over if river.over_penalty is None else river.over_penalty,
        }
        for river in rivers
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def _lakes_table(lakes: list[Lake], mw_per_cumec: dict[str, float]) -> pl.DataFrame:
    rows = [
        {
            "lake": lake.name,
            "initial_mm3": lake.initial_mm3,
            "gwh_per_mm3": mw_per_cumec[lake.name] / MM3_IN_A_CUMEC_HOUR / 1000,
        }
        for lake in lakes
    ]
    return pl.DataFrame(rows)
