"""Rentals: a customer's share of those received, a branch's own, or the FTR account's."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.assets.simple_method.period_regions import branch_regions_with_month
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals
from tpm_pipeline.contracts.simple_method import CustomerAllocations
from tpm_pipeline.methods.rentals import customer_shares
from tpm_pipeline.methods.sums import totals

from ..terminal import money, say, table
from .subject import Subject

_ACCOUNT = "FTR"
_MOST_ROWS = 5
_POOLS = {"hvdc": "HVDC link, by HAMI in kW", "interconnection": "Interconnection, by charge"}


class _Earning(NamedTuple):
    """A connection asset or a pool, and the customer's share of it."""

    name: str
    branch_rentals: float
    measure: str
    share: float


class _RegionalPool(NamedTuple):
    region: str
    scaled_rentals: float
    allocation: float


def names(subject: Subject) -> set[str]:
    return {"rentals"} if subject.state.files(tables.BranchRentals, subject.period) else set()


def _receivers(subject: Subject) -> set[str]:
    by_booklet = subject.read(tables.RentalAllocations)
    by_region = subject.read(tables.RegionalRentalAllocations)
    return set(by_booklet["customer"]) | set(by_region["customer"])


def customers(subject: Subject) -> set[str]:
    """A branch, or the FTR account, can stand in a customer's place."""
    if subject.name != "rentals":
        return set()
    return {_ACCOUNT, *subject.read(tables.BranchRentals)["branch"], *_receivers(subject)}


def _money_total(amounts: pl.Series) -> str:
    return money(float(amounts.sum()))


# A branch


def _priced_flows_of_branch(subject: Subject) -> pl.DataFrame:
    """The branch's traced intervals, with the prices at its sending and receiving ends."""
    flows = subject.state.scan(BranchFlows, subject.period).filter(branch=subject.customer)
    traced = subject.state.scan(Intervals, subject.period).filter(status="traced")
    buses = subject.state.scan(Buses, subject.period)
    forward = pl.col("flow_mw") >= 0
    bus_of_price = {
        "sending_price": pl.when(forward).then("from_bus").otherwise("to_bus"),
        "receiving_price": pl.when(forward).then("to_bus").otherwise("from_bus"),
    }
    rows = flows.join(traced, on="interval_start")
    for column, bus in bus_of_price.items():
        prices = buses.select("interval_start", "bus", pl.col("price").alias(column))
        rows = rows.with_columns(bus=bus).join(prices, on=["interval_start", "bus"])
    return rows.collect()


def _explain_branch(subject: Subject, stored: pl.DataFrame) -> None:
    say(f"\nThe rental of {subject.customer}, {subject.period}", "bold")
    sent_mwh = pl.col("hours") * pl.col("flow_mw").abs()
    lost_mwh = pl.col("hours") * (pl.col("loss_mw") + pl.col("fixed_loss_mw"))
    sums = totals(
        _priced_flows_of_branch(subject),
        ["month"],
        sent_mwh=sent_mwh,
        lost_mwh=lost_mwh,
        value_arriving=(sent_mwh - lost_mwh) * pl.col("receiving_price"),
        value_sent=sent_mwh * pl.col("sending_price"),
    )
    months = sums.join(stored, on="month").sort("month")
    months = months.with_columns(rental=pl.col("value_arriving") - pl.col("value_sent"))
    figures = ["sent_mwh", "lost_mwh", "value_arriving", "value_sent", "rental", "constraint_rental"]
    table(
        ["Month", "MWh sent", "MWh lost", "Value arriving", "Value sent", "Rental", "From constraints"],
        [[row["month"]] + [money(row[name]) for name in figures] for row in months.to_dicts()],
    )
    say(f"\nBranch rental: {_money_total(stored['rental'])}", "bold")


# The FTR account


def _show_largest_earners(detail: pl.DataFrame) -> None:
    earners = totals(detail, ["name"], "assigned_mwh", "rental").sort(pl.col("rental").abs(), descending=True)
    largest, rest = earners[:_MOST_ROWS], earners[_MOST_ROWS:]
    lines = [[name, money(mwh), money(rental)] for name, mwh, rental in largest.rows()]
    if rest.height:
        lines.append([f"{rest.height} more", "", _money_total(rest["rental"])])
    if lines:
        table(["Branch or constraint", "Assigned MWh", "Rental"], lines)


def _explain_account(subject: Subject) -> None:
    say(f"\nThe rentals due to the FTR account, {subject.period}", "bold")
    stored, detail = subject.read(tables.FtrRentals), subject.read(tables.FtrRentalDetail)
    for component in tables.COMPONENTS:
        months = stored.filter(component=component)
        coverage = f"worked out for {months.height} of {stored['month'].n_unique()} months"
        say(f"\n{component}, {coverage}: {_money_total(months['rental'])}", "bold")
        _show_largest_earners(detail.filter(component=component))
    say(f"\nFTR rentals: {_money_total(stored['rental'])}", "bold")


# A customer


def _connection_assets(subject: Subject) -> pl.DataFrame:
    return subject.state.references.read(tables.ConnectionAssets).rows


def _allocators(subject: Subject, month: str) -> pl.DataFrame:
    listed = subject.state.references.read(tables.RentalAllocators).rows
    return customer_shares.allocators_in_force(listed, month)


