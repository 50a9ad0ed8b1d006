"""The public Python API, for notebooks. docs/python.md has examples."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from tpm_pipeline.assets.deeper_connection.charges import base_case
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.bills.changes import causes_table
from tpm_pipeline.contracts.analysis import NodeClasses
from tpm_pipeline.contracts.errors import TpmError, refuse
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.methods.deeper_connection import scenarios
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.tracing import proportional_sharing
from tpm_pipeline.settings import Market, Scenario
from tpm_pipeline.sources import plain
from tpm_pipeline.sources.cases import settle
from tpm_pipeline.sources.tables import read_frame
from tpm_pipeline.storage.absences import absences_among
from tpm_pipeline.storage.cautions import out_of_date_warning
from tpm_pipeline.storage.queries import names_in, open_query
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.warehouse import as_frame
from tpm_pipeline.storage.work import Work

_ANY_TIME = "2020-01-01 00:00"


def trace_flows(
    branch_flows: Any, node_flows: Any, substations: proportional_sharing.Substations = "count_once"
) -> pl.DataFrame:
    """Each node's mean MW on each asset, from frames (Polars, pandas or dicts) in the plain format.

    interval_start may be left out for a single interval. One that does not balance is an error.
    Intervals of unequal length are weighed by a column hours or duration_minutes.
    """
    frames = []
    for given, layout, label in (
        (branch_flows, plain.BRANCHES, "branch_flows"),
        (node_flows, plain.NODES, "node_flows"),
    ):
        rows = pl.DataFrame(given, strict=False)
        rows = (
            rows if "interval_start" in rows.columns else rows.with_columns(interval_start=pl.lit(_ANY_TIME))
        )
        frames.append(read_frame(rows, label, layout))
    tables = settle([plain.read(frames[0], frames[1], Market().hvdc_branches)], Market().balance_tolerance_mw)
    refuse(
        [f"An interval cannot be traced: {reason}." for reason in tables[Intervals]["reason"].drop_nulls()]
    )
    net = network(*(tables[table] for table in (Intervals, BranchFlows, NodeFlows, Buses)))
    traced = proportional_sharing.trace(net, substations).with_columns(pl.col("mwh") / net.arrays.hours.sum())
    return traced.rename({"mwh": "mw"}).sort("asset", "direction", "node")


class ResultsWarning(UserWarning):
    """The results are out of date, or a frozen period has none in the table that was asked for."""


def _warn_reader(state: State, names: Iterable[str]) -> None:
    for caution in [out_of_date_warning(state), *absences_among(state, names)]:
        if caution:
            warnings.warn(caution, ResultsWarning, stacklevel=3)


class Results:
    """A study's stored results. Each call reads what is stored at that moment."""

    def __init__(self, folder: str | Path) -> None:
        self._study = Study.open(folder)

    @property
    def tables(self) -> list[str]:
        return sorted(map(name_of, state_of(self._study).maker))

    def table(self, name: str) -> pl.DataFrame:
        with self._study.working():
            state = state_of(self._study, look_only=True)
            rows = state.read(state.table(name))
            _warn_reader(state, [name])
            return rows

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> pl.DataFrame:
        with self._study.working():
            state = state_of(self._study, look_only=True)
            with open_query(state, query, parameters) as (db, last_statement):
                result = db.sql(last_statement, params=parameters)
                rows = pl.DataFrame() if result is None else as_frame(result)
            _warn_reader(state, names_in(query))
            return rows

    def scenario(self, period: str, **changes: Any) -> pl.DataFrame:
        """Deeper connection charges beside the base case, given the settings of a [scenarios.NAME] section."""
        try:
            checked = Scenario.model_validate(changes).model_dump(exclude={"period"})
        except ValidationError as errors:
            raise TpmError("; ".join(f"{e['loc']}: {e['msg']}" for e in errors.errors())) from None
        with self._study.working():
            state, partition = state_of(self._study), Partition("period", period)
            if state.changes(state.step("deeper_connection_charges"), partition):
                raise TpmError(f"{partition} is not up to date with its inputs. `tpm status` says why.")
            try:
                base = base_case(Work(state, state.step("deeper_connection_charges"), partition))
            except Skip as skip:
                raise TpmError(f"There are no deeper connection charges: {skip}.") from None
            return scenarios.by_class(
                base, scenarios.vary(base, **checked), state.read(NodeClasses, partition)
            )

    def causes(
        self, before: str | int, after: str | int, between: str = "periods", period: str | None = None
    ) -> pl.DataFrame:
        """Each customer's change in charges, split into flows, peaks, costs, customers and settings, in that order.

        `between` is "periods", "pricing_years", or a `period`'s "years" or "scenarios" (one may be "base case").
        """
        with self._study.working():
            state = state_of(self._study, look_only=True)
            rows, notes = causes_table(state, between, str(before), str(after), period)
            _warn_reader(state, [])
        for note in notes:
            warnings.warn(note, ResultsWarning, stacklevel=2)
        return rows


def open_study(folder: str | Path) -> Results:
    return Results(folder)
