"""What each candidate earns at the expansion's prices, and whether the build agrees with that.

Earnings are worked out from prices and offers alone, so they test the linear programme and do not repeat it.
"""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.contracts.market_model.case import Tables
from tpm_pipeline.contracts.market_model.expansion import ModelCandidateEarnings

from ..programme import ProgrammeWriter
from .batteries import write_batteries
from .candidates import NOTHING_MW, Fleet, discounted_annuities
from .investment import TIE_BREAK
from .problem import Problem
from .solving import solve

TOLERANCE = 2 * TIE_BREAK
"""The share of its annuities by which a candidate's earnings may be out. Breaking ties takes half of it."""
ROUNDING_PER_MW = 1.0


def _arbitrage(batteries: Fleet, hours: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The hourly margin of a MW of each battery, run as well as it can be at these prices."""
    margins = prices - batteries.cost_per_mwh[:, None]
    writer = ProgrammeWriter()
    discharge, charge = writer.columns(-margins * hours), writer.columns(prices * hours)
    one_mw = writer.columns(lower=np.ones((len(prices), 1)), upper=1)
    write_batteries(writer, batteries, hours, discharge, charge, one_mw)
    values = solve(writer.finish(), "A battery offers less than nothing. Correct its offers.").values
    return values[discharge] * margins - values[charge] * prices


def _hourly_margins(problem: Problem, grid_prices: np.ndarray) -> np.ndarray:
    """Of a MW of each design, by inflow year, stage and block."""
    designs = problem.candidates.designs
    prices = np.einsum("dg,gitb->ditb", designs.sites, grid_prices)
    available, cost = designs.available_mw[:, None], designs.cost_per_mwh[:, None]
    margins = available * np.maximum(0, prices - cost)
    fixed, batteries = designs.of_kind("fixed"), designs.of_kind("battery")
    margins[fixed] = (available * prices - np.maximum(0, available) * cost)[fixed]
    if batteries.size:
        margins[batteries] = _arbitrage(
            designs.take(batteries), problem.horizon.system.hours, prices[batteries]
        )
    return margins


def candidate_earnings(
    problem: Problem, built_mw: np.ndarray, grid_prices: np.ndarray, firm_prices: np.ndarray
) -> pl.DataFrame:
    """A price at a bus is its zone's, plus each constraint's times its shift factor."""
    candidates = problem.candidates
    discounted_life = candidates.running * problem.horizon.discount_factors
    yearly_margins = problem.yearly(_hourly_margins(problem, grid_prices))[candidates.design_of_option]
    firm_shares = candidates.options["firm_share"].to_numpy()
    return candidates.options.with_columns(
        built_mw=built_mw,
        energy_earnings_per_mw=(discounted_life * yearly_margins).sum(axis=1),
        firm_earnings_per_mw=(discounted_life * firm_prices).sum(axis=1) * firm_shares,
        annuities_per_mw=discounted_annuities(problem.horizon, candidates),
        factor_error=candidates.factor_error,
    )


def check_earnings(results: Tables) -> tuple[bool, str]:
    """Whether each freely chosen build pays its way, and nothing that was left unbuilt would pay better.

    A candidate's one limit spans all of its years. So one that is fully built may earn more than its annuities,
    but not more in another year than in those that were chosen.
    """
    profit = pl.col("energy_earnings_per_mw") + pl.col("firm_earnings_per_mw") - pl.col("annuities_per_mw")
    slack = TOLERANCE * pl.col("annuities_per_mw") + ROUNDING_PER_MW
    chosen = pl.col("built_mw") > pl.col("committed_mw") + NOTHING_MW
    has_room = pl.col("built_mw").sum().over("plant") < pl.col("max_mw") - NOTHING_MW * pl.len().over("plant")
    faults = {
        "Built, but earning less than its annuities": chosen & (profit + slack < 0),
        "Not fully built, but would earn more than its annuities": has_room & (profit - slack > 0),
        "Built, but would earn more from another year": chosen
        & (profit + slack < (profit - slack).max().over("plant")),
    }
    rows = results[ModelCandidateEarnings].sort("plant", "year").with_columns(profit=profit)
    problems = []
    for fault, has_fault in faults.items():
        if at_fault := rows.filter(has_fault).select("plant", "year", "profit").rows():
            named = (f"{plant} in {year} ({gain:+,.0f} $/MW)" for plant, year, gain in at_fault)
            problems.append(f"{fault}: {some(named)}.")
    if problems:
        return False, " ".join(problems)
    builds = counted(rows.filter(chosen).height, "freely chosen build")
    return True, f"Earnings cover the annuities of {builds}, and nothing left unbuilt would earn more."
