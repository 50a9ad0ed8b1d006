"""What would change the deeper connection charge (Scientia 2.3, 3.1 and 4), by the base case's own steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.deeper_connection import deeper_charges as steps
from tpm_pipeline.methods.sums import share_of, total, totals

SCIENTIA_BANDS = [(1000, 2000), (4000, 5000), (8000, 9000)]
SCIENTIA_USAGE = [0, 0.03, 0.06]
NEAR_HHI, NEAR_USAGE = 500, 1 / 3
_OWNER = ["node", "direction", "customer"]
_PEAKS = {"downstream": "amd", "upstream": "ami"}


@dataclass(frozen=True)
class Case:
    """All that the charge is worked out from. `dataclasses.replace` makes a scenario of it."""

    flows: pl.DataFrame
    owners: pl.DataFrame
    peaks: pl.DataFrame
    assets: pl.DataFrame
    indices: pl.DataFrame
    hhi_lower: float
    hhi_upper: float
    usage_threshold: float

    @cached_property
    def factors(self) -> pl.DataFrame:
        return steps.classify(self.indices, self.hhi_lower, self.hhi_upper)

    @cached_property
    def usage(self) -> pl.DataFrame:
        return steps.usage(self.flows, self.peaks, self.factors, self.usage_threshold)

    @cached_property
    def deeper(self) -> pl.DataFrame:
        """The factors above 0. The other assets have most of the flows, and charge nobody."""
        return self.factors.filter(pl.col("factor") > 0)

    @cached_property
    def charges(self) -> pl.DataFrame:
        used = steps.usage(self.flows, self.peaks, self.deeper, self.usage_threshold)
        return steps.charges(used, self.owners, self.assets)


def _with_peak(case: Case, change: Mapping[str, Any]) -> Case:
    """A customer's change applies to its own share of a node that it shares."""
    by = "node" if change.get("node") else "customer"
    owned = case.owners.filter(pl.col(by) == change[by])
    if not owned.height:
        raise TpmError(
            f"{by} '{change[by]}' has no energy in the period.{nearest(change[by], set(case.owners[by]))}"
        )
    peaks = case.peaks
    for direction, peak in _PEAKS.items():
        parts = dict(totals(owned.filter(direction=direction), ["node"], "share").iter_rows())
        part, now = (
            pl.col("node").replace_strict(parts, default=0.0, return_dtype=pl.Float64),
            pl.col(f"{peak}_mw"),
        )
        if change.get(f"{peak}_scale") is not None:
            peaks = peaks.with_columns(now * (1 + part * (change[f"{peak}_scale"] - 1)))
        if change.get(f"{peak}_mw") is not None:
            peaks = peaks.with_columns(
                pl.when(pl.col("node") != change["node"]).then(now).otherwise(change[f"{peak}_mw"])
            )
    return replace(case, peaks=peaks)


def vary(base: Case, peaks: Sequence[Mapping[str, Any]] = (), **thresholds: float | None) -> Case:
    case = replace(base, **{name: value for name, value in thresholds.items() if value is not None})  # type: ignore[arg-type]
    if case.hhi_lower > case.hhi_upper:
        raise TpmError(f"hhi_lower ({case.hhi_lower:g}) is above hhi_upper ({case.hhi_upper:g}). Set both.")
    for change in peaks:
        case = _with_peak(case, change)
    return case


