"""The base year's metered plant. Demand is gross of all of it, so each must be in the system exactly once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.book import BookPlants
from tpm_pipeline.contracts.market_model.hydro import HydroSystem

from .existing import is_already_netted, sited_plants
from .plant import KINDS, TOKEN_COST_PER_MWH, TYPES, Inputs, Plant
from .rivers import Station, mean_output_mw
from .tables import Row

# By the first three letters of EMI's fuel code, which it spells in more than one way.
_TECHNOLOGIES = {
    "hyd": "hydro",
    "geo": "geothermal",
    "win": "wind",
    "wnd": "wind",
    "sol": "solar",
    "ele": "battery",
}


class HiddenLoad(NamedTuple):
    """Demand that a plant meets behind its meter."""

    location: str
    island: str
    load_mw: float


def plants_on_their_profiles(inputs: Inputs, placed: list[Plant]) -> list[Plant]:
    """The metered plant that none of those `placed` stands for repeats its base year."""
    taken = {plant.metered_plant for plant in placed}
    types = {site["metered_plant"]: site["type"] for _, site in sited_plants(inputs)}
    others = {code: meters for code, meters in inputs.base.metered.items() if code not in taken}
    plants, late = [], []
    for code, meters in others.items():
        first_stage_mw = sum(inputs.base.stage_means(inputs.base.output_mw(meter))[0] for meter in meters)
        for meter in meters:
            name = f"{code} (metered)" if len(meters) == 1 else f"{code} (metered at {meter['location']})"
            plant = _on_its_profile(inputs, meter, name, types.get(code))
            if first_stage_mw == 0 and plant.technology in ("wind", "solar", "geothermal"):
                plant = replace(plant, shape=_whole_year(inputs, plant))
                late.append(code)
            plants.append(plant)
    year = inputs.plan.base_year
    if repeating := [code for code in others if code not in late]:
        inputs.notes.append(
            f"These repeat their metered output of {year}, at no cost: {some(repeating, 30)}."
        )
    if late:
        inputs.notes.append(
            f"These began part-way through {year}, and are given whole years at the size that they reached: "
            f"{some(dict.fromkeys(late), 30)}. Add one to book_plants.csv to give its full capacity."
        )
    _note_hydro_left_out(inputs, placed, set(others))
    return plants


def _on_its_profile(inputs: Inputs, meter: Row, name: str, customer_group: str | None) -> Plant:
    burning = "cogeneration" if meter["technology"].startswith("cog") else "thermal"
    technology = _TECHNOLOGIES.get(meter["fuel"][:3], burning)
    can_be_curtailed = technology == "geothermal" or KINDS[technology] == "intermittent"
    each_year = inputs.plan.always
    return Plant(
        name=name,
        location=meter["location"],
        island=meter["island"],
        technology=technology,
        type=customer_group or TYPES[technology],
        kind="intermittent" if can_be_curtailed else "fixed",
        capacity_mw=meter["greatest_mw"] * each_year,
        shape=inputs.base.output_mw(meter) / meter["greatest_mw"],
        cost_per_mwh=TOKEN_COST_PER_MWH * each_year,
        metered_plant=meter["metered_plant"],
    )


def _whole_year(inputs: Inputs, plant: Plant) -> np.ndarray:
    """Geothermal runs as in its best stage; wind and solar take their island's shape."""
    if plant.technology == "geothermal":
        return inputs.base.flat(inputs.base.stage_means(plant.shape).max())
    return inputs.weather_shape(plant.technology, plant.island)


def _note_hydro_left_out(inputs: Inputs, placed: list[Plant], on_profiles: set[str]) -> None:
    names = {plant.name for plant in placed}
    left_out = [
        row["plant"]
        for row, site in sited_plants(inputs)
        if row["plant"] not in names
        and site["metered_plant"] not in on_profiles
        and not is_already_netted(inputs, row, site)
    ]
    if left_out:
        inputs.notes.append(
            f"Left out, having neither a JADE station nor a metered profile of their own: {some(left_out, 30)}."
        )


def hidden_loads(
    inputs: Inputs, hydro: HydroSystem, plants: list[Plant], stations: list[Station]
) -> list[HiddenLoad]:
    """Where a meter shows only a plant's surplus, the rest of its output is load too (Assumptions Book 65)."""
    names = {site["plant"] for _, site in sited_plants(inputs) if site["metered_net"]}
    codes = {plant.metered_plant for plant in plants if plant.name in names}
    on_rivers = {station.plant.name: station for station in stations}
    loads = []
    for code, meters in inputs.base.metered.items():
        if code in codes:
            parts = [plant for plant in plants if plant.metered_plant == code]
            modelled = sum(_mean_mw(inputs, hydro, plant, on_rivers) for plant in parts)
            metered = sum(inputs.base.mean(inputs.base.output_mw(meter)) for meter in meters)
            if modelled > metered:
                loads.append(HiddenLoad(parts[0].location, parts[0].island, modelled - metered))
    if loads:
        added = some((f"{load.location} {load.load_mw:.1f} MW" for load in loads), 30)
        inputs.notes.append(f"Added to demand, since plant supplies it behind the meter: {added}.")
    return loads


def _mean_mw(inputs: Inputs, hydro: HydroSystem, plant: Plant, on_rivers: Mapping[str, Station]) -> float:
    """As in the base year, and so at its full capacity, however soon it retires."""
    row = inputs.book.by_key(BookPlants).get(plant.name)
    capacity_mw = row["capacity_mw"] if row else plant.capacity_mw[0]
    if plant.name in on_rivers:  # whose shape is flat
        return mean_output_mw(hydro, on_rivers[plant.name].reach, capacity_mw * plant.shape[0])
    return capacity_mw * inputs.base.mean(plant.shape)
