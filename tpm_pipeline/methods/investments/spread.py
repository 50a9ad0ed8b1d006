"""How much a figure owes to the training seed and to the inflow years that happen to be on record."""

import math
from collections.abc import Sequence
from typing import NamedTuple

STANDARD_ERRORS_OF_DOUBT = 2


class LeftOut(NamedTuple):
    """A figure worked out without one part of the inflow years."""

    years: int
    """How many years the part has."""
    value: float


class Spread(NamedTuple):
    """Each is None where it is unknown, which is not the same as zero."""

    seed_low: float | None
    seed_high: float | None
    standard_error: float | None


def spread_of(value: float, on_other_seeds: Sequence[float], left_out: Sequence[LeftOut]) -> Spread:
    error = jackknife_standard_error(value, left_out) if len(left_out) > 1 else None
    if not on_other_seeds:
        return Spread(None, None, error)
    return Spread(min(value, *on_other_seeds), max(value, *on_other_seeds), error)


def jackknife_standard_error(value: float, left_out: Sequence[LeftOut]) -> float:
    """The grouped jackknife, for parts of any sizes. `value` is the figure from all of the years.

    A part's pseudo-value is what the figure would have to be in that part alone, were it a mean over years.
    They are measured here from `value`, so that a figure that never moves has an error of exactly zero.
    """
    all_years = sum(part.years for part in left_out)
    shares = [part.years / all_years for part in left_out]
    pseudo_values = [
        (value - part.value) * (1 - share) / share for part, share in zip(left_out, shares, strict=True)
    ]
    centre = math.fsum(share * pseudo for share, pseudo in zip(shares, pseudo_values, strict=True))
    squares = [
        (pseudo - centre) ** 2 * share / (1 - share)
        for share, pseudo in zip(shares, pseudo_values, strict=True)
    ]
    return math.sqrt(math.fsum(squares) / len(left_out))


def sign_is_in_doubt(npb: float, spread: Spread) -> bool | None:
    """A group pays only if its benefit is positive (342). None if neither test can be made."""
    tests = []
    if spread.seed_low is not None and spread.seed_high is not None:
        tests.append(spread.seed_low <= 0 < spread.seed_high)
    if spread.standard_error is not None:
        tests.append(abs(npb) < STANDARD_ERRORS_OF_DOUBT * spread.standard_error)
    return any(tests) if tests else None
