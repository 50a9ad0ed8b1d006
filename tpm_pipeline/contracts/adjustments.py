"""The ledger of adjustment events, and what each did to each investment's allocations."""

from datetime import date

from .table import Table, column, fraction, key

EVENTS = ["arrives", "plant_connects", "sale", "plant_closes", "leaves"]


class AdjustmentEvents(Table):
    """What changes an investment's allocations once they are set (Assumptions Book 361, 378 and 440)."""

    from_date: date = key("The first day on which it has effect.")
    event: str = key("What happens.", isin=EVENTS)
    customer: str = key("Whom it happens to; in a sale, the seller.")
    location: str = key(
        "The point of connection. A sale or departure without one is of them all.", nullable=True
    )
    plant: str = key(
        "A name for large plant, by which a later row can close or sell just that.", nullable=True
    )
    offtake_mwh: float = column("The annual offtake that arrives, connects or closes.", nullable=True, ge=0)
    injection_mwh: float = column("The annual injection that does so.", nullable=True, ge=0)
    peak_offtake_mwh: float = column(
        "Its mean coincident peak offtake, for peak investments.", nullable=True, ge=0
    )
    peak_kvar: float = column("Its mean peak kVar, for voltage support.", nullable=True, ge=0)
    joins: str = column(
        "Groups in investment_groups, with semicolons, where its location does not tell.", nullable=True
    )
    comparators: str = column(
        "Like customers, as in new_customers.csv. Given allocations need them.", nullable=True
    )
    buyer: str = key("In a sale, the customer that takes it over.", nullable=True)
    share: float = fraction("The part that is sold or closes. Blank means all of a sale.", nullable=True)
    investment: str = key(
        "Blank means all. A row for one investment replaces the same event's row for all.", nullable=True
    )


class InvestmentAdjustments(Table):
    """Each step in each investment's allocations, with the event behind it. The formulas are our reading."""

    investment: str = key("From investment_register.csv.")
    step: int = key("The order in which they were applied.", ge=1)
    from_date: date = column(
        "The day from which it counts: the event's own, or the commissioning if that is later."
    )
    event: str = column("What happened.", isin=[*EVENTS, "not_yet_connected"])
    customer: str = column("Whose weight it changed.")
    weight_change: float = column(
        "The change. Starting weights sum to 1, and allocations are in proportion to weights."
    )
    working: str = column("How the change was worked out.")
    source: str = column("The file and row that gave the event.")
