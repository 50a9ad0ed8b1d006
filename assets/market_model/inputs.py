"""A market model's system, in our own tables."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import CASES, for_each_partition, stored_tables
from tpm_pipeline.contracts.market_model import nodes
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.expansion import ModelBuilds
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES, SystemRuns
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.market_model.book import system_with_builds, with_placeholders
from tpm_pipeline.methods.market_model.grid.investment import place_in_each_region
from tpm_pipeline.sources.jade import read_jade
from tpm_pipeline.storage.work import Work

from .book import plan_of, read_book, read_hydro
from .expansion import ASSEMBLY_DEPS, read_base_year
from .grid import on_investment_grid

_OF_AN_INVESTMENT: list[Contract] = [
    nodes.ModelledNodes,
    nodes.ModelledSides,
    nodes.ModelledNeighbours,
    nodes.ModelAssumptions,
    nodes.ModelSeeds,
]


def read_system(work: Work) -> Tables:
    return {table: work.read(table) for table in SYSTEM_TABLES}


def _jade_system(work: Work) -> Tables:
    """The folder as it stands, with the settings that tpm.toml gives in place of its run file's."""
    model = work.model
    with work.model_folder() as folder:
        system = read_jade(folder, model.jade, model.run, model.run_settings)
    work.note(system.notes)
    return system.tables


def _system_of_investment(work: Work) -> Tables:
    """The Book's system with the expansion's new plant, on this case's grid."""
    model, case = work.model, work.partition.key["case"]
    book, base_year = read_book(work), read_base_year(work)
    plan = plan_of(model, work.partition.key["scenario"], case)
    system = system_with_builds(book, read_hydro(work), base_year, plan, work.read(ModelBuilds))
    work.note(system.notes)
    tables = on_investment_grid(work, system.tables, case)
    if model.placeholders:
        system = with_placeholders(system, book, base_year, plan, place_in_each_region(tables))
        tables = on_investment_grid(work, system.tables, case)
    seed = tables[SystemRuns]["seed"].item()
    return tables | {nodes.ModelSeeds: pl.DataFrame({"seed": range(seed + 1, seed + model.seeds)})}


@dg.multi_asset(
    **stored_tables(
        *SYSTEM_TABLES, *_OF_AN_INVESTMENT, deps=[*ASSEMBLY_DEPS, ModelBuilds], partitions_def=CASES
    ),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_inputs(work: Work) -> None:
    """Describe the system to be solved: a JADE folder's, or the Assumptions Book's for one case of an investment."""
    tables = _system_of_investment(work) if work.model.is_of_an_investment else _jade_system(work)
    for table in [*SYSTEM_TABLES, *_OF_AN_INVESTMENT]:
        work.write(table, tables.get(table, pl.DataFrame()))
