"""The one kind of error that users see without a traceback, and helpers for wording it."""

import difflib
from collections.abc import Iterable, Sequence

MOST_PROBLEMS = 50


class TpmError(Exception):
    """Something the user can mend. The message names the file, the row and the mend."""


def refuse(problems: Sequence[str]) -> None:
    """Raise all of the problems at once, if there are any."""
    if problems:
        more = len(problems) - MOST_PROBLEMS
        raise TpmError("\n".join([*problems[:MOST_PROBLEMS], *([f"... and {more} more."] * (more > 0))]))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence suggesting the closest known name, or nothing when none is close."""
    folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return f" Did you mean '{folded[matches[0]]}'?" if matches else ""


def counted(number: int, noun: str) -> str:
    """'1 node', '1,200 nodes'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
