"""`tpm run`."""

import time
from pathlib import Path

from tpm_pipeline.assets.instance import open_instance
from tpm_pipeline.assets.pipeline import state_of
from tpm_pipeline.assets.run import run_study
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.engine.build import Outcome, tidy
from tpm_pipeline.storage.records import WHOLE_STUDY, name_partitions
from tpm_pipeline.storage.study import Study

from .status import summarise
from .terminal import progress_bars, say


def _worked_out_a_result(outcome: Outcome) -> bool:
    return any(
        step.makes and not outcome.records[step].skipped for step in outcome.ran if step in outcome.records
    )


def run_and_report(folder: Path, period: str | None = None) -> None:
    began, study = time.monotonic(), Study.open(folder)
    with study.working():
        with progress_bars() as progress:
            state = state_of(study, progress)
            is_first_run = not state.records(WHOLE_STUDY)
            with open_instance(study) as instance:
                run = run_study(state, instance, [period] if period else None)
        failures = run.failures
        if worked := name_partitions(
            o.partition for o in run.outcomes if o.ran and o.partition.name and not o.error
        ):
            say(f"Worked out {worked} in {time.monotonic() - began:.0f} s.")
        elif any(_worked_out_a_result(outcome) for outcome in run.outcomes):
            say(f"Worked out the study's results in {time.monotonic() - began:.0f} s.")
        elif is_first_run and not failures:
            say("There is nothing to work out yet.")
        elif not failures:
            say("Every result was already up to date.")
        for notice in run.notices:
            say(notice, "bold")
        summarise(state, folder, period, brief=True)
    tidy(state)
    if failures:
        raise TpmError("\n" + "\n".join(failures) + "\nWhat failed keeps its earlier results.")
