"""Each river as one store of energy, with a supply curve that is measured on the real river.

The river is run week by week with its stations, canals and flow limits, at three values of its stored water.
With water dear it gives only what it cannot store or must release. Cheaper, it adds what it can without wasting
water. With water almost free it adds the rest, spilling past its smaller stations to fill the larger.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.case import MM3_IN_A_CUMEC_HOUR

from ..programme import NO_ROW, ProgrammeWriter
from ..system import System
from .sites import group_alike
from .solving import solve

WATER_VALUES = (1.5, 0.97, 0.03)
"""What a MWh in the lakes is worth, in MWh generated, for each tranche of the supply curve."""
_BREACH_WEIGHT = 10.0
"""Breaking a flow limit costs this many times the most that any water can give."""
_NO_OUTPUT_MW = 1e-6


class Rivers(NamedTuple):
    """Arrays by tranche go on by inflow year and stage."""

    river_of_tranche: np.ndarray
    mw: np.ndarray
    drawn_per_mwh: np.ndarray
    """The stored energy that a MWh of the tranche takes."""
    cost_per_mwh: np.ndarray
    sites: np.ndarray
    """By tranche, grid row, inflow year and stage."""
    stored_mw: np.ndarray
    """The rate at which the lakes fill while only the first tranche runs, by river, inflow year and stage."""
    max_mwh: np.ndarray
    """By river and stage."""


def _reaches(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The heads and tails of the stations, then of the rivers and canals."""
    ends = pl.concat(
        rows.select("head_position", "tail_position") for rows in (system.stations, system.rivers)
    )
    return ends["head_position"].to_numpy(), ends["tail_position"].to_numpy()


def mw_per_cumec_to_sea(system: System) -> np.ndarray:
    """What a cumec at each place gives on its best way down."""
    heads, tails = _reaches(system)
    gains = np.concatenate([system.stations["mw_per_cumec"].to_numpy(), np.zeros(system.rivers.height)])
    best = np.zeros(len(system.waters))
    for _ in system.waters:
        before = best.copy()
        np.maximum.at(best, heads, gains + before[tails])
        if (best == before).all():
            return best
    raise TpmError("Water can flow in a circle through a hydro station. Correct its head or its tail.")


def _river_of_waters(system: System) -> np.ndarray:
    """Places are on one river if they are joined other than by the sea."""
    heads, tails = _reaches(system)
    places = len(system.waters)
    inland = tails != places - 1
    joined = sparse.coo_array((np.ones(inland.sum()), (heads[inland], tails[inland])), shape=(places, places))
    return connected_components(joined, directed=False)[1]


def _limit(cumecs: pl.Series) -> np.ndarray:
    return cumecs.fill_null(np.inf).to_numpy()


