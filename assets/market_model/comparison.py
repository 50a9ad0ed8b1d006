"""An investment's factual beside its counterfactual."""

from collections.abc import Iterator

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import COMPARISONS, for_each_partition, stored_tables
from tpm_pipeline.contracts.market_model.case import CASES, Tables
from tpm_pipeline.contracts.market_model.comparison import (
    COMPARISON_TABLES,
    ComparedBinding,
    ComparedGains,
    ComparedResults,
    ComparedSamples,
)
from tpm_pipeline.contracts.market_model.grid import ModelOverloads
from tpm_pipeline.contracts.market_model.nodes import ModelledNodes
from tpm_pipeline.contracts.market_model.results import ModelCuts, ModelSeedCuts
from tpm_pipeline.contracts.market_model.system import SYSTEM_TABLES
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.market_model.comparison import Comparison, unexplained_share_of_gains
from tpm_pipeline.methods.market_model.dispatch import Dispatch
from tpm_pipeline.methods.market_model.grid.overloads import overload_notes
from tpm_pipeline.methods.market_model.nodes import NodeDispatch
from tpm_pipeline.storage.step import Check
from tpm_pipeline.storage.work import Work

from .grid import GRID_DEPS, overload_screen

GAINS_ADD_UP = Check("gains_add_up", "Consumers', generators' and rentals' gains add up to the cost saved.")


def _of_case(work: Work, table: Contract, case: str) -> pl.DataFrame:
    return work.read(table, pl.col("case") == case).drop("case")


class _Screens:
    """Puts each case's dispatch through the whole grid, where the model has one."""

    def __init__(self, work: Work, names: list[str]) -> None:
        nodes = work.read(ModelledNodes).unique("node", keep="first", maintain_order=True)
        in_order = pl.DataFrame({"node": names}).join(nodes, on="node", maintain_order="left")
        self._screens = {case: screen for case in CASES if (screen := overload_screen(work, in_order))}

    def __call__(self, case: str, dispatch: Dispatch, at_nodes: NodeDispatch) -> None:
        if case in self._screens:
            self._screens[case].add(dispatch.year, dispatch.hours, at_nodes.injection_mw(dispatch.hours))

    def rows(self) -> pl.DataFrame:
        parts = [screen.rows().with_columns(case=pl.lit(case)) for case, screen in self._screens.items()]
        return pl.concat(parts) if parts else pl.DataFrame()


def _years(work: Work, comparison: Comparison, screens: _Screens) -> Iterator[Tables]:
    """Those of the model's own seed, and then of each further one."""
    cuts = {case: _of_case(work, ModelCuts, case) for case in CASES}
    yield from comparison.by_year(cuts, comparison.counterfactual.run["seed"], screens)
    for (seed,), of_seed in work.read(ModelSeedCuts).group_by("seed", maintain_order=True):
        yield from comparison.by_year({case: of_seed.filter(case=case) for case in CASES}, seed)


@dg.multi_asset(
    **stored_tables(
        *COMPARISON_TABLES,
        ModelOverloads,
        deps=[*SYSTEM_TABLES, ModelCuts, ModelSeedCuts, ModelledNodes, *GRID_DEPS],
        partitions_def=COMPARISONS,
        checks=[GAINS_ADD_UP],
    ),
    group_name="market_model",
    code_version="3",
)
@for_each_partition
def model_comparison(work: Work) -> None:
    """Simulate both cases on the same inflows, and sum the results for the register (Assumptions Book 293)."""
    systems = {case: {table: _of_case(work, table, case) for table in SYSTEM_TABLES} for case in CASES}
    comparison = Comparison(systems)
    screens, years = _Screens(work, comparison.nodes.names), []
    for of_year in _years(work, comparison, screens):
        work.write(ComparedResults, of_year.pop(ComparedResults))
        years.append(of_year)
    gains = pl.concat(of_year[ComparedGains] for of_year in years)
    work.check_sums(GAINS_ADD_UP, unexplained_share_of_gains(gains), tolerance=1e-3)
    work.write(ComparedGains, gains)
    for table in (ComparedSamples, ComparedBinding):
        work.write(table, pl.concat(of_year[table] for of_year in years).unique())
    overloads = screens.rows()
    work.write(ModelOverloads, overloads)
    work.note(overload_notes(overloads))
