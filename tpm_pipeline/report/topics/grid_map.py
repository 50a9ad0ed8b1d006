"""The map in the report: one layout of sites for the study, and each period's branches, flows and regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from tpm_pipeline.contracts.datasets import SupplyPoints
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, Nodes
from tpm_pipeline.contracts.simple_method import BranchRegions, SettledBranchRegions
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import Coverage, FlowTraces, MeanFlowAllocations
from tpm_pipeline.methods.outputs import coast, grid_map
from tpm_pipeline.methods.sums import totals

from . import Scan

TABLES: list[Contract] = [
    BranchFlows,
    Buses,
    Nodes,
    SupplyPoints,
    FlowTraces,
    BranchRegions,
    SettledBranchRegions,
]
_BETWEEN_REGIONS = "Between regions"
_START = pl.col("interval_start")


def _ends_among(scan: Scan, starts: pl.Series, wanted: pl.Expr) -> pl.DataFrame:
    """The ends of the wanted branches that were in service in any of these intervals."""
    # A range of times lets the scan pass over whole files, which a list of times does not.
    in_range = _START.is_between(pl.lit(starts.min()), pl.lit(starts.max()))
    flows = scan(BranchFlows).select("interval_start", "branch", "from_bus", "to_bus", "is_hvdc")
    flows = flows.filter(in_range, wanted).filter(_START.is_in(starts.implode()))
    last_seen = flows.filter(_START.max().over("branch") == _START).collect()
    buses = scan(Buses).filter(in_range, _START.is_in(last_seen["interval_start"].unique().implode()))
    return grid_map.branch_ends(last_seen, buses.select("interval_start", "bus", "site").collect())


def _ends_in_period(scan: Scan, intervals: pl.DataFrame, traced_branches: pl.Series) -> pl.DataFrame:
    """The branches of the period's last interval, and any other that had traced flow, as it was last seen.

    Five years hold a hundred million branch flows, so only the months that these need are read.
    """
    ends = _ends_among(scan, intervals["interval_start"].sort().tail(1), pl.lit(True))
    missing = traced_branches.filter(~traced_branches.is_in(ends["branch"].implode()))
    if missing.is_empty():
        return ends
    traces = scan(FlowTraces).filter(
        pl.col("month").is_in(intervals["month"].unique().implode()), pl.col("asset").is_in(missing.implode())
    )
    last_months = traces.group_by("asset").agg(pl.max("month")).group_by("month").agg("asset").collect()
    earlier = [
        _ends_among(scan, intervals.filter(month=month)["interval_start"], pl.col("branch").is_in(branches))
        for month, branches in last_months.iter_rows()
    ]
    return pl.concat([ends, *earlier])


def _branch_regions(scan: Scan, period: Mapping[str, Any], months: pl.Series) -> pl.DataFrame:
    settled = scan(SettledBranchRegions).filter(measurement_period=period["name"]).collect()
    if settled.height:
        return settled
    in_months = scan(BranchRegions).filter(pl.col("month").is_in(months.implode()))
    return in_months.filter(region_map=period["region_map"]).collect()


def _assets(scan: Scan, period: Mapping[str, Any], intervals: pl.DataFrame) -> pl.DataFrame:
    """The period's branches and sites, with their ends, regions, and mean MW traced in each direction."""
    flows = scan(MeanFlowAllocations).filter(measurement_period=period["name"]).collect()
    ends = _ends_in_period(scan, intervals, flows.filter(asset_kind="branch")["asset"].unique())
    sites = pl.concat([ends["from_site"], ends["to_site"], flows.filter(asset_kind="substation")["asset"]])
    assets = pl.concat(
        [grid_map.with_lanes(ends).rename({"branch": "asset"}), sites.unique().sort().to_frame("asset")],
        how="diagonal",
    )
    branch_regions = _branch_regions(scan, period, intervals["month"].unique())
    assets = assets.join(
        grid_map.asset_regions(ends, branch_regions, _BETWEEN_REGIONS), on="asset", how="left"
    )
    for direction in ("upstream", "downstream"):
        traced = totals(flows.filter(direction=direction), ["asset"], **{f"{direction}_mw": "mw"})
        assets = assets.join(traced, on="asset", how="left")
    return assets.with_columns(measurement_period=pl.lit(period["name"])).sort("asset")


def _sites(scan: Scan, assets: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """One layout for all periods, so that a site stays where it is when the period is changed."""
    ends = assets.drop_nulls("from_site").select("from_site", "to_site", "is_hvdc", branch="asset").unique()
    names = assets.filter(pl.col("from_site").is_null()).select(site="asset").unique()
    return grid_map.place_sites(ends, names.join(nodes, on="site", how="left"), scan(SupplyPoints).collect())


def _coast(sites: pl.DataFrame) -> pl.DataFrame:
    if not coast.fits(sites.filter(placed_by="coordinates").select("x", "y").to_numpy()):
        return pl.DataFrame()
    return pl.concat(
        pl.DataFrame(corners.round(-2), schema=["x", "y"], orient="row").with_columns(island=pl.lit(island))
        for island, corners in coast.outlines().items()
    )


def tables(scan: Scan, periods: Sequence[Mapping[str, Any]]) -> dict[str, pl.DataFrame]:
    traced = scan(Intervals).filter(status="traced").select("month", "interval_start")
    by_period = traced.join(scan(Coverage).select("measurement_period", "month"), on="month").collect()
    of_periods = []
    for period in periods:
        intervals = by_period.filter(measurement_period=period["name"])
        if intervals.height:
            of_periods.append(_assets(scan, period, intervals))
    if not any(assets.height for assets in of_periods):
        return {}
    assets = pl.concat(of_periods)
    nodes = scan(Nodes).sort("month").unique("node", keep="last").sort("node").collect()
    sites = _sites(scan, assets, nodes)
    return {
        "map_assets": assets,
        "map_sites": grid_map.with_clearance(sites),
        "map_nodes": nodes.select("node", "site"),
        "map_coast": _coast(sites),
    }
