"""Trials of the price-quantity method: on other seeds and inflow years, on one scenario, under either clause."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple

import polars as pl

from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.sums import share_of, totals

from .groups import GROUP, NobodyBenefits, individual_npb
from .market.clause import Margins, clause_if
from .price_quantity import PriceQuantity
from .register import Inputs
from .spread import LeftOut, Spread, sign_is_in_doubt, spread_of

Outcome = Literal["allocated", "nobody_benefits", "failed"]
_BY_SCENARIO = (
    files.ModelResults,
    files.BindingConstraints,
    files.ScenarioWeights,
    files.DurationCurves,
    files.SuppliedBenefits,
)


class Trial(NamedTuple):
    outcome: Outcome
    npb: Mapping[tuple[str, str], float]
    """By kind of benefit and potential group. A group that does not form has no benefit."""
    allocations: Mapping[str, float]
    """By customer. If nobody benefits, nobody has one."""
    reason: str | None = None
    margins: Margins | None = None
    """Of the tests that choose the clause. None if the trial stopped before it had groups."""


class Samples(NamedTuple):
    """The trials that show what chance does to a modelled investment."""

    other_seeds: Sequence[Trial]
    left_out: Sequence[tuple[int, Trial]]
    """For each part of the inflow years: how many it has, and the trial without them."""

    @property
    def trials(self) -> list[Trial]:
        return [*self.other_seeds, *(trial for _, trial in self.left_out)]


def trial_of(work_out: Callable[[], PriceQuantity]) -> Trial:
    """What would stop the register is here a finding."""
    npb: dict[tuple[str, str], float] = {}
    margins = None
    try:
        result = work_out()
        margins = result.clause.margins if result.clause else None
        npb = {(benefit, name): value for benefit, name, value in result.groups.select(*GROUP, "npb").rows()}
        by_customer = totals(individual_npb(result.groups, result.members), ["customer"], "individual_npb")
    except NobodyBenefits as error:
        return Trial("nobody_benefits", npb, {}, _without_its_mend(error), margins)
    except TpmError as error:
        return Trial("failed", {}, {}, str(error))
    allocations = dict(by_customer.select("customer", share_of("individual_npb")).rows())
    return Trial("allocated", npb, allocations, margins=margins)


def _without_its_mend(error: NobodyBenefits) -> str:
    """There is nothing to mend in a trial."""
    return str(error).partition(". ")[0] + "."


def in_one_scenario(inputs: Inputs, scenario: str) -> Inputs:
    """The inputs of this scenario alone. A row that names no scenario is for all of them."""
    applies = (pl.col("scenario") == scenario).fill_null(True)
    return {**inputs, **{table: inputs[table].filter(applies) for table in _BY_SCENARIO}}


def group_spreads(charged: Trial, samples: Samples) -> list[dict[str, Any]]:
    """Rows of group_spreads."""
    spreads = _spreads(charged, samples, lambda trial: trial.npb)
    return [
        {
            "benefit": benefit,
            "group_name": name,
            "npb": npb,
            **spread._asdict(),
            "sign_in_doubt": sign_is_in_doubt(npb, spread),
        }
        for (benefit, name), (npb, spread) in spreads.items()
    ]


def allocation_spreads(charged: Trial, samples: Samples) -> list[dict[str, Any]]:
    """Rows of allocation_spreads."""
    spreads = _spreads(charged, samples, lambda trial: trial.allocations)
    return [
        {"customer": customer, "allocation": allocation, **spread._asdict()}
        for customer, (allocation, spread) in spreads.items()
    ]


def clause_is_in_doubt(charged: Trial, samples: Samples, asked: int | None) -> bool:
    """Whether the other clause would apply, were a test whose margin has a doubtful sign to go the other way."""
    spreads = _spreads(charged, samples, lambda trial: trial.margins._asdict() if trial.margins else {})

    def outcomes(test: str) -> list[bool]:
        margin, spread = spreads[test]
        return [True, False] if sign_is_in_doubt(margin, spread) else [margin > 0]

    possible = product(outcomes("new_plant"), outcomes("peak_shortages"))
    return len({clause_if(*each, asked).number for each in possible}) > 1


def _spreads(
    charged: Trial, samples: Samples, figures_of: Callable[[Trial], Mapping[Any, float]]
) -> dict[Any, tuple[float, Spread]]:
    """Each figure that any trial has, with its spread. A trial that lacks it counts as zero.

    A failed trial says nothing: the other seeds still give a range, but the jackknife needs every part.
    """
    seeds = [figures_of(trial) for trial in samples.other_seeds if trial.outcome != "failed"]
    parts = [(years, figures_of(trial)) for years, trial in samples.left_out]
    if any(trial.outcome == "failed" for _, trial in samples.left_out):
        parts = []
    spreads = {}
    for name in sorted({name for trial in [charged, *samples.trials] for name in figures_of(trial)}):
        value = figures_of(charged).get(name, 0.0)
        on_other_seeds = [figures.get(name, 0.0) for figures in seeds]
        left_out = [LeftOut(years, figures.get(name, 0.0)) for years, figures in parts]
        spreads[name] = value, spread_of(value, on_other_seeds, left_out)
    return spreads
