"""What a model rests on, and whose each assumption is."""

import re

import polars as pl

from tpm_pipeline.contracts.market_model import book as given
from tpm_pipeline.contracts.market_model.hydro import HydroSystem
from tpm_pipeline.contracts.table import Contract

from .plant import TOKEN_COST_PER_MWH, Inputs

_SUBJECTS: dict[Contract, str] = {
    given.BookParameters: "Discount rate, AC losses, capacity margin and batteries' fixed costs",
    given.BookScenarios: "Each scenario's demand and cost decline",
    given.BookIndustrialLoads: "Which loads are industrial, and do not grow",
    given.BookDeficitCosts: "Deficit costs",
    given.BookHvdcLimits: "HVDC limits that tpm.toml does not give",
    given.BookHvdcLosses: "HVDC losses",
    given.BookFuels: "Fuels' emissions",
    given.BookFuelPrices: "Fuel prices",
    given.BookCarbonPrices: "Carbon prices",
    given.BookPlants: "Existing plant, its outages and its retirement",
    given.BookPlantSites: "Existing plant's points of connection and customer groups",
    given.BookCogeneration: "Cogeneration's output",
    given.BookRepowering: "Repowering of wind farms",
    given.BookWindRegions: "Wind's capacity factors",
    given.BookWindShapes: "The metered farms that give wind its shapes",
    given.BookSolar: "Solar shapes",
    given.BookTechnologies: "Firm capacity and lead times",
    given.BookCandidates: "Candidates for new plant",
    given.BookCandidateSites: "Candidates' buses, consents and commitments",
    given.BookNewPlant: "Candidates' lives, and new hydro's capacity factor",
    given.BookBatteryCosts: "Batteries' capital costs",
    given.BookCostDeclines: "Cost declines",
    given.BookPlaceholders: "Placeholder plant, where tpm.toml asks for it",
}
_OUR_RULES = [
    "Demand keeps the base year's shape, and grows at one constant rate to the scenario's total",
    "Industrial loads repeat the base year, with any outage or demand response that it had",
    "Half-hours are put in load blocks by national demand less wind and solar",
    "Without grid import, the load at a point is estimated while its embedded plant injects",
    "Where a meter shows only a plant's surplus, the rest of its modelled output is flat load",
    "A candidate that ran in the base year exists, at the size that its metering shows",
    "Hydro off JADE's rivers, and metered plant that the Book lacks, repeat their base year at no cost",
    "Demand and prices hold after the last year for which they are given",
    "There is no unit commitment, minimum generation, start-up cost or modulation factor",
    f"Plant that would cost nothing costs ${TOKEN_COST_PER_MWH} a MWh, so that ties are shared pro rata",
]


def assumptions(inputs: Inputs, hydro: HydroSystem) -> pl.DataFrame:
    """model_assumptions."""
    years = hydro.sample_years
    rows = [row for table in _SUBJECTS for row in _of_a_file(inputs, table)]
    rows += [(rule, "docs/assumptions.md", "ours") for rule in _OUR_RULES]
    rows += [
        (
            f"Rivers, lakes, their opening and end values, and inflows of {years[0]} to {years[-1]}",
            hydro.label,
            "yours",
        ),
        (
            "Demand by point of connection, and other plant's output",
            f"Metering of {inputs.plan.base_year}",
            "yours",
        ),
    ]
    for verb, changes in (("closes", inputs.plan.closes), ("is built in full", inputs.plan.commits)):
        rows += [(f"{name} {verb} in {year}", "tpm.toml", "yours") for name, year in sorted(changes.items())]
    return pl.DataFrame(rows, schema=["assumption", "source", "whose"], orient="row")


def _of_a_file(inputs: Inputs, table: Contract) -> list[tuple[str, str, str]]:
    """A row for each of those who have a part in it."""
    book = inputs.book
    label, sources = book.labels[table], {}
    if cited := book.rows(table, whose="book"):
        paragraphs = {part for row in cited for part in row["source"].split(", ")}
        sources["book"] = f"Assumptions Book {', '.join(sorted(paragraphs, key=_in_number_order))}"
    if book.rows(table, whose="ours"):
        sources["ours"] = label
    if table in book.edited:
        sources["yours"] = label
    parts = {"book": "the Book's rows", "ours": "our rows", "yours": "your changes"}
    return [
        (f"{_SUBJECTS[table]}: {parts[whose]}" if len(sources) > 1 else _SUBJECTS[table], source, whose)
        for whose, source in sources.items()
    ]


def _in_number_order(paragraph: str) -> tuple[bool, list[int]]:
    return not paragraph[0].isdigit(), [int(number) for number in re.findall(r"\d+", paragraph)]
