import polars as pl
import pytest
from pytest import approx

from tpm_pipeline.api import trace_flows
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows, Intervals
from tpm_pipeline.sources import plain
from tpm_pipeline.sources.cases import settle
from tpm_pipeline.sources.tables import read_frame


def frames(times, day="2024-06-03", **columns):
    """G sends D 10 MW in the first interval, 20 in the second, and so on."""
    start = pl.DataFrame({"interval_start": [f"{day} {time}" for time in times]})
    mw = 10.0 * pl.int_range(1, pl.len() + 1)
    branches = start.with_columns(branch=pl.lit("x"), from_bus=pl.lit("A"), to_bus=pl.lit("B"), flow_mw=mw)
    generator = start.with_columns(node=pl.lit("G"), bus=pl.lit("A"), generation_mw=mw, load_mw=0.0)
    load = start.with_columns(node=pl.lit("D"), bus=pl.lit("B"), generation_mw=0.0, load_mw=mw)
    branches = branches.with_columns(pl.Series(name, values) for name, values in columns.items())
    return branches, pl.concat([generator, load]).sort("interval_start", maintain_order=True)


def read(branches, nodes, minutes=None):
    rows = read_frame(branches, "branches", plain.BRANCHES), read_frame(nodes, "nodes", plain.NODES)
    part = plain.read(*rows, [], minutes)
    tables = settle([part], 0.5)
    return tables[Intervals].join(tables[BranchFlows], on="interval_start", maintain_order="left"), part.notes


@pytest.mark.parametrize(
    ("columns", "setting"),
    [({"hours": [1, 1]}, None), ({"minutes": [60, 60]}, 5), ({"duration_minutes": [60, None]}, 60), ({}, 60)],
)
def test_an_hour_weighs_an_hour(columns, setting):
    rows, notes = read(*frames(["22:00", "23:00"], **columns), setting)
    expected = [(45, 0.5, 10), (46, 0.5, 10), (47, 0.5, 20), (48, 0.5, 20)]
    assert rows.select("trading_period", "hours", "flow_mw").rows() == expected and not notes


@pytest.mark.parametrize(
    ("day", "hours", "periods"),
    [("2024-04-07", [0, 1, 2, *range(2, 24)], 50), ("2024-09-29", [0, 1, *range(3, 24)], 46)],
)
def test_hourly_days_on_which_the_clocks_change(day, hours, periods):
    rows, _ = read(*frames([f"{hour:02d}:00" for hour in hours], day), 60)
    assert rows["trading_period"].to_list() == list(range(1, periods + 1))
    assert rows["flow_mw"].to_list() == [10 * (i // 2 + 1) for i in range(periods)]


def test_intervals_that_share_a_half_hour():
    rows, notes = read(*frames(["12:00", "12:45", "12:50"], hours=[0.75, 0.083, 0.667]))
    assert (rows["hours"] * rows["flow_mw"]).sum() == approx(7.5 + 20 / 12 + 20) and not notes


@pytest.mark.parametrize(
    ("times", "setting", "note"),
    [
        (["12:00", "13:00", "14:00"], None, "assumed to last half an hour"),
        (["12:00", "12:30", "18:00"], None, None),
        (["12:00", "13:00"], 30, None),
        (["12:00"], None, None),
        (["12:00"], 45, "counts in full"),
    ],
)
def test_what_is_assumed_is_said(times, setting, note):
    _, notes = read(*frames(times), setting)
    assert [note in text for text in notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("times", "columns", "message"),
    [
        (["12:00", "12:30"], {"hours": [1, 1]}, "row 1: .* 12:00 lasts 60 minutes, and overlaps the next"),
        (["23:30"], {"hours": [1]}, "runs past midnight"),
        (["12:00"], {"hours": [0]}, "between a minute and a day"),
        (["12:00"], {"hours": [1], "minutes": [30]}, "lasts 30 minutes, but 60 in branches, row 1"),
    ],
)
def test_impossible_durations_are_refused(times, columns, message):
    with pytest.raises(TpmError, match=message):
        read(*frames(times, **columns))


def test_the_hour_of_the_day_is_not_a_duration():
    assert read(*frames(["12:00"], hour=[12]))[0]["hours"].to_list() == [0.5]


def test_trace_flows_weighs_by_duration():
    traced = trace_flows(*frames(["12:00", "15:00"], hours=[3, 1]))
    assert traced.filter(asset="x")["mw"].to_list() == approx([12.5, 12.5])
