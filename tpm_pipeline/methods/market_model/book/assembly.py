"""The two systems of a model of an investment: one in which new plant is chosen, and one that is simulated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model import system
from tpm_pipeline.contracts.market_model.book import BookDeficitCosts, BookPlaceholders, BookTechnologies
from tpm_pipeline.contracts.market_model.case import Tables, of_one_case
from tpm_pipeline.contracts.market_model.expansion import ExpansionCandidates, ExpansionYears
from tpm_pipeline.contracts.market_model.hydro import HydroSystem
from tpm_pipeline.contracts.market_model.nodes import ModelAssumptions, ModelledNodes

from .assumptions import assumptions
from .base import BaseYear
from .calendar import Calendar, coarse_calendar, fine_calendar
from .candidates import as_built, at_one_mw, candidate_years
from .demand import Load
from .fleet import Fleet, check_names, fleet_of
from .link import link_tranches
from .plan import Plan
from .plant import Inputs, Plant
from .rivers import water_tables
from .tables import Book

RUN_DEFAULTS = system.RUN_DEFAULTS | {
    "samples": 10,
    "check_paths": 50,
    "tolerance": 0.005,
    "max_iterations": 60,
}


class Assembled(NamedTuple):
    tables: Tables
    """The system's tables, with no constraints; modelled_nodes, with islands for regions; and model_assumptions."""
    notes: list[str]


def system_for_expansion(book: Book, hydro: HydroSystem, base_year_tables: Tables, plan: Plan) -> Assembled:
    """From the year after the base year, in seasons, with each candidate at 1 MW. It has the expansion's tables too."""
    inputs = Inputs(book, BaseYear(base_year_tables), plan)
    fleet = fleet_of(inputs, hydro)
    calendar = coarse_calendar(inputs.base, plan)
    stages = calendar.stages(book.parameter("discount_rate"), by_whole_years=True)
    tables = _system(inputs, hydro, fleet, at_one_mw(inputs, fleet.candidates), calendar, stages)
    tables[ExpansionYears] = of_one_case(ExpansionYears, _expansion_years(inputs, fleet))
    tables[ExpansionCandidates] = of_one_case(ExpansionCandidates, candidate_years(inputs, fleet.candidates))
    return Assembled(tables, list(dict.fromkeys([*hydro.notes, *inputs.notes])))


def system_with_builds(
    book: Book, hydro: HydroSystem, base_year_tables: Tables, plan: Plan, builds: pl.DataFrame
) -> Assembled:
    """From the start year, in the base year's stages and blocks, with the new plant of model_builds."""
    inputs = Inputs(book, BaseYear(base_year_tables), plan)
    fleet = fleet_of(inputs, hydro)
    calendar = fine_calendar(inputs.base, plan)
    stages = calendar.stages(book.parameter("discount_rate"), by_whole_years=False)
    tables = _system(inputs, hydro, fleet, as_built(inputs, fleet.candidates, builds), calendar, stages)
    return Assembled(tables, list(dict.fromkeys([*hydro.notes, *inputs.notes])))


def with_placeholders(
    assembled: Assembled,
    book: Book,
    base_year_tables: Tables,
    plan: Plan,
    regions: Mapping[str, tuple[str, str]],
) -> Assembled:
    """Add Assumptions Book 189's plants to a system with builds, at each region's location and island."""
    inputs = Inputs(book, BaseYear(base_year_tables), plan)
    plants, their_regions = [], []
    for region, (location, island) in sorted(regions.items()):
        for row in book.rows(BookPlaceholders):
            plant = inputs.plant(row, location, island)
            name = f"{plant.name} (placeholder in {region})"
            plants.append(replace(plant, name=name, is_new=True, is_placeholder=True))
            their_regions.append(region)
    check_names([*assembled.tables[ModelledNodes]["node"], *(plant.name for plant in plants)])
    added = _plant_tables(plants, fine_calendar(inputs.base, plan))
    added[ModelledNodes] = _nodes([], plants).with_columns(region=pl.Series(their_regions, dtype=pl.String))
    tables = dict(assembled.tables)
    for table, rows in added.items():
        tables[table] = pl.concat([tables[table], of_one_case(table, rows)])
    return Assembled(tables, assembled.notes)


