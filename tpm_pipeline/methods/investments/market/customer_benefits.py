"""From the nodes' benefits to existing customers' (Assumptions Book 3.3.6.10, paragraphs 328 and 329)."""

import polars as pl

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.investments.allocators import AllocatorsAt
from tpm_pipeline.methods.investments.groups import existing_part
from tpm_pipeline.methods.sums import share_of, total

_BENEFITS = ["mwh", "dollars", "in_shortage"]
_NODE_SIDE = ["node", "side"]


def annual_allocators(nodes: pl.DataFrame, allocators_at: AllocatorsAt) -> pl.DataFrame:
    """Customers' offtake and injection at all of the model's locations, each with its `measure`."""
    locations = nodes["location"].unique().to_list()
    offtake = allocators_at("offtake", locations).with_columns(measure=pl.lit("offtake"))
    injection = allocators_at("injection", locations).with_columns(measure=pl.lit("injection"))
    return pl.concat([offtake, injection])


def remove_new_plant(by_node: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 328: without the customers and large plant that do not yet exist."""
    existing = by_node.filter(pl.col("new_share") < 1)
    return existing.with_columns(existing_part(column) for column in [*_BENEFITS, "volume"])


def attribute_to_customers(by_node: pl.DataFrame, iras: pl.DataFrame, industrial: set[str]) -> pl.DataFrame:
    """Paragraph 329: a node for which the model names no customer is shared among those at its location."""
    is_demand = pl.col("side") == "demand"
    measure = pl.when(is_demand).then(pl.lit("offtake")).otherwise(pl.lit("injection"))
    shared_nodes = by_node.filter(pl.col("customer").is_null()).drop("customer").with_columns(measure=measure)
    sharers = shared_nodes.join(iras.filter(pl.col("ira") > 0), on=["location", "measure"])
    _check_shared_nodes_have_customers(shared_nodes, sharers)
    sharers = sharers.with_columns(is_industrial=pl.col("customer").is_in(sorted(industrial)) & is_demand)
    sharers = _with_shares(sharers).with_columns(
        pl.col(_BENEFITS) * pl.col("share"),
        type=pl.when("is_industrial").then(pl.lit("industrial")).otherwise("type"),
    )
    return pl.concat([by_node.drop_nulls("customer"), sharers.select(by_node.columns)])


def _with_shares(sharers: pl.DataFrame) -> pl.DataFrame:
    """Each customer's `share` of its node. Shares go by allocator, but industry gets none of a load's growth."""
    ira, is_industrial = pl.col("ira"), pl.col("is_industrial")
    grown_volume = pl.max_horizontal(total(ira).over(_NODE_SIDE), "volume")
    sharers = sharers.with_columns(share_without_growth=ira / grown_volume)
    left_by_industry = 1 - total(pl.col("share_without_growth") * is_industrial).over(_NODE_SIDE)
    share = (
        pl.when(is_industrial.all().over(_NODE_SIDE))
        .then(share_of(ira, *_NODE_SIDE))
        .when(is_industrial)
        .then("share_without_growth")
        .otherwise(left_by_industry * share_of(ira * ~is_industrial, *_NODE_SIDE))
    )
    return sharers.with_columns(share=share)


def _check_shared_nodes_have_customers(shared_nodes: pl.DataFrame, sharers: pl.DataFrame) -> None:
    if (vacant := shared_nodes.join(sharers, on=_NODE_SIDE, how="anti")).height:
        raise TpmError(
            f"no customer has {vacant['measure'][0]} at {vacant['location'][0]}. "
            "Give one in supplied_iras.csv, or correct the location or new_share in model_nodes.csv."
        )