def _run(
    system: System, cumecs: np.ndarray, capacity_mw: np.ndarray, water_value: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's output and each lake's gain, in MW, in weeks with these inflows and capacities.

    Each week stands alone, and makes the most of its output plus the value of what the lakes gain. The columns
    are cumecs, by week and reach.
    """
    stations, rivers, lakes = system.stations, system.rivers, system.lakes.height
    to_sea, specific_power = mw_per_cumec_to_sea(system), stations["mw_per_cumec"].to_numpy()
    no_cost = np.zeros((len(cumecs), 1))
    breach_cost = no_cost + _BREACH_WEIGHT * max(1.0, to_sea.max())
    inflows = np.zeros((len(cumecs), len(system.waters)))
    inflows[:, system.catchment_waters] = cumecs
    writer = ProgrammeWriter()
    # What leaves each place is what flows into it. The sea, which is the last place, need not balance.
    inland = writer.rows(inflows[:, :-1], inflows[:, :-1], lambda *_: "water cannot balance")
    outflows = np.hstack([inland, np.full(no_cost.shape, NO_ROW)])

    def carry(reaches: pl.DataFrame, columns: np.ndarray, downstream: float = 1.0) -> None:
        writer.add(outflows[:, reaches["head_position"].to_numpy()], columns, downstream)
        writer.add(outflows[:, reaches["tail_position"].to_numpy()], columns, -downstream)

    at_capacity = np.divide(
        capacity_mw, specific_power, out=np.full_like(capacity_mw, np.inf), where=specific_power > 0
    )
    turbines = writer.columns(
        -specific_power, upper=np.minimum(at_capacity, _limit(stations["turbine_cumecs"]))
    )
    carry(stations, turbines)
    carry(stations, writer.columns(no_cost, upper=_limit(stations["spillway_cumecs"])))
    least = rivers["min_cumecs"].to_numpy()
    carry(rivers, writer.columns(no_cost, lower=least, upper=_limit(rivers["max_cumecs"])))

    # Limits are soft: a flow back upstream undoes a minimum, and a further one downstream passes a maximum.
    carry(rivers, writer.columns(breach_cost, upper=least), downstream=-1.0)
    for limited in (stations.drop_nulls("spillway_cumecs"), rivers.drop_nulls("max_cumecs")):
        carry(limited, writer.columns(np.tile(breach_cost, limited.height)))

    gains = writer.columns(no_cost - water_value * to_sea[:lakes], lower=-np.inf)
    writer.add(outflows[:, :lakes], gains)
    dead_end = "The water at a junction has no way to the sea. Add a river or a station below it."
    values = solve(writer.finish(), dead_end, solver="simplex").values
    return values[turbines] * specific_power, values[gains] * to_sea[:lakes]


def _mean_in_stage(system: System, by_block: np.ndarray) -> np.ndarray:
    hours = system.hours[:, None, :]
    return (by_block * hours).sum(axis=2) / np.maximum(hours.sum(axis=2), np.finfo(float).tiny)


def _run_stages(system: System, cumecs: np.ndarray, water_value: float) -> tuple[np.ndarray, np.ndarray]:
    """The means of `_run`, by station or lake, inflow year and stage. Stages that are alike are run once."""
    capacity_mw = _mean_in_stage(system, system.available_mw[:, system.stations["plant_position"].to_numpy()])
    spans = system.stages.select("week", "weeks").to_numpy()
    leaders, leader_of_stage = group_alike(spans, capacity_mw.round(6))
    outputs, gains = [], []
    for stage in leaders:
        first, weeks = spans[stage]
        inflows = np.concatenate(list(cumecs[:, first - 1 : first - 1 + weeks]))
        output, gain = _run(system, inflows, np.tile(capacity_mw[stage], (len(inflows), 1)), water_value)
        outputs.append(output.reshape(len(cumecs), weeks, output.shape[1]).mean(axis=1))
        gains.append(gain.reshape(len(cumecs), weeks, gain.shape[1]).mean(axis=1))
    return np.array(outputs)[leader_of_stage].T, np.array(gains)[leader_of_stage].T


def equivalent_rivers(system: System, cumecs: np.ndarray, plant_sites: np.ndarray) -> Rivers:
    """`cumecs` is by inflow year, week and catchment. Contingent storage is held in reserve, and left out."""
    if system.stations.is_empty():
        none = np.zeros((0, len(cumecs), system.stages.height))
        no_sites = np.zeros((0, plant_sites.shape[1], *none.shape[1:]))
        return Rivers(np.zeros(0, np.int64), none, none, none, no_sites, none, none[:, 0])
    plants, lakes = system.stations["plant_position"].to_numpy(), system.lakes.height
    river_of_water = _river_of_waters(system)
    river_of_station = river_of_water[system.stations["head_position"].to_numpy()]
    rivers = np.unique(river_of_station)[:, None]
    has_station, has_lake = rivers == river_of_station, rivers == river_of_water[:lakes]
    outputs, gains = zip(*(_run_stages(system, cumecs, value) for value in WATER_VALUES), strict=True)
    # The axes are v for the water value, and so the tranche; r river; s station; l lake; g grid row;
    # i inflow year; and t stage.
    added = np.diff(outputs, axis=0, prepend=0)
    stored = np.einsum("rl,vlit->vrit", has_lake, np.array(gains))
    mw = np.einsum("rs,vsit->vrit", has_station, added)
    mw[mw < _NO_OUTPUT_MW] = 0
    per_mw = np.divide(1, mw, out=np.zeros_like(mw), where=mw > 0)
    drawn = -np.diff(stored, axis=0, prepend=stored[:1])
    cost = np.einsum(
        "rs,vsit,ts->vrit", has_station, added, _mean_in_stage(system, system.cost_per_mwh[:, plants])
    )
    sites = np.einsum("rs,vsit,sg->vrgit", has_station, added, plant_sites[plants])
    used = mw.any(axis=(2, 3))
    lake_mwh = system.max_mm3 * mw_per_cumec_to_sea(system)[:lakes] / MM3_IN_A_CUMEC_HOUR
    return Rivers(
        river_of_tranche=np.nonzero(used)[1],
        mw=mw[used],
        drawn_per_mwh=(drawn * per_mw)[used],
        cost_per_mwh=(cost * per_mw)[used],
        # Rounding leaves exactly 1 in the zone's row, and no specks in the others.
        sites=(sites * per_mw[:, :, None])[used].round(9),
        stored_mw=stored[0],
        max_mwh=np.einsum("rl,tl->rt", has_lake, lake_mwh),
    )
