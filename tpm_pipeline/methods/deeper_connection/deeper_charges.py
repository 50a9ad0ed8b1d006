"""The deeper connection charge, in the steps of Scientia's Appendix B. Steps 1 and 2 are the mean flows."""

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals, worst_gap

# An asset has two sides: the generators upstream of it, and the loads downstream.
_SIDE = ["asset", "direction"]


def single_spaced(name: str) -> str:
    """A name as a reference file has it once read. The market pads some names with several spaces."""
    return " ".join(name.split())


def with_market_names(assets: pl.DataFrame, traced: pl.Series) -> pl.DataFrame:
    """The listed assets, each named as it is among the traced ones, so that the two can be joined."""
    market_names = {single_spaced(name): name for name in traced.unique()}
    return assets.with_columns(pl.col("asset").replace(market_names))


def flows_on(assets: pl.DataFrame, mean_flows: pl.DataFrame) -> pl.DataFrame:
    """The mean flows of these assets alone."""
    return mean_flows.join(assets, on="asset", how="semi", maintain_order="left")


def peak_for_direction() -> pl.Expr:
    """The peak that a row is charged by: AMI for a generator (upstream), and AMD for a load."""
    return pl.when(pl.col("direction") == "upstream").then("ami_mw").otherwise("amd_mw")


def flow_shares(mean_flows: pl.DataFrame, node_customers: pl.DataFrame) -> pl.DataFrame:
    """Step 3: each customer's MW on each asset, and its share, in each direction."""
    owned = mean_flows.join(node_customers, on=["node", "direction"])
    by_customer = totals(owned, [*_SIDE, "customer"], mw=pl.col("mw") * pl.col("share"))
    return by_customer.with_columns(flow_share=share_of("mw", *_SIDE))


def flow_share_gap(mean_flows: pl.DataFrame, shares: pl.DataFrame) -> float:
    """The largest part of an asset's traced MW by which its customers' MW fall short of it or exceed it."""
    traced = totals(mean_flows, _SIDE, traced_mw="mw")
    by_customer = traced.join(shares, on=_SIDE, how="left")
    return worst_gap(by_customer, _SIDE, pl.col("mw") / pl.col("traced_mw"))


def hhi(shares: pl.DataFrame) -> pl.DataFrame:
    """Step 4: the Herfindahl-Hirschman index over customers."""
    # Rounded, so that an index of exactly 4000 is not tipped over the threshold by arithmetic's noise.
    return totals(shares, _SIDE, hhi=10_000 * pl.col("flow_share") ** 2).with_columns(pl.col("hhi").round(8))


def _graduated_factor(lower: float, upper: float) -> pl.Expr:
    if upper > lower:
        return ((pl.col("hhi") - lower) / (upper - lower)).clip(0, 1)
    # With equal thresholds there is no slope: the factor jumps from 0 to 1.
    return (pl.col("hhi") >= upper).cast(pl.Float64)


def classify(indices: pl.DataFrame, lower: float, upper: float) -> pl.DataFrame:
    """Step 5: the factor rises linearly from 0 at the lower threshold to 1 at the upper."""
    factor = pl.col("factor")
    classification = (
        pl.when(factor == 1)
        .then(pl.lit("deeper"))
        .when(factor > 0)
        .then(pl.lit("partly deeper"))
        .otherwise(pl.lit("not deeper"))
    )
    return indices.with_columns(factor=_graduated_factor(lower, upper)).with_columns(
        classification=classification
    )


def usage(
    mean_flows: pl.DataFrame, peaks: pl.DataFrame, factors: pl.DataFrame, threshold: float
) -> pl.DataFrame:
    """Step 6, first part: each node's usage ratio on each asset, and whether it is `connected`, so charged.

    A direction whose factor is 0 has no connected nodes, so the other pays all (Scientia 3.3).
    """
    peak = peak_for_direction().fill_null(0)
    ratio = pl.when(peak > 0).then(pl.col("mw") / peak)
    # Rounded, so that a node exactly at the threshold is not taken for a light user.
    heavy = (ratio.round(12) >= threshold).fill_null(False)
    return (
        mean_flows.join(factors, on=_SIDE)
        .join(peaks, on="node", how="left")
        .select(
            *_SIDE,
            "node",
            "mw",
            "hhi",
            "factor",
            peak_mw=peak,
            usage_ratio=ratio,
            connected=heavy & (pl.col("factor") > 0),
        )
    )


def highest_substation_usage(node_usage: pl.DataFrame, mean_flows: pl.DataFrame) -> float:
    """The highest usage ratio of any node on a substation; 0 if there is no substation."""
    at_substations = node_usage.join(mean_flows.filter(asset_kind="substation"), on="asset", how="semi")
    return at_substations.select(pl.col("usage_ratio").max()).item() or 0


def charges(node_usage: pl.DataFrame, node_customers: pl.DataFrame, assets: pl.DataFrame) -> pl.DataFrame:
    """Step 6, second part: revenue is shared by AMD and AMI, scaled by the factor, and split by customer."""
    connected = node_usage.filter("connected").with_columns(total_peak_mw=total("peak_mw").over("asset"))
    part = pl.col("factor") * pl.col("share") * pl.col("peak_mw") / pl.col("total_peak_mw")
    return (
        connected.join(assets.select("asset", "annual_revenue"), on="asset")
        .join(node_customers.select("node", "direction", "customer", "share"), on=["node", "direction"])
        .with_columns(charge=pl.col("annual_revenue") * part)
    )


def recovery(node_usage: pl.DataFrame, charged: pl.DataFrame, assets: pl.DataFrame) -> pl.DataFrame:
    """What is charged and what is left of each asset's revenue.

    The remainder is worked out from the factors and not by subtraction, so that their sum can be checked.
    """
    peak = pl.col("peak_mw") * pl.col("connected")
    by_asset = node_usage.group_by("asset").agg(
        unrecovered_part=(total(peak * (1 - pl.col("factor"))) / total(peak)).fill_nan(1),
        factor=pl.col("factor").max(),
        connected=pl.col("connected").any(),
    )
    reason = (
        pl.when(pl.col("factor").is_null())
        .then(pl.lit("no traced flow in this period"))
        .when(pl.col("factor") == 0)
        .then(pl.lit("HHI is not above the lower threshold"))
        .when(~pl.col("connected"))
        .then(pl.lit("every user is below the usage threshold"))
        .when(pl.col("unrecovered_part") > 0)
        .then(pl.lit("HHI is between the thresholds"))
    )
    return (
        assets.join(by_asset, on="asset", how="left")
        .join(totals(charged, ["asset"], "charge"), on="asset", how="left")
        .select(
            "asset",
            "annual_revenue",
            charged=pl.col("charge").fill_null(0),
            unrecovered=pl.col("annual_revenue") * pl.col("unrecovered_part").fill_null(1),
            reason=reason,
        )
    )


def recovery_gap(asset_recovery: pl.DataFrame) -> float:
    """The most dollars by which an asset's charged and unrecovered revenue miss its annual revenue."""
    difference = pl.col("charged") + pl.col("unrecovered") - pl.col("annual_revenue")
    return worst_gap(asset_recovery, ["asset"], difference, target=0)
