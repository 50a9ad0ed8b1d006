"""The reference files of the investment register and the standard methods."""

from datetime import date

from .table import GROUPS, Table, column, fraction, key

LOAD_TYPES = ["industrial", "non_industrial", "load_with_generation"]
FUELLED_TYPES = ["thermal_commitment", "thermal_peaker", "biofuel"]
PLANT_TYPES = [
    *("wind", "solar", "geothermal", "controlled_hydro", "run_of_river"),
    *(*FUELLED_TYPES, "battery", "generation_with_load"),
]
_LOCATIONS = "The group's points of connection, separated by semicolons."
_NEW = "The part that belongs to customers or large plant that do not yet exist."


class Interfaces(Table):
    """Candidate boundaries between HV regions (Assumptions Book 386). With rows here, regions are determined."""

    interface: str = key("The candidate's name.")
    branch: str = key("One of its branches.")


class _OfAnInvestment(Table):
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
        "For resiliency: connection regions or islands, separated by semicolons.", nullable=True
    )
    life_years: int = column("Its useful life, if under 20 years.", nullable=True, ge=1)
    peak: bool = column("Whether demand groups are shared by coincident peak offtake.", nullable=True)
    clause: int = column("51 or 52, where neither test decides (paragraph 300).", nullable=True)
    vspd_runs: str = column("The name that a pair of vSPD runs in reference/ starts with.", nullable=True)


class CoveredCosts(_OfAnInvestment):
    """Each investment's covered cost in each pricing year."""

    pricing_year: int = key("The year of the April in which it starts.", ge=1990)
    covered_cost: float = column("The cost to recover in that year.", ge=0)


class ModelResults(_OfAnInvestment):
    """A market model's results with the investment and without it."""

    case: str = key("factual or counterfactual.", isin=["factual", "counterfactual"])
    scenario: str = key("The market scenario.")
    year: int = key("The calendar year.")
    block: str = key("The load block.")
    node: str = key("A row of model_nodes.csv.")
    hours: float = column("The block's hours in the year.", ge=0)
    price: float = column("Per MWh.")
    load_mw: float = column("Load supplied.", nullable=True)
    generation_mw: float = column("Generation; negative while a battery charges.", nullable=True)
    cost: float = column("Fuel and carbon cost over the block's hours.", nullable=True)
    shortage: str = column(
        "energy or capacity, where load goes unsupplied.", nullable=True, isin=["energy", "capacity"]
    )


class BindingConstraints(_OfAnInvestment):
    """The constraints that bind in the counterfactual. Those on the link have names that start with HVDC."""

    scenario: str = key("The market scenario.")
    year: int = key("The calendar year.")
    block: str = key("The load block.")
    constraint_name: str = key("The constraint.")


class ConstraintSides(_OfAnInvestment):
    """The side of each modelled constraint that each modelled region is on."""

    constraint_name: str = key("A constraint that the investment relieves.")
    region: str = key("A modelled region.")
    side: str = column(
        "upstream, where it holds prices down, or downstream.", isin=["upstream", "downstream"]
    )
    unless: str = column(
        "For a region beyond the link: the HVDC constraint in the same direction.", nullable=True
    )


class ModelledRegions(_OfAnInvestment):
    """How the modelled regions lie, for amalgamating their groups (Assumptions Book 346)."""

    region: str = key("A modelled region.")
    island: str = column("Its island.", nullable=True)
    adjacent: str = column("The regions next to it, separated by semicolons.", nullable=True)


class ModelNodes(_OfAnInvestment):
    """What each node of the market model is."""

    node: str = key("The model's name for a load or a plant.")
    region: str = column("Its modelled region.")
    type: str = column("Its potential customer group.", isin=[*LOAD_TYPES, *PLANT_TYPES])
    location: str = column(
        "Its point of connection; blank means its name up to the first space.", nullable=True
    )
    customer: str = column("Blank shares it among the customers at the location.", nullable=True)
    new_share: float = fraction(_NEW, nullable=True)
    future: bool = column("Whether its new part forms a future customer group.", nullable=True)
    cost_per_mwh: float = column("Fuel and carbon cost, where the results give none.", nullable=True)


class ScenarioWeights(_OfAnInvestment):
    """The weight of each market scenario. Without rows, they weigh the same."""

    scenario: str = key("The market scenario.")
    weight: float = column("Its weight.", ge=0)


class Outages(_OfAnInvestment):
    """Outage scenarios, for reliability benefits (Assumptions Book 3.3.3)."""

    outage: str = key("Its name, which is also its customer group's.")
    customer_group: str = column("supply or demand.", isin=GROUPS)
    locations: str = column(_LOCATIONS)
    probability: float = fraction("The part of the time that the outage is on.")
    limit_before_mw: float = column("The system limit without the investment.", ge=0)
    limit_after_mw: float = column("The system limit with it.", ge=0)
    value_per_mwh: float = column("The value of lost load or lost generation.", ge=0)
    loses_all: bool = column("Whether all is lost above the limit, and not just the excess.", nullable=True)
    new_share: float = fraction(_NEW, nullable=True)


class DurationCurves(_OfAnInvestment):
    """The load, generation or flow that each outage puts at risk."""

    outage: str = key("From outages.csv.")
    scenario: str = key("The market scenario; blank means all.", nullable=True)
    year: int = key("The calendar year; blank means all.", nullable=True)
    mw: float = key("A level.", ge=0)
    hours: float = column("The hours of the year at that level.", ge=0)


class SuppliedBenefits(_OfAnInvestment):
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
    locations: str = key(_LOCATIONS)
    scenario: str = key("The market scenario; blank means all.", nullable=True)
    year: int = key("The calendar year; blank means all.", nullable=True)
    amount: float = column("The group's benefit in that year.")
    new_share: float = fraction(_NEW, nullable=True)


class SuppliedIras(_OfAnInvestment):
    """Intra-regional allocators that are not measured: peak kVAr, new and recent customers, future groups."""

    location: str = key("A point of connection; for a future group, the group's name.")
    customer: str = key("The customer; for a future group, (future).")
    measure: str = key(
        "MWh a year, MWh a peak half-hour, or kVAr.",
        isin=["offtake", "injection", "peak_offtake", "peak_kvar"],
    )
    ira: float = column("The allocator.", ge=0)


class GivenAllocations(_OfAnInvestment):
    """Allocations that were set elsewhere, such as those of the historical investments in the TPM's Appendix A."""

    customer: str = key("The customer.")
    location: str = key("A point of connection.")
    allocation: float = fraction("The part of the investment that is the customer's at this location.")
    annual_mwh: float = column("Its offtake or injection there, for the benefit factor.", ge=0)


class NewCustomers(Table):
    """Customers who connect after an investment's allocations were set (Assumptions Book chapter 5)."""

    investment: str = key("The investment; blank means all that were commissioned before.", nullable=True)
    customer: str = key("The new customer.")
    from_date: date = key("The day on which it connects.")
    ira: float = column("Its estimated annual MWh, or its allocator in the group's own measure.", ge=0)
    comparators: str = column(
        "Like customers, as name or name@location, separated by semicolons.", nullable=True
    )
    joins: str = column("In place of comparators: a group's name in investment_groups.", nullable=True)
