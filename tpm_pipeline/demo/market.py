"""Synthetic market results for a synthetic grid: dispatch, a DC load flow with losses, and nodal prices."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.methods.load_flow import LoadFlow

from .grid import Grid

_LINK_LIMIT = 0.32  # of the north's load at its usual peak
_ROUNDS = 12


def _solve_day(grid: Grid, day: date, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    rng = np.random.default_rng([seed, day.toordinal()])
    span = calendar.midnight(day), calendar.midnight(day + timedelta(days=1))
    starts = pl.datetime_range(*span, "30m", closed="left", eager=True)
    hour = (
        starts.dt.convert_time_zone(calendar.TIME_ZONE).dt.hour().to_numpy() + np.arange(len(starts)) % 2 / 2
    )
    branches = grid.branches
    if rng.random() < 0.4:  # an outage of one of a pair of circuits
        branches = branches.filter(
            pl.col("branch") != rng.choice(branches.filter("spare")["branch"].to_numpy())
        )
    start, end, hvdc, resistance, fixed = (
        branches[name].to_numpy() for name in ("start", "end", "is_hvdc", "resistance_pu", "fixed_loss_mw")
    )
    at, kind, size = (grid.nodes[name].to_numpy() for name in ("at", "kind", "mw"))
    island, shape = grid.buses["island"].to_numpy(), (len(at), len(starts))

    winter = np.cos(2 * np.pi * (day.timetuple().tm_yday - 200) / 365)
    daily = 0.62 + 0.25 * np.exp(-((hour - 8) ** 2) / 6) + 0.36 * np.exp(-((hour - 18) ** 2) / 9)
    growth = 1 + 0.02 * (day.year - 2020) * (1 + island[at] % 2)
    demand = np.where(
        (kind == "load")[:, None],
        growth[:, None] * daily * (1 + 0.14 * winter),
        (kind == "industry")[:, None],
    )
    gusts = rng.uniform(0.05, 0.9, (len(at), 1)) + rng.normal(0, 0.04, shape).cumsum(axis=1)
    load = size[:, None] * (
        demand * rng.normal(1, 0.02, shape) - (kind == "wind")[:, None] * gusts.clip(0, 1)
    )

    # Lakes are fullest in late summer, and some years are dry: the link then runs south.
    wetness = 0.5 - 0.35 * winter + np.random.default_rng([seed, day.year]).normal(0, 0.25)
    limit = _LINK_LIMIT * size[(kind == "load") & (island[at] % 2 == 1)].sum()
    wanted = limit * (1.5 * wetness - 0.55 + 1.2 * (daily - 0.7))
    link = wanted.clip(-limit, limit)
    offers = size * np.isin(kind, ["hydro", "thermal"]) * rng.uniform(0.6, 1.4, len(at))
    offers *= np.where(kind == "hydro", max(wetness, 0.2), 0.5)
    dispatch = np.stack(
        [offers * (island[at] == i) / offers[island[at] == i].sum() for i in np.unique(island)], axis=1
    )
    in_island = np.stack([island == i for i in np.unique(island)]).astype(float)

    load_flow = LoadFlow(start, end, np.where(hvdc, 0, 1 / branches["reactance_pu"].to_numpy()), len(island))
    flow = np.outer(hvdc / hvdc.sum(), link)
    for _ in range(_ROUNDS):  # losses depend on flows, and flows on losses
        loss = resistance[:, None] * flow**2 / 100
        taken = np.zeros((len(island), len(starts)))
        np.add.at(taken, at, load)
        np.add.at(taken, start, fixed[:, None] / 2 + loss * (flow < 0) + flow * hvdc[:, None])
        np.add.at(taken, end, fixed[:, None] / 2 + loss * (flow >= 0) - flow * hvdc[:, None])
        generation = dispatch @ (in_island @ taken)
        np.add.at(taken, at, -generation)
        flow = np.where(hvdc[:, None], flow, load_flow.flows(-taken))

    # Each bus pays for its marginal losses, and the link's limit parts the islands' prices.
    marginal = 2 * resistance[:, None] * flow / 100
    factor = np.exp(-load_flow.sensitivities(marginal))
    pole = int(np.flatnonzero(hvdc)[0])
    south = (70 - 45 * wetness + 90 * (daily - 0.6)).clip(5) / factor[start[pole]]
    separation = 1 + 0.8 * (wanted - link) / limit
    north = south * factor[start[pole]] * np.exp(marginal[pole]) * separation.clip(0.3) / factor[end[pole]]
    price = factor * np.where(island[:, None] % 2 == 1, north, south)
    congestion = np.abs(price[end[pole]] * (1 - 1 / separation.clip(0.3)))

    def by_interval(rows: pl.DataFrame, **values: np.ndarray) -> pl.DataFrame:
        repeated = rows[np.tile(np.arange(rows.height), len(starts))]
        columns = {name: pl.Series(value.T.ravel()).round(5) + 0.0 for name, value in values.items()}
        return repeated.with_columns(
            interval_start=starts.gather(np.repeat(np.arange(len(starts)), rows.height)), **columns
        )

    names, kv = grid.buses["bus"], grid.buses["voltage_kv"].to_numpy()
    rating = np.where(hvdc, limit / hvdc.sum(), np.where(np.maximum(kv[start], kv[end]) > 200, 900, 300))
    ends = branches.with_columns(
        from_bus=names.gather(start), to_bus=names.gather(end), capacity_mw=rating.round(3)
    )
    placed = grid.nodes.select("node").hstack(grid.buses.select("bus", "site", "voltage_kv")[at])
    return (
        by_interval(
            ends.drop("start", "end", "spare"),
            flow_mw=flow,
            loss_mw=loss,
            shadow_price=np.outer(hvdc, congestion),
            from_price=price[start],
            to_price=price[end],
        ),
        by_interval(placed, generation_mw=generation, load_mw=load, price=price[at]),
    )


def solve(grid: Grid, days: Sequence[date], seed: int = 1) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Branch and node flows in the plain format's columns, with each branch's from_price and to_price too."""
    branches, nodes = zip(*(_solve_day(grid, day, seed) for day in days), strict=True)
    return pl.concat(branches), pl.concat(nodes)
