"""Where each group's market benefit arises: in which scenarios and years, and while which constraints bind.

Sharing a node (329) and netting (335) each pass on fixed parts of a benefit, once the totals have settled those
parts. So any slice of the nodes' benefits can be sent along the same routes, and the slices add up to the NPB.
"""

import polars as pl

from tpm_pipeline.methods.investments.groups import GROUP, NO_ORIGINS
from tpm_pipeline.methods.sums import totals

from .clause import Unit
from .model import BLOCK, IS_ON_HVDC_LINK, MarketModel, named_constraints
from .node_benefits import yearly_benefits
from .potential_groups import FUTURE_GROUP_NAME

NOTHING_BINDS = "nothing"
_NODE_IN_YEAR = ["node", "side", "scenario", "year"]
_SLICE = ["scenario", "year", "binding"]


def routes_to_groups(
    yearly: pl.DataFrame, customers_parts: pl.DataFrame, destinations: pl.DataFrame, members: pl.DataFrame
) -> pl.DataFrame:
    """The `part` of each node's benefit, in each scenario and year, that ends in each group."""
    group_at = members.select("customer", "group_name", destination="location")
    existing = (
        customers_parts.join(destinations, on=["customer", "location"])
        .join(group_at, on=["customer", "destination"])
        .select(
            *_NODE_IN_YEAR, "group_name", part=(1 - pl.col("new_share")) * pl.col("share") * pl.col("part")
        )
    )
    future = yearly.filter("future").select(*_NODE_IN_YEAR, group_name=FUTURE_GROUP_NAME, part="new_share")
    return pl.concat([existing, future])


def group_origins(
    blocks: pl.DataFrame,
    model: MarketModel,
    periods: pl.DataFrame,
    routes: pl.DataFrame,
    groups: pl.DataFrame,
    unit: Unit,
) -> pl.DataFrame:
    """Each group's benefit in each scenario, year and set of binding constraints, in the units of its NPB."""
    blocks = blocks.join(_what_binds(model), on=BLOCK, how="left").with_columns(
        pl.col("binding").fill_null(NOTHING_BINDS)
    )
    by_node = yearly_benefits(blocks, model.nodes.select("node"), periods, split_by=["binding"])
    by_group = totals(
        by_node.join(routes, on=_NODE_IN_YEAR), ["group_name", *_SLICE], value=pl.col(unit) * pl.col("part")
    )
    return (
        by_group.join(_slices(blocks), on=_SLICE)
        .with_columns(
            benefit=pl.lit("market"),
            annual_benefit=pl.col("value") * _npb_for_each_unit(groups, unit) / pl.col("weight"),
        )
        .select(NO_ORIGINS.columns)
        .cast(NO_ORIGINS.schema)
    )


def of_every_year(origins: pl.DataFrame) -> pl.DataFrame:
    """A pair of vSPD runs stands for all scenarios and years, and so is named for none."""
    return origins.with_columns(scenario=pl.lit(None, pl.String), year=pl.lit(None, pl.Int64))


def regrouped(origins: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """The origins of each `new_group`, which takes a `part` of the benefit of one group or several."""
    taken = origins.join(parts, on=GROUP).with_columns(group_name="new_group")
    benefit = pl.col("annual_benefit") * pl.col("part")
    return totals(taken, [*GROUP, *_SLICE, "hours", "weight"], annual_benefit=benefit)


def _what_binds(model: MarketModel) -> pl.DataFrame:
    """vSPD lists all that binds, so only the constraints that bear on the method are named."""
    has_sides = pl.col("constraint_name").is_in(named_constraints(model.sides).to_list())
    names = pl.col("constraint_name").unique().sort().str.join(" + ")
    return model.binding.filter(has_sides | IS_ON_HVDC_LINK).group_by(BLOCK).agg(binding=names)


def _slices(blocks: pl.DataFrame) -> pl.DataFrame:
    """The hours and weight of each that counts."""
    each_block = blocks.group_by(*BLOCK, "binding", "weight").agg(pl.max("hours"))
    return totals(each_block.filter(pl.col("weight") > 0), [*_SLICE, "weight"], "hours")


def _npb_for_each_unit(groups: pl.DataFrame, unit: Unit) -> float:
    """It is 1, unless paragraph 344 has turned MWh into dollars, which it does at one rate for all groups."""
    npb, benefit = groups.sort(pl.col(unit).abs(), "group_name").select("npb", unit).row(-1)
    return npb / benefit if benefit else 1.0
