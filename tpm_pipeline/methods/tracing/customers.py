"""From nodes to customers. A node without one belongs to unmapped:<point of connection>; none is dropped."""

import polars as pl

from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import conform
from tpm_pipeline.methods.sums import share_of, totals

UNMAPPED = "unmapped:"
# A node is named after its point of connection. A generating unit adds a space and its own code.
POINT_OF_CONNECTION = pl.col("node").str.split(" ").list.first()
IS_GENERATING_UNIT = pl.col("node").str.contains(" ")

_NODE_SPELL = ["node", "spell"]
_ENERGY_COLUMN = {"upstream": "injection_mwh", "downstream": "offtake_mwh"}


def _with_spells(days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Numbers the spells: the runs of days in which no node changes hands, so that one day stands for all."""
    changes = pl.concat([customers["from_date"], customers["to_date"].dt.offset_by("1d")]).drop_nulls().sort()
    return days.with_columns(spell=changes.search_sorted(days["trading_date"], side="right"))


def _shares_in_force(spells: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Each listed customer's share of each node in each spell. A blank date is open, and a blank share is 1."""
    has_started = (pl.col("trading_date") >= pl.col("from_date")).fill_null(True)
    has_not_ended = (pl.col("trading_date") <= pl.col("to_date")).fill_null(True)
    in_force = spells.join(customers, on="node").filter(has_started & has_not_ended)
    shares = totals(in_force, [*_NODE_SPELL, "customer"], share=pl.col("share").fill_null(1))
    # Shares such as 0.3333 three times over are scaled to sum to exactly 1.
    return shares.filter(pl.col("share") > 0).with_columns(share=share_of("share", *_NODE_SPELL))


def _with_unmapped_nodes(spells: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    every_node = spells.select(_NODE_SPELL).join(
        shares, on=_NODE_SPELL, how="left", maintain_order="left_right"
    )
    return every_node.with_columns(
        pl.col("customer").fill_null(UNMAPPED + POINT_OF_CONNECTION), pl.col("share").fill_null(1)
    )


def owners(days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """The rows (with node and trading_date), once for each customer on that day, with `customer` and `share`."""
    days = _with_spells(days, customers)
    spells = days.group_by(_NODE_SPELL).agg(pl.col("trading_date").min())
    shares = _with_unmapped_nodes(spells, _shares_in_force(spells, customers))
    return days.join(shares, on=_NODE_SPELL, maintain_order="left_right").drop("spell")


def node_customers(node_days: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
    """Each customer's part of each node over a period. Where a node changes hands, energy decides the parts."""
    customer_days = owners(node_days, customers)
    by_direction = []
    for direction, column in _ENERGY_COLUMN.items():
        energy = totals(customer_days, ["node", "customer"], mwh=pl.col(column) * pl.col("share"))
        by_direction.append(energy.with_columns(direction=pl.lit(direction)))
    with_energy = pl.concat(by_direction).filter(pl.col("mwh") > 0)
    return with_energy.with_columns(share=share_of("mwh", "node", "direction"))


def unmapped(shares: pl.DataFrame) -> pl.DataFrame:
    """From node_customers: the nodes without a customer and their MWh, largest first."""
    nodes = totals(shares.filter(pl.col("customer").str.starts_with(UNMAPPED)), ["node"], "mwh")
    return nodes.sort("mwh", descending=True, maintain_order=True)


def listed_or_drafted(listed: pl.DataFrame, drafted: pl.DataFrame) -> pl.DataFrame:
    """The rows of customers.csv or, if it has none, each month's draft for that month."""
    if listed.height:
        return listed
    first_day = (pl.col("month") + "-01").str.to_date("%Y-%m-%d")
    return conform(Customers, drafted.with_columns(from_date=first_day, to_date=first_day.dt.month_end()))
