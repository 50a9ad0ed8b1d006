"""What a model of an investment takes from a JADE folder."""

from typing import NamedTuple

from .case import Tables


class HydroStation(NamedTuple):
    name: str
    node: str
    capacity_mw: float
    cost_per_mwh: float


class HydroSystem(NamedTuple):
    label: str
    """How messages name the folder."""
    tables: Tables
    """The stations, rivers, lakes, inflows and end values; and the lakes' limits, with a stage for each week."""
    stations: list[HydroStation]
    sample_years: range
    notes: list[str]
