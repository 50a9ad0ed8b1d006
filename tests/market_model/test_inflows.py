"""The inflows that a policy is trained and run on."""

import numpy as np
import polars as pl
import pytest

from tests.market_model.systems import changed, inflows, system_of, textbook
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.methods.market_model.inflows import historical_sequences, training_samples
from tpm_pipeline.methods.market_model.system import System


def dated(years=3, **run):
    """An inflow of 203 is year 2's, in week 3. The stages are weeks 51 and 52, and then weeks 1 to 4."""
    record = system_of({s.SystemInflows: inflows(lambda year, week, _: 100 * year + week, years, ["Lake"])})
    tables = changed(textbook(), s.SystemRuns, last_sample_year=1999 + years, **run)
    spans = {"year": [2001, 2001, 2002], "week": [51, 52, 1], "weeks": [1, 1, 4]}
    tables = changed(tables, s.SystemStages, **{name: pl.Series(values) for name, values in spans.items()})
    return tables | {s.SystemInflows: record[s.SystemInflows]}


def test_a_sequence_runs_on_into_the_next_year_and_the_last_into_the_first():
    sequences = np.hstack(historical_sequences(System(dated())))
    assert sequences.tolist() == [[51, 52, 102.5], [151, 152, 202.5], [251, 252, 2.5]]


def test_the_first_stage_can_have_its_own_years_inflow():
    system = System(dated(first_inflow_known=True, correlation_weeks=3))
    assert training_samples(system)[0].tolist() == [[151]]
    assert historical_sequences(system)[0].tolist() == [[151]] * 3


def test_fewer_samples_span_the_years_and_keep_their_mean():
    samples = training_samples(System(dated(years=40, samples=4)))[0].ravel()
    assert samples.mean() == pytest.approx(2001)
    assert len(samples) == 4 and samples[0] < 1400 and samples[-1] > 2400


def steady_years(cumecs, **run):
    """Each year has one inflow in all of its weeks."""
    record = system_of({s.SystemInflows: inflows(lambda year, *_: cumecs[year], len(cumecs), ["Lake"])})
    return dated(len(cumecs), **run) | {s.SystemInflows: record[s.SystemInflows]}


@pytest.mark.parametrize(
    ("weeks", "correlation_weeks", "deviation"),
    [(1, 4, 20), (1, 16, 40), (4, 16, 20), (4, 4, 10), (4, 2, 10)],
)
def test_correlation_gives_a_spell_of_independent_stages_the_variance_of_a_real_one(
    weeks, correlation_weeks, deviation
):
    """Sixteen real weeks deviate by 160 in all. So do √16 × 40 for weekly stages, and √4 × 4 × 20 for longer."""
    tables = changed(
        steady_years([90, 110], correlation_weeks=correlation_weeks), s.SystemStages, week=9, weeks=weeks
    )
    samples = training_samples(System(tables))[0].ravel()
    assert samples.tolist() == pytest.approx([100 - deviation, 100 + deviation])


def test_a_sample_year_that_is_not_on_record_is_refused():
    with pytest.raises(TpmError, match="no inflow to Lake in week 1 of 2003"):
        training_samples(System(changed(dated(), s.SystemRuns, last_sample_year=2003)))


@pytest.mark.parametrize(("cumecs", "floored"), [([-10, 40], [0, 30]), ([-40, 10], [0, 0])])
def test_a_negative_inflow_is_floored_and_its_week_keeps_any_mean_above_zero(cumecs, floored):
    assert historical_sequences(System(steady_years(cumecs)))[0].ravel().tolist() == pytest.approx(floored)


def test_a_known_first_inflow_is_floored_too():
    system = System(steady_years([40, -10], first_inflow_known=True))
    assert training_samples(system)[0].tolist() == [[0]]
