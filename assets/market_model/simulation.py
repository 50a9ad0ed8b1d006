"""A market model's policy, followed through the historical inflows."""

import dagster as dg

from tpm_pipeline.assets.common import CASES, for_each_partition, stored_tables
from tpm_pipeline.contracts.market_model.results import SIMULATION_TABLES, ModelCuts
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES
from tpm_pipeline.methods.market_model.simulation import simulate_by_year
from tpm_pipeline.storage.work import Work

from .inputs import read_system


@dg.multi_asset(
    **stored_tables(*SIMULATION_TABLES, deps=[*SYSTEM_TABLES, ModelCuts], partitions_def=CASES),
    group_name="market_model",
    code_version="2",
)
@for_each_partition
def model_simulation(work: Work) -> None:
    """Simulate the policy on every historical inflow sequence (Assumptions Book 105)."""
    for of_year in simulate_by_year(read_system(work), work.read(ModelCuts)):
        for table in SIMULATION_TABLES:
            work.write(table, of_year[table])
