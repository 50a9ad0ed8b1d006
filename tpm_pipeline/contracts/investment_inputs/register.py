"""The register, and the files that any investment may have."""

from datetime import date

from tpm_pipeline.contracts.table import Table, column, fraction, key

LOCATIONS = "The group's points of connection, separated by semicolons."
NEW_PART = "The part that belongs to customers or large plant that do not yet exist."


class OfAnInvestment(Table):
    investment: str = key("Its name in investment_register.csv.")


class InvestmentRegister(Table):
    """Every benefit-based investment, with what decides its method (Assumptions Book 3.2)."""

    investment: str = key("Its name. A low-value one also has rows in investments.csv, to say where it lies.")
    value: float = column("Its expected value when fully commissioned.", ge=0)
    commissioned: date = column("Its effective full commissioning date.")
    decided: date = column("The final investment decision; needed above the threshold.", nullable=True)
    cascade_failure: bool = column("Whether its main purpose is to avert cascade failure.", nullable=True)
    return_period_years: float = column(
        "The event that it averts comes once in this many.", nullable=True, ge=0
    )
    unserved_gwh: float = column("That event's unserved energy.", nullable=True, ge=0)
    regions: str = column(
        "For resiliency: connection regions, islands or points of connection, separated by semicolons.",
        nullable=True,
    )
    life_years: int = column("Its useful life, if under 20 years.", nullable=True, ge=1)
    peak: bool = column("Whether demand groups are shared by coincident peak offtake.", nullable=True)
    clause: int = column("51 or 52, where neither test decides (paragraph 300).", nullable=True)
    vspd_runs: str = column("The name that a pair of vSPD runs in reference/ starts with.", nullable=True)
    discount_rate: float = fraction(
        "The rate of its investment test, as 0.07 or 7%; blank means the study's.", nullable=True
    )
    model: str = column("The model in tpm.toml that gives its market benefits.", nullable=True)


class CoveredCosts(OfAnInvestment):
    """Each investment's covered cost in each pricing year."""

    pricing_year: int = key("The year of the April in which it starts.", ge=1990)
    covered_cost: float = column("The cost to recover in that year.", ge=0)


class GivenAllocations(OfAnInvestment):
    """Allocations that were set elsewhere, such as those of the historical investments in the TPM's Appendix A."""

    customer: str = key("The customer.")
    location: str = key("A point of connection.")
    allocation: float = fraction("The part of the investment that is the customer's at this location.")
    annual_mwh: float = column("Its offtake or injection there, for the benefit factor.", ge=0)


class NewCustomers(Table):
    """Customers who connect after an investment's allocations were set (Assumptions Book chapter 5)."""

    investment: str = key("The investment; blank means all.", nullable=True)
    customer: str = key("The new customer.")
    from_date: date = key("The day on which it connects.")
    ira: float = column("Its estimated annual MWh, or its allocator in the group's own measure.", ge=0)
    comparators: str = column(
        "Like customers, as name or name@location, separated by semicolons.", nullable=True
    )
    joins: str = column("In place of comparators: a group's name in investment_groups.", nullable=True)