def _earnings(subject: Subject, guides: pl.DataFrame, month: str) -> list[_Earning]:
    """Each of the customer's connection assets, and each pool that it has a share of."""
    connection = _connection_assets(subject)
    allocators = _allocators(subject, month)
    guides = customer_shares.portions(guides, connection)
    shares = customer_shares.connection_shares(connection).filter(customer=subject.customer)
    assets = shares.join(guides, on="branch").sort("branch").select("branch", "rental", "share")
    earnings = [
        _Earning(f"Connection asset {branch}", rental, "", share) for branch, rental, share in assets.rows()
    ]
    for portion, measure in customer_shares.MEASURES.items():
        of_customer = float(allocators.filter(customer=subject.customer)[measure].sum())
        of_everyone = float(allocators[measure].sum())
        if of_customer:
            pool = float(guides.filter(portion=portion)["rental"].sum())
            basis = f"{of_customer:,.0f} of {of_everyone:,.0f}"
            earnings.append(_Earning(_POOLS[portion], pool, basis, of_customer / of_everyone))
    return earnings


def _show_earnings(earnings: list[_Earning], scaler: float) -> None:
    lines = []
    for name, branch_rentals, measure, share in earnings:
        scaled = branch_rentals * scaler
        lines.append(
            [name, money(branch_rentals), money(scaled), measure, f"{share:.6%}", money(scaled * share)]
        )
    if lines:
        table(["Earned on", "Branch rentals", "Scaled", "Its measure", "Share", "Amount"], lines)


def _regional_pools(
    subject: Subject, guides: pl.DataFrame, month: str, period_name: str, scaler: float
) -> list[_RegionalPool]:
    """The interconnection rentals of each region in which the customer has an allocation, and of no region."""
    state = subject.state
    allocations = state.read(CustomerAllocations).filter(measurement_period=period_name)
    branch_regions = branch_regions_with_month(state, period_name, month)
    period_months = state.settings.period(period_name).months
    parts = customer_shares.regional_parts(branch_regions, period_months, month, allocations)
    guides = customer_shares.portions(guides, _connection_assets(subject))
    earning = guides.filter(pl.col("rental") != 0, portion="interconnection")

    scaled_rentals = pl.col("rental") * pl.col("part") * scaler
    by_region = totals(earning.join(parts, on="branch"), ["region"], scaled_rentals=scaled_rentals)
    of_customer = allocations.filter(customer=subject.customer).rename({"investment_region": "region"})
    rows = by_region.join(of_customer, on="region").sort("region").select(_RegionalPool._fields)
    pools = [_RegionalPool(*row) for row in rows.rows()]

    in_no_region = earning.join(parts, on="branch", how="anti")
    if in_no_region.height:
        shares = customer_shares.pool_shares(_allocators(subject, month), "interconnection")
        share = float(shares.filter(customer=subject.customer)["share"].sum())
        pools.append(
            _RegionalPool("No region, so by charge", float(in_no_region["rental"].sum()) * scaler, share)
        )
    return pools


def _explain_by_region(subject: Subject, guides: pl.DataFrame, month: str, scaler: float) -> None:
    stored = subject.state.read(tables.RegionalRentalAllocations).filter(month=month)
    if not stored.height:
        return
    period_name = stored["measurement_period"][0]
    if period_name not in subject.state.settings.periods:
        return
    say(
        f"If interconnection rentals follow {period_name}'s allocations (our outline of the rule since 2023):"
    )
    lines = [
        [region, money(scaled_rentals), f"{allocation:.6%}", money(scaled_rentals * allocation)]
        for region, scaled_rentals, allocation in _regional_pools(subject, guides, month, period_name, scaler)
    ]
    if lines:
        table(["Region", "Scaled rentals", "Allocation", "Amount"], lines)
    amounts = stored.filter(customer=subject.customer)["amount"]
    say(f"With its connection and HVDC rentals, it would get: {_money_total(amounts)}")


def _explain_month(subject: Subject, month: str, allocations: pl.DataFrame, guides: pl.DataFrame) -> None:
    received, branch_rentals = _money_total(allocations["amount"]), _money_total(guides["rental"])
    scaler = allocations["scaler"][0]
    say(f"\nIn {month}", "bold")
    say(f"Scaler = received {received} ÷ branch rentals {branch_rentals} = {scaler:.6f}")
    _show_earnings(_earnings(subject, guides, month), scaler)
    say(f"Allocated: {_money_total(allocations.filter(customer=subject.customer)['amount'])}")
    _explain_by_region(subject, guides, month, scaler)


def _explain_customer(subject: Subject) -> None:
    say(f"\n{subject.customer}'s share of the rentals received, {subject.period}", "bold")
    allocations, guides = subject.read(tables.RentalAllocations), subject.read(tables.BranchRentals)
    if not allocations.height:
        say("Nothing is allocated: reference/rentals_received.csv has none of the period's months.")
        return
    say("By section 3.1 of the 2008 rentals booklet. Odd cents go to the largest remainders.")
    for month in allocations["month"].unique().sort():
        _explain_month(subject, month, allocations.filter(month=month), guides.filter(month=month))
    amounts = allocations.filter(customer=subject.customer)["amount"]
    say(f"\nRentals allocated: {_money_total(amounts)}", "bold")


def explain(subject: Subject) -> None:
    """A customer that receives rentals comes before a branch, or the FTR account, of the same name."""
    if subject.customer in _receivers(subject):
        _explain_customer(subject)
    elif (branch := subject.read(tables.BranchRentals, branch=subject.customer)).height:
        _explain_branch(subject, branch)
    elif subject.customer == _ACCOUNT:
        _explain_account(subject)
    else:
        _explain_customer(subject)
