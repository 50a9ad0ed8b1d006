"""What would change the deeper connection charge (Scientia 2.3 and 3.1), by the base case's own steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.sums import total, totals

# Scientia's scenarios pair each band of HHI thresholds with each usage threshold.
SCIENTIA_BANDS = [(1000, 2000), (4000, 5000), (8000, 9000)]
SCIENTIA_USAGE = [0, 0.03, 0.06]
_PEAK_COLUMN = {"downstream": "amd_mw", "upstream": "ami_mw"}
_OWNER = ["node", "direction", "customer"]


@dataclass(frozen=True)
class Case:
    """All that the charge is worked out from. `dataclasses.replace` makes a scenario of it."""

    flows: pl.DataFrame
    """Rows of mean_flow_allocations, for the assets that have revenue."""
    owners: pl.DataFrame
    """Rows of node_customers: each customer's share of each node's peak, and so of its charge, in each direction."""
    peaks: pl.DataFrame
    """Rows of node_peaks: each node's AMD and AMI."""
    assets: pl.DataFrame
    """Each asset's annual_revenue."""
    indices: pl.DataFrame
    """Each asset's HHI, in each direction."""
    hhi_lower: float
    hhi_upper: float
    usage_threshold: float

    @cached_property
    def factors(self) -> pl.DataFrame:
        return deeper_charges.classify(self.indices, self.hhi_lower, self.hhi_upper)

    @cached_property
    def usage(self) -> pl.DataFrame:
        return deeper_charges.usage(self.flows, self.peaks, self.factors, self.usage_threshold)

    @cached_property
    def deeper(self) -> pl.DataFrame:
        """The factors above 0. The other assets have most of the flows, and charge nobody."""
        return self.factors.filter(pl.col("factor") > 0)

    @cached_property
    def charges(self) -> pl.DataFrame:
        node_usage = deeper_charges.usage(self.flows, self.peaks, self.deeper, self.usage_threshold)
        return deeper_charges.charges(node_usage, self.owners, self.assets)


@dataclass(frozen=True)
class PeakChange:
    """A change to the AMD or AMI of one customer or one node: a multiplier, or for a node a new value."""

    customer: str | None = None
    node: str | None = None
    amd_scale: float | None = None
    ami_scale: float | None = None
    amd_mw: float | None = None
    ami_mw: float | None = None


def _is_named(owners: pl.DataFrame, change: PeakChange) -> pl.Expr:
    """Picks the rows of the node or customer that the change names, which must have some."""
    if change.node:
        column, name = "node", change.node
    else:
        column, name = "customer", str(change.customer)
    if name not in owners[column]:
        raise TpmError(f"{column} '{name}' has no energy in the period.{nearest(name, set(owners[column]))}")
    return pl.col(column) == name


def _scale_peaks(case: Case, direction: str, is_named: pl.Expr, scale: float) -> Case:
    """Scale the named owners' MW of each node's peak, and leave the MW of its other owners as they are.

    So the node's peak changes, and so do the shares in which its owners divide that peak and its charge.
    """
    is_scaled = is_named & (pl.col("direction") == direction)
    scaled_share = pl.when(is_scaled).then(pl.col("share") * scale).otherwise("share")
    owners = case.owners.with_columns(scaled_share=scaled_share).with_columns(
        growth=(total("scaled_share") / total("share")).over("node", "direction")
    )
    growth_by_node = dict(owners.filter(is_scaled).select("node", "growth").iter_rows())
    growth = pl.col("node").replace_strict(growth_by_node, default=1.0, return_dtype=pl.Float64)
    # A node whose peak falls to 0 has nothing to divide, and keeps its shares.
    share = pl.when(pl.col("growth") > 0).then(pl.col("scaled_share") / pl.col("growth")).otherwise("share")
    return replace(
        case,
        peaks=case.peaks.with_columns(pl.col(_PEAK_COLUMN[direction]) * growth),
        owners=owners.with_columns(share=share).drop("scaled_share", "growth"),
    )


def _set_peak(case: Case, direction: str, node: str | None, mw: float) -> Case:
    """The node's owners keep their shares. It may have had no peak, if the [volumes] source lacks it."""
    peaks, column = case.peaks, _PEAK_COLUMN[direction]
    if node not in peaks["node"]:
        peaks = pl.concat([peaks, pl.DataFrame({"node": node, "amd_mw": 0.0, "ami_mw": 0.0})], how="diagonal")
    new_peak = pl.when(pl.col("node") != node).then(pl.col(column)).otherwise(mw)
    return replace(case, peaks=peaks.with_columns(new_peak))


def _with_peak_change(case: Case, change: PeakChange) -> Case:
    is_named = _is_named(case.owners, change)
    if change.amd_scale is not None:
        case = _scale_peaks(case, "downstream", is_named, change.amd_scale)
    if change.amd_mw is not None:
        case = _set_peak(case, "downstream", change.node, change.amd_mw)
    if change.ami_scale is not None:
        case = _scale_peaks(case, "upstream", is_named, change.ami_scale)
    if change.ami_mw is not None:
        case = _set_peak(case, "upstream", change.node, change.ami_mw)
    return case


