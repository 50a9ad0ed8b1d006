"""The simple method's allocations, and others that need no model, in the form of groups and their members."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import share_of, totals

_NAME = pl.format("{} {}", "region", "customer_group")


def groups_and_members(
    lies: pl.DataFrame,
    npb: pl.DataFrame,
    factors: pl.DataFrame,
    allocations: pl.DataFrame,
    annual: pl.DataFrame,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Paragraphs 423 to 426, with each group's NPB as its share of the whole investment.

    A customer's allocator is spread over its locations by its `annual` energy there.
    """
    part = share_of("covered_cost").fill_nan(1 / pl.len())
    wholes = totals(allocations, ["investment_region"], "individual_npb")
    rows = npb.join(lies.select(investment_region="region", part=part), on="investment_region").join(
        wholes, on="investment_region"
    )
    group, customer = ["region", "customer_group"], ["region", "customer_group", "customer"]
    shares = totals(rows, group, npb=pl.col("part") * pl.col("npb") / pl.col("individual_npb"))
    found = shares.join(totals(factors, group, ira="ira_mwh"), on=group).filter(pl.col("npb") > 0)
    spread = factors.join(
        annual.select(*customer, "location", part=share_of("ira_mwh", *customer)), on=customer, how="left"
    )
    members = spread.with_columns(
        pl.col("location").fill_null("(estimated)"), ira=pl.col("ira_mwh") * pl.col("part").fill_null(1)
    )
    named = {"benefit": pl.lit("simple"), "group_name": _NAME}
    return found.with_columns(**named, final_group=_NAME, future=False), members.with_columns(**named)


def one_group(members: pl.DataFrame, benefit: str, name: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A single group, and its individual NPBs, from members that each bring their own `npb`."""
    rows = members.filter(pl.col("npb") > 0).with_columns(
        benefit=pl.lit(benefit), group_name=pl.lit(name), individual_npb="npb"
    )
    if not rows.height:
        raise TpmError("no customer has a positive benefit, so it cannot be allocated. Check its inputs.")
    return totals(rows, ["benefit", "group_name"], "npb", "ira").with_columns(
        final_group="group_name", future=False
    ), rows
