"""Rentals: a customer's share of those received, a branch's own, or the FTR account's."""

import polars as pl

from tpm_pipeline.assets.simple_method.period_regions import branch_regions_with_month
from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals
from tpm_pipeline.contracts.simple_method import CustomerAllocations
from tpm_pipeline.methods.rentals import rental_shares
from tpm_pipeline.methods.sums import totals

from ..terminal import money, say, table
from .subject import Subject

_ACCOUNT, _MOST_ROWS = "FTR", 5
_POOLS = {"hvdc": "HVDC link, by HAMI in kW", "interconnection": "Interconnection, by charge"}


def names(subject: Subject) -> set[str]:
    return {"rentals"} if subject.state.files(tables.BranchRentals, subject.period) else set()


def _receivers(subject: Subject) -> set[str]:
    both = (tables.RentalAllocations, tables.RegionalRentalAllocations)
    return {name for rows in map(subject.read, both) for name in rows["customer"]}


def customers(subject: Subject) -> set[str]:
    """A branch, or the FTR account, can stand in a customer's place."""
    if subject.name != "rentals":
        return set()
    return {_ACCOUNT, *subject.read(tables.BranchRentals)["branch"], *_receivers(subject)}


def _branch(subject: Subject, stored: pl.DataFrame) -> None:
    say(f"\nThe rental of {subject.customer}, {subject.period}", "bold")
    flows, buses, intervals = (subject.state.scan(t, subject.period) for t in (BranchFlows, Buses, Intervals))
    rows = flows.filter(branch=subject.customer).join(intervals.filter(status="traced"), on="interval_start")
    for price, here, there in (("sending", "from_bus", "to_bus"), ("receiving", "to_bus", "from_bus")):
        rows = rows.with_columns(bus=pl.when(pl.col("flow_mw") >= 0).then(here).otherwise(there))
        prices = buses.select("interval_start", "bus", pl.col("price").alias(price))
        rows = rows.join(prices, on=["interval_start", "bus"])
    sent = pl.col("hours") * pl.col("flow_mw").abs()
    lost = pl.col("hours") * (pl.col("loss_mw") + pl.col("fixed_loss_mw"))
    values = {"arrived": (sent - lost) * pl.col("receiving"), "paid": sent * pl.col("sending")}
    sums = totals(rows.collect(), ["month"], sent=sent, lost=lost, **values)
    shown = (
        sums.join(stored, on="month").sort("month").with_columns(rental=pl.col("arrived") - pl.col("paid"))
    )
    table(
        ["Month", "MWh sent", "MWh lost", "Value arriving", "Value sent", "Rental", "From constraints"],
        (
            [month, *map(money, figures)]
            for month, *figures in shown["month", *sums.columns[1:], "rental", "constraint_rental"].rows()
        ),
    )
    say(f"\nBranch rental: {money(float(stored['rental'].sum()))}", "bold")


def _account(subject: Subject) -> None:
    say(f"\nThe rentals due to the FTR account, {subject.period}", "bold")
    stored, detail = subject.read(tables.FtrRentals), subject.read(tables.FtrRentalDetail)
    for component in tables.COMPONENTS:
        months, own = stored.filter(component=component), detail.filter(component=component)
        worked = f"worked out for {months.height} of {stored['month'].n_unique()} months"
        say(f"\n{component}, {worked}: {money(float(months['rental'].sum()))}", "bold")
        own = totals(own, ["name"], "assigned_mwh", "rental").sort(pl.col("rental").abs(), descending=True)
        lines = [[name, money(mwh), money(earned)] for name, mwh, earned in own[:_MOST_ROWS].rows()]
        if (rest := own[_MOST_ROWS:]).height:
            lines.append([f"{rest.height} more", "", money(float(rest["rental"].sum()))])
        if lines:
            table(["Branch or constraint", "Assigned MWh", "Rental"], lines)
    say(f"\nFTR rentals: {money(float(stored['rental'].sum()))}", "bold")


