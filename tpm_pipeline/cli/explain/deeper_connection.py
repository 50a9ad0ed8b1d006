"""A deeper connection charge, from mean MW to dollars."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import tracing
from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.methods.deeper_connection import deeper_charges

from ..terminal import money, say, table
from .subject import Subject


class Role(NamedTuple):
    name: str
    peak: str


class Thresholds(NamedTuple):
    """As they were when the stored results were made, which tpm.toml may no longer say."""

    hhi_lower: float
    hhi_upper: float
    usage: float


_ROLES = {"upstream": Role("generator", "AMI"), "downstream": Role("load", "AMD")}
_MOST_USERS = 8


def names(subject: Subject) -> set[str]:
    return {*subject.read(tracing.AssetHhi)["asset"], *subject.read(tracing.AssetRecovery)["asset"]}


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tracing.NodeCustomers)["customer"])


def _show_shares(shares: pl.DataFrame, customer: str) -> None:
    """The largest users and this customer, with the rest on one line."""
    ranked = shares.sort("mw", descending=True).with_row_index("rank")
    is_shown = (pl.col("rank") < _MOST_USERS) | (pl.col("customer") == customer)
    rows = ranked.filter(is_shown).select("customer", "mw", "flow_share").rows()
    others = ranked.filter(~is_shown)
    if others.height:
        rows.append((counted(others.height, "other"), others["mw"].sum(), others["flow_share"].sum()))
    table(
        ["Customer", "Mean MW", "Share"], ([name, f"{mw:,.4f}", f"{share:.2%}"] for name, mw, share in rows)
    )


def _show_factor(hhi: float, factor: float, thresholds: Thresholds) -> None:
    say(f"HHI = 10,000 × the sum of the squared shares = {hhi:,.1f}.")
    say(
        f"The factor is 0 up to {thresholds.hhi_lower:,g} and 1 from {thresholds.hhi_upper:,g}, so {factor:.6g}."
    )


def _show_usage(node_usage: pl.DataFrame, role: Role, thresholds: Thresholds) -> None:
    rows = []
    for node in node_usage.sort("mw", descending=True).iter_rows(named=True):
        if node["connected"]:
            outcome = "connected"
        elif node["peak_mw"]:
            outcome = f"not charged: under {thresholds.usage:.1%}"
        else:
            outcome = f"not charged: no {role.peak}"
        ratio = node["usage_ratio"] or 0
        rows.append([node["node"], f"{node['mw']:,.4f}", f"{node['peak_mw']:,.3f}", f"{ratio:.2%}", outcome])
    table(["Node", "Mean MW", role.peak, "Usage ratio", ""], rows)


def _show_charges(subject: Subject, connected_nodes: int) -> None:
    recovery = subject.read(tracing.AssetRecovery, asset=subject.name)
    charges = subject.read(tracing.DeeperConnectionCharges, asset=subject.name, customer=subject.customer)
    if not recovery.height:
        say(f"\nNot charged: {subject.name} has no annual revenue in reference/grid_assets.csv.")
    if charges.height:
        total_peak = charges["total_peak_mw"][0]
        say(f"\nThe peaks of the {counted(connected_nodes, 'connected node')} sum to {total_peak:,.3f} MW.")
        say("Charge = revenue × peak ÷ that sum × factor × the customer's share of the node:")
    for row in charges.iter_rows(named=True):
        terms = (
            f"{row['peak_mw']:,.3f} ÷ {row['total_peak_mw']:,.3f} × {row['factor']:.6g} × {row['share']:.6g}"
        )
        say(f"  {row['node']}: {money(recovery['annual_revenue'][0])} × {terms} = {money(row['charge'])}")
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")


def explain(subject: Subject) -> None:
    asset, customer = subject.name, subject.customer
    flows = subject.read(tracing.MeanFlowAllocations, asset=asset)
    indices = subject.read(tracing.AssetHhi, asset=asset)
    owners = subject.read(tracing.NodeCustomers)
    settings = subject.settings("asset_hhi", "deeper_connection")
    thresholds = Thresholds(settings["hhi_lower"], settings["hhi_upper"], settings["usage_threshold"])
    shares = deeper_charges.flow_shares(flows, owners)
    node_usage = deeper_charges.usage(flows, subject.read(tracing.NodePeaks), indices, thresholds.usage)
    customer_usage = node_usage.join(owners.filter(customer=customer), on=["node", "direction"])

    say(f"\n{customer}'s deeper connection charge for {asset}, {subject.period}", "bold")
    if not indices.height:
        say(f"Not charged: no flow on {asset} was traced in this period, so it has no HHI.")
    elif not customer_usage.height:
        say(f"Not charged: no flow on {asset} was traced to or from its nodes.")
    sides_used = indices.join(customer_usage, on="direction", how="semi")
    for direction, hhi, factor in sides_used.select("direction", "hhi", "factor").iter_rows():
        role = _ROLES[direction]
        say(f"\nAs a {role.name} ({direction})", "bold")
        _show_shares(shares.filter(direction=direction), customer)
        _show_factor(hhi, factor, thresholds)
        if factor:
            _show_usage(customer_usage.filter(direction=direction), role, thresholds)
        else:
            say(f"Not charged as a {role.name}: the HHI is not above the lower threshold.")
    _show_charges(subject, connected_nodes=node_usage.filter("connected").height)
