"""How steady the charge is: each capacity year by itself, by node and with regions pooled (Scientia 4)."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.calendar import capacity_year
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.sums import share_of, totals
from tpm_pipeline.methods.tracing.customers import node_customers


class YearlyTables(NamedTuple):
    """The tables of a Case that differ between years, each with a column capacity_year."""

    flows: pl.DataFrame
    indices: pl.DataFrame
    peaks: pl.DataFrame
    owners: pl.DataFrame


def traced_months(coverage: pl.DataFrame) -> pl.DataFrame:
    """The months with traced hours, each with its capacity `year` and that year's traced `hours`."""
    months = coverage.filter(pl.col("traced_half_hours") > 0)
    months = months.with_columns(year=pl.Series([capacity_year(month) for month in months["month"]]))
    return months.select("month", "year", hours=pl.sum("traced_half_hours").over("year") / 2)


def months_by_year(coverage: pl.DataFrame) -> dict[str, list[str]]:
    """The traced months of each capacity year."""
    return dict(traced_months(coverage).group_by("year").agg("month").iter_rows())


def owners_in(months: list[str], node_days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Each customer's share of each node, in these months alone."""
    return node_customers(node_days.filter(pl.col("month").is_in(months)), customers)


def hhi_in(year: str, yearly_flows: pl.DataFrame, owners: pl.DataFrame) -> pl.DataFrame:
    """Each asset's HHI from one year's flows and owners."""
    return deeper_charges.hhi(deeper_charges.flow_shares(yearly_flows.filter(capacity_year=year), owners))


def stack_years(by_year: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """The years' tables as one, with a column capacity_year."""
    return pl.concat(rows.with_columns(capacity_year=pl.lit(year)) for year, rows in by_year.items())


def case_of_year(base: Case, yearly: YearlyTables, year: str) -> Case:
    def of_year(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(capacity_year=year).drop("capacity_year")

    return replace(
        base,
        flows=of_year(yearly.flows),
        indices=of_year(yearly.indices),
        peaks=of_year(yearly.peaks),
        owners=of_year(yearly.owners),
    )


def _region_as_node(rows: pl.DataFrame, node_regions: pl.DataFrame) -> pl.DataFrame:
    """The rows with each node renamed after its region. A node in no region keeps its name."""
    pools = node_regions.drop_nulls("region").select("node", pool="region")
    pools = pools.unique("node", keep="first", maintain_order=True)
    return rows.join(pools, on="node", how="left").with_columns(
        node=pl.coalesce("region " + pl.col("pool"), "node")
    )


def pooled(case: Case, node_regions: pl.DataFrame) -> Case:
    """Scientia 4: each region is one node, with its nodes' flows and peaks summed, owned by share of peak.

    It keeps only the flows that can be charged for at the case's own thresholds.
    """
    owner_peaks = totals(
        _region_as_node(case.owners.join(case.peaks, on="node"), node_regions),
        ["node", "direction", "customer"],
        peak_mw=deeper_charges.peak_for_direction() * pl.col("share"),
    ).filter(pl.col("peak_mw") > 0)
    peaks = totals(
        owner_peaks,
        ["node"],
        amd_mw=pl.when(pl.col("direction") == "downstream").then("peak_mw").otherwise(0.0),
        ami_mw=pl.when(pl.col("direction") == "upstream").then("peak_mw").otherwise(0.0),
    )
    owners = owner_peaks.with_columns(share=share_of("peak_mw", "node", "direction")).drop("peak_mw")
    chargeable = case.flows.join(case.deeper, on=["asset", "direction"], how="semi")
    flows = totals(_region_as_node(chargeable, node_regions), ["asset", "direction", "node"], "mw")
    return replace(case, flows=flows, peaks=peaks, owners=owners)


def _customer_charges(case: Case, node_regions: pl.DataFrame) -> pl.DataFrame:
    """Each customer's total twice: as charged by node, and with regions pooled."""
    by_node = totals(case.charges, ["customer"], "charge")
    by_region = totals(pooled(case, node_regions).charges, ["customer"], "charge")
    return pl.concat([by_node.with_columns(pooled=False), by_region.with_columns(pooled=True)])


def yearly_charges(base: Case, yearly: YearlyTables, node_regions: pl.DataFrame) -> pl.DataFrame:
    """Each customer's charge for the whole period, and as each capacity year alone would set it."""
    charges = {"whole": _customer_charges(base, node_regions)}
    for year in yearly.flows["capacity_year"].unique():
        charges[year] = _customer_charges(case_of_year(base, yearly, year), node_regions)
    return stack_years(charges)
