"""Regional customer groups, and their members' benefits: the form in which every method gives its result."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.how_sure import GroupBenefitOrigins
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.methods.sums import share_of, total, totals

GROUP = ["benefit", "group_name"]
GROUP_COLUMNS = [*GROUP, "npb", "ira", "final_group", "future", "measure"]
MEMBER_COLUMNS = [*GROUP, "customer", "location", "ira"]
NO_ORIGINS = empty(GroupBenefitOrigins).drop("investment", "npb")
NOBODY_BENEFITS = "no existing customer has a positive benefit, so it cannot be allocated. Check its inputs."


class NobodyBenefits(TpmError):
    """The inputs are sound, and leave nothing to allocate by."""


class Groups(NamedTuple):
    """Potential groups and their members, before each group's benefit is shared out."""

    groups: pl.DataFrame
    """GROUP_COLUMNS."""
    members: pl.DataFrame
    """MEMBER_COLUMNS."""
    origins: pl.DataFrame = NO_ORIGINS
    """Where each market group's benefit arises, if that was asked for: as group_benefit_origins."""


class Benefits(NamedTuple):
    """Who benefits from one investment. Allocations and charges follow from this alone, whatever the method."""

    groups: pl.DataFrame
    """Its rows of investment_groups."""
    individual_npb: pl.DataFrame
    """Its rows of individual_npb."""
    energy: pl.DataFrame
    """customer, location and annual_mwh, for benefit factors."""
    detail: str
    """The period, region or clause that applied, in words."""
    last_month: str | None = None
    """The last month of the data behind its allocators; None if they are given."""


def existing_part(column: str) -> pl.Expr:
    """Paragraphs 267, 279 and 328: less the part of customers and large plant that do not yet exist."""
    return pl.col(column) * (1 - pl.col("new_share").fill_null(0))


def remove_groups_without_benefit(groups: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 270, 282 and 342. Their rows stay, so that the user can see them, but end in no final group."""
    return groups.with_columns(final_group=pl.when(pl.col("npb") > 0).then("final_group"))


def individual_npb(groups: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 359. Groups without a positive benefit have no final group, and future ones no members."""
    paying = groups.drop_nulls("final_group").filter(~pl.col("future"))
    _check_groups_have_allocators(paying)
    final_group = ["benefit", "final_group"]
    final_npb = paying.select(*GROUP, "final_group", final_npb=total("npb").over(final_group))
    shares = members.join(final_npb, on=GROUP).with_columns(
        individual_npb=pl.col("final_npb") * share_of("ira", *final_group), group_name="final_group"
    )
    by_location = totals(shares, [*GROUP, "customer", "location"], "ira", "individual_npb")
    beneficiaries = by_location.filter(pl.col("individual_npb") > 0)
    if beneficiaries.is_empty():
        raise NobodyBenefits(NOBODY_BENEFITS)
    return beneficiaries


def _check_groups_have_allocators(groups: pl.DataFrame) -> None:
    lacking = groups.filter(total("ira").over("benefit", "final_group") == 0)
    refuse(
        [
            f"its group '{name}' has a benefit but no allocator. Give one in supplied_iras.csv."
            for name in lacking["group_name"]
        ]
    )


def one_group(members: pl.DataFrame, benefit: str, name: str, energy: pl.DataFrame, detail: str) -> Benefits:
    """For methods with a single group, whose members each bring their own `npb`."""
    beneficiaries = members.filter(pl.col("npb") > 0).with_columns(
        benefit=pl.lit(benefit), group_name=pl.lit(name), individual_npb="npb"
    )
    if beneficiaries.is_empty():
        raise TpmError("no customer has a positive benefit, so it cannot be allocated. Check its inputs.")
    group = totals(beneficiaries, GROUP, "npb", "ira").with_columns(final_group="group_name", future=False)
    return Benefits(group, beneficiaries, energy, detail)
