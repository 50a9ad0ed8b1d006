"""Market scenarios in which a customer ceases to be one (Assumptions Book 269 and 281).

Such a scenario weighs zero for that customer alone. The present value of its group is then a different figure
for it than for the other members, and each takes its allocator's part of its own figure (paragraph 359). That
is our reading, as the Book prints no formula. The customer's part becomes a group of its own, so that every
group is still shared by allocator.
"""

from collections.abc import Collection, Mapping

import polars as pl

from tpm_pipeline.contracts.errors import nearest, refuse, some
from tpm_pipeline.methods.sums import total, totals

from .groups import GROUP, GROUP_COLUMNS, MEMBER_COLUMNS, Groups, remove_groups_without_benefit
from .market.origins import regrouped
from .register import names_in

_OWN_GROUP = " (if {} stays)"
# What a potential group is shared within: its final group or, if it was removed, itself.
_POOL = pl.coalesce("final_group", "group_name")


def closing_scenarios(scenario_weights: pl.DataFrame) -> dict[str, list[str]]:
    """The scenarios in which each customer closes."""
    closures: dict[str, list[str]] = {}
    for scenario, cell in scenario_weights.sort("scenario").select("scenario", "closes").iter_rows():
        for customer in set(names_in(cell)):
            closures.setdefault(customer, []).append(scenario)
    return dict(sorted(closures.items()))


def describe_closures(closures: Mapping[str, list[str]]) -> list[str]:
    return [f"no weight on {some(scenarios)} for {customer}" for customer, scenarios in closures.items()]


def shared_group(name: str) -> str:
    """The group that a closing customer's own group was taken from. Any other group's name is unchanged."""
    before_customer, after_customer = _OWN_GROUP.split("{}")
    if before_customer in name and name.endswith(after_customer):
        return name.rpartition(before_customer)[0]
    return name


def with_own_groups(shared: Groups, by_customer: Mapping[str, Groups]) -> Groups:
    """`shared` has the investment's scenario weights, and `by_customer` those of each customer that closes."""
    parts = [_without_customers(shared, by_customer)]
    parts += [_own_groups(customer, reweighted, shared) for customer, reweighted in by_customer.items()]
    return Groups(
        pl.concat(part.groups for part in parts),
        pl.concat(part.members for part in parts),
        pl.concat(part.origins for part in parts),
    )


def _without_customers(shared: Groups, customers: Collection[str]) -> Groups:
    """Take out these customers' parts, and leave the other members the same benefit for each unit of allocator.

    A group that is left with no members keeps its figures as a future group, for any customer that joins it.
    """
    closes = pl.col("customer").is_in(list(customers))
    iras = totals(
        shared.members, GROUP, closing_ira=pl.col("ira") * closes, staying_ira=pl.col("ira") * ~closes
    )
    pool = ["benefit", "pool", "future"]
    closing_ira, staying_ira = total("closing_ira").over(pool), total("staying_ira").over(pool)
    is_divided = (closing_ira > 0) & (staying_ira > 0)
    is_emptied = (closing_ira > 0) & (staying_ira == 0)
    staying_part = staying_ira / (staying_ira + closing_ira)
    groups = (
        shared.groups.join(iras, on=GROUP, how="left", maintain_order="left")
        .with_columns(pl.col("closing_ira", "staying_ira").fill_null(0), pool=_POOL)
        .with_columns(
            npb=pl.when(is_divided).then(pl.col("npb") * staying_part).otherwise("npb"),
            ira=pl.when(is_divided).then("staying_ira").otherwise("ira"),
            future=pl.col("future") | is_emptied,
            part=pl.when(is_divided).then(staying_part).otherwise(1.0),
        )
    )
    origins = regrouped(shared.origins, groups.select(*GROUP, "part", new_group="group_name"))
    return Groups(groups.select(GROUP_COLUMNS), shared.members.filter(~closes), origins)


def _own_groups(customer: str, reweighted: Groups, shared: Groups) -> Groups:
    """Its part of each of its groups, at its own weights. Groups stay amalgamated as they are for everyone."""
    pools = (
        reweighted.groups.filter(~pl.col("future"))
        .drop("final_group")
        .join(shared.groups.select(*GROUP, "final_group"), on=GROUP, how="left")
        .with_columns(pool=_POOL)
        .select(
            *GROUP,
            "pool",
            "measure",
            npb_per_ira=(total("npb") / total("ira")).over("benefit", "pool"),
            pool_ira=total("ira").over("benefit", "pool"),
        )
    )
    members = (
        reweighted.members.filter(pl.col("ira") > 0, customer=customer)
        .join(pools, on=GROUP)
        .with_columns(group_name=pl.col("pool") + pl.lit(_OWN_GROUP.format(customer)))
    )
    groups = totals(members, [*GROUP, "measure"], "ira", npb=pl.col("ira") * pl.col("npb_per_ira"))
    groups = groups.with_columns(final_group="group_name", future=False).select(GROUP_COLUMNS)
    own_parts = totals(members, [*GROUP, "pool"], part=pl.col("ira") / pl.col("pool_ira"))
    parts = pools.join(own_parts.rename({"group_name": "new_group"}), on=["benefit", "pool"])
    origins = regrouped(reweighted.origins, parts.select(*GROUP, "part", "new_group"))
    return Groups(remove_groups_without_benefit(groups), members.select(MEMBER_COLUMNS), origins)


def check_closing_customers_are_members(scenario_weights: pl.DataFrame, members: pl.DataFrame) -> None:
    """A misspelt name would leave the real customer with every scenario."""
    known = set(members["customer"])
    refuse(
        [
            f"scenario_weights.csv, row {row}: '{customer}' closes, but is in none of its groups. "
            f"Correct the name, or remove it.{nearest(customer, known)}"
            for row, cell in scenario_weights.select("row", "closes").iter_rows()
            for customer in names_in(cell)
            if customer not in known
        ]
    )