def differences(before: pl.DataFrame, after: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Two tables of charges side by side, as base_charge, charge and difference."""
    both = totals(before, by, base_charge="charge").join(
        totals(after, by, "charge"), on=by, how="full", coalesce=True
    )
    both = both.with_columns(pl.col("base_charge", "charge").fill_null(0))
    return both.with_columns(difference=pl.col("charge") - pl.col("base_charge")).sort(by)


def by_class(base: Case, case: Case, classes: pl.DataFrame) -> pl.DataFrame:
    before, after = (c.charges.join(classes, on=_OWNER) for c in (base, case))
    return differences(before, after, ["customer", "customer_class", "island"])


def with_present_value(rows: pl.DataFrame, rate: float, years: int) -> pl.DataFrame:
    """Scientia 3.1: annual_per_mw, paid at the end of each year for which a peak counts."""
    annuity = sum((1 + rate) ** -year for year in range(1, years + 1))
    return rows.with_columns(present_value_per_mw=pl.col("annual_per_mw") * annuity)


def cost_of_peak_changes(base: Case, case: Case) -> pl.DataFrame:
    """For each customer whose peaks differ between the cases: the change in its charge, for each MW."""
    both = base.owners.join(base.peaks, on="node").join(case.peaks, on="node", suffix="_new")
    of_ami = pl.when(pl.col("direction") == "upstream").then(pl.col("ami_mw_new") - pl.col("ami_mw"))
    change = of_ami.otherwise(pl.col("amd_mw_new") - pl.col("amd_mw")) * pl.col("share")
    changed = totals(both, ["customer"], peak_change_mw=change).filter(pl.col("peak_change_mw").abs() > 1e-9)
    same_thresholds = replace(case, peaks=base.peaks)
    rows = changed.join(
        differences(same_thresholds.charges, case.charges, ["customer"]), on="customer", how="left"
    )
    return rows.fill_null(0.0).with_columns(annual_per_mw=pl.col("difference") / pl.col("peak_change_mw"))


def peak_charges(case: Case) -> pl.DataFrame:
    """The slope of its owners' charges with each node's peak: the node pays more, and their other nodes less."""
    own = total("charge").over("asset", "customer")
    slope = (pl.col("annual_revenue") * pl.col("factor") * pl.col("share") - own) / pl.col("total_peak_mw")
    return totals(
        case.charges.with_columns(slope=slope), ["node", "direction", "peak_mw"], annual_per_mw="slope"
    )


def _near_hhi(case: Case, direction: str) -> pl.DataFrame:
    index, own = pl.col("hhi"), pl.col("direction") == direction
    edge = (
        pl.when(index < (case.hhi_lower + case.hhi_upper) / 2).then(case.hhi_lower).otherwise(case.hhi_upper)
    )
    near = case.indices.join(case.assets, on="asset", how="semi").filter(
        own, (index - edge).abs() <= NEAR_HHI
    )
    crossed = case.indices.with_columns(
        pl.when(~own).then(index).otherwise(2 * edge - index + 1e-6 * (index == edge))
    )
    moved, change = (
        differences(case.charges, replace(case, indices=crossed).charges, ["asset", "direction"]),
        pl.col("difference"),
    )
    stakes = moved.group_by("asset").agg(
        at_stake=pl.max_horizontal(total(change.clip(0)), total((-change).clip(0)))
    )
    return near.join(stakes, on="asset", how="left").select(
        "asset",
        "direction",
        pl.col("at_stake").fill_null(0),
        measure=pl.lit("hhi"),
        value=index,
        threshold=edge.cast(pl.Float64),
    )


def cliff_edges(case: Case) -> pl.DataFrame:
    peak, ratio, least = pl.col("peak_mw"), pl.col("usage_ratio"), case.usage_threshold
    # Were the node on the connected side of the threshold, this is what it would pay.
    whole = total(peak * pl.col("connected")).over("asset") + peak * ~pl.col("connected")
    nodes = (
        case.usage.join(case.assets, on="asset")
        .with_columns(at_stake=pl.col("annual_revenue") * pl.col("factor") * peak / whole)
        .filter(pl.col("factor") > 0, (ratio - least).abs() < NEAR_USAGE * least)
        .select(
            "asset",
            "direction",
            "node",
            "at_stake",
            measure=pl.lit("usage_ratio"),
            value=ratio,
            threshold=float(least),
        )
    )
    return pl.concat([nodes, *(_near_hhi(case, direction) for direction in _PEAKS)], how="diagonal")


def pooled(case: Case, regions: pl.DataFrame) -> Case:
    """Scientia 4: each region is one node, with its nodes' flows and peaks summed, owned by share of peak.

    It keeps only the flows that can be charged for at the case's own thresholds.
    """
    pools = (
        regions.drop_nulls("region")
        .select("node", pool="region")
        .unique("node", keep="first", maintain_order=True)
    )

    def pool(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(pools, on="node", how="left").with_columns(
            node=pl.coalesce("region " + pl.col("pool"), "node")
        )

    peak = pl.when(pl.col("direction") == "upstream").then("ami_mw").otherwise("amd_mw") * pl.col("share")
    owners = totals(pool(case.owners.join(case.peaks, on="node")), _OWNER, share=peak).filter(
        pl.col("share") > 0
    )
    deeper = case.flows.join(case.deeper, on=["asset", "direction"], how="semi")
    return replace(
        case,
        flows=totals(pool(deeper), ["asset", "direction", "node"], "mw"),
        peaks=totals(
            owners,
            ["node"],
            **{f"{p}_mw": pl.col("share") * (pl.col("direction") == d) for d, p in _PEAKS.items()},
        ),
        owners=owners.with_columns(share=share_of("share", "node", "direction")),
    )
