"""What another measure of use would make of each asset's HHI and deeper connection charges."""

from dataclasses import replace

import polars as pl

from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.sums import totals


def asset_hhi(flows: pl.DataFrame, node_customers: pl.DataFrame) -> pl.DataFrame:
    return deeper_charges.hhi(deeper_charges.flow_shares(flows, node_customers))


def usage(measure: str, flows: pl.DataFrame, hhi: pl.DataFrame) -> pl.DataFrame:
    """Each asset's mean MW and HHI in each direction, under one measure."""
    mw = totals(flows, ["asset", "direction"], "mw")
    return mw.join(hhi, on=["asset", "direction"]).with_columns(measure=pl.lit(measure))


def charges(
    measure: str, base: Case, flows: pl.DataFrame, hhi: pl.DataFrame, assets: pl.DataFrame
) -> pl.DataFrame:
    """Each customer's charge for each asset, with one measure's flows in place of the base case's."""
    case = replace(base, flows=flows, indices=hhi, assets=assets)
    return totals(case.charges, ["asset", "customer"], "charge").with_columns(measure=pl.lit(measure))
