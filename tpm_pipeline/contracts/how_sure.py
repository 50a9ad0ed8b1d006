"""How sure an investment's starting allocations are, and where its groups' benefits arise."""

from .table import Contract, Table, column, fraction, key

_OVER_SEEDS = "over the training seeds; null with one seed, when it is unknown."
_STANDARD_ERROR = "Its standard error over inflow years, by a grouped jackknife; null if it is unknown."


class _OfAnInvestment(Table):
    investment: str = key("From investment_register.csv.")


class GroupSpreads(_OfAnInvestment):
    """How much each potential group's benefit owes to chance, for an investment that has a model."""

    benefit: str = key("The kind of benefit.")
    group_name: str = key("The regional customer group.")
    npb: float = column("As in investment_groups; 0 for a group that forms only in some trial.")
    seed_low: float = column(f"The lowest {_OVER_SEEDS}", nullable=True)
    seed_high: float = column(f"The highest {_OVER_SEEDS}", nullable=True)
    standard_error: float = column(_STANDARD_ERROR, nullable=True, ge=0)
    sign_in_doubt: bool = column(
        "Whether seeds disagree that it is positive, or it is within two standard errors of zero. "
        "Null if neither can be told.",
        nullable=True,
    )


class AllocationSpreads(_OfAnInvestment):
    """How much each customer's starting allocation owes to chance, for an investment that has a model."""

    customer: str = key("The customer.")
    allocation: float = fraction("Its starting allocation; 0 for one that pays only in some trial.")
    seed_low: float = fraction(f"The lowest {_OVER_SEEDS}", nullable=True)
    seed_high: float = fraction(f"The highest {_OVER_SEEDS}", nullable=True)
    standard_error: float = column(_STANDARD_ERROR, nullable=True, ge=0)


class AllocationsByScenario(_OfAnInvestment):
    """The starting allocations that each market scenario would give alone, under the clause that applies."""

    scenario: str = key("The market scenario. One in which nobody benefits has no rows.")
    customer: str = key("The customer.")
    allocation: float = fraction("Its share.")


class AllocationsByClause(_OfAnInvestment):
    """The starting allocations under clause 51 and under clause 52, whichever of them applies."""

    clause: int = key("51 or 52. One under which nobody benefits has no rows.", isin=[51, 52])
    customer: str = key("The customer.")
    allocation: float = fraction("Its share.")


class InvestmentTrials(_OfAnInvestment):
    """Each trial of the price-quantity method behind the spreads, and behind allocations by scenario and clause."""

    varied: str = key("What it varies.", isin=["seed", "inflow_years", "scenario", "clause"])
    trial: str = key("The seed, the inflow years left out, the scenario or the clause.")
    gives_charges: bool = column("Whether it is the very calculation that the charges come from.")
    outcome: str = column(
        "allocated; nobody_benefits; or failed, if the method could not be applied.",
        isin=["allocated", "nobody_benefits", "failed"],
    )
    reason: str = column("Why it has no allocations.", nullable=True)


class GroupBenefitOrigins(_OfAnInvestment):
    """Each potential group's market benefit by scenario, year and what binds. Its rows sum to its NPB."""

    benefit: str = key("The kind of benefit, which is market.")
    group_name: str = key("The regional customer group.")
    scenario: str = key("The market scenario; null for vSPD runs, which stand for all.", nullable=True)
    year: int = key("The calendar year; null for vSPD runs.", nullable=True)
    binding: str = key("The constraints with sides, and those on the link, that bind in the counterfactual.")
    hours: float = column("For how long in the year just those bind.", ge=0)
    weight: float = column("The scenario's share of the weights × the year's discount factor.", gt=0)
    annual_benefit: float = column("The group's benefit in those hours, after sharing and netting.")
    npb: float = column("weight × annual_benefit, in the units of investment_groups.")


HOW_SURE_TABLES: list[Contract] = [
    GroupSpreads,
    AllocationSpreads,
    AllocationsByScenario,
    AllocationsByClause,
    InvestmentTrials,
    GroupBenefitOrigins,
]
