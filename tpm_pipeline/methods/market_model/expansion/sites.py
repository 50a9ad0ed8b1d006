"""Where power enters the grid.

A site is what a MW injected there adds to each of the grid's rows: 1 to its zone's balance, and then its shift
factor to each modelled constraint.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.market_model.system import SystemConstraints, SystemShiftFactors

from ..system import System, as_array, positions

MOST_CLASSES = 4
"""Of shift factors, in one zone."""
CLOSE_ENOUGH = 0.05
"""Shift factors within this of each other need no classes of their own."""


class Limits(NamedTuple):
    """The modelled constraints. One that is another's exact reverse becomes that one's least flow."""

    factors: np.ndarray
    """By node and limit."""
    nodes: list[str]
    least_mw: np.ndarray
    most_mw: np.ndarray
    under_penalty: np.ndarray
    over_penalty: np.ndarray


def limits_of(system: System) -> Limits:
    nodes = sorted({*system.loads["load"], *system.plants["plant"]})
    constraints = system.rows(SystemConstraints)
    names = constraints["constraint_name"]
    factors = as_array(system.tables[SystemShiftFactors], "factor", constraint_name=names, node=nodes)
    limits, penalties = constraints["limit_mw"].to_numpy(), constraints["penalty_per_mwh"].to_numpy()
    least, under_penalty = np.full(len(names), -np.inf), np.zeros(len(names))
    kept: list[int] = []
    for constraint in range(len(names)):
        reverses = [
            earlier
            for earlier in kept
            if np.isinf(least[earlier])
            and -limits[constraint] <= limits[earlier]
            and np.array_equal(factors[constraint], -factors[earlier])
        ]
        if reverses:
            least[reverses[0]], under_penalty[reverses[0]] = -limits[constraint], penalties[constraint]
        else:
            kept.append(constraint)
    return Limits(factors[kept].T, nodes, least[kept], limits[kept], under_penalty[kept], penalties[kept])


def sites_of(system: System, limits: Limits, names: pl.Series, zones: np.ndarray) -> np.ndarray:
    """By load or plant, and grid row."""
    return np.hstack([np.eye(len(system.zones))[zones], limits.factors[positions(names, limits.nodes)]])


def _classes(sites: np.ndarray, most: int) -> np.ndarray:
    """Each site's class, which is that of the nearest centre.

    The first centre is the site with the least factors. Each further one is the site farthest from all so far.
    """
    distances = [np.abs(sites - sites[np.abs(sites).sum(axis=1).argmin()]).max(axis=1)]
    while len(distances) < most and (nearest := np.min(distances, axis=0)).max() > CLOSE_ENOUGH:
        distances.append(np.abs(sites - sites[nearest.argmax()]).max(axis=1))
    return np.argmin(distances, axis=0)


def in_classes(sites: np.ndarray, zones: np.ndarray, most: int = MOST_CLASSES) -> np.ndarray:
    """The sites, with each replaced by the mean of those like it in its zone, so that they can be pooled."""
    pooled = sites.copy()
    for zone in np.unique(zones):
        members = np.flatnonzero(zones == zone)
        classes = _classes(sites[members], most)
        for number in np.unique(classes):
            alike = members[classes == number]
            pooled[alike] = np.unique(sites[alike], axis=0).mean(axis=0)
    return pooled


def group_alike(*traits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first member of each group whose traits are all equal, and each member's group."""
    groups: dict[bytes, int] = {}
    group_of_member = np.zeros(len(traits[0]), np.int64)
    for member, of_member in enumerate(zip(*traits, strict=True)):
        # Adding zero turns -0.0 into 0.0.
        signature = b"".join((np.asarray(trait, float) + 0.0).tobytes() for trait in of_member)
        group_of_member[member] = groups.setdefault(signature, len(groups))
    return np.unique(group_of_member, return_index=True)[1], group_of_member


def sum_by_group(values: np.ndarray, group_of_member: np.ndarray) -> np.ndarray:
    sums = np.zeros((group_of_member.max(initial=-1) + 1, *values.shape[1:]))
    np.add.at(sums, group_of_member, values)
    return sums