def _refuse_crossed_thresholds(case: Case) -> None:
    if case.hhi_lower > case.hhi_upper:
        raise TpmError(f"hhi_lower ({case.hhi_lower:g}) is above hhi_upper ({case.hhi_upper:g}). Set both.")


def vary(
    base: Case,
    peaks: Sequence[Mapping[str, Any]] = (),
    hhi_lower: float | None = None,
    hhi_upper: float | None = None,
    usage_threshold: float | None = None,
) -> Case:
    """The base case with a scenario's settings. Each of `peaks` has the fields of a PeakChange."""
    case = replace(
        base,
        hhi_lower=base.hhi_lower if hhi_lower is None else hhi_lower,
        hhi_upper=base.hhi_upper if hhi_upper is None else hhi_upper,
        usage_threshold=base.usage_threshold if usage_threshold is None else usage_threshold,
    )
    _refuse_crossed_thresholds(case)
    for change in peaks:
        case = _with_peak_change(case, PeakChange(**change))
    return case


def scientia_scenarios() -> dict[str, dict[str, float]]:
    """The thresholds of each of Scientia's scenarios, by its name."""
    return {
        f"HHI {lower}-{upper}, usage {usage:.0%}": {
            "hhi_lower": lower,
            "hhi_upper": upper,
            "usage_threshold": usage,
        }
        for lower, upper in SCIENTIA_BANDS
        for usage in SCIENTIA_USAGE
    }


def differences(before: pl.DataFrame, after: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Two tables of charges side by side, as base_charge, charge and difference."""
    both = totals(before, by, base_charge="charge").join(
        totals(after, by, "charge"), on=by, how="full", coalesce=True
    )
    both = both.with_columns(pl.col("base_charge", "charge").fill_null(0))
    return both.with_columns(difference=pl.col("charge") - pl.col("base_charge")).sort(by)


def by_class(base: Case, case: Case, classes: pl.DataFrame) -> pl.DataFrame:
    """Each customer's charge beside its base charge, for each class and island that it is in."""
    before = base.charges.join(classes, on=_OWNER)
    after = case.charges.join(classes, on=_OWNER)
    return differences(before, after, ["customer", "customer_class", "island"])


def with_present_value(rows: pl.DataFrame, rate: float, years: int) -> pl.DataFrame:
    """Scientia 3.1: annual_per_mw, paid at the end of each year for which a peak counts."""
    annuity = sum((1 + rate) ** -year for year in range(1, years + 1))
    return rows.with_columns(present_value_per_mw=pl.col("annual_per_mw") * annuity)


def owners_peaks(case: Case) -> pl.DataFrame:
    """Each customer's own `peak_mw` at each node, in each direction: its share of the node's AMD or AMI."""
    node_peak = deeper_charges.peak_for_direction().fill_null(0)
    rows = case.owners.join(case.peaks, on="node", how="left")
    return rows.select(*_OWNER, peak_mw=node_peak * pl.col("share"))


def cost_of_peak_changes(base: Case, case: Case) -> pl.DataFrame:
    """For each customer whose own peaks differ between the cases: the change in its charge, for each MW."""
    both = owners_peaks(base).join(owners_peaks(case), on=_OWNER, suffix="_new")
    peak_changes = totals(both, ["customer"], peak_change_mw=pl.col("peak_mw_new") - pl.col("peak_mw"))
    peak_changes = peak_changes.filter(pl.col("peak_change_mw").abs() > 1e-9)
    # The scenario may change thresholds too. Keeping them on both sides leaves the effect of the peaks alone.
    with_base_peaks = replace(case, peaks=base.peaks, owners=base.owners)
    charge_changes = differences(with_base_peaks.charges, case.charges, ["customer"])
    costs = peak_changes.join(charge_changes, on="customer", how="left").fill_null(0.0)
    return costs.with_columns(annual_per_mw=pl.col("difference") / pl.col("peak_change_mw"))


def peak_charges(case: Case) -> pl.DataFrame:
    """What one more MW of each node's peak, shared as the rest is, costs its owners together in a year.

    The node takes a larger part of each asset's revenue. That thins the part of every connected node, so some of
    the cost comes back to the owners through all that they already pay for the asset.
    """
    chargeable_revenue = pl.col("annual_revenue") * pl.col("factor") * pl.col("share")
    customer_charge = total("charge").over("asset", "customer")
    slope = (chargeable_revenue - customer_charge) / pl.col("total_peak_mw")
    return totals(
        case.charges.with_columns(slope=slope), ["node", "direction", "peak_mw"], annual_per_mw="slope"
    )


def customer_peak_charges(case: Case) -> pl.DataFrame:
    """What one more MW of a customer's own peak at a node costs it in a year, with its neighbours' unchanged.

    At a shared node this is more than `peak_charges` gives, since what the neighbours save is not its saving.
    """
    customer_charge = total("charge").over("asset", "customer")
    slope = (pl.col("annual_revenue") * pl.col("factor") - customer_charge) / pl.col("total_peak_mw")
    rows = case.charges.with_columns(slope=slope, peak_mw=pl.col("peak_mw") * pl.col("share"))
    return totals(rows, [*_OWNER, "peak_mw"], annual_per_mw="slope")
