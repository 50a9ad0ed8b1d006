"""An investment's factual beside its counterfactual."""

from collections.abc import Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import COMPARISONS, for_each_partition, stored_tables
from tpm_pipeline.contracts.market_model.case import CASES, COUNTERFACTUAL, Tables
from tpm_pipeline.contracts.market_model.comparison import (
    COMPARISON_TABLES,
    ComparedBinding,
    ComparedGains,
    ComparedResults,
    ComparedSamples,
)
from tpm_pipeline.contracts.market_model.results import ModelCuts, ModelSeedCuts
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES, SystemRuns
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.market_model.comparison import Comparison, unexplained_share_of_gains
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

GAINS_ADD_UP = Check("gains_add_up", "Consumers', generators' and rentals' gains add up to the cost saved.")


def _of_case(work: Work, table: Contract, case: str, *only: pl.Expr) -> pl.DataFrame:
    return work.read(table, pl.col("case") == case, *only).drop("case")


def _years(work: Work, systems: dict[str, Tables]) -> Iterator[Tables]:
    """Those of the model's own seed, and then of each further one."""
    comparison = Comparison(systems)
    cuts = {case: _of_case(work, ModelCuts, case) for case in CASES}
    yield from comparison.by_year(cuts, systems[COUNTERFACTUAL][SystemRuns]["seed"].item())
    for (seed,), of_seed in work.read(ModelSeedCuts).group_by("seed", maintain_order=True):
        yield from comparison.by_year({case: of_seed.filter(case=case) for case in CASES}, seed)


@dg.multi_asset(
    **stored_tables(
        *COMPARISON_TABLES,
        deps=[*SYSTEM_TABLES, ModelCuts, ModelSeedCuts],
        partitions_def=COMPARISONS,
        checks=[GAINS_ADD_UP],
    ),
    group_name="market_model",
    code_version="1",
)
@for_each_partition
def model_comparison(work: Work) -> None:
    """Simulate both cases on the same inflows, and sum the results for the register (Assumptions Book 293)."""
    systems = {case: {table: _of_case(work, table, case) for table in SYSTEM_TABLES} for case in CASES}
    years = []
    for of_year in _years(work, systems):
        work.write(ComparedResults, of_year.pop(ComparedResults))
        years.append(of_year)
    gains = pl.concat(of_year[ComparedGains] for of_year in years)
    work.check_sums(GAINS_ADD_UP, unexplained_share_of_gains(gains), tolerance=1e-3)
    work.write(ComparedGains, gains)
    for table in (ComparedSamples, ComparedBinding):
        work.write(table, pl.concat(of_year[table] for of_year in years).unique())