def _system(
    inputs: Inputs,
    hydro: HydroSystem,
    fleet: Fleet,
    new_plants: list[Plant],
    calendar: Calendar,
    stages: pl.DataFrame,
) -> Tables:
    """Plant that never runs is left out, unless a river runs through it."""
    modelled = inputs.plan.all_years >= calendar.first_year
    plants = [
        plant
        for plant in [*fleet.plants, *new_plants]
        if plant.kind == "hydro" or plant.capacity_mw[modelled].any()
    ]
    rows: Tables = {
        system.SystemRuns: _run(hydro, inputs.plan),
        system.SystemStages: stages,
        system.SystemBlocks: calendar.blocks,
        system.SystemLines: calendar.in_each_block(link_tranches(inputs)),
    }
    rows |= _load_tables(inputs.book, fleet.loads, calendar)
    rows |= _plant_tables(plants, calendar)
    rows |= water_tables(hydro, fleet.stations, stages)
    return system.system_of(rows) | {
        ModelledNodes: _nodes(fleet.loads, plants),
        ModelAssumptions: of_one_case(ModelAssumptions, assumptions(inputs, hydro)),
    }


def _run(hydro: HydroSystem, plan: Plan) -> pl.DataFrame:
    run = {name: plan.run_settings.get(name, default) for name, default in RUN_DEFAULTS.items()}
    if "samples" not in plan.run_settings and len(hydro.sample_years) <= run["samples"]:
        run["samples"] = None
    years = {"first_sample_year": hydro.sample_years[0], "last_sample_year": hydro.sample_years[-1]}
    return pl.DataFrame([run | years | {"first_inflow_known": False, "evens_lakes": True}])


def _load_tables(book: Book, loads: list[Load], calendar: Calendar) -> Tables:
    names, islands = [load.location for load in loads], [load.island for load in loads]
    rows = pl.DataFrame({"load": names, "zone": islands, "island": islands})
    demand = calendar.through_time(names, [load.base_mw for load in loads], [load.growth for load in loads])
    return {
        system.SystemLoads: rows,
        system.SystemDemand: demand.rename({"name": "load", "mw": "load_mw"}),
        system.SystemSheddingTranches: rows.join(book.tables[BookDeficitCosts], how="cross"),
    }


def _plant_tables(plants: list[Plant], calendar: Calendar) -> Tables:
    offers = calendar.through_time(
        [plant.name for plant in plants],
        [plant.shape for plant in plants],
        [plant.capacity_mw for plant in plants],
        cost_per_mwh=[plant.cost_per_mwh for plant in plants],
    )
    batteries = [
        {"plant": plant.name, "storage_hours": plant.storage_hours, "efficiency": plant.efficiency}
        for plant in plants
        if plant.kind == "battery"
    ]
    return {
        system.SystemPlants: pl.DataFrame(
            [{"plant": plant.name, "zone": plant.island, "kind": plant.kind} for plant in plants]
        ),
        system.SystemOffers: offers.rename({"name": "plant", "mw": "available_mw"}),
        system.SystemBatteries: pl.DataFrame(batteries),
    }


def _nodes(loads: list[Load], plants: list[Plant]) -> pl.DataFrame:
    rows = [(load.location, load.location, load.island, load.type, 0.0, False) for load in loads]
    rows += [
        (plant.name, plant.location, plant.island, plant.type, float(plant.is_new), plant.is_placeholder)
        for plant in plants
    ]
    nodes = pl.DataFrame(
        rows, schema=["node", "location", "island", "type", "new_share", "future"], orient="row"
    )
    return of_one_case(ModelledNodes, nodes.with_columns(region="island"))


def _expansion_years(inputs: Inputs, fleet: Fleet) -> pl.DataFrame:
    """The firm capacity constraint counts nominal capacity (Assumptions Book 195)."""
    book, years = inputs.book, inputs.plan.all_years
    peak_mw, firm_mw = np.zeros(len(years)), np.zeros(len(years))
    for load in fleet.loads:
        peak_mw += load.at_peak_mw * load.growth
    for plant in fleet.plants:
        firm_mw += plant.capacity_mw * book.row(BookTechnologies, plant.technology)["firm_share"]
    return pl.DataFrame(
        {
            "year": years,
            "discount_factor": (1 + book.parameter("discount_rate")) ** -(years - years[0]).astype(float),
            "firm_needed_mw": peak_mw * (1 + book.parameter("capacity_margin")),
            "firm_existing_mw": firm_mw,
        }
    )
