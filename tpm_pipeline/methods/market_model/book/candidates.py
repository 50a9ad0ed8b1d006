"""The plant that may be built (Assumptions Book section 2.3.8), and what of it already has been."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, refuse, some
from tpm_pipeline.contracts.market_model import book as given

from .plant import Inputs, Plant
from .tables import Row, interpolated

KW_IN_A_MW = 1000
WHOLLY_BUILT = 0.9
"""A plant seldom reaches its nameplate. One that was metered at this part of it is taken as complete."""


class Candidate(NamedTuple):
    row: Row
    site: Row
    plant: Plant
    max_mw: float
    """What is left to build."""
    committed_year: int | None = None


def built_and_unbuilt(inputs: Inputs, taken: set[str | None]) -> tuple[list[Plant], list[Candidate]]:
    """What ran in the base year exists, and its candidate shrinks. `taken` are the metered plants already placed."""
    sites = inputs.book.by_key(given.BookCandidateSites)
    whole = [
        _candidate(inputs, row, sites.get(row["plant"], {})) for row in inputs.book.rows(given.BookCandidates)
    ]
    built_mw = _built_mw(inputs, whole, taken)
    built, candidates = [], []
    for candidate in whole:
        mw = built_mw.get(candidate.plant.name, 0.0)
        if mw:
            built.append(_built_part(inputs, candidate, mw))
        if mw < candidate.max_mw:
            candidates.append(_with_commitment(inputs, candidate._replace(max_mw=candidate.max_mw - mw)))
    if built:
        sizes = some((f"{name} {mw:.0f} MW" for name, mw in built_mw.items() if mw), 30)
        inputs.notes.append(f"These candidates ran in {inputs.plan.base_year}, and so exist: {sizes}.")
    _note_unmatched_codes(inputs)
    _check_commits(inputs, candidates)
    return built, candidates


def _note_unmatched_codes(inputs: Inputs) -> None:
    unmatched = [
        site["plant"]
        for site in inputs.book.rows(given.BookCandidateSites)
        if site["metered_plant"] and site["metered_plant"] not in inputs.base.metered
    ]
    if unmatched:
        inputs.notes.append(
            f"{inputs.book.labels[given.BookCandidateSites]}: the metered_plant of {some(unmatched, 30)} had no "
            f"output in {inputs.plan.base_year}. If it ran under another code, correct that, or it is built again."
        )


def _candidate(inputs: Inputs, row: Row, site: Row) -> Candidate:
    plant = inputs.plant(row, site.get("bus") or row["bus"], row["island"], site.get("type"))
    if plant.technology == "hydro":
        capacity_factor = inputs.book.row(given.BookNewPlant, "hydro")["capacity_factor"]
        plant = replace(plant, shape=plant.shape * capacity_factor)
    return Candidate(row, site, replace(plant, is_new=True), row["capacity_mw"])


def _built_mw(inputs: Inputs, candidates: list[Candidate], taken: set[str | None]) -> dict[str, float]:
    """Its highest output gives the size of a plant that began part-way through the year.

    Candidates that share a meter, as Tauhara2a and Tauhara2b do, are filled in order of name. The last takes all
    that is left, even beyond its size.
    """
    built = {}
    for code, meters in inputs.base.metered.items():
        if code in taken:
            continue
        on_meter = [candidate for candidate in candidates if candidate.site.get("metered_plant") == code]
        left_mw = sum(meter["greatest_mw"] for meter in meters)
        for candidate in on_meter:
            is_complete = left_mw >= WHOLLY_BUILT * candidate.max_mw
            mw = candidate.max_mw if is_complete else max(left_mw, 0.0)
            if candidate is on_meter[-1]:
                mw = max(mw, left_mw)
            built[candidate.plant.name] = mw
            left_mw -= mw
    return built


def _built_part(inputs: Inputs, candidate: Candidate, mw: float) -> Plant:
    plant, code = candidate.plant, candidate.site["metered_plant"]
    meter = max(inputs.base.metered[code], key=lambda row: row["generation_mwh"])
    return replace(
        plant,
        name=plant.name if mw >= candidate.max_mw else f"{plant.name} (built)",
        location=meter["location"],
        capacity_mw=mw * inputs.plan.always,
        is_new=False,
        metered_plant=code,
    )


def _with_commitment(inputs: Inputs, candidate: Candidate) -> Candidate:
    """A committed project that is late comes in the first year (Assumptions Book 158)."""
    year = inputs.plan.commits.get(candidate.plant.name, candidate.site.get("committed_year"))
    return candidate if year is None else candidate._replace(committed_year=max(year, inputs.plan.first_year))


def _check_commits(inputs: Inputs, candidates: list[Candidate]) -> None:
    plan, names = inputs.plan, [candidate.plant.name for candidate in candidates]
    problems = []
    for name, year in plan.commits.items():
        if name not in names:
            problems.append(
                f"tpm.toml commits {name}, which is not an unbuilt plant of "
                f"{inputs.book.labels[given.BookCandidates]}. Correct the name.{nearest(name, names)}"
            )
        elif not plan.first_year <= year <= plan.last_year:
            problems.append(
                f"tpm.toml commits {name} in {year}. Give a year from {plan.first_year} to {plan.last_year}."
            )
    refuse(problems)


def earliest_year(inputs: Inputs, candidate: Candidate) -> int:
    """Assumptions Book 158, where the current year is the base year."""
    if candidate.committed_year is not None:
        return candidate.committed_year
    year = candidate.row["earliest_year"]
    if year is None:
        technology = inputs.book.row(given.BookTechnologies, candidate.plant.technology)
        column = "consented_years" if candidate.site.get("consented") else "unconsented_years"
        if technology[column] is None:
            raise TpmError(
                f"{inputs.book.where(given.BookCandidates, candidate.row)}: give an earliest_year, "
                f"or {column} in {inputs.book.where(given.BookTechnologies, technology)}."
            )
        year = inputs.plan.base_year + technology[column]
    return max(year, inputs.plan.first_year)


def _annuities_per_mw(inputs: Inputs, candidate: Candidate, years: np.ndarray, life_years: int) -> np.ndarray:
    """By year of building: the capital cost then (Assumptions Book 183), spread over its life, and fixed costs."""
    book, row = inputs.book, candidate.row
    capital = row["capital_per_kw"]
    if capital is None:
        capital = book.rows(given.BookBatteryCosts, storage_hours=row["storage_hours"])[0]["capital_per_kw"]
    declines = book.rows(
        given.BookCostDeclines, cost_decline=inputs.scenario["cost_decline"], technology=row["technology"]
    )
    capital = capital * interpolated(declines, "factor", years, absent=1.0)
    fixed = row["fixed_cost_per_kw"]
    if fixed is None:
        fixed = capital * book.parameter("battery_fixed_cost")
    rate = book.parameter("discount_rate")
    recovered_each_year = rate / (1 - (1 + rate) ** -life_years) if rate else 1 / life_years
    return (capital * recovered_each_year + fixed) * KW_IN_A_MW


def candidate_years(inputs: Inputs, candidates: list[Candidate]) -> pl.DataFrame:
    """expansion_candidates. A committed project has only its own year."""
    rows = []
    for candidate in candidates:
        technology, is_committed = candidate.plant.technology, candidate.committed_year is not None
        years = np.arange(earliest_year(inputs, candidate), inputs.plan.last_year + 1)
        if is_committed:
            years = years[:1]
        life_years = inputs.book.row(given.BookNewPlant, technology)["life_years"]
        terms = {
            "plant": candidate.plant.name,
            "technology": technology,
            "max_mw": candidate.max_mw,
            "committed_mw": candidate.max_mw if is_committed else 0.0,
            "life_years": life_years,
            "firm_share": inputs.book.row(given.BookTechnologies, technology)["firm_share"],
        }
        annuities = _annuities_per_mw(inputs, candidate, years, life_years)
        rows += [
            {**terms, "year": year, "annuity_per_mw": annuity}
            for year, annuity in zip(years.tolist(), annuities.tolist(), strict=True)
        ]
    return pl.DataFrame(rows)


def at_one_mw(inputs: Inputs, candidates: list[Candidate]) -> list[Plant]:
    """For the expansion, which scales each by what it builds."""
    return [
        replace(candidate.plant, capacity_mw=inputs.plan.since(earliest_year(inputs, candidate)))
        for candidate in candidates
    ]


def as_built(inputs: Inputs, candidates: list[Candidate], builds: pl.DataFrame) -> list[Plant]:
    """Each candidate that model_builds has, with the MW that are alive in each year."""
    plants, years = {each.plant.name: each.plant for each in candidates}, inputs.plan.all_years
    if unknown := sorted(set(builds["plant"]) - set(plants)):
        raise TpmError(f"The expansion built {some(unknown)}, which is no longer a candidate. Run it again.")
    capacities: dict[str, np.ndarray] = {}
    for build in builds.sort("plant", "year").to_dicts():
        alive = (build["year"] <= years) & (years <= build["last_year"])
        capacities[build["plant"]] = capacities.get(build["plant"], 0) + build["built_mw"] * alive
    return [replace(plants[name], capacity_mw=mw) for name, mw in capacities.items()]
