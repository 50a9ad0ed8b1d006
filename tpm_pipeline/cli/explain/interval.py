"""Who used an asset in one interval, traced again on demand."""

from datetime import timedelta

import polars as pl

from tpm_pipeline.assets.raw.grid import one_interval
from tpm_pipeline.assets.tracing.flows import measure_options
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.datasets import DraftCustomers
from tpm_pipeline.contracts.errors import TpmError, nearest
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.methods.sums import share_of
from tpm_pipeline.methods.tracing import customers, measures
from tpm_pipeline.sources import cells
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.work import Work

from ..terminal import say, table

_LEAST_MW = 0.0005


def explain(state: State, asset: str, when: str, customer: str | None) -> None:
    try:
        asked, repeated = cells.instant(when)
    except ValueError as error:
        raise TpmError(f"--interval '{when}' {error}.") from None
    if repeated:
        raise TpmError(
            f"{when} came twice that day. Add +13:00 for the first time, or +12:00 for the second."
        )
    month = Partition("month", calendar.show(asked)[:7])
    half_hour = asked.replace(minute=asked.minute // 30 * 30, second=0)
    start = pl.col("interval_start")
    near = state.read(Intervals, month).filter(
        start.is_between(half_hour, half_hour + timedelta(minutes=30), "left")
    )
    traced = near.filter(status="traced").sort("interval_start")
    if not traced.height:
        why = (
            f"it was rejected, because {near['reason'][0]}" if near.height else "the study has no case for it"
        )
        raise TpmError(f"Nothing was traced at {calendar.show(asked)}: {why}.")
    chosen = traced.filter((start <= asked) | (start == start.min())).tail(1)
    at = chosen.row(0, named=True)
    work = Work(state, state.step("flow_traces"), month, may_be_stale=True)
    net = one_interval(work, at["interval_start"])
    if asset not in (known := {*net.branch_names, *net.site_names}):
        raise TpmError(f"'{asset}' was not in service at {calendar.show(asked)}.{nearest(asset, known)}")
    measure = state.settings.tracing.measure
    options = measure_options(work, measure)
    used = measures.at_interval(measure, net, options, [asset]).with_columns(trading_date=at["trading_date"])
    owned = customers.owners(
        used,
        customers.listed_or_drafted(state.references.read(Customers).rows, state.read(DraftCustomers, month)),
    )
    owned = owned.with_columns(pl.col("mw") * pl.col("share")).with_columns(part=share_of("mw", "direction"))
    say(
        f"{asset} at {calendar.show(at['interval_start'])}, from case {at['case_id']} ({at['case_type']})",
        "bold",
    )
    for flow in net.branches.filter(branch=asset).iter_rows(named=True):
        say(
            f"{flow['flow_mw']:,.3f} MW from bus {flow['from_bus']} to {flow['to_bus']}, "
            f"losing {flow['loss_mw']:,.3f} MW."
        )
    for direction, title in (("upstream", "Generators"), ("downstream", "Loads")):
        rows = owned.filter(pl.col("mw") >= _LEAST_MW, direction=direction).sort("mw", descending=True)
        say(f"\n{title}: {owned.filter(direction=direction)['mw'].sum():,.3f} MW", "bold")
        lines = rows.select("node", "customer", "mw", "part").iter_rows()
        table(
            ["Node", "Customer", "MW", "Share"],
            ([node, name, f"{mw:,.3f}", f"{part:.1%}"] for node, name, mw, part in lines),
        )
    if customer:
        match = "" if customer in owned["customer"] else nearest(customer, set(owned["customer"]))
        say(f"\n{customer} used {owned.filter(customer=customer)['mw'].sum():,.3f} MW.{match}", "bold")
