"""Slips that no one row of the Book's files shows by itself. All are reported at once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

import polars as pl

from tpm_pipeline.contracts.errors import nearest, refuse
from tpm_pipeline.contracts.market_model import book as given
from tpm_pipeline.contracts.table import Contract, name_of

from .tables import Book, marked

_PLANT_TABLES = (given.BookPlants, given.BookCandidates, given.BookPlaceholders)
# Each column that names a row of another file, with that file and its column.
_LINKS: list[tuple[Contract, str, Contract, str]] = [
    *((table, "fuel", given.BookFuels, "fuel") for table in (*_PLANT_TABLES, given.BookFuelPrices)),
    *((table, "fuel", given.BookFuelPrices, "fuel") for table in _PLANT_TABLES),
    *((table, "wind_region", given.BookWindRegions, "region") for table in _PLANT_TABLES),
    (given.BookWindShapes, "region", given.BookWindRegions, "region"),
    (given.BookPlants, "plant", given.BookPlantSites, "plant"),
    (given.BookPlantSites, "plant", given.BookPlants, "plant"),
    (given.BookCogeneration, "plant", given.BookPlants, "plant"),
    (given.BookRepowering, "plant", given.BookPlants, "plant"),
    (given.BookCandidateSites, "plant", given.BookCandidates, "plant"),
    (given.BookCandidates, "technology", given.BookTechnologies, "technology"),
    (given.BookCandidates, "technology", given.BookNewPlant, "technology"),
]


def book_of(
    tables: Mapping[Contract, pl.DataFrame],
    labels: Mapping[Contract, str],
    shipped: Mapping[Contract, pl.DataFrame],
) -> Book:
    """The Book from a study's rows, each with its `row` in the file; or an error that lists their slips."""
    rows = {table: marked(table, tables[table], shipped[table]) for table in given.BOOK_TABLES}
    edited = {
        table
        for table in rows
        if rows[table].height != shipped[table].height or "yours" in rows[table]["whose"]
    }
    book = Book(rows, dict(labels), edited)
    checks = (
        _unknown_names,
        _unknown_cost_declines,
        _incomplete_plants,
        _incomplete_candidates,
        _overridden_buses,
        _unused_capacity_factors,
        _incomplete_cogeneration,
        _cogeneration_against_its_months,
        _mixed_groups_on_one_meter,
        _shrinking_repowering,
        _falling_losses,
        _deficit_shares,
    )
    refuse([problem for check in checks for problem in check(book)])
    return book


def _unknown_names(book: Book) -> Iterator[str]:
    for table, column, other, other_column in _LINKS:
        known = set(book.tables[other][other_column])
        for row in book.rows(table):
            if (name := row[column]) is not None and name not in known:
                yield (
                    f"{book.where(table, row)}: {column} '{name}' is not in {book.labels[other]}. "
                    f"Correct it, or add it there.{nearest(name, known)}"
                )


def _unknown_cost_declines(book: Book) -> Iterator[str]:
    """A file with no rows says that no cost falls."""
    known = set(book.tables[given.BookCostDeclines]["cost_decline"])
    for row in book.rows(given.BookScenarios):
        if known and row["cost_decline"] not in known:
            yield (
                f"{book.where(given.BookScenarios, row)}: cost_decline '{row['cost_decline']}' is not in "
                f"{book.labels[given.BookCostDeclines]}. Correct it, or add it there."
            )


def _incomplete_plants(book: Book) -> Iterator[str]:
    for table in _PLANT_TABLES:
        for row in book.rows(table):
            where, technology = book.where(table, row), row["technology"]
            if row["fuel"] and row["gj_per_mwh"] is None:
                yield f"{where}: {row['plant']} has a fuel. Give its gj_per_mwh."
            if not row["fuel"] and (row["gj_per_mwh"] or technology == "thermal"):
                yield f"{where}: {row['plant']} burns something. Give its fuel."
            if technology == "battery" and not (row["storage_hours"] and row["efficiency"]):
                yield f"{where}: {row['plant']} is a battery. Give its storage_hours and efficiency, above 0."
            if technology == "wind" and not row["wind_region"] and table is not given.BookPlaceholders:
                yield f"{where}: {row['plant']} is a wind farm. Give its wind_region."


def _incomplete_candidates(book: Book) -> Iterator[str]:
    sites, new_plant = book.by_key(given.BookCandidateSites), book.by_key(given.BookNewPlant)
    costed_hours = set(book.tables[given.BookBatteryCosts]["storage_hours"])
    for row in book.rows(given.BookCandidates):
        where, name = book.where(given.BookCandidates, row), row["plant"]
        is_battery = row["technology"] == "battery"
        if not (row["bus"] or sites.get(name, {}).get("bus")):
            yield f"{where}: {name} has no bus. Give one here or in {name_of(given.BookCandidateSites)}.csv."
        if not is_battery and None in (row["capital_per_kw"], row["fixed_cost_per_kw"]):
            yield f"{where}: give the capital_per_kw and fixed_cost_per_kw of {name}."
        if is_battery and row["capital_per_kw"] is None and row["storage_hours"] not in costed_hours:
            yield (
                f"{where}: {book.labels[given.BookBatteryCosts]} has no cost for the storage_hours of {name}. "
                "Add it there, or give capital_per_kw here."
            )
    hydro = new_plant.get("hydro")
    if hydro and hydro["capacity_factor"] is None:
        yield f"{book.where(given.BookNewPlant, hydro)}: give the capacity_factor of hydro."


