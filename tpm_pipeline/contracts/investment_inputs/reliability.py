"""Scenarios, and reliability and other benefits, for the price-quantity method."""

from tpm_pipeline.contracts.table import GROUPS, column, fraction, key

from .register import LOCATIONS, NEW_PART, OfAnInvestment


class ScenarioWeights(OfAnInvestment):
    """The weight of each market scenario. Without rows, they weigh the same."""

    scenario: str = key("The market scenario.")
    weight: float = column("Its weight.", ge=0)
    closes: str = column(
        "Customers that close in it, separated by semicolons. It weighs zero for them.", nullable=True
    )


class Outages(OfAnInvestment):
    """Outage scenarios, for reliability benefits (Assumptions Book 3.3.3)."""

    outage: str = key("Its name. Outages with the same customer_group and locations are one group's.")
    customer_group: str = column("supply or demand.", isin=GROUPS)
    locations: str = column(LOCATIONS)
    probability: float = fraction("The part of the time that the outage is on, without the investment.")
    limit_before_mw: float = column("The system limit without the investment.", ge=0)
    limit_after_mw: float = column("The system limit with it.", ge=0)
    value_per_mwh: float = column("The value of lost load or lost generation.", ge=0)
    loses_all: bool = column("Whether all is lost above the limit, and not just the excess.", nullable=True)
    new_share: float = fraction(NEW_PART, nullable=True)
    probability_after: float = fraction("The probability with the investment, if it differs.", nullable=True)
    loses_all_after: bool = column("loses_all with the investment, if it differs.", nullable=True)


class DurationCurves(OfAnInvestment):
    """The load, generation or flow that each outage puts at risk."""

    outage: str = key("From outages.csv.")
    scenario: str = key("The market scenario; blank means all.", nullable=True)
    year: int = key("The calendar year; blank means all.", nullable=True)
    mw: float = key("A level.", ge=0)
    hours: float = column("The hours of the year at that level.", ge=0)


class SuppliedBenefits(OfAnInvestment):
    """Ancillary service and other benefits, worked out elsewhere (Assumptions Book 3.3.4 and 3.3.5)."""

    benefit: str = key(
        "Its kind, which decides the allocator.",
        isin=[
            "instantaneous_reserve",
            "frequency_keeping",
            "voltage_support",
            "other_demand",
            "other_supply",
        ],
    )
    locations: str = key(LOCATIONS)
    scenario: str = key("The market scenario; blank means all.", nullable=True)
    year: int = key("The calendar year; blank means all.", nullable=True)
    amount: float = column("The group's benefit in that year.")
    new_share: float = fraction(NEW_PART, nullable=True)
