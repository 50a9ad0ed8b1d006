"""The class, island and region of each node's customers, by which scenarios' results are grouped."""

import polars as pl

from tpm_pipeline.methods.sums import totals


def _usual_islands(nodes: pl.DataFrame) -> pl.DataFrame:
    """NI or SI if any month has the node there, for it may be cut off in others. Otherwise its most usual island."""
    months = nodes.group_by("node", "island").agg(months=pl.len(), latest=pl.max("month"))
    ranked = months.sort(pl.col("island").is_in(["NI", "SI"]), "months", "latest")
    return ranked.unique("node", keep="last").select("node", "island")


def _main_regions(node_regions: pl.DataFrame) -> pl.DataFrame:
    """The region in which each node had the most energy."""
    ranked = totals(node_regions, ["node", "region"], "mwh").sort("mwh", maintain_order=True)
    return ranked.unique("node", keep="last").drop("mwh")


def classify_nodes(
    node_customers: pl.DataFrame,
    customers: pl.DataFrame,
    region_map: pl.DataFrame,
    nodes: pl.DataFrame,
    node_regions: pl.DataFrame,
) -> pl.DataFrame:
    """`node_customers` with customer_class, island and region.

    A class or island that a reference file states comes first. Otherwise the class is generation or load, by
    direction, and the island is the one that the market's cases show.
    """
    stated_classes = customers.drop_nulls("customer_class").unique("customer", keep="first")
    class_by_direction = pl.col("direction").replace({"upstream": "generation", "downstream": "load"})
    return (
        node_customers.join(stated_classes.select("customer", "customer_class"), on="customer", how="left")
        .join(region_map.select("node", stated_island="island"), on="node", how="left")
        .join(_usual_islands(nodes), on="node", how="left")
        .join(_main_regions(node_regions), on="node", how="left")
        .with_columns(
            customer_class=pl.coalesce("customer_class", class_by_direction),
            island=pl.coalesce("stated_island", "island"),
        )
    )
