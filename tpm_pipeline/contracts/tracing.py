"""Flow traces, peaks and the deeper connection charge."""

from datetime import date

from .table import DIRECTIONS, MonthTable, PeriodTable, column, fraction, key

ASSET_KINDS = ["branch", "substation"]
_ASSET = "A branch name or a site code."
_DIRECTION = "Upstream to generators, or downstream to loads."


class FlowTraces(MonthTable):
    """The energy that each node put through each asset in a month. Months add up to any period."""

    asset: str = key(_ASSET)
    asset_kind: str = key("What the asset is.", isin=ASSET_KINDS)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key("The generator or load.")
    mwh: float = column("Gross energy upstream, net energy downstream.", gt=0)


class NodeDays(MonthTable):
    """Each node's energy and highest half-hour on each day, from the cases."""

    trading_date: date = key("The local trading day.")
    node: str = key("The market node.")
    half_hours: int = column("The half-hours of that day for which there is data, at any node.", gt=0)
    offtake_mwh: float = column("Load, and negative generation.", ge=0)
    injection_mwh: float = column("Generation, and negative load.", ge=0)
    peak_offtake_mw: float = column("The highest half-hour mean of offtake.", ge=0)
    peak_injection_mw: float = column("The highest half-hour mean of injection.", ge=0)


class Coverage(PeriodTable):
    """How much of each month of a period was traced, and from what."""

    month: str = key("The local month, as YYYY-MM.")
    half_hours: int = column("The half-hours in the month.", gt=0)
    traced_half_hours: int = column("Those with a traced interval.", ge=0)
    forecast_half_hours: int = column("Those traced from a forecast schedule.", ge=0)
    rejected_intervals: int = column("Intervals that were rejected.", ge=0)


class MeanFlowAllocations(PeriodTable):
    """Each node's mean MW on each asset over the traced hours of a period."""

    asset: str = key(_ASSET)
    asset_kind: str = key("What the asset is.", isin=ASSET_KINDS)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key("The generator or load.")
    mw: float = column("Mean MW; an asset out of service counts as zero.", gt=0)


class NodePeaks(PeriodTable):
    """Anytime maximum demand and injection: each node's highest half-hour mean in a period."""

    node: str = key("The market node.")
    amd_mw: float = column("Anytime maximum demand.", ge=0)
    ami_mw: float = column("Anytime maximum injection.", ge=0)


class NodeCustomers(PeriodTable):
    """Who answers for each node's injection (upstream) and offtake (downstream) in a period."""

    node: str = key("The market node.")
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    customer: str = key("From customers.csv, or unmapped:<point of connection>.")
    share: float = fraction("The customer's part of the node's energy in this direction.")
    mwh: float = column("The customer's energy at the node, in the traced hours.", ge=0)


class AssetHhi(PeriodTable):
    """How concentrated each asset's use is among customers, and so whether it is a deeper connection.

    A side of an asset with no traced flow has no HHI, and no row. It is not an HHI of 0.
    """

    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    hhi: float = column("10,000 × the sum of customers' squared flow shares.", ge=0, le=10000.001)
    factor: float = fraction("0 at the lower threshold, rising to 1 at the upper.")
    classification: str = column("What the factor means.", isin=["deeper", "partly deeper", "not deeper"])


class DeeperConnectionCharges(PeriodTable):
    """Each customer's annual deeper connection charge, by asset and node."""

    asset: str = key(_ASSET)
    direction: str = key(_DIRECTION, isin=DIRECTIONS)
    node: str = key("The generator or load.")
    customer: str = key("Who pays.")
    charge: float = column("annual revenue × factor × share × peak_mw ÷ total_peak_mw.", ge=0)
    mw: float = column("The node's mean MW on the asset.", ge=0)
    peak_mw: float = column("The node's AMI upstream, or AMD downstream.", gt=0)
    total_peak_mw: float = column("The sum of peak_mw over all nodes charged for the asset.", gt=0)
    factor: float = fraction("The asset's factor in this direction.")
    share: float = fraction("The customer's part of the node.")


class AssetRecovery(PeriodTable):
    """What the deeper connection charge recovers of each asset's revenue, and what it leaves."""

    asset: str = key(_ASSET)
    annual_revenue: float = column("From grid_assets.csv.", ge=0)
    charged: float = column("The sum of its charges.", ge=0)
    unrecovered: float = column("What no customer is charged.", ge=0)
    reason: str = column("Why something is unrecovered.", nullable=True)
