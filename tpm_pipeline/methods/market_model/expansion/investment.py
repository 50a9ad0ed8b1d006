"""What is built, in the expansion's linear programme. Its columns are MW, and its costs discounted $1,000."""

from typing import NamedTuple

import numpy as np

from ..programme import NO_ROW, ProgrammeWriter
from ..units import DOLLARS
from .candidates import discounted_annuities
from .problem import Problem

FIRM_SHORTFALL_PRICE_PER_MW = 1_000_000.0
"""For each year. It is several times any peaker's or battery's annuity."""
TIE_BREAK = 1e-4
"""Annuities are raised by up to this share, in order of name, so that of equal candidates the first is built."""


class Investment(NamedTuple):
    builds: np.ndarray
    """Columns, by option."""
    capacity: np.ndarray
    """Columns, by design and year."""
    firm_rows: np.ndarray


def _builds(writer: ProgrammeWriter, problem: Problem) -> np.ndarray:
    """Committed plant must be built (158), and a candidate's one limit spans all of its years."""
    options = problem.candidates.options
    _, first_options, ranks = np.unique(options["plant"].to_numpy(), return_index=True, return_inverse=True)
    surcharge = 1 + TIE_BREAK * ranks / max(1, len(first_options))
    cost = discounted_annuities(problem.horizon, problem.candidates) * surcharge / DOLLARS
    max_mw = options["max_mw"].to_numpy()
    builds = writer.columns(cost, lower=options["committed_mw"].to_numpy())
    limits = writer.rows(-np.inf, max_mw[first_options], lambda *_: "a candidate is over its limit")
    writer.add(limits[ranks], builds)
    return builds


def _running_totals(
    writer: ProgrammeWriter,
    problem: Problem,
    builds: np.ndarray,
    groups: np.ndarray,
    shares: np.ndarray | float,
) -> np.ndarray:
    """Columns by group and year, each the year before's, plus what is built and less what retires."""
    running = problem.candidates.running
    totals = writer.columns(np.zeros((groups.max(initial=0) + 1, running.shape[1])))
    changes = writer.rows(np.zeros(totals.shape), 0, lambda *_: "capacity does not add up")
    writer.add(changes, totals)
    writer.add(changes[:, 1:], totals[:, :-1], -1.0)
    first_years = running.argmax(axis=1)
    writer.add(changes[groups, first_years], builds, -shares)
    # Plant that is still running in the last year retires in a further one, which has no row.
    retirement_years = first_years + running.sum(axis=1)
    with_further_year = np.hstack([changes, np.full((len(changes), 1), NO_ROW)])
    writer.add(with_further_year[groups, retirement_years], builds, shares)
    return totals


def write_investment(writer: ProgrammeWriter, problem: Problem) -> Investment:
    """With the firm capacity constraint in each year (194 and 195)."""
    candidates, years = problem.candidates, problem.horizon.years
    builds = _builds(writer, problem)
    capacity = _running_totals(writer, problem, builds, candidates.design_of_option, 1.0)
    firm_shares = candidates.options["firm_share"].to_numpy()
    firm = _running_totals(writer, problem, builds, np.zeros_like(builds), firm_shares)
    shortfall = writer.columns(problem.horizon.discount_factors * FIRM_SHORTFALL_PRICE_PER_MW / DOLLARS)
    needed = (years["firm_needed_mw"] - years["firm_existing_mw"]).to_numpy()
    firm_rows = writer.rows(needed, np.inf, lambda *_: "firm capacity is short")
    writer.add(firm_rows, firm)
    writer.add(firm_rows, shortfall)
    return Investment(builds, capacity, firm_rows)
