"""The traces of single intervals that a study asks to keep."""

import polars as pl
from pytest import approx

from tests.helpers import add_settings, build, lookup, synthetic_study, table


def test_stored_interval_traces_average_to_the_mean_flows(tmp_path):
    study = synthetic_study(tmp_path, ("2024-08", "2024-09"))
    build(study)
    asset = table(study, "asset_recovery")["asset"][0]
    add_settings(study, f'[interval_traces]\nassets = ["{asset}"]\ndates = [2024-08-10, "2024-09-10"]')
    assert build(study)["2024-08"] == ["interval_traces"]
    means = table(study, "interval_traces").group_by("direction", "node").agg(pl.sum("mw") / 96)
    expected = table(study, "mean_flow_allocations", asset=asset)
    assert lookup(means, "direction", "node", "mw") == approx(lookup(expected, "direction", "node", "mw"))
