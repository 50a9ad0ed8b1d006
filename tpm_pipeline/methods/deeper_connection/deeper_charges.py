"""The deeper connection charge, in the steps of Scientia's Appendix B. Steps 1 and 2 are the mean flows."""

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals

_SIDE = ["asset", "direction"]


def flow_shares(mean_flows: pl.DataFrame, node_customers: pl.DataFrame) -> pl.DataFrame:
    """Step 3: each customer's MW on each asset, and its share, in each direction."""
    owned = mean_flows.join(node_customers, on=["node", "direction"])
    by_customer = totals(owned, [*_SIDE, "customer"], mw=pl.col("mw") * pl.col("share"))
    return by_customer.with_columns(flow_share=share_of("mw", *_SIDE))


def hhi(shares: pl.DataFrame) -> pl.DataFrame:
    """Step 4: the Herfindahl-Hirschman index over customers."""
    # Rounded, so that an index of exactly 4000 is not tipped over the threshold by arithmetic's noise.
    return totals(shares, _SIDE, hhi=10_000 * pl.col("flow_share") ** 2).with_columns(pl.col("hhi").round(8))


def classify(indices: pl.DataFrame, lower: float, upper: float) -> pl.DataFrame:
    """Step 5: the factor rises linearly from 0 at the lower threshold to 1 at the upper."""
    index, factor = pl.col("hhi"), pl.col("factor")
    rising = (
        ((index - lower) / (upper - lower)).clip(0, 1) if upper > lower else (index >= upper).cast(pl.Float64)
    )
    partly = pl.when(factor > 0).then(pl.lit("partly deeper")).otherwise(pl.lit("not deeper"))
    return indices.with_columns(factor=rising).with_columns(
        classification=pl.when(factor == 1).then(pl.lit("deeper")).otherwise(partly)
    )


def usage(
    mean_flows: pl.DataFrame, peaks: pl.DataFrame, factors: pl.DataFrame, threshold: float
) -> pl.DataFrame:
    """Step 6, first part: each node's usage ratio on each asset, and whether it is `connected`, so charged.

    A direction whose factor is 0 has no connected nodes, so the other pays all (Scientia 3.3).
    """
    peak = pl.when(pl.col("direction") == "upstream").then("ami_mw").otherwise("amd_mw").fill_null(0)
    ratio = pl.when(peak > 0).then(pl.col("mw") / peak)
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


def charges(used: pl.DataFrame, node_customers: pl.DataFrame, assets: pl.DataFrame) -> pl.DataFrame:
    """Step 6, second part: revenue is shared by AMD and AMI, scaled by the factor, and split by customer."""
    connected = used.filter("connected").with_columns(total_peak_mw=total("peak_mw").over("asset"))
    part = pl.col("factor") * pl.col("share") * pl.col("peak_mw") / pl.col("total_peak_mw")
    return (
        connected.join(assets.select("asset", "annual_revenue"), on="asset")
        .join(node_customers.select("node", "direction", "customer", "share"), on=["node", "direction"])
        .with_columns(charge=pl.col("annual_revenue") * part)
    )


def recovery(used: pl.DataFrame, charged: pl.DataFrame, assets: pl.DataFrame) -> pl.DataFrame:
    """What is charged and what is left of each asset's revenue.

    The remainder is worked out from the factors and not by subtraction, so that their sum can be checked.
    """
    peak = pl.col("peak_mw") * pl.col("connected")
    left = used.group_by("asset").agg(
        left=(total(peak * (1 - pl.col("factor"))) / total(peak)).fill_nan(1),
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
        .when(pl.col("left") > 0)
        .then(pl.lit("HHI is between the thresholds"))
    )
    return (
        assets.join(left, on="asset", how="left")
        .join(totals(charged, ["asset"], "charge"), on="asset", how="left")
        .select(
            "asset",
            "annual_revenue",
            charged=pl.col("charge").fill_null(0),
            unrecovered=pl.col("annual_revenue") * pl.col("left").fill_null(1),
            reason=reason,
        )
    )
