"""The new generation in a model of an investment."""

import dagster as dg

from tpm_pipeline.assets.common import CASES, for_each_partition, stored_tables
from tpm_pipeline.assets.common.inputs import MODEL_FILES
from tpm_pipeline.contracts.market_model.base_year import BASE_YEAR_TABLES
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.expansion import EXPANSION_RESULTS
from tpm_pipeline.methods.market_model.book import system_for_expansion
from tpm_pipeline.methods.market_model.expansion import check_earnings, expand, expansion_notes
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

from .book import BOOK_DEPS, plan_of, read_book, read_hydro
from .grid import GRID_DEPS, on_investment_grid

ASSEMBLY_DEPS = [MODEL_FILES, *BOOK_DEPS, *BASE_YEAR_TABLES, *GRID_DEPS]
PAYS_ITS_WAY = Check(
    "pays_its_way",
    "Freely chosen plant earns its annuities, and nothing that is left unbuilt would earn more.",
)


def read_base_year(work: Work) -> Tables:
    return {table: work.read(table) for table in BASE_YEAR_TABLES}


@dg.multi_asset(
    **stored_tables(
        *EXPANSION_RESULTS, deps=ASSEMBLY_DEPS, partitions_def=CASES, checks=[PAYS_ITS_WAY], optional=True
    ),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_expansion(work: Work) -> None:
    """Choose new plant at least cost. Both cases choose it for one grid, unless each has its own (Book 252)."""
    model, key = work.model, work.partition.key
    if not model.is_of_an_investment:
        raise Skip("the model is not of an investment")
    grid = key["case"] if model.build == "separate" else model.build
    plan = plan_of(model, key["scenario"], grid)
    system = system_for_expansion(read_book(work), read_hydro(work), read_base_year(work), plan)
    results = expand(on_investment_grid(work, system.tables, grid))
    work.note([*system.notes, *expansion_notes(results)])
    work.check(PAYS_ITS_WAY, *check_earnings(results))
    for table in EXPANSION_RESULTS:
        work.write(table, results[table])
