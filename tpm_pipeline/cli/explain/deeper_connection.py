"""A deeper connection charge, from mean MW to dollars."""

import polars as pl

from tpm_pipeline.contracts import tracing
from tpm_pipeline.contracts.errors import counted
from tpm_pipeline.methods.deeper_connection import deeper_charges as method

from ..terminal import money, say, table
from .subject import Subject

_ROLES = {"upstream": ("generator", "AMI"), "downstream": ("load", "AMD")}
_MOST_USERS = 8


def names(subject: Subject) -> set[str]:
    return {*subject.read(tracing.AssetHhi)["asset"], *subject.read(tracing.AssetRecovery)["asset"]}


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tracing.NodeCustomers)["customer"])


def _shares(shares: pl.DataFrame, customer: str) -> None:
    ranked = shares.sort("mw", descending=True).with_row_index()
    shown = (pl.col("index") < _MOST_USERS) | (pl.col("customer") == customer)
    rows = list(ranked.filter(shown).select("customer", "mw", "flow_share").iter_rows())
    if (rest := ranked.filter(~shown)).height:
        rows.append((counted(rest.height, "other"), *rest.select("mw", "flow_share").sum().row(0)))
    table(
        ["Customer", "Mean MW", "Share"], ([name, f"{mw:,.4f}", f"{share:.2%}"] for name, mw, share in rows)
    )


def explain(subject: Subject) -> None:
    asset, customer = subject.name, subject.customer
    flows, indices = (
        subject.read(tracing.MeanFlowAllocations, asset=asset),
        subject.read(tracing.AssetHhi, asset=asset),
    )
    owners, recovery = subject.read(tracing.NodeCustomers), subject.read(tracing.AssetRecovery, asset=asset)
    charges = subject.read(tracing.DeeperConnectionCharges, asset=asset, customer=customer)
    limits = subject.settings("asset_hhi", "deeper_connection")
    used = method.usage(flows, subject.read(tracing.NodePeaks), indices, limits["usage_threshold"])
    own, shares = (
        used.join(owners.filter(customer=customer), on=["node", "direction"]),
        method.flow_shares(flows, owners),
    )
    say(f"\n{customer}'s deeper connection charge for {asset}, {subject.period}", "bold")
    if not own.height:
        say(f"Not charged: no flow on {asset} was traced to or from its nodes.")
    for side in indices.join(own, on="direction", how="semi").iter_rows(named=True):
        role, peak = _ROLES[side["direction"]]
        say(f"\nAs a {role} ({side['direction']})", "bold")
        _shares(shares.filter(direction=side["direction"]), customer)
        say(f"HHI = 10,000 × the sum of the squared shares = {side['hhi']:,.1f}.")
        say(
            f"The factor is 0 up to {limits['hhi_lower']:,g} and 1 from {limits['hhi_upper']:,g}, "
            f"so {side['factor']:.6g}."
        )
        if not side["factor"]:
            say(f"Not charged as a {role}: the HHI is not above the lower threshold.")
            continue
        rows = own.filter(direction=side["direction"]).sort("mw", descending=True)
        light = f"not charged: under {limits['usage_threshold']:.1%}"
        table(
            ["Node", "Mean MW", peak, "Usage ratio", ""],
            (
                [
                    r["node"],
                    f"{r['mw']:,.4f}",
                    f"{r['peak_mw']:,.3f}",
                    f"{r['usage_ratio'] or 0:.2%}",
                    "connected" if r["connected"] else light if r["peak_mw"] else f"not charged: no {peak}",
                ]
                for r in rows.iter_rows(named=True)
            ),
        )
    if not recovery.height:
        say(f"\nNot charged: {asset} has no annual revenue in reference/grid_assets.csv.")
    if charges.height:
        count, whole = used["connected"].sum(), charges["total_peak_mw"][0]
        say(f"\nThe peaks of the {counted(int(count), 'connected node')} sum to {whole:,.3f} MW.")
        say("Charge = revenue × peak ÷ that sum × factor × the customer's share of the node:")
    for r in charges.iter_rows(named=True):
        terms = f"{r['peak_mw']:,.3f} ÷ {r['total_peak_mw']:,.3f} × {r['factor']:.6g} × {r['share']:.6g}"
        say(f"  {r['node']}: {money(recovery['annual_revenue'][0])} × {terms} = {money(r['charge'])}")
    say(f"\nAnnual charge: {money(charges.select(pl.sum('charge')).item())}", "bold")
