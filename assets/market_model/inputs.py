"""A market model's system, in our own tables."""

import dagster as dg

from tpm_pipeline.assets.common import CASES, for_each_partition, stored_tables
from tpm_pipeline.assets.common.inputs import MODEL, MODEL_FILES
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.nodes import (
    ModelAssumptions,
    ModelledNeighbours,
    ModelledNodes,
    ModelledSides,
    ModelSeeds,
)
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES
from tpm_pipeline.sources.jade import read_jade
from tpm_pipeline.storage.work import Work

# A model reads no market file. But Dagster refuses a backfill whose first assets have two kinds of partition,
# and this keeps "Materialize all" starting from months. It never makes a model out of date.
AFTER_DOWNLOADS = dg.AssetDep("downloads", partition_mapping=dg.AllPartitionMapping())
FOR_THE_REGISTER = [ModelledNodes, ModelledSides, ModelledNeighbours, ModelAssumptions, ModelSeeds]


def read_system(work: Work) -> Tables:
    return {table: work.read(table) for table in SYSTEM_TABLES}


@dg.multi_asset(
    **stored_tables(
        *SYSTEM_TABLES, *FOR_THE_REGISTER, deps=[MODEL, MODEL_FILES, AFTER_DOWNLOADS], partitions_def=CASES
    ),
    group_name="market_model",
    code_version="1",
)
@for_each_partition
def model_inputs(work: Work) -> None:
    """Read a model's JADE folder, with the settings that tpm.toml gives in place of its run file's."""
    model = work.model
    with work.model_folder() as folder:
        system = read_jade(folder, model.jade, model.run, model.run_settings)
    work.note(system.notes)
    for table in SYSTEM_TABLES:
        work.write(table, system.tables[table])
