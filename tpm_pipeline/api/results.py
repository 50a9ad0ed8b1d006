"""Reading a study from Python."""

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
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.methods.deeper_connection import scenarios
from tpm_pipeline.settings import Scenario
from tpm_pipeline.storage.absences import absences_among
from tpm_pipeline.storage.cautions import out_of_date_warning
from tpm_pipeline.storage.queries import names_in, open_query
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.step import Skip
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.warehouse import as_frame
from tpm_pipeline.storage.work import Work

from . import display
from .frames import Frame, Frames, as_asked, check_frames


class ResultsWarning(UserWarning):
    """The results are out of date, a frozen period has none in the table asked for, or causes have a caveat."""


def _warn_reader(state: State, names: Iterable[str]) -> None:
    for caution in [out_of_date_warning(state), *absences_among(state, names)]:
        if caution:
            warnings.warn(caution, ResultsWarning, stacklevel=3)


class Results:
    """A study's stored results. Each call reads what is stored at that moment."""

    def __init__(self, folder: str | Path, *, frames: Frames = "polars") -> None:
        check_frames(frames)
        self._study, self._frames = Study.open(folder), frames

    def __repr__(self) -> str:
        return f"Results({str(self._study.root)!r}, frames={self._frames!r})"

    def _repr_html_(self) -> str:
        """What Jupyter shows."""
        try:
            with self._study.working():
                return display.study_html(state_of(self._study, look_only=True))
        except TpmError as error:
            return display.unreadable_html(self._study, error)

    @property
    def tables(self) -> list[str]:
        return sorted(map(name_of, state_of(self._study).maker))

    def table(self, name: str) -> Frame:
        with self._study.working():
            state = state_of(self._study, look_only=True)
            rows = state.read(state.table(name))
            _warn_reader(state, [name])
            return as_asked(rows, self._frames)

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> Frame:
        with self._study.working():
            state = state_of(self._study, look_only=True)
            with open_query(state, query, parameters) as (db, last_statement):
                result = db.sql(last_statement, params=parameters)
                rows = pl.DataFrame() if result is None else as_frame(result)
            _warn_reader(state, names_in(query))
            return as_asked(rows, self._frames)

    def scenario(self, period: str, **changes: Any) -> Frame:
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
            varied = scenarios.vary(base, **checked)
            rows = scenarios.by_class(base, varied, state.read(NodeClasses, partition))
            return as_asked(rows, self._frames)

    def causes(
        self, before: str | int, after: str | int, between: str = "periods", period: str | None = None
    ) -> Frame:
        """Each customer's change in charges, split into flows, peaks, costs, customers and settings, in that order.

        `between` is "periods", "pricing_years", or a `period`'s "years" or "scenarios" (one may be "base case").
        """
        with self._study.working():
            state = state_of(self._study, look_only=True)
            rows, notes = causes_table(state, between, str(before), str(after), period)
            _warn_reader(state, [])
        for note in notes:
            warnings.warn(note, ResultsWarning, stacklevel=2)
        return as_asked(rows, self._frames)


def open_study(folder: str | Path, *, frames: Frames = "polars") -> Results:
    """A study's stored results, as Polars frames or, with frames="pandas", as pandas frames."""
    return Results(folder, frames=frames)
