"""The rules that a battery runs by, as in the simulation."""

import numpy as np

from ..programme import ProgrammeWriter
from .candidates import Fleet

HOURS_IN_A_DAY = 24


def write_batteries(
    writer: ProgrammeWriter,
    batteries: Fleet,
    hours: np.ndarray,
    discharge: np.ndarray,
    charge: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """A battery gives back what it takes within the stage, less its losses, and cycles once a day at most.

    `discharge` and `charge` are columns of MW by battery, inflow year, stage and block. `sizes` are columns by
    battery and stage, which multiply its offers.
    """
    time_shares = hours / np.maximum(hours.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    available, sizes = batteries.available_mw[:, None], sizes[:, None, :, None]
    by_stage = np.zeros((*discharge.shape[:-1], 1))

    def describe(*_: int) -> str:
        return "a battery cannot balance"

    power = writer.rows(-np.inf, np.zeros(discharge.shape), describe)
    writer.add(power, discharge)
    writer.add(power, charge)
    writer.add(power, sizes, -available)
    round_trips = writer.rows(by_stage, 0, describe)
    writer.add(round_trips, discharge, time_shares)
    writer.add(round_trips, charge, -time_shares * batteries.efficiency[:, None, None, None])
    cycles = writer.rows(-np.inf, by_stage, describe)
    share_of_day = batteries.storage_hours[:, None, None, None] / HOURS_IN_A_DAY
    writer.add(cycles, discharge, time_shares)
    writer.add(cycles, sizes, -(available * time_shares).sum(axis=-1, keepdims=True) * share_of_day)
