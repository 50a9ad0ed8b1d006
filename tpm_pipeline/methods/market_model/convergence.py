"""When a policy is good enough.

The lower bound rises towards the least expected cost, and the policy's simulated cost falls towards it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special


class Estimate(NamedTuple):
    """A policy's expected cost, with its 95% confidence interval."""

    mean: float
    low: float
    high: float


def estimate(costs: np.ndarray, is_every_path: bool) -> Estimate:
    mean = float(costs.mean())
    if is_every_path:
        return Estimate(mean, mean, mean)
    margin = float(special.stdtrit(len(costs) - 1, 0.975) * costs.std(ddof=1) / math.sqrt(len(costs)))
    return Estimate(mean, mean - margin, mean + margin)


def gap(bound: float, cost: float) -> float:
    """As a share of the cost, or of a dollar if the cost is less."""
    return (cost - bound) / max(cost, 1.0)


class StoppingRule(NamedTuple):
    """Simulating takes time, so the cost is compared with the bound only once the bound has stopped rising."""

    iterations: int
    most_rise: float
    most_gap: float

    def has_stalled(self, bounds: Sequence[float]) -> bool:
        return (
            len(bounds) > self.iterations and gap(bounds[-1 - self.iterations], bounds[-1]) <= self.most_rise
        )

    def is_near(self, bound: float, cost: Estimate) -> bool:
        return gap(bound, cost.low) <= self.most_gap


EXACT = StoppingRule(iterations=1, most_rise=1e-13, most_gap=1e-10)
"""For a model with so few paths that all can be followed: it is solved to the limits of arithmetic."""


def sampled_rule(tolerance: float) -> StoppingRule:
    return StoppingRule(iterations=10, most_rise=tolerance, most_gap=tolerance)
