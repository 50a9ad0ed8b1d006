"""The choice of new generation (Assumptions Book 2.3.8)."""

from tpm_pipeline.contracts.table import Contract, column, fraction, key

from .case import CaseTable


class ExpansionYears(CaseTable):
    """The years over which new plant is chosen, and the firm capacity constraint (Assumptions Book 195)."""

    year: int = key("The calendar year.")
    discount_factor: float = column("What a dollar in it is worth in the first of them.", gt=0)
    firm_needed_mw: float = column("Peak demand, with the capacity margin.", ge=0)
    firm_existing_mw: float = column("The firm capacity of all plant that is not a candidate.", ge=0)


class ExpansionCandidates(CaseTable):
    """The plant that may be built, with a row for each year in which it may be."""

    plant: str = key("The candidate.")
    year: int = key("It would run from the start of this year.")
    technology: str = column("Its technology.")
    max_mw: float = column("The most that can be built, over all years.", gt=0)
    committed_mw: float = column("What must be built in this year.", ge=0)
    annuity_per_mw: float = column(
        "Its capital and fixed costs in each year of its life, if built then.", ge=0
    )
    life_years: int = column("For how long it runs.", gt=0)
    firm_share: float = fraction("Its firm capacity certificate.")


class ModelBuilds(CaseTable):
    """The new plant that the least-cost expansion builds."""

    plant: str = key("The candidate.")
    year: int = key("It runs from the start of this year.")
    technology: str = column("Its technology.")
    built_mw: float = column("The capacity added.", gt=0)
    last_year: int = column("The last year of that capacity's life.")
    committed: bool = column("Whether it had to be built.")


class ModelExpansionYears(CaseTable):
    """Each year of the least-cost expansion. Costs are undiscounted means over its inflow years."""

    year: int = key("The calendar year.")
    firm_mw: float = column("The firm capacity of all plant, with what is built.")
    firm_shortfall_mw: float = column("What that lacks of the firm capacity needed.", ge=0)
    firm_price_per_mw: float = column("The firm capacity constraint's dual, for the year.", ge=0)
    overload_gwh: float = column("The energy by which modelled constraints are broken.", ge=0)
    annuities: float = column("Those of the new plant that is running.", ge=0)
    running_cost: float = column("The variable cost of all plant.")
    shedding_cost: float = column("The cost of the demand that is shed.", ge=0)


class ModelExpansionZones(CaseTable):
    """The expansion's own prices and shedding, as means over its inflow years."""

    year: int = key("The calendar year.")
    zone: str = key("The zone.")
    price_per_mwh: float = column("The time-weighted price where the zone's lines end.")
    demand_gwh: float = column("Demand before any shedding.")
    shed_gwh: float = column("The demand that is shed.", ge=0)


class ModelExpansionInflows(CaseTable):
    """The historical years that stand for the record of inflows in the expansion."""

    inflow_year: int = key("The historical year.")
    weight: float = fraction("The share of the record that it stands for.")
    inflow_gwh: float = column("Its inflows' energy before any spill, scaled to keep the record's mean.")


class ModelCandidateEarnings(CaseTable):
    """What a MW of each candidate would earn and cost, discounted, in those years of its life that are modelled."""

    plant: str = key("The candidate.")
    year: int = key("It would run from the start of this year.")
    max_mw: float = column("The most that can be built, over all years.", gt=0)
    committed_mw: float = column("What had to be built in this year.", ge=0)
    built_mw: float = column("What is built in this year, with that.", ge=0)
    energy_earnings_per_mw: float = column("Its sales at the expansion's prices, less its variable costs.")
    firm_earnings_per_mw: float = column("Its certificate's worth at the firm capacity dual.")
    annuities_per_mw: float = column("Its capital and fixed costs.", ge=0)
    factor_error: float = column("The most by which pooling moved any of its shift factors.", ge=0)


EXPANSION_RESULTS: list[Contract] = [
    ModelBuilds,
    ModelExpansionYears,
    ModelExpansionZones,
    ModelExpansionInflows,
    ModelCandidateEarnings,
]
