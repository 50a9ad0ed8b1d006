"""Region determination, and the investment register's results."""

from datetime import date

from .table import PeriodTable, Table, column, fraction, key

_GROUP = "The regional customer group."
_BENEFIT = "The kind of benefit."


class RegionTests(PeriodTable):
    """Each possible boundary between regions, and how it fared (as Assumptions Book 4.2.3 to 4.2.5)."""

    interface: str = key("Its name.")
    kind: str = column(
        "Where it came from.", isin=["listed", "listed LV", "proposed", "minimum transfer", "injection test"]
    )
    branches: str = column("Its branches.")
    mean_mw: float = column("The sum of its branches' mean flows, whatever their direction.", nullable=True)
    prevailing_share: float = fraction(
        "The part of the time that all its branches flow one way.", nullable=True
    )
    prevailing: bool = column("Whether it passes the prevailing flow test.", nullable=True)
    isolated: bool = column(
        "Whether it passes the isolation test; null if it was not reached.", nullable=True
    )
    change_mw: float = column("The mean change in its flow in the 10 MW injection tests.", nullable=True)
    boundary: bool = column("Whether it parts two of the proposed regions.")
    remark: str = column("What stood in the way of a test, or makes it doubtful.", nullable=True)
    book_paragraph: int = column(
        "The Assumptions Book's paragraph on it. The book_ columns need book_interfaces.", nullable=True
    )
    book_prevailing: bool = column("Whether it passes the prevailing flow test in the Book.", nullable=True)
    book_isolated: bool = column("Whether it passes the isolation test in the Book.", nullable=True)
    book_boundary: bool = column("Whether it parts two of the Book's regions.", nullable=True)
    book_basis: str = column(
        "Why it bounds an LV region in the Book: change of voltage, minimum transfer or injection test.",
        nullable=True,
    )


class ProposedRegions(PeriodTable):
    """The regions that the tests give. drafts/ has them as a file to adopt."""

    node: str = key("The market node.")
    region: str = column("Its region, named after its busiest site.")


class _OfAnInvestment(Table):
    investment: str = key("From investment_register.csv.")


class InvestmentMethods(_OfAnInvestment):
    """The method for each investment in the register, and why."""

    method: str = column("The method.", isin=["simple", "resiliency", "price_quantity", "given"])
    reason: str = column("Why, with the simple method period or the clause that applies.")
    measured_to: date = column("The last day of the data behind its allocators.", nullable=True)


class InvestmentGroups(_OfAnInvestment):
    """Each potential regional customer group's net private benefit."""

    benefit: str = key(_BENEFIT)
    group_name: str = key(_GROUP)
    npb: float = column("Its present value: in MWh under clause 51 alone, otherwise in money or as a share.")
    ira: float = column("Its members' allocators; notional for a future group.", ge=0)
    final_group: str = column(
        "The group that it ends in; null where its benefit is not positive.", nullable=True
    )
    future: bool = column("Whether it has no members yet.")
    measure: str = column(
        "What its allocators are in: offtake, injection, peak_offtake or peak_kvar.", nullable=True
    )


class IndividualNpb(_OfAnInvestment):
    """Each customer's part of each group's benefit, by location."""

    benefit: str = key(_BENEFIT)
    group_name: str = key(_GROUP)
    customer: str = key("The customer.")
    location: str = key("Its point of connection.")
    ira: float = column("Its intra-regional allocator there.", ge=0)
    individual_npb: float = column("The group's NPB × its part of the group's allocators.", ge=0)


class BenefitFactors(_OfAnInvestment):
    """Starting allocations for each kWh, by which a new customer is compared (Assumptions Book 442)."""

    customer: str = key("The customer.")
    location: str = key("Its point of connection.")
    allocation: float = fraction("Its starting allocation at this location.")
    annual_mwh: float = column("Its offtake or injection there.", ge=0)
    factor_per_kwh: float = column("allocation ÷ its annual kWh.", nullable=True, ge=0)


class InvestmentAllocations(_OfAnInvestment):
    """Customers' allocations from commissioning, and again from each adjustment."""

    from_date: date = key("The first day on which they hold.")
    customer: str = key("The customer.")
    allocation: float = fraction("Its share of the covered cost.")
    weight: float = column(
        "Its starting allocation plus its adjustments. Allocations are in proportion.", nullable=True, ge=0
    )


class InvestmentCharges(_OfAnInvestment):
    """Benefit-based charges by pricing year, for the investments in the register. They sum to the cent."""

    pricing_year: int = key("The year of the April in which it starts.")
    customer: str = key("Who pays.")
    allocation: float = fraction("Its allocation, averaged over the days of the year.")
    charge: float = column("allocation × covered cost.", ge=0)
