"""Prices adjusted to the cost of self-supply (Assumptions Book 3.3.6.8, and paragraph 142)."""

import polars as pl

from tpm_pipeline.methods.sums import total

from .blocks import COUNTERFACTUAL, FACTUAL
from .model import BLOCK
from .self_supply import SelfSupply

# Paragraph 141: the price that the market model itself gives to a deficit, of either kind.
_MODELLED_DEFICIT_PRICE = 600
# Our reading: losses can leave a price this far below that of the deficit which sets it.
_LEAST_PART_OF_DEFICIT_PRICE = 0.8
_BLOCK_IN_REGION = [*BLOCK, "region"]


def with_adjusted_prices(blocks: pl.DataFrame, self_supply: SelfSupply) -> pl.DataFrame:
    """Adds the `cap`, which is the cost of self-supply, and each case's `adjusted_price`."""
    return _with_cap(blocks, self_supply).with_columns(
        _adjusted_price(case).alias("adjusted_price" + case) for case in (COUNTERFACTUAL, FACTUAL)
    )


def any_price_is_adjusted(blocks: pl.DataFrame) -> bool:
    """Paragraph 305: whether clause 49(6) has been applied, in a block that counts."""
    is_adjusted = pl.any_horizontal(
        pl.col("adjusted_price" + case) != pl.col("price" + case) for case in (COUNTERFACTUAL, FACTUAL)
    )
    return not blocks.filter(is_adjusted, pl.col("weight") > 0, pl.col("hours") > 0).is_empty()


def _with_cap(blocks: pl.DataFrame, self_supply: SelfSupply) -> pl.DataFrame:
    # A region's buyers and sellers meet one cap, so a shortage at any node, in either case, is the region's.
    # Where it has both kinds, the alphabetical minimum makes "capacity" prevail over "energy".
    shortage = pl.coalesce("shortage" + COUNTERFACTUAL, "shortage" + FACTUAL).min().over(_BLOCK_IN_REGION)
    blocks = blocks.with_columns(regions_shortage=shortage)
    is_short = pl.col("regions_shortage").is_not_null()
    yearly_shortage_hours = total(pl.col("hours") * is_short).over("scenario", "year", "node")
    return blocks.with_columns(cap=self_supply.cost(pl.col("regions_shortage"), yearly_shortage_hours))


def _adjusted_price(case: str) -> pl.Expr:
    """A price that a deficit sets becomes the cap, for buyers and sellers alike. No other price exceeds it."""
    return pl.when(_is_set_by_deficit(case)).then("cap").otherwise(pl.min_horizontal("price" + case, "cap"))


def _is_set_by_deficit(case: str) -> pl.Expr:
    """Our reading: at the connection location that is short, and wherever its region's price rose with it.

    Only load can be short, so the results do not mark the plant that sells at the same price. The rest of the
    region is told by its price, because a deficit behind a local constraint leaves the others' as they were.
    """
    is_short, price = pl.col("shortage" + case).is_not_null(), pl.col("price" + case)
    location_is_short = is_short.any().over(*_BLOCK_IN_REGION, "connection_location")
    deficit_price = pl.when(is_short).then(price.clip(_MODELLED_DEFICIT_PRICE)).min().over(_BLOCK_IN_REGION)
    follows_deficit = (price >= _LEAST_PART_OF_DEFICIT_PRICE * deficit_price).fill_null(False)
    return location_is_short | follows_deficit
