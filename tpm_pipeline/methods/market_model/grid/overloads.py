"""The branches that a model leaves out, and that its dispatch would overload."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model.case import FACTUAL, Tables
from tpm_pipeline.contracts.market_model.grid import ModelGridBranches

from .factors import Grid
from .placement import place_locations

_MARGIN_MW = 0.01  # above the error of single precision
_NO_FACTOR = 1e-4


class _Year:
    """A year's running totals, by branch."""

    def __init__(self, branches: int) -> None:
        self.hours, self.overload_mwh, self.worst_mw = np.zeros((3, branches))


class OverloadScreen:
    """Puts one case's dispatch through the whole grid's lossless load flow, with every branch in service."""

    def __init__(
        self,
        grid_tables: Tables,
        nodes: pl.DataFrame,
        modelled_branches: Collection[str] = (),
        overrides: pl.DataFrame | None = None,
    ) -> None:
        """`nodes` are rows of modelled_nodes, in the order of the injections."""
        grid = Grid(grid_tables)
        places = place_locations(grid, nodes, overrides).places
        shares = np.zeros((nodes.height, grid.buses.height))
        for node, location in enumerate(nodes["location"]):
            if location in places:
                shares[node] = places[location].shares
        self._branches = grid.branches.with_row_index().filter(
            pl.col("capacity_mw") > 0, ~pl.col("branch").is_in(list(modelled_branches))
        )
        each_branch = np.eye(grid.branches.height)[:, self._branches["index"].to_numpy()]
        self._factors = np.ascontiguousarray((shares @ grid.sensitivities(each_branch)).T, np.float32)
        self._factor_sizes = np.abs(self._factors)
        self._limit_mw = self._branches["capacity_mw"].to_numpy()
        sites = grid.buses["site"].to_numpy()[shares.argmax(axis=1)]
        self._is_local = [len(set(sites[sizes > _NO_FACTOR])) <= 1 for sizes in self._factor_sizes]
        self._years: dict[int, _Year] = {}

    def add(self, year: int, hours_by_block: Sequence[float] | np.ndarray, injection_mw: np.ndarray) -> None:
        """One stage. `injection_mw[sequence, node, block]` is generation, or the negative of load supplied."""
        hours = np.asarray(hours_by_block, dtype=float)
        sequences, nodes, _ = injection_mw.shape
        injections = injection_mw[:, :, hours > 0].transpose(1, 0, 2).reshape(nodes, -1).astype(np.float32)
        if not injections.size:
            return
        mean_hours = np.tile(hours[hours > 0], sequences) / sequences
        at_risk = self._at_risk(injections)
        flow_mw = np.abs(self._factors[at_risk] @ injections)
        excess_mw = flow_mw - self._limit_mw[at_risk, None]
        is_over = excess_mw > _MARGIN_MW
        totals = self._years.setdefault(year, _Year(len(self._limit_mw)))
        totals.hours[at_risk] += is_over @ mean_hours
        totals.overload_mwh[at_risk] += (excess_mw * is_over) @ mean_hours
        totals.worst_mw[at_risk] = np.maximum(totals.worst_mw[at_risk], flow_mw.max(axis=1))

    def _at_risk(self, injections: np.ndarray) -> np.ndarray:
        """The branches that would be overloaded if each node were at its worst for them. Most are not."""
        least, most = injections.min(axis=1), injections.max(axis=1)
        bound_mw = (np.abs(self._factors @ (most + least)) + self._factor_sizes @ (most - least)) / 2
        return np.flatnonzero(bound_mw > self._limit_mw)

    def rows(self) -> pl.DataFrame:
        """The columns of model_overloads, but for its model, scenario and case."""
        years = self._years or {0: _Year(len(self._limit_mw))}  # with no stages, the columns and no rows
        rows = pl.concat(
            self._branches.select(
                year=pl.lit(year, pl.Int64),
                branch="branch",
                local=pl.Series(self._is_local, dtype=pl.Boolean),
                hours=pl.Series(totals.hours),
                overload_mwh=pl.Series(totals.overload_mwh).round(1),
                worst_mw=pl.Series(totals.worst_mw).round(2),
                limit_mw="capacity_mw",
            )
            for year, totals in years.items()
        )
        ranked = rows.filter(pl.col("hours") > 0).sort("year", "local", -pl.col("overload_mwh"), "branch")
        return ranked.with_columns(rank=pl.int_range(1, pl.len() + 1).over("year"))


def notes_on_unscreened_branches(grid_tables: Tables) -> list[str]:
    """Without this, a grid with no capacities would seem to have no overloads."""
    unrated = grid_tables[ModelGridBranches].filter(pl.col("capacity_mw").fill_null(0) <= 0)["branch"]
    if unrated.is_empty():
        return []
    return [f"The grid_case gives no capacity for {some(unrated)}, so model_overloads cannot list them."]


def overload_notes(overloads: pl.DataFrame) -> list[str]:
    """The branches that the factual overloads most, other than those that serve one site."""
    if overloads.is_empty():
        return []
    shared = overloads.filter(~pl.col("local"), case=FACTUAL)
    worst = shared.group_by("branch").agg(pl.sum("overload_mwh")).sort(-pl.col("overload_mwh"), "branch")
    if worst.is_empty():
        return []
    return [
        f"With the investment, the simulated dispatch would overload {some(worst['branch'])}. "
        "See model_overloads, and model any that would limit its benefits."
    ]
