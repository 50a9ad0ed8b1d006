"""Which of several SPD runs of the same intervals is the latest. The last digits of an id are random."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Self

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.errors import some

from .spd_archive import REISSUE, Archive

FINAL = "final_pricing"


@dataclass(frozen=True)
class Run:
    """What is kept of an archive after it is read, to compare it with others."""

    label: str
    case_id: str
    original_id: str | None
    case_type: str
    covers: date | datetime
    """The day of a final case; the first interval of any other."""
    run_times: tuple[datetime | None, ...]

    @classmethod
    def of(cls, archive: Archive) -> Self:
        first = min(interval.start for interval in archive.intervals)
        covers = (
            first.astimezone(calendar.NZ).date() if archive.case_type == FINAL else archive.begins or first
        )
        return cls(
            archive.label,
            archive.case_id,
            archive.original_id,
            archive.case_type,
            covers,
            archive.run_times(),
        )

    @property
    def is_reissue(self) -> bool:
        """One id in a thousand ends as a re-issue's does by chance, so real-time cases need more evidence."""
        return self.case_id.endswith(REISSUE) and (self.case_type == FINAL or self.original_id is not None)


def order_runs(runs: Sequence[Run]) -> tuple[dict[str, datetime | None], list[str]]:
    """The run time by which each archive is ranked, by its label, and notes on doubtful choices."""
    groups: dict[tuple[str, date | datetime], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.case_type, run.covers), []).append(run)
    run_times, notes = {}, []
    for rivals in groups.values():
        times = _comparable_times(rivals)
        originals = {run: _original_of(run, times) for run in rivals if run.is_reissue}
        for reissue, original in originals.items():
            if original:
                # Equal times fall to the higher id, which is the re-issue's.
                times[reissue] = max(filter(None, (times[reissue], times[original])), default=None)
        notes += _note_on_a_tie({run: time for run, time in times.items() if run not in originals.values()})
        run_times |= {run.label: time for run, time in times.items()}
    return run_times, notes


def _comparable_times(rivals: Sequence[Run]) -> dict[Run, datetime | None]:
    """The first kind of run time that all of the runs have and that tells some of them apart."""
    kinds = list(zip(*(run.run_times for run in rivals), strict=True))
    complete = [times for times in kinds if all(times)]
    telling = [times for times in complete if len(set(times)) > 1]
    if not complete:
        return dict.fromkeys(rivals)
    return dict(zip(rivals, (telling or complete)[0], strict=True))


def _original_of(reissue: Run, times: dict[Run, datetime | None]) -> Run | None:
    """The case that it names; or, if it names none, the first run of those whose ids begin as its own does."""
    if reissue.original_id:
        return next((run for run in times if run.case_id == reissue.original_id), None)
    stem = reissue.case_id.removesuffix(REISSUE)
    earlier = [run for run in times if run.case_id.startswith(stem) and not run.is_reissue]
    return min(earlier, key=lambda run: (times[run], run.case_id), default=None)


def _note_on_a_tie(times: dict[Run, datetime | None]) -> list[str]:
    latest = max(filter(None, times.values()), default=None)
    tied = sorted((run.case_id, run.label) for run, time in times.items() if time == latest)
    if len(tied) < 2:
        return []
    labels = [label for _, label in tied]
    return [
        f"No run time tells {some(labels)} apart, so {labels[-1]} is preferred by its name alone. "
        "Remove any that should not count."
    ]
