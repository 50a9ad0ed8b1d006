"""The report's data on the investment register and the tests of regions."""

import polars as pl

from tpm_pipeline.contracts import how_sure, investments
from tpm_pipeline.contracts.adjustments import InvestmentAdjustments
from tpm_pipeline.contracts.table import Contract, name_of

from . import Scan

TABLES: list[Contract] = [
    investments.InvestmentMethods,
    investments.InvestmentGroups,
    investments.InvestmentAllocations,
    InvestmentAdjustments,
    investments.InvestmentCharges,
    investments.RegionTests,
    how_sure.GroupSpreads,
    how_sure.AllocationSpreads,
    how_sure.AllocationsByScenario,
    how_sure.AllocationsByClause,
    how_sure.InvestmentTrials,
]


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    return {name_of(table): scan(table).collect() for table in TABLES}
