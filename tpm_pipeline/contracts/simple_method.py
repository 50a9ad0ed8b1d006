"""The simple method's tables (Assumptions Book 3.5.2 to 3.5.4)."""

from datetime import date

from .table import GROUPS, MonthTable, PeriodTable, Table, column, fraction, key

HVDC = "HVDC"
_INVESTMENT_REGION = "The region that an investment lies in; the link is HVDC."
_GROUP = "The region's generators or its loads."


class _ByRegionMap(MonthTable):
    region_map: str = key("The reference file that put nodes in regions.")


class NodeRegions(_ByRegionMap):
    """The region that each node was in, and whether that was inferred from the grid around it."""

    node: str = key("The market node.")
    region: str = key("Its region; null where no mapped node can be reached.", nullable=True)
    inferred: bool = column("True when the region map does not list the node.")
    mwh: float = column("Its offtake and injection while in this region.", ge=0)


class BranchRegions(_ByRegionMap):
    """The regions at each branch's ends, and the energy that it carried each way."""

    branch: str = key("The branch.")
    from_region: str = key("The region of its from_bus.", nullable=True)
    to_region: str = key("The region of its to_bus.", nullable=True)
    is_hvdc: bool = key("Whether it is part of the HVDC link.")
    forward_mwh: float = column("The energy sent from from_bus.", ge=0)
    reverse_mwh: float = column("The energy sent from to_bus.", ge=0)


class RegionalFlows(_ByRegionMap):
    """The energy that crossed each interface between regions, each way."""

    from_region: str = key("The exporting region.")
    to_region: str = key("The importing region.")
    mwh: float = column("The sum of the interface's net flow while it ran this way.", gt=0)


class RegionalContributions(_ByRegionMap):
    """Simple method contributions, summed over a month. The formula is our reconstruction of clause 64(5)."""

    investment_region: str = key(_INVESTMENT_REGION)
    region: str = key("The benefiting group's region.")
    customer_group: str = key(_GROUP, isin=GROUPS)
    smc_hours: float = column("The sum of contribution × hours.", gt=0)


class CustomerVolumes(_ByRegionMap):
    """Offtake and injection, netted in each interval for each customer at each point of connection."""

    region: str = key("The connection region.")
    point_of_connection: str = key("The node's name up to its first space.")
    customer: str = key("The customer.")
    offtake_mwh: float = column("Netted offtake.", ge=0)
    injection_mwh: float = column("Netted injection.", ge=0)
    hours: float = column("The hours of data in the month.", gt=0)


class SettledNodes(PeriodTable):
    """The unmapped nodes on whose region a period's months disagreed, and the one region that each was given."""

    node: str = key("The market node.")
    region: str = column("The region in which the grid put it for most of the period's hours.")
    by_month: str = column("Where each month, taken alone, put it.")


class SettledNodeRegions(NodeRegions, PeriodTable):
    """As node_regions, worked out again for a period that has settled_nodes."""


class SettledBranchRegions(BranchRegions, PeriodTable):
    """As branch_regions, worked out again for a period that has settled_nodes."""


class SettledRegionalFlows(RegionalFlows, PeriodTable):
    """As regional_flows, worked out again for a period that has settled_nodes."""


class SettledRegionalContributions(RegionalContributions, PeriodTable):
    """As regional_contributions, worked out again for a period that has settled_nodes."""


class SettledCustomerVolumes(CustomerVolumes, PeriodTable):
    """As customer_volumes, worked out again for a period that has settled_nodes."""


class TradingPeriodWeights(Table):
    """Spells that weigh more or less in the simple method's mean contributions (Assumptions Book 410)."""

    from_date: date = key("The spell's first day.")
    to_date: date = column("Its last day.")
    weight: float = column("The weight of each half-hour in it; 0 leaves it out. Others weigh 1.", ge=0)
    from_trading_period: int = key("Where on from_date it starts; blank means 1.", ge=1, nullable=True)
    to_trading_period: int = column(
        "Its last half-hour on to_date; blank means the day's last.", ge=1, nullable=True
    )
    measurement_period: str = key("The period that the row is for; blank means all.", nullable=True)


class WeightedSpells(PeriodTable):
    """The spells of trading_period_weights.csv that weigh a period's mean contributions."""

    from_date: date = key("The spell's first day.")
    from_trading_period: int = key("Its first half-hour on that day.", ge=1)
    to_date: date = column("Its last day.")
    to_trading_period: int = column("Its last half-hour on that day.", ge=1)
    weight: float = column("The weight of each half-hour in it.", ge=0)
    traced_hours: float = column("The period's traced hours that are in it.", gt=0)


class WeightedContributions(MonthTable, PeriodTable):
    """As regional_contributions, for a period that has weighted_spells."""

    investment_region: str = key(_INVESTMENT_REGION)
    region: str = key("The benefiting group's region.")
    customer_group: str = key(_GROUP, isin=GROUPS)
    smc_hours: float = column("The sum of contribution × hours × weight.", gt=0)


class InterfaceFlows(PeriodTable):
    """The mean flow across each interface between regions, each way."""

    from_region: str = key("The exporting region.")
    to_region: str = key("The importing region.")
    mw: float = column(
        "The mean over all traced hours, counting zero while the flow ran the other way.", gt=0
    )


class RegionalNpb(PeriodTable):
    """Each regional customer group's net private benefit from an investment in each region."""

    investment_region: str = key(_INVESTMENT_REGION)
    region: str = key("The benefiting group's region.")
    customer_group: str = key(_GROUP, isin=GROUPS)
    mean_smc: float = fraction(
        "The mean contribution (our reconstruction of clause 64(5)), weighted by time and any weighted_spells."
    )
    npb: float = column("mean_smc, times the demand factor for a demand group.", ge=0)


class SimpleMethodFactors(PeriodTable):
    """Each customer's part of each regional customer group."""

    region: str = key("The connection region.")
    customer_group: str = key(_GROUP, isin=GROUPS)
    customer: str = key("The customer.")
    ira_mwh: float = column("The intra-regional allocator: mean annual offtake or injection.", gt=0)
    smf: float = fraction("ira_mwh ÷ the group's total.")
    overridden: bool = column("True when the allocator comes from ira_overrides.csv.")


class CustomerAllocations(PeriodTable):
    """Each customer's share of a low-value investment in each region."""

    investment_region: str = key(_INVESTMENT_REGION)
    customer: str = key("The customer.")
    allocation: float = fraction("individual_npb ÷ the sum over customers.")
    individual_npb: float = column("The sum over the customer's groups of regional NPB × smf.", ge=0)


class InvestmentRegions(PeriodTable):
    """The part of each investment's covered cost that lies in each region."""

    investment: str = key("From investments.csv.")
    region: str = key(_INVESTMENT_REGION)
    covered_cost: float = column("The annual covered cost in this region.", ge=0)


class BenefitBasedCharges(PeriodTable):
    """Each customer's annual benefit-based charge for each investment."""

    investment: str = key("From investments.csv.")
    customer: str = key("Who pays.")
    allocation: float = fraction("The customer's share of the whole investment.")
    charge: float = column("allocation × the investment's covered cost.", ge=0)
