"""Modelled constraints (Assumptions Book 289), and their shift factors on a lossless DC load flow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import codes
from tpm_pipeline.contracts.components import components
from tpm_pipeline.contracts.errors import TpmError, nearest, refuse, some
from tpm_pipeline.contracts.market_model.case import FACTUAL, Tables
from tpm_pipeline.contracts.market_model.grid import ModelGridBranches, ModelGridBuses, ModelGridPoints
from tpm_pipeline.methods.investments.market.model import IS_ON_HVDC_LINK
from tpm_pipeline.methods.load_flow import LoadFlow

ROUNDING_STEPS = (0.01, 0.005, 0.002, 0.001)
ROUNDING_ALLOWANCE = 0.05
"""The share of a limit that rounding may come to on the case's dispatch, if none of its errors cancel."""
_NO_FACTOR = 1e-6


class ModelledConstraint(NamedTuple):
    """A weighted sum of branch flows, after an outage if one is named, is at most the case's limit."""

    name: str
    weights: Mapping[str, float]
    counterfactual_mw: float
    factual_mw: float
    outage: str | None = None
    both_ways: bool = True
    """True for a branch; False for an equation."""

    def limit_mw(self, case: str) -> float:
        return self.factual_mw if case == FACTUAL else self.counterfactual_mw

    @property
    def is_relieved(self) -> bool:
        return self.factual_mw > self.counterfactual_mw

    @property
    def largest_weight(self) -> float:
        return max(abs(weight) for weight in self.weights.values())

    def scaled_up(self) -> "ModelledConstraint":
        """The same constraint with a largest weight of at least 1.

        The penalty for breaking it, and the expansion's classes of shift factors, are for MW on a branch. With
        small weights it would be cheap to break, and would not steer the build.
        """
        scale = min(self.largest_weight, 1.0)
        return self._replace(
            weights={branch: weight / scale for branch, weight in self.weights.items()},
            counterfactual_mw=self.counterfactual_mw / scale,
            factual_mw=self.factual_mw / scale,
        )

    @property
    def directions(self) -> dict[str, int]:
        """Its name in each direction, and the sign of its factors there."""
        return {self.name: 1, f"{self.name} (reverse)": -1} if self.both_ways else {self.name: 1}


class Grid:
    """A model's grid tables and their load flow. Arrays follow the order of `buses` and `branches`."""

    def __init__(self, tables: Tables) -> None:
        self.buses = tables[ModelGridBuses].sort("bus")
        self.branches = tables[ModelGridBranches].sort("branch")
        self.points = tables[ModelGridPoints].sort("location", "bus")
        self.from_bus = codes(self.branches["from_bus"], self.buses["bus"])
        self.to_bus = codes(self.branches["to_bus"], self.buses["bus"])
        self.island: np.ndarray = self.buses["island"].to_numpy()
        self.injection_mw: np.ndarray = (self.buses["generation_mw"] - self.buses["load_mw"]).to_numpy()
        self.size_mw: np.ndarray = (
            self.buses["generation_mw"].abs() + self.buses["load_mw"].abs()
        ).to_numpy()
        self.branch_number = {name: number for number, name in enumerate(self.branches["branch"])}
        susceptance = self.branches["susceptance_pu"].to_numpy()
        self._load_flow = LoadFlow(self.from_bus, self.to_bus, susceptance, self.buses.height)

    def reference(self, island: str) -> np.ndarray:
        """Each bus's share of the island's imbalance."""
        return self.buses["reference_share"].to_numpy() * (self.island == island)

    def island_of(self, branch: str) -> str:
        return str(self.island[self.from_bus[self.branch_number[branch]]])

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """How a weighted sum of flows responds to 1 MW from each bus to its island's reference."""
        factors = self._load_flow.sensitivities(weights)
        for island in np.unique(self.island):
            factors[self.island == island] -= self.reference(island) @ factors
        return factors

    def factors(self, constraint: ModelledConstraint) -> np.ndarray:
        """The constraint's shift factor at each bus, not rounded."""
        weights = np.zeros(self.branches.height)
        for branch, weight in constraint.weights.items():
            weights[self.branch_number[branch]] = weight
        if constraint.outage:
            weights = self._after_outage(weights, self.branch_number[constraint.outage])
        return self.sensitivities(weights)

    def _after_outage(self, weights: np.ndarray, lost: int) -> np.ndarray:
        """Weights on the flows before the outage: the lost branch's flow is spread over the other paths."""
        transfer = np.zeros(self.buses.height)
        transfer[self.from_bus[lost]] += 1
        transfer[self.to_bus[lost]] -= 1
        flows = self._load_flow.flows(transfer)
        after = weights.copy()
        after[lost] = 0
        after[lost] = after @ flows / (1 - flows[lost])
        return after

    def is_split_by(self, outage: str) -> bool:
        is_lost = pl.col("branch") == outage
        ends = self.branches.select("from_bus", "to_bus", is_lost=is_lost)
        joined = components(self.buses["bus"], ends.filter(~pl.col("is_lost")).drop("is_lost").iter_rows())
        start, end, _ = ends.filter("is_lost").row(0)
        return end not in joined[start]


