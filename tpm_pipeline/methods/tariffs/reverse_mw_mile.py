"""Generators' tariffs by the reverse MW-mile method (ESB National Grid 2002, section 4 and Appendix 2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.shift_factors import against, by_bus, load_flows
from tpm_pipeline.methods.sums import total, totals

EMBEDDED_MW = 10
_NO_FLOW_MW = 1e-4  # less than this is the load flow's rounding, and has no direction


class GeneratorUse(NamedTuple):
    """How generators use the circuits, in one interval or on average."""

    flows: pl.DataFrame
    """For each node and branch: the generator's mw on the circuit, and its cost as locational_per_kw."""
    dispatch: pl.DataFrame
    """For each node: dispatch_mw."""


class _UnitFlows(NamedTuple):
    """An entry, or a column, for each generator that gets a tariff."""

    node_numbers: np.ndarray
    dispatch_mw: np.ndarray
    flow_per_mw: np.ndarray
    """A row for each branch."""


def _unit_flows(net: Network, listed: pl.Series) -> _UnitFlows:
    """Step 1: the flows caused by one MW of each generator's, with every load taking its part in proportion."""
    interval = next(load_flows(net, link_by_flow=True))
    island = interval.load_flow.island
    generation = by_bus(net, interval, net.arrays.injection)
    load = by_bus(net, interval, net.arrays.offtake).sum(axis=1)
    bus_shares = by_bus(net, interval, net.nodes["bus_share"].to_numpy())
    dispatch_mw = generation.sum(axis=0)

    is_running = dispatch_mw > 0
    is_listed = net.node_names.is_in(listed.implode()).to_numpy()
    bus_reaches_load = np.bincount(island, load)[island] > 0
    is_connected = bus_shares[bus_reaches_load].any(axis=0)
    generators = np.flatnonzero(is_running | (is_listed & is_connected))

    # A running generator's MW is spread over its buses as its output is, and an idle one's by its bus shares.
    one_mw = np.where(is_running, generation / np.where(is_running, dispatch_mw, 1), bus_shares)[
        :, generators
    ]
    flow_per_mw = interval.load_flow.flows(against(one_mw, load, island))
    return _UnitFlows(generators, dispatch_mw[generators], flow_per_mw)


def _along_dominant_flow(unit: _UnitFlows) -> np.ndarray:
    """Each flow per MW, positive where it adds to the circuit's total flow and negative where it offsets it.

    A circuit that carries nothing, such as an idle generator's spur, has no dominant direction. An idle generator's
    flow would become the dominant one, and so counts in full. A running generator's counts as 0.
    """
    total_flow = (unit.flow_per_mw @ unit.dispatch_mw)[:, None]
    on_unused_circuit = np.where(unit.dispatch_mw == 0, np.abs(unit.flow_per_mw), 0)
    return np.where(
        np.abs(total_flow) > _NO_FLOW_MW, np.sign(total_flow) * unit.flow_per_mw, on_unused_circuit
    )


def circuit_flows(net: Network, assets: pl.DataFrame, listed: pl.Series) -> GeneratorUse:
    """Steps 1 to 3 for one interval: each generator's flow on each circuit with its cost, and its dispatch.

    `listed` generators get a tariff even when they are not running, if they are connected. Each of `assets` must
    have a capacity.
    """
    unit = _unit_flows(net, listed)
    branches = net.branches.cast(AS_TEXT).with_row_index()
    circuits = branches.join(assets, left_on="branch", right_on="asset", maintain_order="left")
    rows = circuits["index"].to_numpy()
    cost_per_mw = (circuits["annual_revenue"] / circuits["capacity_mw"]).to_numpy()  # step 2
    locational_per_mw = cost_per_mw[:, None] * _along_dominant_flow(unit)[rows]  # step 3
    flows = {
        "node": net.node_names.gather(np.tile(unit.node_numbers, len(rows))),
        "branch": circuits["branch"].gather(np.repeat(np.arange(len(rows)), len(unit.node_numbers))),
        "mw": (unit.flow_per_mw[rows] * unit.dispatch_mw).ravel(),
        "locational_per_kw": locational_per_mw.ravel() / 1000,
    }
    dispatch = {"node": net.node_names.gather(unit.node_numbers), "dispatch_mw": unit.dispatch_mw}
    return GeneratorUse(pl.DataFrame(flows), pl.DataFrame(dispatch))


