"""The factual beside the counterfactual, on the same inflows: what a model hands to the register."""

from tpm_pipeline.contracts.table import Contract, column, key

from .case import CASES, ComparisonTable

_BLOCK = "A condition: all of the year's hours with the same binding constraints and the same shortages."


class ComparedSamples(ComparisonTable):
    """The parts in which a comparison is summed, so that its spread can be found."""

    seed: int = key("The seed of the policies.")
    first_inflow_year: int = key("The first of the part's inflow years.")
    last_inflow_year: int = column("The last of them.")
    gives_charges: bool = column("Whether this is the model's own seed. Others have one part, of all years.")
    price_cap: float = column("No price was counted as more than this before it was summed.")


class ComparedResults(ComparisonTable):
    """Each node's energy and money. They are sums over a part's inflow years, and not yet means."""

    seed: int = key("A row of compared_samples.")
    first_inflow_year: int = key("A row of compared_samples.")
    year: int = key("The calendar year.")
    block: str = key(_BLOCK)
    case: str = key("factual or counterfactual.", isin=list(CASES))
    node: str = key("A row of modelled_nodes.")
    hours: float = column("The condition's hours.", gt=0)
    price_hours: float = column("Its price times those hours.")
    load_mwh: float = column("The load supplied, or what a battery took.")
    generation_mwh: float = column("Its output.")
    paid: float = column("What that load paid, at capped prices.")
    earned: float = column("What that output earned, at capped prices.")
    cost: float = column("Its variable cost.")
    shortage: str = column(
        "energy or capacity, where a deficit sets its price.", nullable=True, isin=["energy", "capacity"]
    )


AMOUNTS = ["hours", "price_hours", "load_mwh", "generation_mwh", "paid", "earned", "cost"]
"""The columns of compared_results that add up over parts."""


class ComparedBinding(ComparisonTable):
    """The constraints that bind in the counterfactual, in each condition that has any."""

    block: str = key(_BLOCK)
    constraint_name: str = key("A modelled constraint, HVDC north or HVDC south.")


class ComparedGains(ComparisonTable):
    """Who gains the cost that the investment saves: a year's mean over the inflow years, before prices are capped."""

    seed: int = key("The seed of the policies.")
    year: int = key("The calendar year.")
    cost_saved: float = column("In generation and shedding.")
    consumers_gain: float = column("In what they pay, and in the cost of the load that they shed.")
    generators_gain: float = column("In what they earn above their variable costs.")
    rentals_gain: float = column(
        "In the rentals of the link and the constraints, from their flows and duals."
    )


COMPARISON_TABLES: list[Contract] = [ComparedSamples, ComparedResults, ComparedBinding, ComparedGains]
