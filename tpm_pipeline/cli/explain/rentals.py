"""Rentals: a customer's share of those received, a branch's own, or the FTR account's."""

from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

import polars as pl

from tpm_pipeline.assets.simple_method.period_regions import branch_regions_with_month
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals
from tpm_pipeline.contracts.simple_method import CustomerAllocations
from tpm_pipeline.methods.rentals import connection_spells, customer_shares
from tpm_pipeline.methods.rentals.connection_spells import SPELL, Spells
from tpm_pipeline.methods.sums import totals

from ..terminal import money
from .layout import Digits, say, table, with_total
from .subject import Subject

_ACCOUNT = "FTR"
_MOST_ROWS = 5
_POOLS = {"hvdc": "HVDC link", "interconnection": "Interconnection"}
_MEASURE_NAMES = {"hvdc": "HAMI in kW", "interconnection": "interconnection charge"}
# Each of a customer's three portions is rounded to a cent.
_ODD_CENTS = 0.03
# Enough digits to show the allocators as their file has them.
_AS_GIVEN = Digits(1e8)


class _Earning(NamedTuple):
    """A connection asset or a pool, and the customer's share of it."""

    name: str
    branch_rentals: float
    share: float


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


def _money_column(amounts: Iterable[float]) -> list[str]:
    return [money(amount) for amount in with_total(amounts)]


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
    say(
        "Each interval's MWh arriving are valued at the receiving end's price, and those sent at the sending end's."
    )
    say("Rental = value arriving − value sent. `tpm query` has each interval, in branch_flows and buses.")
    headings = {
        "MWh sent": "sent_mwh",
        "MWh lost": "lost_mwh",
        "Value arriving": "value_arriving",
        "Value sent": "value_sent",
        "Rental": "rental",
        "From constraints": "constraint_rental",
    }
    table(
        {"Month": [*months["month"], "Total"]},
        {heading: _money_column(months[column]) for heading, column in headings.items()},
    )
    say(f"\nBranch rental: {_money_total(stored['rental'])}", "bold")


# The FTR account


def _show_largest_earners(detail: pl.DataFrame) -> None:
    earners = totals(detail, ["name"], "assigned_mwh", "rental").sort(pl.col("rental").abs(), descending=True)
    largest, rest = earners[:_MOST_ROWS], earners[_MOST_ROWS:]
    rows = largest.rows()
    if rest.height:
        rows.append((f"{rest.height} more", rest["assigned_mwh"].sum(), rest["rental"].sum()))
    table(
        {"Branch or constraint": [name for name, _, _ in rows]},
        {
            "Assigned MWh": [money(mwh) for _, mwh, _ in rows],
            "Rental": [money(rental) for _, _, rental in rows],
        },
    )


def _explain_account(subject: Subject) -> None:
    say(f"\nThe rentals due to the FTR account, {subject.period}", "bold")
    stored, detail = subject.read(tables.FtrRentals), subject.read(tables.FtrRentalDetail)
    say("They are the sum of four components. The table ftr_rental_detail has each earner in each month.")
    for component in tables.COMPONENTS:
        months = stored.filter(component=component)
        coverage = f"worked out for {months.height} of {stored['month'].n_unique()} months"
        say(f"\n{component}, {coverage}: {_money_total(months['rental'])}", "bold")
        _show_largest_earners(detail.filter(component=component))
    say(f"\nFTR rentals: {_money_total(stored['rental'])}", "bold")


# A customer


def _spells(subject: Subject, guides: pl.DataFrame, month: str) -> Spells:
    connection = subject.state.references.read(tables.ConnectionAssets).rows
    days = subject.read(tables.BranchRentalDays, month=month)
    return connection_spells.spells_of(month, guides, days, connection)


def _allocators(subject: Subject, month: str) -> pl.DataFrame:
    listed = subject.state.references.read(tables.RentalAllocators).rows
    return customer_shares.allocators_in_force(listed, month)


def _show_allocators(allocators: pl.DataFrame, customer: str) -> None:
    """Everyone's, for each pool that the customer has a share of."""
    for portion, measure in customer_shares.MEASURES.items():
        payers = allocators.filter(pl.col(measure) > 0).sort(measure, "customer", descending=[True, False])
        if customer in payers["customer"]:
            figures = _AS_GIVEN.column(with_total(payers[measure]))
            table({"Customer": [*payers["customer"], "Total"]}, {_MEASURE_NAMES[portion]: figures})
            own, everyones = figures[payers["customer"].to_list().index(customer)], figures[-1]
            say(f"{_POOLS[portion]}, by {_MEASURE_NAMES[portion]}: it has {own} of {everyones}.")


def _connection_earnings(subject: Subject, spells: Spells) -> list[_Earning]:
    shares = customer_shares.connection_shares(spells.connection).filter(customer=subject.customer)
    assets = shares.join(spells.guides, on=SPELL).sort(SPELL)
    earnings = []
    for branch, first, last, rental, share in assets[[*SPELL, "to_date", "rental", "share"]].rows():
        days = "" if connection_spells.is_whole_month(first, last) else f", days {first.day} to {last.day}"
        earnings.append(_Earning(f"Connection asset {branch}{days}", rental, share))
    return earnings


def _pool_earnings(name: str, guides: pl.DataFrame, measures: pl.DataFrame, customer: str) -> list[_Earning]:
    """`measures` has each customer and its `measure`. The list is empty if this one has none."""
    own = float(measures.filter(customer=customer)["measure"].sum())
    if not own:
        return []
    return [_Earning(name, float(guides["rental"].sum()), own / float(measures["measure"].sum()))]


