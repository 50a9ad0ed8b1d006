"""From the nodes' benefits to existing customers' (Assumptions Book 3.3.6.10, paragraphs 328 and 329)."""

from collections.abc import Collection, Mapping

import polars as pl

from tpm_pipeline.contracts.errors import refuse
from tpm_pipeline.methods.investments.allocators import AllocatorsAt
from tpm_pipeline.methods.investments.groups import existing_part
from tpm_pipeline.methods.sums import share_of, total, totals

from .node_benefits import BENEFITS

_NODE_SIDE = ["node", "side"]
_YEAR = ["scenario", "year"]
_POINT = ["location", "measure"]
_MEASURE = pl.when(pl.col("side") == "demand").then(pl.lit("offtake")).otherwise(pl.lit("injection"))
_NODE_IN_YEAR = [*_NODE_SIDE, *_YEAR]
_CUSTOMER_AT_NODE = ["customer", *_NODE_SIDE, "location", "connection_location", "region", "type"]

Closing = Mapping[str, Collection[str]]
"""The scenarios in which each customer closes."""


def annual_allocators(nodes: pl.DataFrame, allocators_at: AllocatorsAt) -> pl.DataFrame:
    """Customers' offtake and injection at all of the model's locations, each with its `measure`."""
    locations = nodes["location"].unique().to_list()
    offtake = allocators_at("offtake", locations).with_columns(measure=pl.lit("offtake"))
    injection = allocators_at("injection", locations).with_columns(measure=pl.lit("injection"))
    return pl.concat([offtake, injection])


def remove_new_plant(yearly: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 328: without the customers and large plant that do not yet exist."""
    existing = yearly.filter(pl.col("new_share") < 1)
    return existing.with_columns(existing_part(column) for column in [*BENEFITS, "volume"])


def attribute_to_customers(
    yearly: pl.DataFrame, iras: pl.DataFrame, industrial: set[str], closing: Closing | None = None
) -> pl.DataFrame:
    """Paragraph 329: each customer's present values at each node. One that names no customer is shared."""
    by_year = customers_parts(yearly, iras, industrial, closing or {})
    return totals(by_year, _CUSTOMER_AT_NODE, *BENEFITS, "volume")


def customers_parts(
    yearly: pl.DataFrame, iras: pl.DataFrame, industrial: set[str], closing: Closing
) -> pl.DataFrame:
    """Each customer's `share` of each node in each scenario and year, and that share of its benefits."""
    iras = iras.filter(pl.col("ira") > 0)
    yearly = _without_idle_nodes_of_nobody(yearly.with_columns(measure=_MEASURE), iras)
    named = yearly.drop_nulls("customer").with_columns(share=1.0)
    shared = _split_shared_nodes(
        yearly.filter(pl.col("customer").is_null()), _of_sharers(iras, named), industrial, closing
    )
    return pl.concat([named, shared.select(named.columns)])


def _without_idle_nodes_of_nobody(yearly: pl.DataFrame, iras: pl.DataFrame) -> pl.DataFrame:
    """Paragraph 333: plant that the model never runs is in its group all the same, if it has an allocator."""
    is_idle = pl.all_horizontal(pl.col(*BENEFITS, "volume") == 0).all().over(_NODE_SIDE)
    idle = yearly.filter(is_idle)
    shared = idle.filter(pl.col("customer").is_null()).join(iras, on=_POINT, how="semi")
    named = idle.join(iras, on=[*_POINT, "customer"], how="semi")
    return pl.concat([yearly.filter(~is_idle), shared, named])


def _of_sharers(iras: pl.DataFrame, named_nodes: pl.DataFrame) -> pl.DataFrame:
    """A customer with a node of its own has no part in the shared node beside it, unless nobody else is there."""
    others = iras.join(named_nodes, on=[*_POINT, "customer"], how="anti")
    return pl.concat([others, iras.join(others, on=_POINT, how="anti")])


def _split_shared_nodes(
    shared_nodes: pl.DataFrame, iras: pl.DataFrame, industrial: set[str], closing: Closing
) -> pl.DataFrame:
    """Among the customers at the location, in each scenario and year, because the load grows differently in each."""
    is_demand = pl.col("side") == "demand"
    shared_nodes = shared_nodes.drop("customer").with_columns(
        # The allocators are those of the whole location, so growth is judged on all of its shared nodes.
        volume_at_location=total("volume").over("location", "side", *_YEAR),
    )
    sharers = shared_nodes.join(iras, on=_POINT)
    _check_shared_nodes_have_customers(shared_nodes, sharers)
    for customer, scenarios in closing.items():  # once it has closed, the node's energy is the others'
        sharers = sharers.filter(
            (pl.col("customer") != customer) | ~pl.col("scenario").is_in(list(scenarios))
        )
    sharers = sharers.with_columns(is_industrial=pl.col("customer").is_in(sorted(industrial)) & is_demand)
    return _with_shares(sharers).with_columns(
        pl.col(BENEFITS) * pl.col("share"),
        type=pl.when("is_industrial").then(pl.lit("industrial")).otherwise("type"),
    )


def _with_shares(sharers: pl.DataFrame) -> pl.DataFrame:
    """Each customer's `share` of its node. Shares go by allocator, but industry gets none of a load's growth."""
    ira, is_industrial = pl.col("ira"), pl.col("is_industrial")
    grown_volume = pl.max_horizontal(total(ira).over(_NODE_IN_YEAR), "volume_at_location")
    sharers = sharers.with_columns(share_without_growth=ira / grown_volume)
    left_by_industry = 1 - total(pl.col("share_without_growth") * is_industrial).over(_NODE_IN_YEAR)
    share = (
        pl.when(is_industrial.all().over(_NODE_IN_YEAR))
        .then(share_of(ira, *_NODE_IN_YEAR))
        .when(is_industrial)
        .then("share_without_growth")
        .otherwise(left_by_industry * share_of(ira * ~is_industrial, *_NODE_IN_YEAR))
    )
    return sharers.with_columns(share=share)


def _check_shared_nodes_have_customers(shared_nodes: pl.DataFrame, sharers: pl.DataFrame) -> None:
    vacant = shared_nodes.join(sharers, on=_NODE_SIDE, how="anti").select(_POINT).unique().sort(_POINT)
    refuse(
        [
            f"no customer has {measure} at {location}. "
            "Give one in supplied_iras.csv, or correct the location or new_share in model_nodes.csv."
            for location, measure in vacant.iter_rows()
        ]
    )
