"""Why each customer's charge changed.

The inputs are swapped from the first side's to the second's one at a time, in the order of CAUSES, and the charge is
worked out again by its own formulas after each swap. A cause is what its swap moved. The last swap arrives at the
second side, so there is no remainder. What two causes do only together falls to the later one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.deeper_connection import deeper_charges, scenarios
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.investments.charges import charges_in_cents
from tpm_pipeline.methods.simple_method import regional_benefits
from tpm_pipeline.methods.sums import total, totals, worst_gap

CAUSES = ["flows", "peaks", "costs", "customers", "settings"]
HALF_A_CENT = 0.005
_USER = ["node", "direction"]
_GROUP = ["region", "customer_group"]

Stages = dict[str, pl.DataFrame]
"""The charges, with a customer and a charge in each row, after each cause's swap."""


def split(before: pl.DataFrame, stages: Stages) -> pl.DataFrame:
    """Each customer's charge before, what each cause moved, the change and the charge after, largest change first.

    Each stage is rounded to whole cents before it is subtracted from the next, so the causes add up exactly.
    """
    in_order = {"before": before} | {cause: stages[cause] for cause in CAUSES if cause in stages}
    stacked = pl.concat(
        rows.select("customer", "charge", stage=pl.lit(name)) for name, rows in in_order.items()
    )
    # Rounded twice, so that arithmetic's noise cannot tip half a cent one way and then the other.
    cents = stacked.group_by("customer").agg(
        (total(pl.col("charge").filter(stage=name)) * 100).round(4).round().cast(pl.Int64).alias(name)
        for name in in_order
    )
    names = list(in_order)
    moved = dict.fromkeys(CAUSES, pl.lit(0))
    moved |= {name: pl.col(name) - pl.col(last) for last, name in pairwise(names)}
    after = pl.col(names[-1])
    rows = cents.select("customer", "before", **moved, change=after - pl.col("before"), after=after)
    dollars = rows.with_columns((pl.exclude("customer") / 100).round(2))
    return dollars.sort(-pl.col("change").abs(), "customer")


def customer_gap(charges: pl.DataFrame, others: pl.DataFrame) -> float:
    """The most dollars by which a customer's total differs between two tables of charges."""
    return worst_gap(scenarios.differences(charges, others, ["customer"]), ["customer"], "difference", 0)


