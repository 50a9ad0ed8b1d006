"""Load that a case could not serve, taken out of its nodes' loads so that every source counts it alike.

SPD reports a node's load after its shortfall, but before a deficit at its bus. vSPD reports it before both.
"""

import polars as pl

from tpm_pipeline.contracts.errors import some

_BUS = ["case", "bus"]


def _within(wanted_mw: pl.Expr, available_mw: pl.Expr) -> pl.Expr:
    """The nodes' MW, scaled down alike where together they exceed what their bus has."""
    total = wanted_mw.sum().over(_BUS)
    return pl.when(total > available_mw).then(wanted_mw * available_mw / total).otherwise(wanted_mw)


def _unserved(nodes: pl.DataFrame, short_buses: pl.DataFrame) -> pl.DataFrame:
    """A bus's deficit falls first on the nodes that report one, and then on its loads in proportion."""
    load, deficit, reported = pl.col("load_mw"), pl.col("bus_deficit_mw"), pl.col("reported_mw")
    node_deficit = pl.col("deficit_mw").fill_null(0) if "deficit_mw" in nodes.columns else pl.lit(0.0)
    loads = nodes.with_row_index().join(short_buses, on=_BUS, maintain_order="left").filter(load > 0)
    loads = loads.with_columns(reported_mw=node_deficit).with_columns(reported.clip(0, load))
    loads = loads.with_columns(reported_mw=_within(reported, deficit))
    loads = loads.with_columns(left_mw=(deficit - reported.sum().over(_BUS)).clip(0))
    unserved_mw = reported + _within(load - reported, pl.col("left_mw"))
    return loads.select("index", *_BUS, "node", "load_mw", unserved_mw=unserved_mw)


def served(nodes: pl.DataFrame, buses: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The nodes with only the load that was served, the buses with what deficit is left, and a note."""
    short_buses = buses.filter(pl.col("deficit_mw") > 0).select(*_BUS, bus_deficit_mw="deficit_mw")
    if short_buses.is_empty():
        return nodes, buses, []
    unserved = _unserved(nodes, short_buses).filter(pl.col("unserved_mw") > 0)
    if unserved.is_empty():
        return nodes, buses, []
    served_mw = (unserved["load_mw"] - unserved["unserved_mw"]).round(9)
    nodes = nodes.with_columns(nodes["load_mw"].clone().scatter(unserved["index"], served_mw))
    by_bus = unserved.group_by(_BUS).agg(pl.col("unserved_mw").sum())
    left_mw = (pl.col("deficit_mw") - pl.col("unserved_mw")).round(9)
    buses = buses.join(by_bus, on=_BUS, how="left", maintain_order="left")
    buses = buses.with_columns(deficit_mw=pl.coalesce(left_mw, "deficit_mw")).drop("unserved_mw")
    names = some(sorted(set(unserved["node"])))
    return nodes, buses, [f"Load that a case could not serve is not counted, at {names}."]
