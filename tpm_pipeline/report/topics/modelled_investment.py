"""The report's data on models of investments: gains, new plant, overloads and assumptions."""

import polars as pl

from tpm_pipeline.contracts.market_model.case import CASE_COLUMNS, COMPARISON_COLUMNS
from tpm_pipeline.contracts.market_model.comparison import ComparedGains, ComparedSamples
from tpm_pipeline.contracts.market_model.expansion import ModelBuilds
from tpm_pipeline.contracts.market_model.grid import ModelOverloads
from tpm_pipeline.contracts.market_model.nodes import ModelAssumptions
from tpm_pipeline.contracts.table import Contract

from . import Scan

MOST_OVERLOADS = 20
TABLES: list[Contract] = [ComparedGains, ComparedSamples, ModelBuilds, ModelOverloads, ModelAssumptions]
_YEAR = [*COMPARISON_COLUMNS, "year"]


def _yearly_gains(scan: Scan) -> pl.LazyFrame:
    """Those of the seed that gives the charges, with the range of the cost saved over all seeds."""
    own_seeds = scan(ComparedSamples).filter("gives_charges")
    gains = scan(ComparedGains).with_columns(
        least_cost_saved=pl.min("cost_saved").over(_YEAR),
        most_cost_saved=pl.max("cost_saved").over(_YEAR),
        seeds=pl.len().over(_YEAR),
    )
    return gains.join(own_seeds, on=[*COMPARISON_COLUMNS, "seed"], how="semi").sort(_YEAR)


def _worst_overloads(scan: Scan) -> pl.LazyFrame:
    """Each case's most overloaded branches, local ones last, each in its worst year."""
    branch = [*CASE_COLUMNS, "branch"]
    return (
        scan(ModelOverloads)
        .with_columns(years=pl.len().over(branch))
        .sort("local", "overload_mwh", "branch", "year", descending=[False, True, False, False])
        .unique(branch, keep="first", maintain_order=True)
        .filter(pl.int_range(pl.len()).over(CASE_COLUMNS) < MOST_OVERLOADS)
    )


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    return {
        "model_yearly_gains": _yearly_gains(scan).collect(),
        "model_builds": scan(ModelBuilds).collect(),
        "model_worst_overloads": _worst_overloads(scan).collect(),
        "model_assumptions": scan(ModelAssumptions).collect(),
    }
