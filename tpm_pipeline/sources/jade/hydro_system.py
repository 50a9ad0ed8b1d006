"""Only the rivers, lakes and inflows of a JADE folder, for a model that takes the rest from the Assumptions Book."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR, of_one_case
from tpm_pipeline.contracts.market_model.hydro import HydroStation, HydroSystem

from .folder import Folder
from .hydro import HYDRO_FILES, read_hydro
from .inflows import Record, check_years, note_copies
from .lakes import LIMITS_FILE
from .run import flow_penalties
from .weeks import Week, by_week

BOOK_INFLOW_YEARS = range(1932, 2021)
"""Assumptions Book 81."""


def read_hydro_system(folder: Path, label: str, given: Mapping[str, Any]) -> HydroSystem:
    """The hydro system, or an error that lists what is wrong with it. `given` holds the settings from tpm.toml."""
    files = Folder(folder, label)
    files.require(*([name] for name in HYDRO_FILES))
    hydro = read_hydro(files, _weeks_of_limits(files), flow_penalties(files, given))
    sample_years = _sample_years(files, hydro.record, given)
    check_years(files, hydro.record, sample_years, None)
    files.raise_problems()
    note_copies(files, hydro.record, sample_years, None)
    files.note_unused_files()
    tables = {table: of_one_case(table, rows) for table, rows in hydro.tables.items()}
    stations = [
        HydroStation(each.name, each.node, each.capacity_mw, each.cost_per_mwh) for each in hydro.stations
    ]
    return HydroSystem(label, tables, sorted(stations), sample_years, files.notes)


def _weeks_of_limits(folder: Folder) -> list[Week]:
    """For each week of the year, the earliest that has lake limits. Every modelled year repeats these."""
    listed = by_week(folder.wide_table(LIMITS_FILE, ["YEAR", "WEEK"]).rows) if folder.has(LIMITS_FILE) else {}
    first_year = min((week.year for week in listed), default=1)
    return [
        min((week for week in listed if week.week == number), default=Week(first_year, number))
        for number in range(1, WEEKS_IN_A_YEAR + 1)
    ]


def _sample_years(folder: Folder, record: Record, given: Mapping[str, Any]) -> range:
    """By default, those of the Book's years that are on record; or the whole record, if none is."""
    if not record.years:
        folder.stop(f"{record.file} has no whole year. Add at least one, of 52 weeks.")
    years = [year for year in record.years if year in BOOK_INFLOW_YEARS] or record.years
    first, last = given.get("first_sample_year", years[0]), given.get("last_sample_year", years[-1])
    if first > last:
        folder.stop(
            f"{folder.label}: first_sample_year is {first}, after last_sample_year, {last}. Set both in tpm.toml."
        )
    return range(first, last + 1)
