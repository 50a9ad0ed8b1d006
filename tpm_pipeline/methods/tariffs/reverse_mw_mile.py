"""Generators' tariffs by the reverse MW-mile method (ESB National Grid 2002, section 4 and Appendix 2)."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import against, by_bus, load_flows
from tpm_pipeline.methods.sums import total, totals

EMBEDDED_MW = 10
_NO_FLOW_MW = 1e-4  # less than this is the load flow's rounding, and has no direction


def circuit_flows(net: Network, assets: pl.DataFrame, listed: pl.Series) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Steps 1 to 3 for one interval: each generator's flow on each circuit with its cost, and its dispatch.

    A generator's flow is what goes when it does, with every load reduced in proportion. `listed` generators
    get a tariff even when they are not running, if they are connected; on a circuit that carries nothing,
    such as their own spur, their flow would be the dominant one. Each of `assets` must have a capacity.
    """
    a, at = net.arrays, next(load_flows(net, link_by_flow=True))
    generation, load = by_bus(net, at, a.injection), by_bus(net, at, a.offtake).sum(axis=1)
    dispatch, idle = generation.sum(axis=0), by_bus(net, at, net.nodes["bus_share"].to_numpy())
    connected = idle[np.bincount(at.load_flow.island, load)[at.load_flow.island] > 0].any(axis=0)
    users = np.flatnonzero((dispatch > 0) | (net.node_names.is_in(listed.implode()).to_numpy() & connected))
    one_mw = np.where(dispatch > 0, generation / np.where(dispatch > 0, dispatch, 1), idle)[:, users]
    per_mw = at.load_flow.flows(against(one_mw, load, at.load_flow.island))
    whole = (per_mw @ dispatch[users])[:, None]
    along = np.where(
        np.abs(whole) > _NO_FLOW_MW, np.sign(whole) * per_mw, np.abs(per_mw) * (dispatch[users] == 0)
    )
    circuits = (
        net.branches.cast(AS_TEXT)
        .with_row_index()
        .join(assets, left_on="branch", right_on="asset", maintain_order="left")
    )
    rows, cost = (
        circuits["index"].to_numpy(),
        (circuits["annual_revenue"] / circuits["capacity_mw"]).to_numpy(),
    )
    flows = {
        "node": net.node_names.gather(np.tile(users, len(rows))),
        "branch": circuits["branch"].gather(np.repeat(np.arange(len(rows)), len(users))),
        "mw": (per_mw[rows] * dispatch[users]).ravel(),
        "locational_per_kw": (cost[:, None] * along[rows]).ravel() / 1000,
    }
    return pl.DataFrame(flows), pl.DataFrame(
        {"node": net.node_names.gather(users), "dispatch_mw": dispatch[users]}
    )


def tariffs(
    flows: pl.DataFrame, dispatch: pl.DataFrame, generators: pl.DataFrame, revenue: float
) -> pl.DataFrame:
    """The postage stamp recovers the rest of the revenue, exactly, under the rules of sections 4.2 to 4.4."""
    rows = (
        dispatch.join(totals(flows, ["node"], "locational_per_kw"), on="node")
        .join(generators, on="node", how="left")
        .with_columns(capacity_mw=pl.coalesce("capacity_mw", "dispatch_mw"))
    )
    kw, locational = pl.col("capacity_mw") * 1000, pl.col("locational_per_kw")
    exempt = pl.col("embedded").fill_null(False) & (pl.col("capacity_mw") < EMBEDDED_MW)
    rows = rows.with_columns(rule=pl.when(exempt).then(pl.lit(f"embedded and under {EMBEDDED_MW} MW")))
    while True:  # each floor lowers the stamp, which may bring another generator to its floor
        capacity, raised = (
            rows.filter(pl.col("rule").is_null()).select(total(kw), total(locational * kw)).row(0)
        )
        if not capacity:
            raise TpmError(
                "No generator is left to pay the reverse MW-mile tariff. Check reference/generators.csv."
            )
        stamp = (revenue - raised) / capacity
        floored = (
            pl.col("rule").is_null() & pl.col("type").is_in(["wind", "emergency"]) & (locational + stamp < 0)
        )
        if not rows.filter(floored).height:
            payment = pl.when(pl.col("rule").is_null()).then((locational + stamp) * kw).otherwise(0.0)
            return rows.with_columns(postage_stamp_per_kw=stamp, payment=payment)
        rows = rows.with_columns(
            rule=pl.when(floored).then(pl.format("the floor for {} plant", "type")).otherwise("rule")
        )