def _lacking_from(rows: pl.DataFrame, others: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    return rows.join(others.select(on).unique(), on=on, how="anti")


# Deeper connection charges


def _with_newcomers_peaks(before: Case, after: Case, newcomers: pl.DataFrame) -> pl.DataFrame:
    """The first side's peaks, with the second's for a newcomer that had none in its direction."""
    peaks = before.peaks.select("node", "amd_mw", "ami_mw")
    for column, direction in (("amd_mw", "downstream"), ("ami_mw", "upstream")):
        arriving = after.peaks.join(newcomers.filter(direction=direction), on="node", how="semi")
        arriving = _lacking_from(arriving, peaks.filter(pl.col(column) > 0), ["node"])
        peaks = peaks.update(arriving.select("node", column), on="node", how="full").fill_null(0.0)
    return peaks


def _with_flows_of(before: Case, after: Case) -> Case:
    """The second side's flows, and the HHIs that they give with the first side's owners.

    A node that only now has flows brings its peak and owners with it, since the first side has none to keep.
    """
    newcomers = _lacking_from(after.flows.select(_USER).unique(), before.flows, _USER)
    arriving = _lacking_from(after.owners.join(newcomers, on=_USER, how="semi"), before.owners, _USER)
    owners = pl.concat(rows.select(*_USER, "customer", "share") for rows in (before.owners, arriving))
    return replace(
        before,
        flows=after.flows,
        indices=deeper_charges.hhi(deeper_charges.flow_shares(after.flows, owners)),
        owners=owners,
        peaks=_with_newcomers_peaks(before, after, newcomers),
    )


def deeper_stages(before: Case, after: Case) -> Stages:
    """Each case must have the flows and HHIs of the assets that have revenue in either."""
    flows = _with_flows_of(before, after)
    peaks = replace(flows, peaks=after.peaks)
    costs = peaks if after.assets.equals(before.assets) else replace(peaks, assets=after.assets)
    if _thresholds(before) == _thresholds(after):
        customers = after
    else:
        customers = replace(costs, owners=after.owners, indices=after.indices)
    cases = {"flows": flows, "peaks": peaks, "costs": costs, "customers": customers, "settings": after}
    return {cause: case.charges for cause, case in cases.items()}


def _thresholds(case: Case) -> tuple[float, float, float]:
    return case.hhi_lower, case.hhi_upper, case.usage_threshold


def with_peaks_of(base: Case, before: Mapping[str, Any], after: Mapping[str, Any]) -> Case:
    """Halfway between two scenarios, each given as the arguments of `vary`: one's thresholds, the other's peaks."""
    return scenarios.vary(base, **{**before, "peaks": after["peaks"]})


# Benefit-based charges by the simple method


@dataclass(frozen=True)
class SimpleCase:
    """All that a period's benefit-based charges are worked out from."""

    contributions: pl.DataFrame
    """Rows of regional_npb, for their mean_smc."""
    costs: pl.DataFrame
    """Rows of investment_regions."""
    factors: pl.DataFrame
    """Rows of simple_method_factors."""
    demand_factor: float
    demand_scaling: regional_benefits.DemandScaling

    @property
    def charges(self) -> pl.DataFrame:
        contributions = self.contributions.with_columns(smc_hours="mean_smc")
        npb = regional_benefits.regional_npb(contributions, self.demand_factor, self.demand_scaling)
        allocations = regional_benefits.customer_allocations(npb, self.factors)
        return regional_benefits.benefit_based_charges(allocations, self.costs)


def _with_contributions_of(before: SimpleCase, after: SimpleCase) -> SimpleCase:
    """The second side's contributions. A group that only now has any brings its customers, if it had none.

    A region that no longer carries power keeps its old contributions, until its costs go too.
    """
    new_groups = _lacking_from(after.contributions, before.contributions, _GROUP)
    arriving = _lacking_from(after.factors.join(new_groups, on=_GROUP, how="semi"), before.factors, _GROUP)
    gone = _lacking_from(before.contributions, after.contributions, ["investment_region"])
    kept = gone.join(before.costs, left_on="investment_region", right_on="region", how="semi")
    return replace(
        before,
        contributions=pl.concat([after.contributions, kept]),
        factors=pl.concat([before.factors, arriving]),
    )


def simple_stages(before: SimpleCase, after: SimpleCase) -> Stages:
    flows = _with_contributions_of(before, after)
    costs = replace(flows, costs=after.costs, contributions=after.contributions)
    customers = replace(costs, factors=after.factors)
    cases = {"flows": flows, "costs": costs, "customers": customers, "settings": after}
    stages = {cause: case.charges for cause, case in cases.items()}
    for cause, case in cases.items():
        if regional_benefits.covered_cost_gap(stages[cause], case.costs) >= HALF_A_CENT:
            raise TpmError(
                f"their regions differ so much that, with {cause} swapped, some cost would fall on nobody."
            )
    return stages


# The register's charges


def reallocated_investments(before: pl.DataFrame, after: pl.DataFrame) -> list[str]:
    """The investments that are charged in both pricing years, with other allocations in the second."""
    opposed = pl.concat([before.with_columns(-pl.col("allocation")), after])
    in_both = set(before["investment"]) & set(after["investment"])
    moved = totals(opposed, ["investment", "customer"], "allocation").filter(
        pl.col("allocation").abs() > 1e-12
    )
    return sorted(in_both & set(moved["investment"]))


def register_stages(before: pl.DataFrame, after: pl.DataFrame) -> Stages:
    """From two pricing years' rows of investment_charges. An investment that starts or ends is a change of costs."""
    is_reallocated = pl.col("investment").is_in(reallocated_investments(before, after))
    first_costs, costs = (
        totals(rows.filter(is_reallocated), ["investment"], covered_cost="charge") for rows in (before, after)
    )
    # Charges at an unchanged cost are kept, so that sharing out the odd cents again moves nothing.
    recosted = costs.filter((pl.col("covered_cost") - first_costs["covered_cost"]).abs() >= HALF_A_CENT)
    at_new_costs = before.join(recosted, on="investment").sort("investment", "customer")
    parts = [
        after.filter(~is_reallocated),
        _lacking_from(before.filter(is_reallocated), recosted, ["investment"]),
        charges_in_cents(at_new_costs, "investment"),
    ]
    return {"costs": pl.concat(rows.select("customer", "charge") for rows in parts), "customers": after}
