"""A customer's load and generation at one connection location are offset (Assumptions Book, paragraph 335)."""

import polars as pl

from tpm_pipeline.contracts.investment_inputs import LOAD_TYPES
from tpm_pipeline.methods.sums import share_of, total, totals

from .clause import Unit

_AT_POINT = ["customer", "location"]
_AT_CONNECTION_LOCATION = ["customer", "connection_location"]


def offset_load_and_generation(by_customer: pl.DataFrame, unit: Unit) -> pl.DataFrame:
    """A row for each customer and point of connection, on the side that has the larger benefit or disbenefit."""
    by_point = _offset_at_each_point(by_customer, unit)
    return _with_type_that_suits_side(_offset_between_points(by_point, unit))


def destinations(by_customer: pl.DataFrame, unit: Unit) -> pl.DataFrame:
    """The `part` of a customer's benefit at each location that the offsetting puts at each `destination`."""
    larger_side, smaller_side = _sides(_offset_at_each_point(by_customer, unit), unit)
    takers = larger_side.select(*_AT_CONNECTION_LOCATION, destination="location", part="share")
    kept = larger_side.select(*_AT_POINT, destination="location", part=1.0)
    moved = smaller_side.join(takers, on=_AT_CONNECTION_LOCATION)
    return pl.concat([kept, moved.select(kept.columns)])


def _largest_first(benefits: pl.DataFrame, place: list[str], unit: Unit) -> pl.DataFrame:
    sized = benefits.with_columns(size_of_side=total(unit).over(*place, "side").abs())
    # After the sizes of the side and of the row's own benefit, the other keys only settle ties.
    return sized.sort(["size_of_side", pl.col(unit).abs(), "volume", "side", "type"], descending=True)


def _offset_at_each_point(by_customer: pl.DataFrame, unit: Unit) -> pl.DataFrame:
    """Allocators are measured by point of connection, so a customer can be in only one group at each."""
    return (
        _largest_first(by_customer, _AT_POINT, unit)
        .group_by(_AT_POINT)
        .agg(
            pl.first("connection_location", "region", "side", "type", "volume"),
            total("mwh"),
            total("dollars"),
        )
    )


def _sides(by_point: pl.DataFrame, unit: Unit) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The points on the larger side, each with its `share` of the other side's benefits; and those on the other.

    Our reading: where there are several, shares are in proportion to the size of their own benefits.
    """
    points = _largest_first(by_point, _AT_CONNECTION_LOCATION, unit)
    is_on_larger_side = pl.col("side") == pl.first("side").over(_AT_CONNECTION_LOCATION)
    equal_share = 1 / pl.len().over(_AT_CONNECTION_LOCATION)
    share = share_of(pl.col(unit).abs(), *_AT_CONNECTION_LOCATION).fill_nan(equal_share)
    return points.filter(is_on_larger_side).with_columns(share=share), points.filter(~is_on_larger_side)


def _offset_between_points(by_point: pl.DataFrame, unit: Unit) -> pl.DataFrame:
    """The points on the larger side keep their groups, and take over the benefits of those on the other."""
    larger_side, smaller_side = _sides(by_point, unit)
    offsets = totals(smaller_side, _AT_CONNECTION_LOCATION, offset_mwh="mwh", offset_dollars="dollars")
    share = pl.col("share")
    return larger_side.join(offsets, on=_AT_CONNECTION_LOCATION, how="left").select(
        *_AT_POINT,
        "region",
        "side",
        "type",
        mwh=pl.col("mwh") + share * pl.col("offset_mwh").fill_null(0),
        dollars=pl.col("dollars") + share * pl.col("offset_dollars").fill_null(0),
    )


def _with_type_that_suits_side(netted: pl.DataFrame) -> pl.DataFrame:
    """Paragraphs 336 and 337: a load that is on the supply side, or a plant on the demand side, is mixed."""
    is_load_type = pl.col("type").is_in(LOAD_TYPES)
    type_suits_side = is_load_type == (pl.col("side") == "demand")
    mixed_type = (
        pl.when(is_load_type).then(pl.lit("generation_with_load")).otherwise(pl.lit("load_with_generation"))
    )
    return netted.with_columns(type=pl.when(type_suits_side).then("type").otherwise(mixed_type))
