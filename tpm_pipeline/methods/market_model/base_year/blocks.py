"""Load blocks (Assumptions Book 59). The Book does not say how half-hours are put in them, so the rule is ours."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR

from .readings import half_hours_of, local_days

HOURS_IN_A_YEAR = 8760
WIND_SHARE, SOLAR_SHARE = 0.20, 0.07
"""The shares of demand's energy at which wind and solar count in the ranking: those of a future system."""


class Blocks(NamedTuple):
    rows: pl.DataFrame
    """week, block, weeks and hours."""
    weights: sparse.csr_array
    """By block and half-hour: the half-hour's part in the block's mean."""

    def means(self, series: np.ndarray) -> np.ndarray:
        """From a row of half-hours for each series, a row of blocks."""
        return (self.weights @ series.T).T


def residual_load(demand_mw: np.ndarray, wind: np.ndarray, solar: np.ndarray) -> np.ndarray:
    """What is left for plant that can be dispatched. Ranking by demand alone would average the wind away."""
    residual_mw = demand_mw.copy()
    for shape, share in ((wind, WIND_SHARE), (solar, SOLAR_SHARE)):
        if shape.any():
            residual_mw -= share * demand_mw.mean() * shape / shape.mean()
    return residual_mw


def block_edges(count: int) -> np.ndarray:
    """From 0 to 1. They follow a cosine, so blocks are narrow at both extremes, where constraints bind."""
    return (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2


def _first_week_of_stage(starts: pl.Series, stage_weeks: int) -> np.ndarray:
    """The last stage takes the one or two days beyond 52 weeks."""
    day = local_days(starts).dt.ordinal_day().to_numpy() - 1
    return np.minimum(day // 7, WEEKS_IN_A_YEAR - 1) // stage_weeks * stage_weeks + 1


def _weights_by_rank(half_hours: int, edges: np.ndarray) -> np.ndarray:
    """By block and rank. A half-hour that straddles an edge is split, so every stage has the same shares."""
    ranks = np.linspace(0, 1, half_hours + 1)
    lower, upper = edges[:-1, np.newaxis], edges[1:, np.newaxis]
    return np.maximum(np.minimum(ranks[1:], upper) - np.maximum(ranks[:-1], lower), 0) / (upper - lower)


def load_blocks(
    year: int, starts: pl.Series, residual_mw: np.ndarray, stage_weeks: int, count: int
) -> Blocks:
    """Each stage's half-hours, from the highest residual load down."""
    edges = block_edges(count)
    week_of_half_hour = _first_week_of_stage(starts, stage_weeks)
    weeks, half_hours = np.unique(_first_week_of_stage(half_hours_of(year), stage_weeks), return_counts=True)
    rows, weights = [], []
    for week, stage_hours in zip(weeks, half_hours / half_hours.sum() * HOURS_IN_A_YEAR, strict=True):
        in_stage = np.flatnonzero(week_of_half_hour == week)
        tightest_first = in_stage[np.argsort(-residual_mw[in_stage], kind="stable")]
        of_stage = np.zeros((count, len(starts)))
        of_stage[:, tightest_first] = _weights_by_rank(len(in_stage), edges)
        weights.append(sparse.csr_array(of_stage))
        for block, share in enumerate(np.diff(edges), 1):
            rows.append((int(week), f"b{block:02}", stage_weeks, float(stage_hours * share)))
    frame = pl.DataFrame(rows, schema=["week", "block", "weeks", "hours"], orient="row")
    return Blocks(frame, sparse.vstack(weights, format="csr"))
