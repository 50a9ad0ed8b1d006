"""Other ways to share a grid: the Irish tariff of 2002, and other measures of use."""

from datetime import date

from .table import DIRECTIONS, PeriodTable, Table, column, key
from .tracing import FlowTraces

_ASSET = "A branch name or a site code."
_MEASURE = "The measure of use."


class Generators(Table):
    """What the reverse MW-mile tariff needs to know of a generator, where the defaults will not do."""

    node: str = key("The market node.")
    capacity_mw: float = column("The capacity charged for; blank means its dispatch.", nullable=True, ge=0)
    type: str = column(
        "Wind and emergency plant pay no less than zero.", nullable=True, isin=["wind", "emergency", "other"]
    )
    embedded: bool = column("Embedded plant under 10 MW pays nothing.", nullable=True)


class BranchLengths(Table):
    """Lengths for the minimum power distance. Only a branch within a site may be left out."""

    branch: str = key("The branch.")
    length_km: float = column("Its length.", ge=0)


class TariffRates(Table):
    """Rates of the Irish tariff, in place of those of 2002. The table irish_rates has their names."""

    rate: str = key("The rate's name.")
    value: float = column("Its value.", ge=0)


class DemandAccounts(Table):
    """The demand customers billed under the Irish tariff."""

    account: str = key("The customer.")
    schedule: str = column("Its tariff schedule.", isin=["dts_t", "dts_d1", "dts_d2"])
    voltage: str = column(
        "What it is connected at. A voltage such as 220 kV or 400 V is read as its class.",
        isin=["transmission", "38kv", "mv", "lv"],
    )
    mic_mw: float = column("Its maximum import capacity; not needed for DTS-D2.", nullable=True, ge=0)


class MeterReadings(Table):
    """Quarter-hour readings of the demand accounts, by Ireland's clock."""

    account: str = key("From demand_accounts.csv.")
    day: date = key("The settlement day.")
    time: str = key("When the quarter-hour starts, as 08:15, or with an offset from UTC as 08:15+01:00.")
    again: bool = key("Yes for the second pass through the hour that October repeats.", nullable=True)
    kw: float = column("The mean demand.", ge=0)


class UnitTrips(Table):
    """Generators' sudden losses of output."""

    account: str = key("The generator.")
    day: date = key("The day.")
    time: str = key("The time, to tell trips on one day apart.", nullable=True)
    trip: str = column("How it came off.", isin=["direct", "fast_wind_down"])
    mw: float = column("The output lost.", ge=0)


class GeneratorTariffs(PeriodTable):
    """Generators' annual tariffs by the reverse MW-mile method. Payments sum to the revenue."""

    node: str = key("The generator.")
    locational_per_kw: float = column(
        "The cost of the flows that each kW causes, less credit for counter-flows."
    )
    postage_stamp_per_kw: float = column("The same for all: it recovers the rest of the revenue.")
    payment: float = column(
        "capacity × the two tariffs, after the rules for wind, emergency and embedded plant."
    )
    capacity_mw: float = column("The capacity charged for.", ge=0)
    rule: str = column("The rule that set its payment to zero.", nullable=True)


class GeneratorCircuitFlows(PeriodTable):
    """Each generator's flow on each circuit that has revenue, averaged over the chosen intervals."""

    node: str = key("The generator.")
    branch: str = key("The circuit.")
    mw: float = column("The flow that its dispatch causes, from from_bus to to_bus.")
    locational_per_kw: float = column("This circuit's part of its tariff; negative for a counter-flow.")


class IrishRates(Table):
    """The rates of the Irish tariff that are in force, and the split of revenue behind them."""

    rate: str = key("The rate's or the sum's name.")
    value: float = column("Its value.")
    basis: str = column("Where it came from.")


class IrishBills(Table):
    """Monthly bills under the Irish tariff, a row for each charge."""

    month: str = key("The billing month.")
    account: str = key("Who is billed.")
    item: str = key("The rate that applies.")
    quantity: float = column("MW or MWh, after distribution losses.", ge=0)
    rate: float = column("The rate.", ge=0)
    amount: float = column("quantity × rate.", ge=0)


class ComparedTraces(FlowTraces):
    """As flow_traces, by each measure of use that tpm.toml asks to compare."""

    measure: str = key(_MEASURE)


class MeasureUsage(PeriodTable):
    """Each asset's traced MW and HHI by each measure of use, the study's own among them."""

    measure: str = key(_MEASURE)
    asset: str = key(_ASSET)
    direction: str = key("Upstream to generators, or downstream to loads.", isin=DIRECTIONS)
    mw: float = column("The sum of its users' mean MW.", ge=0)
    hhi: float = column("The HHI over customers.", ge=0)


class MeasureCharges(PeriodTable):
    """Deeper connection charges by each measure of use."""

    measure: str = key(_MEASURE)
    asset: str = key(_ASSET)
    customer: str = key("Who pays.")
    charge: float = column("Its annual charge.", ge=0)
