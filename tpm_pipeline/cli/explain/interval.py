"""Who used an asset in one interval, traced again on demand."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from tpm_pipeline.assets.raw.grid import one_interval
from tpm_pipeline.assets.tracing.flows import measure_options
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.datasets import DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, counted, nearest
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.methods.sums import share_of
from tpm_pipeline.methods.tracing import customers, measures
from tpm_pipeline.sources import cells
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.work import Work

from .layout import Digits, say, table, with_total

_LEAST_MW = 0.0005
_SIDES = {"upstream": "Generators", "downstream": "Loads"}


def _show_side(title: str, owned: pl.DataFrame, customer: str | None) -> None:
    """Each node's MW on the asset, divided among its customers. Others' slight uses share one line."""
    digits = Digits()
    say(f"\n{title}: {digits.of(float(owned['mw'].sum()), 3)} MW", "bold")
    if owned.is_empty():
        return
    ranked = owned.sort("mw", "node", "customer", descending=[True, False, False])
    is_shown = (pl.col("mw") >= _LEAST_MW) | (pl.col("customer") == (customer or ""))
    rows = [
        (node, name if share == 1 else f"{name}, {digits.percent(share, 0)} of it", mw, part)
        for node, name, share, mw, part in ranked.filter(is_shown)[
            "node", "customer", "share", "mw", "part"
        ].rows()
    ]
    if (others := ranked.filter(~is_shown)).height:
        rows.append((counted(others.height, "other"), "", others["mw"].sum(), others["part"].sum()))
    nodes, names, mws, parts = zip(*rows, strict=True)
    table(
        {"Node": [*nodes, "Total"], "Customer": [*names, ""]},
        {"MW": digits.column(with_total(mws), 3), "Share": [f"{part:.3%}" for part in with_total(parts)]},
    )


def _show_customers_use(owned: pl.DataFrame, customer: str) -> None:
    own, digits = owned.filter(customer=customer), Digits()
    match = "" if own.height else nearest(customer, set(owned["customer"]))
    upstream, downstream = (float(own.filter(direction=direction)["mw"].sum()) for direction in _SIDES)
    say(f"\n{customer} used {digits.of(upstream + downstream, 3)} MW.{match}", "bold")
    if upstream and downstream:
        say(f"That is {digits.of(upstream, 3)} as a generator + {digits.of(downstream, 3)} as a load.")


def _instant_asked_for(when: str) -> datetime:
    try:
        instant, is_repeated = cells.instant(when)
    except ValueError as error:
        raise TpmError(f"--interval '{when}' {error}.") from None
    if is_repeated:
        raise TpmError(
            f"{when} came twice that day. Add +13:00 for the first time, or +12:00 for the second."
        )
    return instant


def _traced_interval(intervals: pl.DataFrame, asked: datetime) -> dict[str, Any]:
    """The row of the half-hour's last traced interval to have started by then, or else of its first."""
    half_hour = asked.replace(minute=asked.minute // 30 * 30, second=0)
    start = pl.col("interval_start")
    in_half_hour = intervals.filter(start.is_between(half_hour, half_hour + timedelta(minutes=30), "left"))
    traced = in_half_hour.filter(status="traced").sort("interval_start")
    if traced.is_empty():
        why = "the study has no case for it"
        if in_half_hour.height:
            why = f"it was rejected, because {in_half_hour['reason'][0]}"
        raise TpmError(f"Nothing was traced at {calendar.show(asked)}: {why}.")
    return traced.filter((start <= asked) | (start == start.min())).row(-1, named=True)


def _by_customer(state: State, month: Partition, used: pl.DataFrame) -> pl.DataFrame:
    """Each node's MW divided among its customers, with each row's `part` of its side."""
    listed, drafted = state.references.read(Customers).rows, state.read(DraftCustomers, month)
    owned = customers.owners(used, customers.listed_or_drafted(listed, drafted))
    return owned.with_columns(pl.col("mw") * pl.col("share")).with_columns(part=share_of("mw", "direction"))


def _show_flow(flow: dict[str, Any]) -> None:
    """The way that the power goes, whichever way the branch is named."""
    sender, receiver = flow["from_bus"], flow["to_bus"]
    if flow["flow_mw"] < 0:
        sender, receiver = receiver, sender
    mw = Digits().of(abs(flow["flow_mw"]), 3)
    loss, fixed_loss = (Digits().of(flow[name], 3) for name in ("loss_mw", "fixed_loss_mw"))
    besides = f", and a fixed {fixed_loss} MW" if flow["fixed_loss_mw"] else ""
    say(f"{mw} MW from bus {sender} to {receiver}, losing {loss} MW{besides}.")


def explain(state: State, asset: str, when: str, customer: str | None) -> None:
    asked = _instant_asked_for(when)
    month = Partition("month", calendar.show(asked)[:7])
    interval = _traced_interval(state.read(Intervals, month), asked)
    work = Work(state, state.step("flow_traces"), month, may_be_stale=True)
    net = one_interval(work, interval["interval_start"])
    if asset not in (known := {*net.branch_names, *net.site_names}):
        raise TpmError(f"'{asset}' was not in service at {calendar.show(asked)}.{nearest(asset, known)}")
    measure = state.settings.tracing.measure
    used = measures.at_interval(measure, net, measure_options(work, measure), [asset])
    owned = _by_customer(state, month, used.with_columns(trading_date=interval["trading_date"]))

    start = calendar.show(interval["interval_start"])
    say(f"{asset} at {start}, from case {interval['case_id']} ({interval['case_type']})", "bold")
    for flow in net.branches.filter(branch=asset).iter_rows(named=True):
        _show_flow(flow)
    say(f"The measure of use is {measure}. A share is MW ÷ the total of its side.")
    if measure == "gross_and_net":
        say(
            "Generators' MW include the losses on their way here. Loads' MW are what reaches them, after losses."
        )
    for direction, title in _SIDES.items():
        _show_side(title, owned.filter(direction=direction), customer)
    if customer:
        _show_customers_use(owned, customer)
