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


def with_correlation(record: np.ndarray, weeks: int) -> np.ndarray:
    """Widen each week's spread, so that independent weeks add up to droughts as deep as real spells give.

    An inflow becomes its week's mean plus the deviation of the sum over the next `weeks`, divided by √weeks.
    It is floored at zero, and then scaled back to the week's mean. The record's end runs on into its start.
    Over one week, all that this does is take out negative inflows.
    """
    weeks = max(weeks, 1)
    if weeks == 1 and (record >= 0).all():
        return record
    in_time_order = record.reshape(len(record) * WEEKS_IN_A_YEAR, -1)
    ahead = [np.roll(in_time_order, -offset, axis=0) for offset in range(weeks)]
    sums = np.sum(ahead, axis=0).reshape(record.shape)
    mean = record.mean(axis=0)
    return _scaled_to(mean, np.maximum(0, mean + (sums - sums.mean(axis=0)) / math.sqrt(weeks)))


def _scaled_to(mean: np.ndarray, inflows: np.ndarray) -> np.ndarray:
    """The inflows, scaled to have this mean over their first axis."""
    own_mean = inflows.mean(axis=0)
    can_be_scaled = own_mean > 0
    scaled = inflows * mean / np.where(can_be_scaled, own_mean, 1)
    return np.where(can_be_scaled, scaled, mean)


def _by_stage(system: System, record: np.ndarray) -> Inflows:
    """Each stage's mean inflow in each of the record's years."""
    spans = system.stages.select("week", "weeks").iter_rows()
    return [record[:, week - 1 : week - 1 + weeks].mean(axis=1) for week, weeks in spans]


def _known_first_inflow(system: System, years: list[int], record: np.ndarray) -> np.ndarray:
    return _by_stage(system, record)[0][[years.index(system.stages["year"][0])]]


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
    sampled = with_correlation(record, system.run["correlation_weeks"])[np.isin(years, sample_years(system))]
    samples = [_driest_first(inflows) for inflows in _by_stage(system, sampled)]
    if (count := system.run["samples"]) and count < len(sampled):
        random = np.random.default_rng([system.run["seed"], _SAMPLES])
        samples = [_fewer(inflows, count, random) for inflows in samples]
    if system.run["first_inflow_known"]:
        samples[0] = _known_first_inflow(system, years, record)
    # A stage whose years are all alike is certain.
    return [inflows[:1] if (inflows == inflows[0]).all() else inflows for inflows in samples]


def historical_sequences(system: System) -> Inflows:
    """A sequence starts in each sample year and runs on through the next ones. The last leads to the first."""
    years, record = _record(system)
    by_stage = _by_stage(system, with_correlation(record, 1)[np.isin(years, sample_years(system))])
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