def _overridden_buses(book: Book) -> Iterator[str]:
    """A candidate's site takes the place of its bus, but a shipped site must not undo the user's edit."""
    sites = book.by_key(given.BookCandidateSites)
    for row in book.rows(given.BookCandidates, whose="yours"):
        site = sites.get(row["plant"])
        if row["bus"] and site and site["whose"] != "yours" and site["bus"] not in (None, row["bus"]):
            yield (
                f"{book.where(given.BookCandidates, row)}: {row['plant']} is at {row['bus']}, but "
                f"{book.where(given.BookCandidateSites, site)} puts it at {site['bus']}. Change its bus there."
            )


def _unused_capacity_factors(book: Book) -> Iterator[str]:
    for row in book.rows(given.BookNewPlant):
        if row["technology"] != "hydro" and row["capacity_factor"] is not None:
            yield (
                f"{book.where(given.BookNewPlant, row)}: only hydro takes a capacity_factor here. Give wind's in "
                "book_wind_regions.csv, solar's in book_solar.csv, and other plant's as an outage_rate."
            )


def _incomplete_cogeneration(book: Book) -> Iterator[str]:
    plants = book.by_key(given.BookPlants)
    for name, months in Counter(book.tables[given.BookCogeneration]["plant"]).items():
        where = book.where(given.BookCogeneration, book.rows(given.BookCogeneration, plant=name)[0])
        if months < 12:
            yield f"{where}: {name} has only {months} of the 12 months. Add the others."
        if name in plants and plants[name]["technology"] != "cogeneration":
            yield f"{where}: {name} is not cogeneration. Correct its technology, or remove its rows."


def _cogeneration_against_its_months(book: Book) -> Iterator[str]:
    """Its monthly output is forced (Assumptions Book 76), so neither outages nor a smaller capacity would cut it."""
    for row in book.rows(given.BookPlants):
        outputs = [month["output_mw"] for month in book.rows(given.BookCogeneration, plant=row["plant"])]
        is_too_small = 0 < row["capacity_mw"] < max(outputs, default=0)
        if is_too_small or (outputs and row["outage_rate"]):
            yield (
                f"{book.where(given.BookPlants, row)}: {row['plant']} gives the output in "
                f"{book.labels[given.BookCogeneration]}, of up to {max(outputs):g} MW. Lower it there, and "
                "here give no outage_rate, and a capacity_mw that covers it."
            )


def _mixed_groups_on_one_meter(book: Book) -> Iterator[str]:
    """Hydro stations that are off JADE's rivers and share a metered profile are modelled as one."""
    plants, groups = book.by_key(given.BookPlants), defaultdict(set)
    for site in book.rows(given.BookPlantSites):
        is_hydro = plants.get(site["plant"], {}).get("technology") == "hydro"
        if is_hydro and site["metered_plant"] and not site["jade_station"]:
            groups[site["metered_plant"]].add(site["type"])
    for code, types in groups.items():
        if len(types) > 1:
            yield (
                f"{book.labels[given.BookPlantSites]}: the stations metered as {code} are modelled as one, but "
                f"have the types {' and '.join(sorted(types))}. Give them all the same."
            )


def _shrinking_repowering(book: Book) -> Iterator[str]:
    plants = book.by_key(given.BookPlants)
    for row in book.rows(given.BookRepowering):
        where, plant = book.where(given.BookRepowering, row), plants.get(row["plant"])
        if plant and plant["technology"] != "wind":
            yield f"{where}: {row['plant']} is not a wind farm. Make its new capacity a committed candidate."
        elif plant and row["capacity_mw"] < plant["capacity_mw"]:
            yield f"{where}: give the whole new capacity of {row['plant']}, at least {plant['capacity_mw']:g}."


def _falling_losses(book: Book) -> Iterator[str]:
    """The solver fills the cheapest tranche first."""
    for below, above in pairwise(book.rows(given.BookHvdcLosses)):
        is_same_link = all(below[column] == above[column] for column in ("direction", "limit_mw"))
        if is_same_link and above["loss_fraction"] < below["loss_fraction"]:
            yield (
                f"{book.where(given.BookHvdcLosses, above)}: loss_fraction is below that of the tranche "
                "beneath it. Make losses rise with the flow."
            )


def _deficit_shares(book: Book) -> Iterator[str]:
    shares = book.tables[given.BookDeficitCosts]["share"].to_list()
    if shares and abs(sum(shares) - 1) > 1e-6:
        yield f"{book.labels[given.BookDeficitCosts]}: the shares sum to {sum(shares):g}. Make them sum to 1."
