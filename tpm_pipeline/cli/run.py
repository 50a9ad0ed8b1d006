"""`tpm run`."""

import time
from collections.abc import Sequence
from pathlib import Path

from tpm_pipeline.assets.automation.instance import open_instance
from tpm_pipeline.assets.automation.refresh import Refresh
from tpm_pipeline.assets.common.session import Session
from tpm_pipeline.assets.graph import INPUTS, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.market_folder import Hashes
from tpm_pipeline.storage.outcome import Outcome
from tpm_pipeline.storage.records import WHOLE_STUDY, name_partitions
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tidy import tidy

from .status import summarise
from .terminal import progress_bars, say


def _worked_out_a_result(outcome: Outcome) -> bool:
    return any(step.makes and not outcome.records[step].skipped for step in outcome.ran)


def _what_was_worked_out(outcomes: Sequence[Outcome]) -> str:
    failed = {outcome.partition for outcome in outcomes if outcome.errors}
    partitions = {outcome.partition for outcome in outcomes if outcome.ran} - failed - {WHOLE_STUDY}
    if not partitions and not failed and any(map(_worked_out_a_result, outcomes)):
        return "the study's results"
    return name_partitions(partitions)


def run_and_report(
    folder: Path, period: str | None = None, with_summary: bool = True, known_hashes: Hashes | None = None
) -> None:
    began, study = time.monotonic(), Study.open(folder)
    with study.working():
        with progress_bars() as progress, open_instance(study) as instance:
            refresh = Refresh(Session(state_of(study, progress), INPUTS), instance)
            refresh.state.known_hashes = known_hashes or {}
            is_first_run = not refresh.state.records(WHOLE_STUDY)
            refresh.run([period] if period else None)
        failures = refresh.failures
        if worked_out := _what_was_worked_out(refresh.session.outcomes):
            say(f"Worked out {worked_out} in {time.monotonic() - began:.0f} s.")
        elif not failures:
            say(
                "There is nothing to work out yet."
                if is_first_run
                else "Every result was already up to date."
            )
        for notice in refresh.notices:
            say(notice, "bold")
        if with_summary:
            summarise(refresh.state, folder, period, brief=True)
    tidy(refresh.state)
    if failures:
        raise TpmError("\n" + "\n".join(failures) + "\nWhat failed keeps its earlier results.")
