"""The one kind of error that users see without a traceback, and helpers for wording it."""

import difflib
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

MOST_PROBLEMS = 50
# A site (BHL), a node (BHL0331, HLY2201 HLY5) or a branch (BPE_HAY1.1, ABY_T2.T2).
_GRID_NAME = re.compile(r"[A-Z]{3}(\d{4}( [A-Z]{3}\d+)?|[A-Z]?_\w+\.([A-Z]?\d+[A-Z]?|TG))?")


class TpmError(Exception):
    """Something the user can mend. The message names the file, the row and the mend."""


def refuse(problems: Sequence[str]) -> None:
    """Raise all of the problems at once, if there are any."""
    if problems:
        lines = list(problems[:MOST_PROBLEMS])
        if len(problems) > MOST_PROBLEMS:
            lines.append(f"... and {len(problems) - MOST_PROBLEMS} more.")
        raise TpmError("\n".join(lines))


@lru_cache(maxsize=8192)  # each unknown name is compared with every name in the grid
def _bare(name: str) -> str:
    """Without case, spacing or punctuation, and with the letter O read as zero."""
    return re.sub(r"[\W_]", "", name.casefold()).replace("o", "0")


def _one_character_apart(one: str, other: str) -> bool:
    shorter, longer = sorted((one, other), key=len)
    return any(longer[:i] + longer[i + 1 :] == shorter for i in range(len(longer)))


@lru_cache(maxsize=8192)
def _is_a_grid_name(name: str) -> bool:
    return bool(_GRID_NAME.fullmatch(name))


def _could_be_a_slip_for(name: str, candidate: str) -> bool:
    """Grid names are so dense that one other letter or digit names another real site, node or circuit."""
    if not _is_a_grid_name(candidate):
        differs_only_in_numbers = re.sub(r"\d+", "#", name.casefold()) == re.sub(
            r"\d+", "#", candidate.casefold()
        )
        return not differs_only_in_numbers
    if _is_a_grid_name(name.strip().upper()):
        return False
    if "." in candidate:
        circuit = candidate.partition(".")[0]
        return _bare(name.partition(".")[0]) == _bare(circuit)
    return _one_character_apart(_bare(name), _bare(candidate))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence suggesting the known name that was probably meant, or nothing when there is none."""
    candidates, bare_name = sorted(known), _bare(name)
    likely = [candidate for candidate in candidates if bare_name and _bare(candidate) == bare_name]
    if likely:
        cutoff = 0
    else:
        likely = [candidate for candidate in candidates if _could_be_a_slip_for(name, candidate)]
    folded = {candidate.casefold(): candidate for candidate in likely}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return f" Did you mean '{folded[matches[0]]}'?" if matches else ""


def plural(noun: str) -> str:
    """Of a noun, or of a phrase such as 'spd case' or 'point of connection'."""
    head, of, rest = noun.partition(" of ")
    if head.endswith("series"):
        return noun
    if head.endswith(("s", "x", "z", "ch", "sh")):
        return f"{head}es{of}{rest}"
    if re.search(r"[^aeiou]y$", head):
        return f"{head[:-1]}ies{of}{rest}"
    return f"{head}s{of}{rest}"


def counted(number: int, noun: str) -> str:
    """'1 node', '1,200 nodes', '2 branches'. The noun is given in the singular."""
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def some(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
