"""One region for a whole period for each unmapped node on which the period's months disagree."""

from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.simple_method import regions


def disputed_nodes(node_regions: pl.DataFrame) -> pl.DataFrame:
    """From a period's rows of node_regions, those of nodes on whose region the months disagree.

    A month in which a node was cut off and idle says nothing about its region.
    """
    informative = node_regions.filter(pl.col("region").is_not_null() | (pl.col("mwh") > 0))
    return informative.filter(pl.col("region").n_unique().over("node") > 1)


def _describe_months(disputed: pl.DataFrame) -> pl.DataFrame:
    """For each node, where the months put it, such as "A in 2024-04; B in 2024-05 to 2024-06"."""
    spells = defaultdict(list)
    by_region = disputed.sort("month", "region").group_by("node", "region", maintain_order=True).agg("month")
    for node, region, months in by_region.iter_rows():
        spells[node].append(f"{region or 'no region'} in {name_months(months)}")
    return pl.DataFrame({"node": list(spells), "by_month": ["; ".join(each) for each in spells.values()]})


def settle(disputed: pl.DataFrame, region_map: pl.DataFrame, networks: Iterable[Network]) -> pl.DataFrame:
    """Rows of settled_nodes: the region in which the grid puts each disputed node for most of the period."""
    # A node that reaches no mapped node has no hours, but may have had the region of another on its bus.
    hours = [disputed.drop_nulls("region").select("node", "region", hours=pl.lit(0.0))]
    hours += [regions.hours_in_regions(net, region_map) for net in networks]
    return regions.usual_regions(pl.concat(hours)).join(_describe_months(disputed), on="node")


def with_settled_nodes(region_map: pl.DataFrame, settled: pl.DataFrame) -> pl.DataFrame:
    """The map, as if the user had added a row for each settled node."""
    return pl.concat([region_map.select("node", "region"), settled.select("node", "region")])


def mark_as_inferred(node_regions: pl.DataFrame, settled: pl.DataFrame) -> pl.DataFrame:
    """A settled node was treated as mapped, but the user's map does not list it."""
    is_settled = pl.col("node").is_in(settled["node"].implode())
    return node_regions.with_columns(inferred=pl.col("inferred") | is_settled)
