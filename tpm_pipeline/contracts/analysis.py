"""What would change the deeper connection charge: scenarios, peaks, thresholds and time."""

from .table import DIRECTIONS, IntervalTable, PeriodTable, column, fraction, key

_YEAR = "September to August, as 2016/17."
_ASSET = "A branch name or a site code."
_DIRECTION = "Upstream to generators, or downstream to loads."


class IntervalTraces(IntervalTable):
    """Each node's MW on an asset in single intervals, for the assets and dates that tpm.toml asks for."""

    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key("The generator or load.")
    mw: float = column("Gross MW upstream, net MW downstream.", gt=0)


class NodeClasses(PeriodTable):
    """The class and island under which each customer's charges at a node are summed."""

    node: str = key("The market node.")
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    customer: str = key("The customer.")
    customer_class: str = column("From customers.csv; otherwise generation upstream and load downstream.")
    island: str = column("From the regions file; otherwise the part of the AC grid that the node is in.")
    region: str = column("The connection region in which the node had most energy.", nullable=True)


class ScenarioCharges(PeriodTable):
    """Deeper connection charges under each scenario, beside the base case."""

    scenario: str = key("Its name in tpm.toml, or its thresholds.")
    customer: str = key("Who pays.")
    customer_class: str = key("See node_classes.")
    island: str = key("See node_classes.")
    base_charge: float = column("The annual charge in the base case.", ge=0)
    charge: float = column("The annual charge in the scenario.", ge=0)
    difference: float = column("charge − base_charge.")


class ScenarioPeakCharges(PeriodTable):
    """What a scenario's change of AMD or AMI costs the customer who makes it, for each MW."""

    scenario: str = key("Its name in tpm.toml.")
    customer: str = key("A customer whose peaks the scenario changes.")
    peak_change_mw: float = column("The change in its AMD and AMI, summed over nodes.")
    difference: float = column("The change in its annual charge.")
    annual_per_mw: float = column("difference ÷ peak_change_mw.")
    present_value_per_mw: float = column("The same, paid at the end of each year that the peak counts for.")


class PeakCharges(PeriodTable):
    """Each node's effective peak charge: what 1 MW more of AMD or AMI adds, short of crossing a threshold."""

    node: str = key("The market node.")
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    peak_mw: float = column("Its AMI upstream, or AMD downstream.", gt=0)
    annual_per_mw: float = column(
        "The rate at which its owners' annual charges, together, rise with its peak."
    )
    present_value_per_mw: float = column("The same, paid at the end of each year that the peak counts for.")


class CustomerPeakCharges(PeriodTable):
    """As peak_charges, for a customer that raises its own peak at a node while others there do not."""

    node: str = key("The market node.")
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    customer: str = key("One of its customers.")
    peak_mw: float = column("The customer's share of the node's AMI upstream, or AMD downstream.", gt=0)
    annual_per_mw: float = column("The rate at which the customer's annual charges rise with that peak.")
    present_value_per_mw: float = column("The same, paid at the end of each year that the peak counts for.")


class CliffEdges(PeriodTable):
    """The assets nearest an HHI threshold and the nodes nearest the usage threshold, and what is at stake."""

    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key(
        "The node near the usage threshold; null for an asset near an HHI threshold.", nullable=True
    )
    measure: str = column("What is near its threshold.", isin=["hhi", "usage_ratio"])
    value: float = column("Its value.")
    threshold: float = column("The nearest threshold.")
    at_stake: float = column("Annual charges that would move if it were as far on the other side.", ge=0)


class YearlyFlows(PeriodTable):
    """Mean MW on the assets that have revenue, for each capacity year of a period by itself."""

    capacity_year: str = key(_YEAR)
    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key("The generator or load.")
    mw: float = column("Mean MW over the year's traced hours.", gt=0)


class YearlyHhi(PeriodTable):
    """The HHI of the assets that have revenue, for each capacity year of a period by itself."""

    capacity_year: str = key(_YEAR)
    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    hhi: float = column("As in asset_hhi.", ge=0, le=10000.001)


class YearlyPeaks(PeriodTable):
    """As node_peaks, for each capacity year of a period by itself."""

    capacity_year: str = key(_YEAR)
    node: str = key("The market node.")
    amd_mw: float = column("Anytime maximum demand.", ge=0)
    ami_mw: float = column("Anytime maximum injection.", ge=0)


class YearlyCustomers(PeriodTable):
    """As node_customers, for each capacity year of a period by itself."""

    capacity_year: str = key(_YEAR)
    node: str = key("The market node.")
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    customer: str = key("Who answers for it.")
    share: float = fraction("The customer's part of the node's energy in this direction.")


class YearlyCharges(PeriodTable):
    """Deeper connection charges had each capacity year been the measurement period, by node and pooled."""

    capacity_year: str = key("September to August, as 2016/17; or `whole` for the period itself.")
    pooled: bool = key("Whether each region's nodes meet the usage threshold together.")
    customer: str = key("Who pays.")
    charge: float = column("Its annual charge.", ge=0)
