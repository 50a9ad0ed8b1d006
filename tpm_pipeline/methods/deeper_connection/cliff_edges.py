"""The nodes and assets that are close to a threshold, and the dollars that would move if they crossed it."""

from dataclasses import replace

import polars as pl

from tpm_pipeline.methods.deeper_connection.scenarios import Case, differences
from tpm_pipeline.methods.sums import total

# An HHI is close within this many points, and a usage ratio within this part of its threshold.
NEAR_HHI = 500
NEAR_USAGE = 1 / 3


def _near_usage_threshold(case: Case) -> pl.DataFrame:
    """At stake is what the node pays, or would pay, on the connected side of the threshold."""
    peak, connected, ratio = pl.col("peak_mw"), pl.col("connected"), pl.col("usage_ratio")
    threshold = case.usage_threshold
    connected_peaks = total(peak * connected).over("asset")
    peaks_with_node = connected_peaks + pl.when(connected).then(0.0).otherwise(peak)
    return (
        case.usage.join(case.assets, on="asset")
        .with_columns(at_stake=pl.col("annual_revenue") * pl.col("factor") * peak / peaks_with_node)
        .filter(pl.col("factor") > 0, (ratio - threshold).abs() < NEAR_USAGE * threshold)
        .select(
            "asset",
            "direction",
            "node",
            "at_stake",
            measure=pl.lit("usage_ratio"),
            value=ratio,
            threshold=float(threshold),
        )
    )


def _nearer_hhi_threshold(case: Case) -> pl.Expr:
    midpoint = (case.hhi_lower + case.hhi_upper) / 2
    return pl.when(pl.col("hhi") < midpoint).then(case.hhi_lower).otherwise(case.hhi_upper)


def _stakes_of_crossing(case: Case, direction: str) -> pl.DataFrame:
    """The dollars that move on each asset if its HHI in this direction is as far the other side of its threshold."""
    index, threshold = pl.col("hhi"), _nearer_hhi_threshold(case)
    # An index exactly on the threshold would be its own mirror image, so it is nudged over.
    nudge = pl.when(index == threshold).then(1e-6).otherwise(0.0)
    mirrored = 2 * threshold - index + nudge
    indices = case.indices.with_columns(
        hhi=pl.when(pl.col("direction") == direction).then(mirrored).otherwise(index)
    )
    changes = differences(case.charges, replace(case, indices=indices).charges, ["asset", "direction"])
    # What one side stops paying the other may take up, so adding the rises to the falls would count it twice.
    rises = total(pl.col("difference").clip(0))
    falls = total((-pl.col("difference")).clip(0))
    return changes.group_by("asset").agg(at_stake=pl.max_horizontal(rises, falls))


def _near_hhi_threshold(case: Case, direction: str) -> pl.DataFrame:
    index, threshold = pl.col("hhi"), _nearer_hhi_threshold(case)
    with_revenue = case.indices.join(case.assets, on="asset", how="semi")
    near = with_revenue.filter(pl.col("direction") == direction, (index - threshold).abs() <= NEAR_HHI)
    return near.join(_stakes_of_crossing(case, direction), on="asset", how="left").select(
        "asset",
        "direction",
        pl.col("at_stake").fill_null(0),
        measure=pl.lit("hhi"),
        value=index,
        threshold=threshold.cast(pl.Float64),
    )


def cliff_edges(case: Case) -> pl.DataFrame:
    """A row for each node near the usage threshold, and for each side of an asset near an HHI threshold."""
    edges = [
        _near_usage_threshold(case),
        _near_hhi_threshold(case, "downstream"),
        _near_hhi_threshold(case, "upstream"),
    ]
    return pl.concat(edges, how="diagonal")
