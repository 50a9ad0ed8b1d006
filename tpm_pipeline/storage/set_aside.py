"""The market files that a study goes on without, for the summary, the report and the manifests."""

from collections.abc import Iterable
from typing import NamedTuple

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.sources.unreadable import Unreadable


class SetAsideFile(NamedTuple):
    path: str
    reason: str
    left_out_of: str
    """The months or days that lack it; empty if the file is too damaged to show any."""

    def __str__(self) -> str:
        when = f" ({self.left_out_of})" if self.left_out_of else ""
        return f"{self.path}{when}: {self.reason}"


def by_file(unreadable: Iterable[tuple[str, Unreadable]]) -> list[SetAsideFile]:
    """Each file once, with its first reason, from pairs of a month and a file that it lacks."""
    reasons: dict[str, str] = {}
    times: dict[str, set[str]] = {}
    for month, file in unreadable:
        reasons.setdefault(file.path, file.reason)
        times.setdefault(file.path, set()).add(file.day or month)
    return [SetAsideFile(path, reasons[path], some(sorted(times[path] - {""}))) for path in sorted(reasons)]
