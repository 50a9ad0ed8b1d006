"""What the commands that read a study's results have in common."""

from collections.abc import Iterable

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.contracts.tracing import Coverage, DeeperConnectionCharges
from tpm_pipeline.storage.absences import absences_among
from tpm_pipeline.storage.cautions import drifted_rows, out_of_date_warning
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.warehouse import run_sql

from .terminal import complain


def who_pays(state: State, within: Partition = WHOLE_STUDY) -> pl.DataFrame:
    return run_sql(
        "who_pays",
        {name_of(t): (t, state.files(t, within)) for t in (DeeperConnectionCharges, BenefitBasedCharges)},
    )


def chosen_period(state: State, name: str | None) -> Partition:
    """The named period, or else the one with results that ends last."""
    names = [name] if name else list(state.settings.periods)
    last_months = {each: state.settings.period(each).months[-1] for each in names}
    with_results = [each for each in names if state.files(Coverage, Partition("period", each))]
    if not with_results:
        lack = f"Period {name} has no" if name else "No period has"
        raise TpmError(f"{lack} results yet. Run `tpm run` first.")
    return Partition("period", max(with_results, key=lambda each: last_months[each]))


def warn_if_stale(state: State) -> str:
    """On standard error, so that it reaches the user and not a pipe. Returns the warning, if there is one."""
    warning = out_of_date_warning(state) or ""
    if warning:
        complain(warning)
    return warning


def warn_if_absent(state: State, names: Iterable[str]) -> None:
    for reason in absences_among(state, names):
        complain(reason)


def warn_if_drifted(state: State) -> None:
    if drifted := drifted_rows(state):
        complain(
            f"Frozen figures have drifted from today's inputs: {some(drifted)}. "
            "They are shown as published, so the working may not lead to them."
        )
