"""`tpm fetch`."""

from contextlib import ExitStack
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.fetch.run import fetch
from tpm_pipeline.storage.market_index import Progress
from tpm_pipeline.storage.settings_file import load_settings
from tpm_pipeline.storage.study import Study

from .terminal import progress_bars, say


class _Screen(ExitStack):
    """Lines and progress bars in turn: a line printed beside a live bar would run into it."""

    _bars: Progress | None = None

    def say(self, line: str) -> None:
        self.close()
        self._bars = None
        say(line)

    def progress(self, task: str, done: int, total: int, detail: str = "") -> None:
        self._bars = self._bars or self.enter_context(progress_bars())
        self._bars(task, done, total, detail)


def fetch_and_report(folder: Path, period: str | None, one_case_a_half_hour: bool, dry_run: bool) -> None:
    study = Study.open(folder)
    settings = load_settings(study)
    periods = [settings.period(period)] if period else settings.periods.values()
    months = [month for each in periods for month in each.months]
    models = [] if period else [model for model in settings.models.values() if model.months]
    if not (months or models):
        raise TpmError(
            "tpm.toml has no periods, so there is nothing to fetch. Add [periods.NAME] with from and to."
        )
    with _Screen() as screen:
        _, done = fetch(
            study, settings, months, screen.say, screen.progress, one_case_a_half_hour, dry_run, models
        )
    if done.files:
        say(f"Next: tpm run {folder}")
