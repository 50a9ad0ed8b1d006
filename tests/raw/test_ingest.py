"""Accidents in reading the cases that would move dollars."""

import pytest

from tests.helpers import NOON, add_settings, build, radial, table
from tests.tracing.test_no_silent_changes import radial_study


@pytest.fixture
def study(tmp_path):
    return radial_study(tmp_path)


def test_watts_given_as_megawatts_are_rejected(study):
    radial(study, [(NOON, 100), ("2024-06-03 13:00", 1e7)])
    build(study)
    assert "check the units" in table(study, "intervals", status="rejected")["reason"].item()


def test_a_lost_staged_part_is_staged_again(study):
    radial(study, [("2024-05-03 12:00", 300), (NOON, 100)])
    build(study)
    before, parts = table(study, "node_peaks"), list(study.glob("store/staged/*/2024-05*"))
    assert parts
    for part in parts:
        part.unlink()
    add_settings(study, "[market]\nbalance_tolerance_mw = 0.3")
    build(study)
    assert table(study, "node_peaks").equals(before)