def _by_region(subject: Subject, guides: pl.DataFrame, month: str, scaler: float) -> None:
    state, at_month = subject.state, pl.col("month") == month
    stored = state.read(tables.RegionalRentalAllocations).filter(at_month)
    if not stored.height or (name := stored["measurement_period"][0]) not in state.settings.periods:
        return
    say(f"If interconnection rentals follow {name}'s allocations (our outline of the rule since 2023):")
    period, connection = state.settings.period(name), state.references.read(tables.ConnectionAssets).rows
    allocations = state.read(CustomerAllocations).filter(measurement_period=name)
    places = branch_regions_with_month(state, name, month)
    parts = rental_shares.regional_parts(places, period.months, month, allocations)
    guides = rental_shares.portions(guides, connection).filter(
        pl.col("rental") != 0, portion="interconnection"
    )
    pools = totals(
        guides.join(parts, on="branch"), ["region"], pool=pl.col("rental") * pl.col("part") * scaler
    )
    own = allocations.filter(customer=subject.customer).rename({"investment_region": "region"})
    lines = pools.join(own, on="region").sort("region")["region", "pool", "allocation"].rows()
    if (unplaced := guides.join(parts, on="branch", how="anti")).height:
        allocators = rental_shares.allocators_in_force(
            state.references.read(tables.RentalAllocators).rows, month
        )
        share = rental_shares.pool_shares(allocators, "interconnection").filter(customer=subject.customer)[
            "share"
        ]
        lines.append(("No region, so by charge", float(unplaced["rental"].sum()) * scaler, share.sum()))
    if lines:
        rows = ([region, money(pool), f"{part:.6%}", money(pool * part)] for region, pool, part in lines)
        table(["Region", "Scaled rentals", "Allocation", "Amount"], rows)
    amount = float(stored.filter(customer=subject.customer)["amount"].sum())
    say(f"With its connection and HVDC rentals, it would get: {money(amount)}")


def _working(subject: Subject, guides: pl.DataFrame, month: str, scaler: float) -> list[list[str]]:
    """A row for each of the customer's connection assets, and for each pool that it has a share of."""
    connection = subject.state.references.read(tables.ConnectionAssets).rows
    listed = subject.state.references.read(tables.RentalAllocators).rows
    allocators, guides = (
        rental_shares.allocators_in_force(listed, month),
        rental_shares.portions(guides, connection),
    )
    own = (
        rental_shares.connection_shares(connection)
        .filter(customer=subject.customer)
        .join(guides, on="branch")
    )
    parts = [
        (f"Connection asset {r['branch']}", r["rental"], "", r["share"])
        for r in own.sort("branch").to_dicts()
    ]
    for portion, measure in rental_shares.MEASURES.items():
        mine, whole = (
            float(r[measure].sum()) for r in (allocators.filter(customer=subject.customer), allocators)
        )
        if mine:
            pool = float(guides.filter(portion=portion)["rental"].sum())
            parts.append((_POOLS[portion], pool, f"{mine:,.0f} of {whole:,.0f}", mine / whole))
    return [
        [name, money(guide), money(guide * scaler), basis, f"{share:.6%}", money(guide * scaler * share)]
        for name, guide, basis, share in parts
    ]


def _share(subject: Subject) -> None:
    say(f"\n{subject.customer}'s share of the rentals received, {subject.period}", "bold")
    everyone, guides = subject.read(tables.RentalAllocations), subject.read(tables.BranchRentals)
    if not everyone.height:
        return say("Nothing is allocated: reference/rentals_received.csv has none of the period's months.")
    say("By section 3.1 of the 2008 rentals booklet. Odd cents go to the largest remainders.")
    for month in everyone["month"].unique().sort():
        rows, own_guides = everyone.filter(month=month), guides.filter(month=month)
        received, whole, scaler = (
            float(rows["amount"].sum()),
            float(own_guides["rental"].sum()),
            rows["scaler"][0],
        )
        say(f"\nIn {month}", "bold")
        say(f"Scaler = received {money(received)} ÷ branch rentals {money(whole)} = {scaler:.6f}")
        if working := _working(subject, own_guides, month, scaler):
            table(["Earned on", "Branch rentals", "Scaled", "Its measure", "Share", "Amount"], working)
        say(f"Allocated: {money(float(rows.filter(customer=subject.customer)['amount'].sum()))}")
        _by_region(subject, own_guides, month, scaler)
    total = float(everyone.filter(customer=subject.customer)["amount"].sum())
    return say(f"\nRentals allocated: {money(total)}", "bold")


def explain(subject: Subject) -> None:
    if subject.customer in _receivers(subject):
        _share(subject)
    elif (branch := subject.read(tables.BranchRentals, branch=subject.customer)).height:
        _branch(subject, branch)
    elif subject.customer == _ACCOUNT:
        _account(subject)
    else:
        _share(subject)