def _measures(subject: Subject, month: str, portion: str) -> pl.DataFrame:
    return _allocators(subject, month).select("customer", measure=customer_shares.MEASURES[portion])


def _show_earnings(earnings: list[_Earning], scaler: float, stored: pl.DataFrame) -> None:
    """`stored` are the customer's rows of the month's allocations, to which the earnings should add up."""
    scaled = [earning.branch_rentals * scaler for earning in earnings]
    amounts = [amount * earning.share for amount, earning in zip(scaled, earnings, strict=True)]
    if earnings:
        table(
            {"Earned on": [*(earning.name for earning in earnings), "Total"]},
            {
                "Branch rentals": [*(money(earning.branch_rentals) for earning in earnings), ""],
                "Scaled rentals": [*map(money, scaled), ""],
                "Share": [*Digits(max(map(abs, scaled))).percents(earning.share for earning in earnings), ""],
                "Amount": _money_column(amounts),
            },
        )
    if abs(fsum(amounts) - float(stored["amount"].sum())) > _ODD_CENTS:
        say("That working is from today's inputs. The stored figure is from other inputs.")


def _regional_earnings(
    subject: Subject, guides: pl.DataFrame, month: str, period_name: str
) -> list[_Earning]:
    """The interconnection rentals of each region in which the customer has an allocation, and of no region."""
    state = subject.state
    allocations = state.read(CustomerAllocations).filter(measurement_period=period_name)
    branch_regions = branch_regions_with_month(state, period_name, month)
    period_months = state.settings.period(period_name).months
    parts = customer_shares.regional_parts(branch_regions, period_months, month, allocations)
    earning = guides.filter(pl.col("rental") != 0, portion="interconnection")

    by_region = totals(earning.join(parts, on="branch"), ["region"], rental=pl.col("rental") * pl.col("part"))
    of_customer = allocations.filter(customer=subject.customer).rename({"investment_region": "region"})
    rows = by_region.join(of_customer, on="region").sort("region").select("region", "rental", "allocation")
    earnings = [_Earning(*row) for row in rows.rows()]

    in_no_region = earning.join(parts, on="branch", how="anti")
    if in_no_region.height:
        measures = _measures(subject, month, "interconnection")
        earnings += _pool_earnings("No region, so by charge", in_no_region, measures, subject.customer)
    return earnings


def _explain_by_region(
    subject: Subject, guides: pl.DataFrame, month: str, scaler: float, other_earnings: list[_Earning]
) -> None:
    stored = subject.state.read(tables.RegionalRentalAllocations).filter(month=month)
    if not stored.height:
        return
    period_name = stored["measurement_period"][0]
    if period_name not in subject.state.settings.periods:
        return
    say(
        f"If interconnection rentals follow {period_name}'s allocations (our outline of the rule since 2023):"
    )
    own = stored.filter(customer=subject.customer)
    _show_earnings([*other_earnings, *_regional_earnings(subject, guides, month, period_name)], scaler, own)
    say(f"With its connection and HVDC rentals, it would get: {_money_total(own['amount'])}")


def _show_scaler(guides: pl.DataFrame, allocations: pl.DataFrame) -> None:
    received, branch_rentals = _money_total(allocations["amount"]), _money_total(guides["rental"])
    by_portion = totals(guides, ["portion"], "rental").iter_rows()
    terms = " + ".join(f"{portion} {money(rental)}" for portion, rental in by_portion)
    say(f"Branch rentals = {terms} = {branch_rentals}")
    scaler = allocations["scaler"][0]
    say(f"Each is scaled by received {received} ÷ branch rentals {branch_rentals}, about {scaler:.6f}.")


def _explain_month(subject: Subject, month: str, allocations: pl.DataFrame, rentals: pl.DataFrame) -> None:
    spells = _spells(subject, rentals, month)
    guides = customer_shares.portions(spells.guides, spells.connection)
    scaler, own = allocations["scaler"][0], allocations.filter(customer=subject.customer)
    connection = _connection_earnings(subject, spells)
    hvdc, interconnection = (
        _pool_earnings(
            name, guides.filter(portion=portion), _measures(subject, month, portion), subject.customer
        )
        for portion, name in _POOLS.items()
    )
    _show_scaler(guides, allocations)
    _show_earnings([*connection, *hvdc, *interconnection], scaler, own)
    say(f"Allocated: {_money_total(own['amount'])}")
    _explain_by_region(subject, guides, month, scaler, [*connection, *hvdc])


def _explain_customer(subject: Subject) -> None:
    say(f"\n{subject.customer}'s share of the rentals received, {subject.period}", "bold")
    allocations, guides = subject.read(tables.RentalAllocations), subject.read(tables.BranchRentals)
    if not allocations.height:
        say("Nothing is allocated: reference/rentals_received.csv has none of the period's months.")
        return
    say("By section 3.1 of the 2008 rentals booklet. Odd cents go to the largest remainders.")
    if unallocated := set(guides["month"]) - set(allocations["month"]):
        say(f"No receipts are allocated for {name_months(unallocated)}.")
    shown_allocators = pl.DataFrame()
    for month in allocations["month"].unique().sort():
        say(f"\nIn {month}", "bold")
        allocators = _allocators(subject, month)
        if not allocators.equals(shown_allocators):
            _show_allocators(allocators, subject.customer)
            shown_allocators = allocators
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
