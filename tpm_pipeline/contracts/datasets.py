"""The EMI datasets that go beside the cases, and what is made from them."""

from .simple_method import CustomerVolumes
from .table import IntervalTable, MonthTable, PeriodTable, column, fraction, key
from .tracing import NodeDays

_POINT = "A node's name up to its first space."
_SIDES = ["offtake", "injection"]


class MeteredVolumes(IntervalTable):
    """Metered grid export (offtake) and grid import (injection), by half-hour."""

    point_of_connection: str = key(_POINT)
    participant: str = key("The code of the network participant.")
    direction: str = key("Out of the grid, or into it.", isin=_SIDES)
    mwh: float = column("The metered energy.", ge=0)


class PlantGeneration(IntervalTable):
    """Metered generation by plant, by half-hour. A plant may have no rows on a day when it did not run."""

    plant: str = key("EMI's generation code, in lower case.")
    point_of_connection: str = key(_POINT)
    participant: str = key("The code of the network participant.")
    fuel: str = column("EMI's fuel code, in lower case.")
    technology: str = column("EMI's technology code, in lower case.")
    mwh: float = column("The metered energy.", ge=0)


class DispatchVolumes(IntervalTable):
    """Dispatch nodal prices and volumes: the latest run of each five-minute interval."""

    node: str = key("The point of connection, with the unit code if it has one.")
    hours: float = column("How long the interval was in force.", gt=0, le=0.5)
    generation_mw: float = column("The node's generation.")
    load_mw: float = column("The node's load.")
    price: float = column("The node's price per MWh.", nullable=True)


class FinalPrices(IntervalTable):
    """Half-hourly settlement prices, beside the cases' own."""

    point_of_connection: str = key(_POINT)
    price: float = column("The settlement price per MWh.")
    interim: bool = column("Whether the price may still change.")
    case_price: float = column("The time-weighted price in the traced cases.", nullable=True)


class SupplyPoints(MonthTable):
    """Who was connected to the grid at each point of connection, from the network supply points table."""

    point_of_connection: str = key(_POINT)
    participant: str = key("The code of the network participant.")
    connection: str = key("What is connected.", isin=["network", "direct", "generator"])
    description: str = column("The place's name.", nullable=True)
    easting_m: float = column("NZTM easting.", nullable=True)
    northing_m: float = column("NZTM northing.", nullable=True)
    island: str = column("NI or SI.", nullable=True)


class DraftCustomers(MonthTable):
    """A first draft of customers.csv. It stands in while the study has none of its own."""

    node: str = key("The market node.")
    customer: str = key("A participant's or trader's code.")
    share: float = fraction("Its part of the node.")
    basis: str = column("Where the customer and the share came from.")


class VolumeReconciliation(MonthTable):
    """Metered and dispatch energy against the cases', netted by point of connection, where both have data."""

    source: str = key("The dataset.", isin=["metered", "dispatch"])
    point_of_connection: str = key(_POINT)
    direction: str = key("Out of the grid, or into it.", isin=_SIDES)
    hours: float = column("The hours that both cover.", gt=0)
    cases_mwh: float = column("The energy in the cases.", ge=0)
    source_mwh: float = column("The energy in the dataset.", ge=0)
    agrees: bool = column("Whether the two are within the tolerances in [volumes].")


class DatasetNodeDays(NodeDays):
    """As node_days, from the dataset that [volumes] source names."""


class DatasetCustomerVolumes(CustomerVolumes):
    """As customer_volumes, from the dataset that [volumes] source names."""


class SettledDatasetCustomerVolumes(DatasetCustomerVolumes, PeriodTable):
    """As dataset_customer_volumes, worked out again for a period that has settled_nodes."""
