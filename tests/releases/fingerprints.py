"""A short summary of a table that ignores the order of its rows and the last bits of its numbers."""

import hashlib
import json
import math

RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-6


def _hash(value):
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


def fingerprint(table):
    """The row count, a digest of all but the floats, and a weighted sum of each column of floats.

    Each row's weight comes from its other cells, so that an amount that moves between rows changes the sum.
    A column that is all null is left out, since a stored table that lacks it reads the same.
    """
    columns = sorted(column.name for column in table if column.null_count() < table.height)
    floats = [name for name in columns if table.schema[name].is_float()]
    labels, terms = [], {name: [] for name in floats}
    for row in table.iter_rows(named=True):
        label = _hash({name: row[name] is None if name in terms else row[name] for name in columns})
        labels.append(label)
        weight = 1 + int(label[:8], 16) / 16**8
        for name in floats:
            terms[name].append(weight * (row[name] or 0))
    sums = {name: float(f"{math.fsum(terms[name]):.12g}") for name in floats}
    sizes = {name: float(f"{math.fsum(map(abs, terms[name])):.2g}") for name in floats}
    return {"rows": table.height, "labels": _hash(sorted(labels))[:16], "sums": sums, "sizes": sizes}


def agree(pinned, now):
    """The tolerance goes by the size of a sum's terms, since they may cancel. None stands for an empty table."""
    if pinned is None or now is None:
        return pinned is now
    if (pinned["rows"], pinned["labels"]) != (now["rows"], now["labels"]):
        return False
    return all(
        abs(now["sums"][name] - total) <= ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * pinned["sizes"][name]
        for name, total in pinned["sums"].items()
    )
