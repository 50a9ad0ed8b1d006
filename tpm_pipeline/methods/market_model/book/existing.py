"""The Book's existing plant (Assumptions Book section 2.3.4), other than the stations on JADE's rivers."""

from dataclasses import replace

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model import book as given

from .plant import Inputs, Plant
from .tables import Row


def sited_plants(inputs: Inputs) -> list[tuple[Row, Row]]:
    """Each row of book_plants.csv, with its row of book_plant_sites.csv."""
    sites = inputs.book.by_key(given.BookPlantSites)
    return [(row, sites[row["plant"]]) for row in inputs.book.rows(given.BookPlants)]


def is_already_netted(inputs: Inputs, row: Row, site: Row) -> bool:
    """Demand is gross only of metered plant, so any other embedded plant has already been taken off it."""
    return bool(row["embedded_at"]) and site["metered_plant"] not in inputs.base.metered


def book_plant(inputs: Inputs, row: Row, site: Row) -> Plant:
    plant = inputs.plant(row, site["location"], site["island"], site["type"])
    return replace(plant, metered_plant=site["metered_plant"])


def existing_plants(inputs: Inputs) -> list[Plant]:
    """Thermal, cogeneration, geothermal, wind, solar and batteries."""
    return [
        book_plant(inputs, row, site)
        for row, site in sited_plants(inputs)
        if row["technology"] != "hydro" and not is_already_netted(inputs, row, site)
    ]


def repowering(inputs: Inputs) -> list[Plant]:
    """The added MW (Assumptions Book 115) are a node of their own, since they do not exist yet (328)."""
    plan, later = inputs.plan, inputs.book.by_key(given.BookRepowering)
    plants = []
    for row, site in sited_plants(inputs):
        if repowered := later.get(row["plant"]):
            added = {**row, "capacity_mw": repowered["capacity_mw"] - row["capacity_mw"]}
            plant = inputs.plant(added, site["location"], site["island"], site["type"])
            running = plan.since(repowered["year"]) * plan.before(plan.closes.get(plant.name))
            name = f"{plant.name} (repowering)"
            plants.append(replace(plant, name=name, capacity_mw=plant.capacity_mw * running, is_new=True))
    return plants


def note_unmetered_plants(inputs: Inputs) -> None:
    netted, unmatched = [], []
    for row, site in sited_plants(inputs):
        if is_already_netted(inputs, row, site):
            netted.append(row["plant"])
        elif site["metered_plant"] and site["metered_plant"] not in inputs.base.metered:
            unmatched.append(row["plant"])
    year = inputs.plan.base_year
    if netted:
        inputs.notes.append(
            f"Left out, since they are embedded and had no metered output in {year}, so that demand is already "
            f"net of them: {some(netted, 30)}."
        )
    if unmatched:
        inputs.notes.append(
            f"{inputs.book.labels[given.BookPlantSites]}: the metered_plant of {some(unmatched, 30)} had no output "
            f"in {year}. If it is metered under another code, correct that, or it is counted twice."
        )
