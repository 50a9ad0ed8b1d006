"""A deeper connection charge, from mean MW to dollars."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.contracts import tracing
from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.sums import totals

from ..terminal import money
from .layout import Digits, say, table, with_total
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
# A flow share below this adds under a millionth of a millionth of a point to an HHI.
_LEAST_SHARE = 1e-8
_USUAL_BAND = 1000


def names(subject: Subject) -> set[str]:
    return {*subject.read(tracing.AssetHhi)["asset"], *subject.read(tracing.AssetRecovery)["asset"]}


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tracing.NodeCustomers)["customer"])


def _show_shares(shares: pl.DataFrame, customer: str, digits: Digits) -> None:
    """Every customer that the HHI can feel, with the rest on one line."""
    ranked = shares.sort("mw", "customer", descending=[True, False])
    is_shown = (pl.col("flow_share") >= _LEAST_SHARE) | (pl.col("customer") == customer)
    rows = ranked.filter(is_shown).select("customer", "mw", "flow_share").rows()
    others = ranked.filter(~is_shown)
    if others.height:
        rows.append((counted(others.height, "other"), others["mw"].sum(), others["flow_share"].sum()))
    users, mws, flow_shares = zip(*rows, strict=True)
    table(
        {"Customer": [*users, "Total"]},
        {
            "Mean MW": digits.column(with_total(mws), 4),
            "Share": digits.percents(with_total(flow_shares), 2),
        },
    )


def _show_factor(hhi: float, factor: float, thresholds: Thresholds, digits: Digits) -> None:
    index, lower, upper = (digits.of(value) for value in (hhi, thresholds.hhi_lower, thresholds.hhi_upper))
    say(f"HHI = 10,000 × the sum of the squared shares = {index}.")
    slope = f"({index} − {lower}) ÷ ({upper} − {lower}) = " if 0 < factor < 1 else ""
    say(f"The factor is 0 up to {lower} and 1 from {upper}, so {slope}{digits.of(factor)}.")


def _owners_in_words(owners: pl.DataFrame) -> str:
    if owners.height == 1:
        return owners["customer"][0]
    shares = owners.sort("customer").select("customer", "share").iter_rows()
    return ", ".join(f"{customer} {share:.1%}" for customer, share in shares)


def _show_connected(connected: pl.DataFrame, owners: pl.DataFrame, role: Role, digits: Digits) -> None:
    """Whoever's they are, since their peaks are what the revenue is divided by."""
    nodes = connected.sort("peak_mw", "node", descending=[True, False])
    if nodes.is_empty():
        return
    table(
        {
            "Connected node": [*nodes["node"], "Total"],
            "Customer": [*(_owners_in_words(owners.filter(node=node)) for node in nodes["node"]), ""],
        },
        {
            "Mean MW": [*Digits().column(nodes["mw"], 4), ""],
            "Usage ratio": [*(f"{ratio:.2%}" for ratio in nodes["usage_ratio"]), ""],
            role.peak: digits.column(with_total(nodes["peak_mw"]), 3),
        },
    )


def _show_unconnected(unconnected: pl.DataFrame, own_nodes: list[str], role: Role, threshold: str) -> None:
    is_own, digits = pl.col("node").is_in(own_nodes), Digits()
    own = unconnected.filter(is_own).sort("mw", "node", descending=[True, False])
    for node, mw, peak_mw, ratio in own.select("node", "mw", "peak_mw", "usage_ratio").iter_rows():
        if peak_mw:
            working = f"{digits.of(mw)} ÷ {digits.of(peak_mw)} = {digits.percent(ratio, 2)}"
            say(f"  {node}: {working}, not charged: under {threshold}")
        else:
            say(f"  {node}: {digits.of(mw)} MW, not charged: no {role.peak}")
    if (others := unconnected.filter(~is_own)).height:
        highest = digits.percent(others.select(pl.col("usage_ratio").max()).item() or 0, 2)
        nodes = counted(others.height, "node")
        say(f"  Not connected: {nodes} of other customers, whose highest usage ratio is {highest}.")


