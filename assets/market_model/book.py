"""What the assets of a model of an investment read: the Assumptions Book's tables, its rivers and its plan."""

from tpm_pipeline.assets.common import reference
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.market_model.hydro import HydroSystem
from tpm_pipeline.methods.market_model.book import Book, Plan, book_of
from tpm_pipeline.settings import Model
from tpm_pipeline.sources.jade import read_hydro_system
from tpm_pipeline.storage.references import shipped_book
from tpm_pipeline.storage.work import Work

BOOK_DEPS = [reference(table) for table in BOOK_TABLES]


def read_book(work: Work) -> Book:
    """The study's own files, and the shipped ones for the rest. The asset needs BOOK_DEPS."""
    files = {table: work.reference(table) for table in BOOK_TABLES}
    return book_of(
        {table: file.rows for table, file in files.items()},
        {table: file.label for table, file in files.items()},
        shipped={table: shipped_book(table).rows for table in BOOK_TABLES},
    )


def read_hydro(work: Work) -> HydroSystem:
    """The asset needs MODEL and MODEL_FILES. Its notes are among those of the assembled system."""
    model = work.model
    with work.model_folder() as folder:
        return read_hydro_system(folder, model.jade, model.run_settings)


def plan_of(model: Model, scenario: str, case: str) -> Plan:
    assert model.base_year is not None and model.start_year is not None
    book_scenario, sensitivity = model.scenario(scenario)
    return Plan(
        base_year=model.base_year,
        start_year=model.start_year,
        years=model.years,
        run_off_years=model.run_off_years,
        scenario=book_scenario,
        closes=sensitivity.closes if sensitivity else {},
        commits=sensitivity.commits if sensitivity else {},
        hvdc_north_mw=model.hvdc_north_mw.of(case) if model.hvdc_north_mw else None,
        hvdc_south_mw=model.hvdc_south_mw.of(case) if model.hvdc_south_mw else None,
        run_settings=model.run_settings,
    )