def mean_use(uses: Sequence[GeneratorUse]) -> GeneratorUse:
    """Several intervals as one, with each generator's highest dispatch.

    Flows are averaged over all the intervals, and a generator's costs over those in which it gets a tariff.
    """
    dispatches = pl.concat(use.dispatch for use in uses)
    dispatch = dispatches.group_by("node").agg(pl.max("dispatch_mw"), intervals=pl.len())
    flows = totals(
        pl.concat(use.flows for use in uses).join(dispatch, on="node"),
        ["node", "branch"],
        mw=pl.col("mw") / len(uses),
        locational_per_kw=pl.col("locational_per_kw") / pl.col("intervals"),
    )
    return GeneratorUse(flows, dispatch)


def without_negligible(flows: pl.DataFrame) -> pl.DataFrame:
    """Leaves out the pairs of generator and circuit whose flow and cost are only the load flow's rounding."""
    return flows.filter((pl.col("mw").abs() > 1e-9) | (pl.col("locational_per_kw").abs() > 1e-12))


# A generator's `rule` says why it pays nothing, and is blank for one that pays.
_PAYS = pl.col("rule").is_null()
_CAPACITY_KW = pl.col("capacity_mw") * 1000
_LOCATIONAL = pl.col("locational_per_kw")


def _exempt_small_embedded(plant: pl.DataFrame) -> pl.DataFrame:
    """Section 4.2: a small generator on a distribution network pays nothing."""
    exempt = pl.col("embedded").fill_null(False) & (pl.col("capacity_mw") < EMBEDDED_MW)
    return plant.with_columns(rule=pl.when(exempt).then(pl.lit(f"embedded and under {EMBEDDED_MW} MW")))


def _below_floor(stamp: float) -> pl.Expr:
    """Sections 4.3 and 4.4: the tariff of wind and emergency plant may not be negative."""
    return _PAYS & pl.col("type").is_in(["wind", "emergency"]) & (_LOCATIONAL + stamp < 0)


def _postage_stamp(plant: pl.DataFrame, revenue: float) -> float:
    """The rate for each kW of paying plant that recovers what the locational charges leave of the revenue."""
    payers = plant.filter(_PAYS)
    capacity_kw = payers.select(total(_CAPACITY_KW)).item()
    if not capacity_kw:
        raise TpmError(
            "No generator is left to pay the reverse MW-mile tariff. Check reference/generators.csv."
        )
    locational_revenue = payers.select(total(_LOCATIONAL * _CAPACITY_KW)).item()
    return (revenue - locational_revenue) / capacity_kw


def tariffs(
    flows: pl.DataFrame, dispatch: pl.DataFrame, generators: pl.DataFrame, revenue: float
) -> pl.DataFrame:
    """Each generator's locational rate, the postage stamp and its payment. The payments sum to the revenue."""
    plant = (
        dispatch.join(totals(flows, ["node"], "locational_per_kw"), on="node")
        .join(generators, on="node", how="left")
        .with_columns(capacity_mw=pl.coalesce("capacity_mw", "dispatch_mw"))
    )
    plant = _exempt_small_embedded(plant)
    stamp = _postage_stamp(plant, revenue)
    # Plant at its floor is no longer paid, which lowers the stamp and may bring other plant to its floor.
    while plant.filter(_below_floor(stamp)).height:
        floor = pl.format("the floor for {} plant", "type")
        plant = plant.with_columns(rule=pl.when(_below_floor(stamp)).then(floor).otherwise("rule"))
        stamp = _postage_stamp(plant, revenue)
    payment = pl.when(_PAYS).then((_LOCATIONAL + stamp) * _CAPACITY_KW).otherwise(0.0)
    return plant.with_columns(postage_stamp_per_kw=stamp, payment=payment)
