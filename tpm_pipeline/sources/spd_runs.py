"""The run times by which rival SPD runs of the same intervals are ranked."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Self

from tpm_pipeline.contracts import calendar

from .spd_archive import Archive

FINAL = "final_pricing"


@dataclass(frozen=True)
class Run:
    """What is kept of an archive after it is read, to compare it with others."""

    label: str
    case_type: str
    covers: date | datetime
    """The day of a final case; the instant at which any other begins."""
    run_times: tuple[datetime | None, ...]

    @classmethod
    def of(cls, archive: Archive) -> Self:
        first = min(interval.start for interval in archive.intervals)
        is_final = archive.case_type == FINAL
        covers = first.astimezone(calendar.NZ).date() if is_final else archive.begins or first
        return cls(archive.label, archive.case_type, covers, archive.run_times())


def comparable_run_times(runs: Sequence[Run]) -> dict[str, datetime | None]:
    """Each archive's run time, by its label. Rivals all get the same kind of time."""
    groups: dict[tuple[str, date | datetime], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.case_type, run.covers), []).append(run)
    return {
        run.label: time
        for rivals in groups.values()
        for run, time in zip(rivals, _most_telling_times(rivals), strict=True)
    }


def _most_telling_times(rivals: Sequence[Run]) -> Sequence[datetime | None]:
    """The first kind of run time that all of the runs have and that tells some of them apart."""
    complete = [times for times in zip(*(run.run_times for run in rivals), strict=True) if all(times)]
    if not complete:
        return [None] * len(rivals)
    return next((times for times in complete if len(set(times)) > 1), complete[0])
