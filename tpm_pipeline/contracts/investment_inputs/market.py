"""A market model's results, for the price-quantity method."""

from tpm_pipeline.contracts.table import column, fraction, key

from .register import NEW_PART, OfAnInvestment

LOAD_TYPES = ["industrial", "non_industrial", "load_with_generation"]
FUELLED_TYPES = ["thermal_commitment", "thermal_peaker", "biofuel"]
PLANT_TYPES = [
    *("wind", "solar", "geothermal", "controlled_hydro", "run_of_river"),
    *(*FUELLED_TYPES, "battery", "generation_with_load"),
]


class ModelResults(OfAnInvestment):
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
    lce: float = column(
        "Loss and constraint excess allocated to it over the block's hours, outside the FTR market.",
        nullable=True,
    )


class BindingConstraints(OfAnInvestment):
    """The constraints that bind in the counterfactual. Those on the link have names that start with HVDC."""

    scenario: str = key("The market scenario.")
    year: int = key("The calendar year.")
    block: str = key("The load block.")
    constraint_name: str = key("The constraint.")


class ConstraintSides(OfAnInvestment):
    """The side of each modelled constraint that each modelled region is on."""

    constraint_name: str = key("A constraint that the investment relieves.")
    region: str = key("A modelled region.")
    side: str = column(
        "upstream, where it holds prices down, or downstream.", isin=["upstream", "downstream"]
    )
    unless: str = column(
        "For a region beyond the link: the HVDC constraint in the same direction.", nullable=True
    )


class ModelledRegions(OfAnInvestment):
    """How the modelled regions lie, for amalgamating their groups (Assumptions Book 346)."""

    region: str = key("A modelled region.")
    island: str = column("Its island.", nullable=True)
    adjacent: str = column("The regions next to it, separated by semicolons.", nullable=True)


class ModelNodes(OfAnInvestment):
    """What each node of the market model is."""

    node: str = key("The model's name for a load or a plant.")
    region: str = column("Its modelled region.")
    type: str = column("Its potential customer group.", isin=[*LOAD_TYPES, *PLANT_TYPES])
    location: str = column(
        "Its point of connection; blank means its name up to the first space.", nullable=True
    )
    customer: str = column(
        "Blank shares it among the location's customers that have no node of their own.", nullable=True
    )
    new_share: float = fraction(NEW_PART, nullable=True)
    future: bool = column("Whether its new part forms a future customer group.", nullable=True)
    cost_per_mwh: float = column("Fuel and carbon cost, where the results give none.", nullable=True)
    connection_location: str = column(
        "Where load and plant are offset; blank means its location's substation, as GLN for GLN0331.",
        nullable=True,
    )
    lce_share: float = fraction(
        "Its part of the model's loss and constraint excess, outside the FTR market.", nullable=True
    )
