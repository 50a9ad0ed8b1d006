"""The inflows that a policy is trained on (Assumptions Book 104), and those that it is run on (105).

Each is a list with an array for each stage, in cumecs, with a row for each sample or sequence and a column for
each catchment.
"""

import math
from itertools import product

import numpy as np

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.case import WEEKS_IN_A_YEAR
from tpm_pipeline.contracts.market_model.system import SystemInflows

from .system import System, as_array

Inflows = list[np.ndarray]
# Each use of random numbers has a stream of its own, so that none depends on how many another has drawn.
_SAMPLES, _TRAINING, _CHECK = range(3)


def sample_years(system: System) -> list[int]:
    return list(range(system.run["first_sample_year"], system.run["last_sample_year"] + 1))


def _record(system: System) -> tuple[list[int], np.ndarray]:
    """The years on record, and their inflows by year, week and catchment."""
    rows = system.tables[SystemInflows]
    first_year = [system.stages["year"][0]] if system.run["first_inflow_known"] else []
    years = sorted({*rows["year"].unique(), *sample_years(system), *first_year})
    weeks = range(1, WEEKS_IN_A_YEAR + 1)
    record = as_array(rows, "cumecs", np.nan, year=years, week=weeks, catchment=system.catchments)
    if (missing := np.argwhere(np.isnan(record))).size:
        year, week, catchment = missing[0]
        raise TpmError(
            f"The market model has no inflow to {system.catchments[catchment]} in week {week + 1} of "
            f"{years[year]}. Add it, or sample other years."
        )
    return years, record


def without_negatives(record: np.ndarray) -> np.ndarray:
    """A negative inflow is raised to zero, and the other years of its week are scaled down to keep the mean."""
    if (record >= 0).all():
        return record
    return _floored_and_scaled_to(record.mean(axis=0), record)


def widened(record: np.ndarray, week: int, weeks: int, correlation_weeks: int) -> np.ndarray:
    """A stage's inflow in each year, spread so that independent stages give droughts as deep as real spells do.

    A spell is the `correlation_weeks` that start with the stage, and the record's end runs on into its start.
    Each stage is given its share, by length, of the variance of a spell's total. For a stage of one week that is
    JADE's adjustment: the mean, plus the spell's deviation divided by the root of its length.
    """
    in_time_order = record.reshape(len(record) * WEEKS_IN_A_YEAR, -1)
    starts = np.arange(len(record)) * WEEKS_IN_A_YEAR + week - 1
    weeks_of_spells = starts[:, None] + np.arange(correlation_weeks)
    spells = in_time_order.take(weeks_of_spells, axis=0, mode="wrap").sum(axis=1)
    deviations = (spells - spells.mean(axis=0)) / math.sqrt(correlation_weeks * weeks)
    mean = _in_stage(record, week, weeks).mean(axis=0)
    return _floored_and_scaled_to(mean, mean + deviations)


def _floored_and_scaled_to(mean: np.ndarray, inflows: np.ndarray) -> np.ndarray:
    """Scaling to a mean under zero would turn the wettest year into the driest, so the mean is floored too."""
    return _scaled_to(np.maximum(0, mean), np.maximum(0, inflows))


def _scaled_to(mean: np.ndarray, inflows: np.ndarray) -> np.ndarray:
    """The inflows, scaled to have this mean over their first axis."""
    own_mean = inflows.mean(axis=0)
    can_be_scaled = own_mean > 0
    scaled = inflows * mean / np.where(can_be_scaled, own_mean, 1)
    return np.where(can_be_scaled, scaled, mean)


def _spans(system: System) -> list[tuple[int, int]]:
    """Each stage's first week, and its length."""
    return system.stages.select("week", "weeks").rows()


def _in_stage(record: np.ndarray, week: int, weeks: int) -> np.ndarray:
    """A stage's mean inflow in each of the record's years."""
    return record[:, week - 1 : week - 1 + weeks].mean(axis=1)


def _of_sample_years(system: System, years: list[int], record: np.ndarray, correlation_weeks: int) -> Inflows:
    """A stage that is as long as a spell already has the spell's variance, and is not widened."""
    is_sampled, floored = np.isin(years, sample_years(system)), without_negatives(record)
    by_stage = []
    for week, weeks in _spans(system):
        if correlation_weeks > weeks:
            by_stage.append(widened(record, week, weeks, correlation_weeks))
        else:
            by_stage.append(_in_stage(floored, week, weeks))
    return [inflows[is_sampled] for inflows in by_stage]


def _known_first_inflow(system: System, years: list[int], record: np.ndarray) -> np.ndarray:
    year, week, weeks = system.stages.select("year", "week", "weeks").row(0)
    return _in_stage(np.maximum(0, record[[years.index(year)]]), week, weeks)


def _driest_first(inflows: np.ndarray) -> np.ndarray:
    """In this order, each solve starts near the one before."""
    return inflows[np.argsort(inflows.sum(axis=1), kind="stable")]


def _fewer(inflows: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """One year from each of `count` equal bands from dry to wet, scaled to keep every catchment's mean."""
    chosen = ((np.arange(count) + random.random(count)) * len(inflows) / count).astype(int)
    return _scaled_to(inflows.mean(axis=0), inflows[chosen])


def training_samples(system: System) -> Inflows:
    """Each stage's possible inflows, all equally likely. A sample is one year's, in all catchments together."""
    years, record = _record(system)
    by_stage = _of_sample_years(system, years, record, system.run["correlation_weeks"])
    samples = [_driest_first(inflows) for inflows in by_stage]
    if (count := system.run["samples"]) and count < len(sample_years(system)):
        random = np.random.default_rng([system.run["seed"], _SAMPLES])
        samples = [_fewer(inflows, count, random) for inflows in samples]
    if system.run["first_inflow_known"]:
        samples[0] = _known_first_inflow(system, years, record)
    # A stage whose years are all alike is certain.
    return [inflows[:1] if (inflows == inflows[0]).all() else inflows for inflows in samples]


def historical_sequences(system: System) -> Inflows:
    """A sequence starts in each sample year and runs on through the next ones. The last leads to the first."""
    years, record = _record(system)
    by_stage = _of_sample_years(system, years, record, correlation_weeks=0)
    years_on = system.stages["year"] - system.stages["year"][0]
    sequences = [np.roll(inflows, -later, axis=0) for inflows, later in zip(by_stage, years_on, strict=True)]
    if system.run["first_inflow_known"]:
        sequences[0] = np.repeat(_known_first_inflow(system, years, record), len(sequences[0]), axis=0)
    return sequences


def count_paths(samples: Inflows) -> int:
    return math.prod(len(inflows) for inflows in samples)


def every_path(samples: Inflows) -> Inflows:
    choices = np.array(list(product(*(range(len(inflows)) for inflows in samples))))
    return [inflows[choices[:, stage]] for stage, inflows in enumerate(samples)]


def training_paths(samples: Inflows, count: int, seed: int, iteration: int) -> Inflows:
    random = np.random.default_rng([seed, _TRAINING, iteration])
    return [inflows[random.integers(len(inflows), size=count)] for inflows in samples]


def check_paths(samples: Inflows, count: int, seed: int) -> Inflows:
    """Paths that between them draw each stage's samples equally often (a Latin hypercube)."""
    random = np.random.default_rng([seed, _CHECK])
    shares = [(random.permutation(count) + random.random(count)) / count for _ in samples]
    return [
        inflows[(share * len(inflows)).astype(int)] for inflows, share in zip(samples, shares, strict=True)
    ]