def _show_usage(
    node_usage: pl.DataFrame,
    owners: pl.DataFrame,
    customer: str,
    role: Role,
    threshold: float,
    digits: Digits,
) -> None:
    """For one side of the asset."""
    least = Digits().percent(threshold, 1)
    say(f"A node is connected if its usage ratio, mean MW ÷ {role.peak}, is at least {least}.")
    _show_connected(node_usage.filter("connected"), owners, role, digits)
    own_nodes = owners.filter(customer=customer)["node"].to_list()
    _show_unconnected(node_usage.filter(~pl.col("connected")), own_nodes, role, least)


def _show_charges(charges: pl.DataFrame, connected: pl.DataFrame, revenue: float, digits: Digits) -> None:
    total_peak = digits.of(charges["total_peak_mw"][0], 3)
    sides = totals(connected, ["direction"], "peak_mw").reverse().iter_rows()
    terms = " + ".join(f"{_ROLES[direction].peak} {digits.of(mw, 3)}" for direction, mw in sides)
    say(f"\nThe peaks of the {counted(connected.height, 'connected node')} sum to {total_peak} MW: {terms}.")
    say("Charge = revenue × peak ÷ that sum × factor × the customer's share of the node:")
    for row in charges.iter_rows(named=True):
        peak, factor, share = digits.of(row["peak_mw"], 3), digits.of(row["factor"]), digits.of(row["share"])
        working = f"{digits.of(revenue, 2)} × {peak} ÷ {total_peak} × {factor} × {share}"
        say(f"  {row['node']}: {working} = {money(row['charge'])}")


def explain(subject: Subject) -> None:
    asset, customer = subject.name, subject.customer
    flows = subject.read(tracing.MeanFlowAllocations, asset=asset)
    indices = subject.read(tracing.AssetHhi, asset=asset).sort("direction", descending=True)
    owners = subject.read(tracing.NodeCustomers)
    settings = subject.settings("asset_hhi", "deeper_connection")
    thresholds = Thresholds(settings["hhi_lower"], settings["hhi_upper"], settings["usage_threshold"])
    shares = deeper_charges.flow_shares(flows, owners)
    node_usage = deeper_charges.usage(flows, subject.read(tracing.NodePeaks), indices, thresholds.usage)
    sides_used = set(shares.filter(customer=customer)["direction"])
    recovery = subject.read(tracing.AssetRecovery, asset=asset)
    charges = subject.read(tracing.DeeperConnectionCharges, asset=asset, customer=customer)
    revenue = float(recovery["annual_revenue"].sum())
    digits = Digits(revenue)
    # The narrower the band between the thresholds, the more each digit of an HHI is worth.
    hhi_digits = Digits(revenue * _USUAL_BAND / (thresholds.hhi_upper - thresholds.hhi_lower or _USUAL_BAND))

    say(f"\n{customer}'s deeper connection charge for {asset}, {subject.period}", "bold")
    if not indices.height:
        say(f"Not charged: no flow on {asset} was traced in this period, so it has no HHI.")
    elif not sides_used:
        say(f"Not charged: no flow on {asset} was traced to or from its nodes.")
    for direction, hhi, factor in indices.select("direction", "hhi", "factor").iter_rows():
        role, is_used = _ROLES[direction], direction in sides_used
        # The other side matters only to a charge, in whose denominator its peaks may count.
        if not (is_used or charges.height):
            continue
        title = f"As a {role.name}" if is_used else f"The {role.name}s on the other side"
        say(f"\n{title} ({direction})", "bold")
        _show_shares(shares.filter(direction=direction), customer, hhi_digits)
        _show_factor(hhi, factor, thresholds, hhi_digits)
        if factor:
            usage_of_side, owners_of_side = (
                rows.filter(direction=direction) for rows in (node_usage, owners)
            )
            _show_usage(usage_of_side, owners_of_side, customer, role, thresholds.usage, digits)
        elif is_used:
            say(f"Not charged as a {role.name}: the HHI is not above the lower threshold.")
        else:
            say("So their peaks do not count.")
    if not recovery.height:
        say(f"\nNot charged: {asset} has no annual revenue in reference/grid_assets.csv.")
    if charges.height:
        _show_charges(charges, node_usage.filter("connected"), revenue, digits)
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")