def rounding_step(grid: Grid, constraint: ModelledConstraint, factors: np.ndarray) -> float:
    """The coarsest step that is small beside the limit. Fewer distinct factors make a smaller model."""
    steps = [step * constraint.largest_weight for step in ROUNDING_STEPS]
    for step in steps:
        gross_error_mw = np.abs(rounded(factors, step) - factors) @ np.abs(grid.injection_mw)
        if gross_error_mw <= ROUNDING_ALLOWANCE * constraint.counterfactual_mw:
            return step
    return steps[-1]


def rounded(factors: np.ndarray, step: float) -> np.ndarray:
    # Rounding to nine places first keeps equal factors together when they lie halfway between two steps.
    return np.round(np.round(np.round(factors, 9) / step) * step, 9)


def check_constraints(grid: Grid, constraints: Sequence[ModelledConstraint]) -> None:
    refuse([problem for each in constraints for problem in (*_misnamed(each), *_tightened(each))])
    refuse([problem for each in constraints for problem in _unknown_branches(grid, each)])
    for constraint in constraints:
        _check_it_is_in_one_island(grid, constraint)
        _check_outage_leaves_a_path(grid, constraint)
        _check_something_loads_it(grid, constraint)


def _is_named_as_the_link(name: str) -> bool:
    return bool(pl.DataFrame({"constraint_name": [name]}).select(IS_ON_HVDC_LINK).item())


def _where(constraint: ModelledConstraint) -> str:
    return f"tpm.toml, constraints.{constraint.name}"


def _misnamed(constraint: ModelledConstraint) -> list[str]:
    if not _is_named_as_the_link(constraint.name):
        return []
    return [f"{_where(constraint)}: the register would take that name for the HVDC link's. Rename it."]


def _tightened(constraint: ModelledConstraint) -> list[str]:
    """Paragraph 314 counts the periods in which the counterfactual binds, which cannot show a tighter limit."""
    if constraint.factual_mw >= constraint.counterfactual_mw:
        return []
    return [
        f"{_where(constraint)}: its factual limit is below its counterfactual one, and the method measures "
        "only relief. Swap them if they are the wrong way round, or give both cases one limit."
    ]


def _unknown_branches(grid: Grid, constraint: ModelledConstraint) -> list[str]:
    named = [*sorted(constraint.weights), *([constraint.outage] if constraint.outage else [])]
    return [
        f"{_where(constraint)}: '{branch}' is not an AC branch in service in the grid_case."
        + _mend_for_branch(branch, grid)
        for branch in named
        if branch not in grid.branch_number
    ]


def _mend_for_branch(branch: str, grid: Grid) -> str:
    if _is_named_as_the_link(branch):
        return " Limit the link with hvdc_north_mw and hvdc_south_mw."
    if suggestion := nearest(branch, grid.branch_number):
        return suggestion
    sites = set(branch.upper()[:7].split("_"))
    alike = [name for name in grid.branch_number if set(name[:7].split("_")) == sites]
    in_service = f" It has {some(alike)}." if alike else ""
    return f"{in_service} Correct the name, or choose a case in which the branch is closed."


def _check_it_is_in_one_island(grid: Grid, constraint: ModelledConstraint) -> None:
    named = [*constraint.weights, *([constraint.outage] if constraint.outage else [])]
    if len(islands := {grid.island_of(branch) for branch in named}) > 1:
        raise TpmError(
            f"{_where(constraint)}: its branches are in {some(sorted(islands))}, which no AC branch joins. "
            "Name branches of one island."
        )


def _check_outage_leaves_a_path(grid: Grid, constraint: ModelledConstraint) -> None:
    if constraint.outage and grid.is_split_by(constraint.outage):
        raise TpmError(
            f"{_where(constraint)}: losing {constraint.outage} splits the grid, so its flow has no other path. "
            "Name another outage, or write the constraint as an equation."
        )


def _check_something_loads_it(grid: Grid, constraint: ModelledConstraint) -> None:
    if np.abs(grid.factors(constraint)).max() < _NO_FACTOR:
        raise TpmError(
            f"{_where(constraint)}: no injection changes its flow. Correct its branches or weights."
        )
