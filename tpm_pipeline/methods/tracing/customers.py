"""From nodes to customers. A node without one belongs to unmapped:<point of connection>; none is dropped."""

import polars as pl

from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import conform
from tpm_pipeline.methods.sums import share_of, totals

UNMAPPED = "unmapped:"
POINT_OF_CONNECTION = pl.col("node").str.split(" ").list.first()


def owners(days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """The rows (with node and trading_date), once for each customer on that day, with `customer` and `share`."""
    day, keys = pl.col("trading_date"), ["node", "spell"]
    # Between two dates on which any node changes hands, one day stands for all.
    changes = pl.concat([customers["from_date"], customers["to_date"].dt.offset_by("1d")]).drop_nulls().sort()
    days = days.with_columns(spell=changes.search_sorted(days["trading_date"], side="right"))
    spells = days.group_by(keys).agg(day.min())
    in_force = (day >= pl.col("from_date")).fill_null(True) & (day <= pl.col("to_date")).fill_null(True)
    held = spells.join(customers, on="node").filter(in_force)
    # Shares such as 0.3333 three times over are made to sum to exactly 1.
    held = totals(held, [*keys, "customer"], share=pl.col("share").fill_null(1))
    held = held.filter(pl.col("share") > 0).with_columns(share=share_of("share", *keys))
    held = spells.select(keys).join(held, on=keys, how="left", maintain_order="left_right")
    held = held.with_columns(
        pl.col("customer").fill_null(UNMAPPED + POINT_OF_CONNECTION), pl.col("share").fill_null(1)
    )
    return days.join(held, on=keys, maintain_order="left_right").drop("spell")


def node_customers(node_days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Each customer's part of each node over a period. Where a node changes hands, energy decides the parts."""
    owned = owners(node_days, customers)
    energy = pl.concat(
        totals(owned, ["node", "customer"], mwh=pl.col(column) * pl.col("share")).with_columns(
            direction=pl.lit(direction)
        )
        for direction, column in (("upstream", "injection_mwh"), ("downstream", "offtake_mwh"))
    )
    return energy.filter(pl.col("mwh") > 0).with_columns(share=share_of("mwh", "node", "direction"))


def unmapped(owned: pl.DataFrame) -> pl.DataFrame:
    """From node_customers: the nodes without a customer and their MWh, largest first."""
    nodes = totals(owned.filter(pl.col("customer").str.starts_with(UNMAPPED)), ["node"], "mwh")
    return nodes.sort("mwh", descending=True, maintain_order=True)


def listed_or_drafted(listed: pl.DataFrame, drafted: pl.DataFrame) -> pl.DataFrame:
    """The rows of customers.csv or, if it has none, each month's draft for that month."""
    start = (pl.col("month") + "-01").str.to_date("%Y-%m-%d")
    return (
        listed
        if listed.height
        else conform(Customers, drafted.with_columns(from_date=start, to_date=start.dt.month_end()))
    )
