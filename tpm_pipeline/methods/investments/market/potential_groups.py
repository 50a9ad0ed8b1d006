"""Potential regional customer groups, and their benefits (Assumptions Book 3.3.6.11 and 3.3.6.12)."""

import polars as pl

from tpm_pipeline.contracts.errors import nearest, refuse
from tpm_pipeline.contracts.investment_inputs import LOAD_TYPES
from tpm_pipeline.methods.investments.allocators import (
    CUSTOMER_AT_LOCATION,
    FUTURE_CUSTOMER,
    AllocatorsAt,
    Measure,
    without_customers,
)
from tpm_pipeline.methods.investments.groups import NOBODY_BENEFITS, NobodyBenefits
from tpm_pipeline.methods.sums import total, totals

from .clause import Clause

_GROUP = ["group_name", "region", "side"]
_GROUP_NAME = pl.format("{} {}", "region", "type")
FUTURE_GROUP_NAME = _GROUP_NAME + " (future)"


def members_of_groups(
    netted: pl.DataFrame,
    nodes: pl.DataFrame,
    annual_iras: pl.DataFrame,
    allocators_at: AllocatorsAt,
    demand_measure: Measure,
) -> pl.DataFrame:
    """Paragraphs 336 and 337: a group for each region and type. Each customer gets its group_name and ira."""
    if netted.is_empty():
        raise NobodyBenefits(NOBODY_BENEFITS)
    members = []
    customers = netted.with_columns(group_name=_GROUP_NAME)
    # Allocators are asked for a region at a time, because the peak half-hours are the region's own.
    for (region, side), in_region in customers.group_by("region", "side", maintain_order=True):
        locations = nodes.filter(region=region)["location"].unique().to_list()
        if side == "supply":
            iras = allocators_at("injection", locations)
            _check_customers_are_at_their_locations(in_region, iras, annual_iras, "injection")
        else:
            iras = allocators_at(demand_measure, locations)
            _check_customers_are_at_their_locations(in_region, iras, annual_iras, "offtake")
        members.append(in_region.join(iras, on=CUSTOMER_AT_LOCATION, how="left"))
    return pl.concat(members).with_columns(pl.col("ira").fill_null(0))


def future_groups(by_node: pl.DataFrame, supplied_iras: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 338 and 339: groups of customers that do not yet exist, each with a notional allocator."""
    # Paragraph 335: a new plant's own load is offset against its generation, so that its type has one group.
    side_of_type = (
        pl.when(pl.col("type").is_in(LOAD_TYPES)).then(pl.lit("demand")).otherwise(pl.lit("supply"))
    )
    new_plant = by_node.filter("future").with_columns(
        pl.col("mwh", "dollars") * pl.col("new_share"),
        group_name=FUTURE_GROUP_NAME,
        side=side_of_type,
    )
    notional_iras = supplied_iras.filter(customer=FUTURE_CUSTOMER).select("ira", group_name="location")
    groups = totals(new_plant, _GROUP, "mwh", "dollars").join(notional_iras, on="group_name", how="left")
    _check_future_groups_have_allocators(groups)
    return groups.with_columns(future=True)


def existing_groups(members: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 341: a group's benefit is the sum of its members'."""
    return totals(members, _GROUP, "mwh", "dollars", "ira").with_columns(future=False)


def with_npb(groups: pl.DataFrame, clause: Clause, has_other_benefits: bool) -> pl.DataFrame:
    """Paragraph 343: clause 51's MWh cannot be added to other kinds of benefit until they are in dollars."""
    if clause.number == 51 and has_other_benefits:
        return in_dollars(groups)
    return groups.with_columns(npb=clause.unit)


def in_dollars(groups: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 344: the groups that gain under clause 51 share, by its MWh, what they gain under clause 52."""
    is_gaining = pl.col("mwh") > 0
    dollars_per_mwh = total(pl.col("dollars").clip(0) * is_gaining) / total(pl.col("mwh") * is_gaining)
    return groups.with_columns(npb=pl.col("mwh") * dollars_per_mwh.fill_nan(0))


def _check_customers_are_at_their_locations(
    customers: pl.DataFrame, iras: pl.DataFrame, annual_iras: pl.DataFrame, annual_measure: Measure
) -> None:
    """A customer with annual energy passes even if it has no allocator, as when it takes nothing at the peaks."""
    annual = annual_iras.filter(measure=annual_measure)
    known = pl.concat([iras.select(CUSTOMER_AT_LOCATION), annual.select(CUSTOMER_AT_LOCATION)])
    unknown = without_customers(customers, known).select(CUSTOMER_AT_LOCATION).sort(CUSTOMER_AT_LOCATION)
    problems = []
    for location, customer in unknown.iter_rows():
        suggestion = nearest(customer, known.filter(location=location)["customer"])
        problems.append(
            f"'{customer}' of model_nodes.csv has no {annual_measure} at {location}. Correct the name, or give "
            f"its allocator in supplied_iras.csv.{suggestion}"
        )
    refuse(problems)


def _check_future_groups_have_allocators(groups: pl.DataFrame) -> None:
    refuse(
        [
            f"its group '{name}' needs a notional allocator. "
            f"Give one in supplied_iras.csv, for the customer {FUTURE_CUSTOMER}."
            for name in groups.filter(pl.col("ira").fill_null(0) == 0)["group_name"]
        ]
    )
