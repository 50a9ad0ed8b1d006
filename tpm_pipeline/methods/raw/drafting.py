"""A first draft of who the customers are, from EMI's supply points table and the traders in the cases."""

import polars as pl

from tpm_pipeline.methods.sums import share_of, total, totals
from tpm_pipeline.methods.tracing.customers import IS_GENERATING_UNIT, POINT_OF_CONNECTION

_POINT = "point_of_connection"
_IS_GENERATOR = pl.col("connection") == "generator"


def _with_metered_points(nodes: pl.DataFrame, metered: pl.DataFrame) -> pl.DataFrame:
    """A point of connection that has a meter but is not in the cases counts as a node of the same name."""
    only_metered = metered.select(node=pl.col(_POINT).unique()).join(nodes, on="node", how="anti")
    return pl.concat([nodes, only_metered], how="diagonal")


def _mark_grid_connected_units(nodes: pl.DataFrame, supply_points: pl.DataFrame) -> pl.DataFrame:
    """Adds point_of_connection, and `grid_unit`: whether the node is a generating unit that is not embedded.

    A unit is embedded if its point of connection has a network or a direct consumer, and no grid-connected
    generator. It goes with the load there, so that the two net (Assumptions Book 403).
    """
    load_points = supply_points.filter(~_IS_GENERATOR.any().over(_POINT))[_POINT]
    return nodes.with_columns(
        POINT_OF_CONNECTION.alias(_POINT),
        grid_unit=IS_GENERATING_UNIT & ~POINT_OF_CONNECTION.is_in(load_points.implode()),
    )


def _connected_participants(nodes: pl.DataFrame, supply_points: pl.DataFrame) -> pl.DataFrame:
    """A row for each node and each participant at its point of connection that could be its customer.

    For a grid-connected unit these are the generators. For any other node they are the networks and direct
    consumers, or the generators if there is no one else.
    """
    only_generators = _IS_GENERATOR.all().over("node")
    could_be_customer = pl.when("grid_unit").then(_IS_GENERATOR).otherwise(~_IS_GENERATOR | only_generators)
    return nodes.join(supply_points, on=_POINT).filter(could_be_customer).unique(["node", "participant"])


def _participants_shares(participants: pl.DataFrame, metered: pl.DataFrame) -> pl.DataFrame:
    """Several participants share a node by their metered offtake, or else equally."""
    offtake = totals(metered.filter(direction="offtake"), [_POINT, "participant"], "mwh")
    count = pl.len().over("node")
    mwh = pl.col("mwh").fill_null(0)
    by_meter = (count > 1) & ~pl.col("grid_unit") & (total(mwh).over("node") > 0)
    basis = (
        pl.when(by_meter)
        .then(pl.lit("network participant, by metered offtake"))
        .when(count > 1)
        .then(pl.lit("network participant, in equal shares"))
        .otherwise(pl.lit("network participant"))
    )
    return participants.join(offtake, on=[_POINT, "participant"], how="left").select(
        "node",
        customer="participant",
        share=pl.when(by_meter).then(share_of(mwh, "node")).otherwise(1 / count),
        basis=basis,
    )


def draft_customers(nodes: pl.DataFrame, supply_points: pl.DataFrame, metered: pl.DataFrame) -> pl.DataFrame:
    """A grid-connected unit goes to the trader that offers it; any other node to the participants there."""
    nodes = _mark_grid_connected_units(_with_metered_points(nodes, metered), supply_points)
    traded_units = nodes.filter("grid_unit").drop_nulls("trader")
    other_nodes = nodes.join(traded_units, on="node", how="anti")
    to_traders = traded_units.select("node", customer="trader", share=1.0, basis=pl.lit("trader"))
    to_participants = _participants_shares(_connected_participants(other_nodes, supply_points), metered)
    return pl.concat([to_traders, to_participants]).filter(pl.col("share") > 0)


def latest_draft(drafts: pl.DataFrame) -> pl.DataFrame:
    """From every month's draft: each node's customers in the last month that has the node."""
    latest = drafts.filter(pl.col("month") == pl.col("month").max().over("node"))
    return latest.select("node", "customer", pl.col("share").round(6)).sort("node", "customer")
