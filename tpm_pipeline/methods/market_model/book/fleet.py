"""All of a scenario's loads and plant, before any is built."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse, some
from tpm_pipeline.contracts.market_model.hydro import HydroSystem

from .candidates import Candidate, built_and_unbuilt
from .demand import Load, grown_loads
from .existing import existing_plants, note_unmetered_plants, repowering
from .metered import hidden_loads, plants_on_their_profiles
from .plant import Inputs, Plant
from .rivers import Station, note_lakes, river_stations
from .unused import note_unused_edits


class Fleet(NamedTuple):
    loads: list[Load]
    plants: list[Plant]
    """All but the candidates."""
    stations: list[Station]
    """Those of the plants that are on rivers."""
    candidates: list[Candidate]


def fleet_of(inputs: Inputs, hydro: HydroSystem) -> Fleet:
    """A metered plant is a JADE station, or else the Book's plant, or else a candidate, or else its own profile."""
    stations = river_stations(inputs, hydro)
    plants = [*(station.plant for station in stations), *existing_plants(inputs)]
    loads = grown_loads(inputs, hidden_loads(inputs, hydro, plants, stations))
    built, candidates = built_and_unbuilt(inputs, taken={plant.metered_plant for plant in plants})
    plants += built
    plants += plants_on_their_profiles(inputs, plants)
    plants += repowering(inputs)
    note_unmetered_plants(inputs)
    note_unused_edits(inputs, plants)
    note_lakes(inputs, hydro)
    existing = [*(load.location for load in loads), *(plant.name for plant in plants)]
    check_names([*existing, *(candidate.plant.name for candidate in candidates)])
    _check_closes(inputs, existing)
    return _after_closures(inputs, Fleet(loads, plants, stations, candidates))


def check_names(names: list[str]) -> None:
    if shared := sorted(name for name, count in Counter(names).items() if count > 1):
        raise TpmError(
            f"Two of the model's loads, plants and candidates are named {some(shared)}. Rename one, "
            "in book_plants.csv, book_candidates.csv or hydro_stations.csv."
        )


def _check_closes(inputs: Inputs, names: list[str]) -> None:
    refuse(
        [
            f"tpm.toml closes {name}, which is neither a load nor an existing plant of the model. "
            f"Correct the name.{nearest(name, names)}"
            for name in inputs.plan.closes
            if name not in names
        ]
    )


def _after_closures(inputs: Inputs, fleet: Fleet) -> Fleet:
    """Nothing else changes: no other load takes up a closed one's demand (Assumptions Book 247)."""
    plan = inputs.plan
    return fleet._replace(
        loads=[
            replace(load, growth=load.growth * plan.before(plan.closes.get(load.location)))
            for load in fleet.loads
        ],
        plants=[
            replace(plant, capacity_mw=plant.capacity_mw * plan.before(plan.closes.get(plant.name)))
            for plant in fleet.plants
        ],
    )
