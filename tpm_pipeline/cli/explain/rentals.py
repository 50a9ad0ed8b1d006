"""A customer's share of the rentals received, from branch rentals to dollars."""

import polars as pl

from tpm_pipeline.contracts import rentals as tables
from tpm_pipeline.methods import rentals

from ..terminal import money, say, table
from .subject import Subject

_POOLS = {"hvdc": "HVDC link, by HAMI in kW", "interconnection": "Interconnection, by charge"}


def names(subject: Subject) -> set[str]:
    return {"rentals"} if subject.state.files(tables.BranchRentals, subject.period) else set()


def customers(subject: Subject) -> set[str]:
    return set(subject.read(tables.RentalAllocations)["customer"])


def _working(subject: Subject, guides: pl.DataFrame, month: str, scaler: float) -> list[list[str]]:
    """A row for each of the customer's connection assets, and for each pool that it has a share of."""
    connection = subject.state.references.read(tables.ConnectionAssets).rows
    listed = subject.state.references.read(tables.RentalAllocators).rows
    allocators, guides = rentals.allocators_in_force(listed, month), rentals.portions(guides, connection)
    own = rentals.connection_shares(connection).filter(customer=subject.customer).join(guides, on="branch")
    parts = [
        (f"Connection asset {r['branch']}", r["rental"], "", r["share"])
        for r in own.sort("branch").to_dicts()
    ]
    for portion, measure in rentals.MEASURES.items():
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


def explain(subject: Subject) -> None:
    say(f"\n{subject.customer}'s share of the rentals received, {subject.period}", "bold")
    everyone, guides = subject.read(tables.RentalAllocations), subject.read(tables.BranchRentals)
    if not everyone.height:
        return say("Nothing is allocated: reference/rentals_received.csv has none of the period's months.")
    say("By section 3.1 of the 2008 rentals booklet. Odd cents go to the largest remainders.")
    regional = subject.read(tables.RegionalRentalAllocations)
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
        if (other := regional.filter(month=month)).height:
            amount = float(other.filter(customer=subject.customer)["amount"].sum())
            say(
                f"With interconnection rentals shared by region (our outline of the 2023 rule): {money(amount)}"
            )
    total = float(everyone.filter(customer=subject.customer)["amount"].sum())
    return say(f"\nRentals allocated: {money(total)}", "bold")
