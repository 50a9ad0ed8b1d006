"""`tpm status`, and the summary that closes a run. The summary has a line for each cause; status has them all."""

from pathlib import Path

from tpm_pipeline.assets.graph import STEPS, check_references, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from ..terminal import progress_bars, say
from .freshness import show_freshness
from .market import show_market
from .models import show_model
from .periods import show_period
from .remarks import show_lines, show_remarks


def show_status(folder: Path) -> None:
    study = Study.open(folder)
    with study.working():
        with progress_bars() as progress:
            state = state_of(study, progress)
            _ = state.months  # this surveys market/, which is slow enough to need the progress bars
        summarise(state, folder)


def _show_reference_notes(state: State, brief: bool) -> None:
    try:
        notes = check_references(state)
    except TpmError as error:
        notes = str(error).splitlines()
    if notes:
        say("\nReference files", "bold")
        show_lines(notes, brief, "yellow")


def _show_where_results_are(folder: Path) -> None:
    paths = [folder / step.file for step in STEPS if step.shows_stale and step.file]
    if written := [str(path) for path in paths if path.exists()]:
        say(
            f"Results: {', '.join(written)}. Explore them with `tpm query {folder} SQL` or `tpm ui {folder}`."
        )


def summarise(state: State, folder: Path, period: str | None = None, brief: bool = False) -> None:
    state.forget()
    has_only_models = state.settings.models and not (
        state.settings.periods or state.market.files.height or state.stored_months
    )
    if not has_only_models:
        show_market(state, brief)
    show_remarks(state, state.partitions("month"), brief)
    show_remarks(state, [WHOLE_STUDY], brief, heading="The whole study")
    _show_reference_notes(state, brief)
    for partition in [Partition("period", period)] if period else state.partitions("period"):
        show_period(state, partition, brief)
    for name in [] if period else state.settings.models:
        show_model(state, name, brief)
    if not state.settings.periods and not has_only_models:
        say(
            "\ntpm.toml has no periods, so nothing is averaged or charged by period. Add one under [periods.NAME].",
            "yellow",
        )
    show_freshness(state, brief)
    _show_where_results_are(folder)
