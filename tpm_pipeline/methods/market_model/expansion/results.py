"""Choosing the build, and reporting it."""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market_model import expansion as result
from tpm_pipeline.contracts.market_model.case import Tables, of_one_case

from ..highs import INTERIOR_POINT
from ..programme import ProgrammeWriter
from ..units import DOLLARS, MWH
from .candidates import NOTHING_MW
from .earnings import candidate_earnings
from .horizon import stage_second
from .investment import FIRM_SHORTFALL_PRICE_PER_MW, write_investment
from .operation import Operation, OperationWriter, Priced
from .problem import Problem, problem_of
from .sites import CLOSE_ENOUGH
from .solving import solve

_NOTHING_GWH = 1e-6
_NO_SUPPLY = "Supply cannot meet demand, whatever is built. Let more of each load be shed."


def _yearly_cost(problem: Problem, priced: Priced, values: np.ndarray) -> np.ndarray:
    return problem.yearly(values[priced.columns] * priced.cost_per_mwh).sum(axis=0)


def _builds(earnings: pl.DataFrame) -> pl.DataFrame:
    return earnings.filter(pl.col("built_mw") > 0).with_columns(committed=pl.col("committed_mw") > 0)


def _years(
    problem: Problem, operation: Operation, values: np.ndarray, built_mw: np.ndarray, firm_prices: np.ndarray
) -> pl.DataFrame:
    def of_running_plant(per_mw: str) -> np.ndarray:
        each = built_mw * problem.candidates.options[per_mw].to_numpy()
        return (problem.candidates.running * each[:, None]).sum(axis=0)

    fixed = problem.existing.take(problem.existing.of_kind("fixed"))
    fixed_cost = problem.yearly((np.maximum(0, fixed.available_mw) * fixed.cost_per_mwh).sum(axis=0))
    years = problem.horizon.years
    firm_mw = years["firm_existing_mw"].to_numpy() + of_running_plant("firm_share")
    return years.with_columns(
        firm_mw=firm_mw,
        firm_shortfall_mw=np.maximum(0, years["firm_needed_mw"].to_numpy() - firm_mw).round(3),
        firm_price_per_mw=firm_prices,
        overload_gwh=problem.yearly(values[operation.overloads]).sum(axis=0) / MWH,
        annuities=of_running_plant("annuity_per_mw"),
        running_cost=fixed_cost + sum(_yearly_cost(problem, each, values) for each in operation.generation),
        shedding_cost=_yearly_cost(problem, operation.shedding, values),
    )


def _zones(
    problem: Problem, operation: Operation, values: np.ndarray, grid_prices: np.ndarray
) -> pl.DataFrame:
    system = problem.horizon.system
    demand_mwh = problem.yearly(stage_second(system.demand_mw)[:, None])
    shed_mwh = problem.yearly(values[operation.shedding.columns])
    return pl.concat(
        problem.horizon.years.select(
            "year",
            zone=pl.lit(zone),
            price_per_mwh=problem.yearly(grid_prices[position]) / problem.yearly(np.ones(1)),
            demand_gwh=demand_mwh[system.load_zones == position].sum(axis=0) / MWH,
            shed_gwh=shed_mwh[operation.shedding_zones == position].sum(axis=0) / MWH,
        )
        for position, zone in enumerate(system.zones)
    ).sort("year", "zone")


def _inflows(problem: Problem) -> pl.DataFrame:
    inflows = problem.inflows
    return pl.DataFrame({"inflow_year": inflows.years, "weight": inflows.weights, "inflow_gwh": inflows.gwh})


def expand(tables: Tables) -> Tables:
    """The EXPANSION_RESULTS of a system's tables, its ExpansionYears and its ExpansionCandidates.

    The system holds each candidate at 1 MW of capacity. The same tables, in any order, give the very same build.
    """
    problem = problem_of(tables)
    writer = ProgrammeWriter()
    investment = write_investment(writer, problem)
    operation = OperationWriter(writer, problem, investment.capacity).write()
    # Crossover goes on from the interior point to an exact vertex, at which few candidates are built.
    values, duals = solve(writer.finish(), _NO_SUPPLY, solver=INTERIOR_POINT, ipm_optimality_tolerance=1e-6)

    built_mw = np.where(values[investment.builds] > NOTHING_MW, values[investment.builds], 0)
    hours = problem.discounted_hours
    grid_prices = duals[operation.grid] * np.divide(DOLLARS, hours, out=np.zeros_like(hours), where=hours > 0)
    firm_prices = np.abs(duals[investment.firm_rows]) * DOLLARS / problem.horizon.discount_factors
    earnings = candidate_earnings(problem, built_mw, grid_prices, firm_prices)
    results: Tables = {
        result.ModelBuilds: _builds(earnings),
        result.ModelExpansionYears: _years(problem, operation, values, built_mw, firm_prices),
        result.ModelExpansionZones: _zones(problem, operation, values, grid_prices),
        result.ModelExpansionInflows: _inflows(problem),
        result.ModelCandidateEarnings: earnings,
    }
    return {table: of_one_case(table, rows) for table, rows in results.items()}


def expansion_notes(results: Tables) -> list[str]:
    """What the user should be told about an expansion."""
    years, notes = results[result.ModelExpansionYears], []
    if (short := years.filter(pl.col("firm_shortfall_mw") > 0)).height:
        notes.append(
            f"Firm capacity is short by up to {short['firm_shortfall_mw'].to_numpy().max():,.1f} MW in "
            f"{some(short['year'])}, where no candidate gives more for ${FIRM_SHORTFALL_PRICE_PER_MW:,.0f} "
            "a MW a year. Add candidates, or bring their earliest years forward."
        )
    if (overloaded := years.filter(pl.col("overload_gwh") > _NOTHING_GWH)).height:
        notes.append(
            f"The expansion breaks a modelled constraint, at its penalty, in {some(overloaded['year'])}."
        )
    error = results[result.ModelCandidateEarnings]["factor_error"].to_numpy().max(initial=0)
    if error > CLOSE_ENOUGH:
        notes.append(
            f"To choose new plant, candidates' shift factors were pooled, which moved them by up to {error:.2f}. "
            "The simulation uses their own."
        )
    return notes
