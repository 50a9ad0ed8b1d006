"""JADE's rivers and lakes, with the Book's stations on them (Assumptions Book section 2.3.4.4)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.market_model import system
from tpm_pipeline.contracts.market_model.book import BookLakes, BookPlantSites
from tpm_pipeline.contracts.market_model.case import ISLANDS, Tables
from tpm_pipeline.contracts.market_model.hydro import HydroStation, HydroSystem

from .existing import book_plant, is_already_netted, sited_plants
from .plant import Inputs, Plant
from .tables import Row

LAKES_AGREE_WITHIN = 0.05


class Station(NamedTuple):
    plant: Plant
    reach: Row
    """Its row of system_stations."""


def river_stations(inputs: Inputs, hydro: HydroSystem) -> list[Station]:
    """Each of JADE's stations: as the Book's plants that make it up, or else as it stands."""
    reaches = {row["plant"]: row for row in hydro.tables[system.SystemStations].to_dicts()}
    parts: dict[str, list[tuple[Row, Row]]] = {}
    for row, site in sited_plants(inputs):
        if row["technology"] == "hydro" and site["jade_station"]:
            parts.setdefault(site["jade_station"].lower(), []).append((row, site))
    stations, unmatched = [], []
    for station in hydro.stations:
        if book_parts := parts.get(station.name.lower()):
            stations += _split(inputs, station, reaches[station.name], book_parts)
        else:
            stations.append(Station(_as_it_stands(inputs, hydro, station), reaches[station.name]))
            unmatched.append(station.name)
    if unmatched:
        inputs.notes.append(
            f"{hydro.label}: {some(unmatched, 30)} is no jade_station of {inputs.book.labels[BookPlantSites]}, so "
            "it keeps JADE's capacity, and is taken to be the metered plant of its own name, if there is one."
        )
    return stations


def _split(inputs: Inputs, station: HydroStation, reach: Row, parts: list[tuple[Row, Row]]) -> list[Station]:
    """Side by side on one reach, so that water can go to either bus (the footnote to Assumptions Book 82)."""
    total_mw = sum(row["capacity_mw"] for row, _ in parts)
    stations = []
    for row, site in parts:
        cost = np.full(len(inputs.plan.all_years), station.cost_per_mwh + (row["variable_cost_per_mwh"] or 0))
        plant = replace(book_plant(inputs, row, site), kind="hydro", cost_per_mwh=cost)
        spillway = reach["spillway_cumecs"]
        if spillway and total_mw:
            spillway *= row["capacity_mw"] / total_mw
        if is_already_netted(inputs, row, site):  # its water must still get past
            plant, spillway = replace(plant, capacity_mw=0 * plant.capacity_mw), None
        of_part = {
            "plant": plant.name,
            "spillway_cumecs": spillway,
            "turbine_cumecs": _turbine_cumecs(row, reach),
        }
        stations.append(Station(plant, reach | of_part))
    return stations


def _turbine_cumecs(row: Row, reach: Row) -> float | None:
    """The flow at which JADE's specific power gives the MW that the Book's turbines can."""
    if row["turbine_cumecs"] is None or not row["mw_per_cumec"] or not reach["mw_per_cumec"]:
        return row["turbine_cumecs"]
    return row["turbine_cumecs"] * row["mw_per_cumec"] / reach["mw_per_cumec"]


def _as_it_stands(inputs: Inputs, hydro: HydroSystem, station: HydroStation) -> Plant:
    meters = inputs.base.metered.get(station.name.lower())
    meter = max(meters, key=lambda row: row["generation_mwh"]) if meters else None
    island = meter["island"] if meter else station.node.upper()
    if island not in ISLANDS:
        raise TpmError(
            f"{hydro.label}: the station {station.name} is at {station.node}, which is neither NI nor SI. "
            "Correct that, or give it rows in book_plants.csv and book_plant_sites.csv."
        )
    each_year = inputs.plan.always
    return Plant(
        name=station.name,
        location=meter["location"] if meter else station.name,
        island=island,
        technology="hydro",
        type="controlled_hydro" if _is_below_a_lake(hydro, station.name) else "run_of_river",
        kind="hydro",
        capacity_mw=station.capacity_mw * each_year,
        shape=inputs.base.flat(1),
        cost_per_mwh=station.cost_per_mwh * each_year,
        metered_plant=station.name.lower(),
    )


def _at_and_above(hydro: HydroSystem, place: str) -> set[str]:
    """The places whose water can reach this one."""
    tables = (hydro.tables[table] for table in (system.SystemStations, system.SystemRivers))
    reaches = [ends for rows in tables for ends in rows.select("head", "tail").iter_rows()]
    places = {place}
    while above := {head for head, tail in reaches if tail in places} - places:
        places |= above
    return places


def _is_below_a_lake(hydro: HydroSystem, station: str) -> bool:
    head = hydro.tables[system.SystemStations].filter(plant=station)["head"].item()
    return not _at_and_above(hydro, head).isdisjoint(hydro.tables[system.SystemLakes]["lake"])


def mean_output_mw(hydro: HydroSystem, reach: Row, available_mw: float) -> float:
    """What a station would give over the sample years, if each week's inflows above it came straight to it."""
    inflows = hydro.tables[system.SystemInflows].filter(
        pl.col("catchment").is_in(_at_and_above(hydro, reach["head"])),
        pl.col("year").is_in(hydro.sample_years),
    )
    if inflows.is_empty():
        return 0.0
    weekly = inflows.sort("year", "week", "catchment").group_by("year", "week", maintain_order=True)
    cumecs = weekly.agg(pl.col("cumecs").sum())["cumecs"].to_numpy().clip(0, reach.get("turbine_cumecs"))
    return float(np.minimum(cumecs * reach["mw_per_cumec"], available_mw).mean())


def water_tables(hydro: HydroSystem, stations: list[Station], stages: pl.DataFrame) -> Tables:
    """A stage has the lake limits of its last week. JADE's penalty for contingent storage is for one week."""
    last_weeks = stages.select("stage", "weeks", last_week=pl.col("week") + pl.col("weeks") - 1)

    def in_each_stage(weekly: pl.DataFrame) -> pl.DataFrame:
        weekly = weekly.rename({"stage": "last_week"})
        return last_weeks.join(weekly, on="last_week", maintain_order="left_right")

    contingent = in_each_stage(hydro.tables[system.SystemContingentStorage])
    return hydro.tables | {
        system.SystemStations: pl.DataFrame([each.reach for each in stations], infer_schema_length=None),
        system.SystemLakeLimits: in_each_stage(hydro.tables[system.SystemLakeLimits]),
        system.SystemContingentStorage: contingent.with_columns(pl.col("penalty_per_mm3") * pl.col("weeks")),
    }


def note_lakes(inputs: Inputs, hydro: HydroSystem) -> None:
    """Say where JADE's storage is not the Book's."""
    limits = hydro.tables[system.SystemLakeLimits].group_by("lake").agg(pl.col("max_mm3").max())
    differences = []
    for row in inputs.book.rows(BookLakes):
        sizes = [size for lake, size in limits.iter_rows() if row["lake"].lower() in lake.lower()]
        if abs(sum(sizes) - row["max_mm3"]) > LAKES_AGREE_WITHIN * row["max_mm3"]:
            differences.append(f"{row['lake']} {sum(sizes):,.0f} against {row['max_mm3']:,.0f}")
    if differences:
        inputs.notes.append(
            f"{hydro.label}: its storage is modelled, and differs from the Book's, in Mm³: {'; '.join(differences)}."
        )
