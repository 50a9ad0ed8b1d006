from datetime import date

import polars as pl
import pytest

from tests.helpers import NOON, build, edit, make_study, radial, table, tpm
from tpm_pipeline.contracts.calendar import half_hours_in, months_between
from tpm_pipeline.contracts.errors import TpmError


def day(text, hours):
    return [
        (f"{text} {hour:02d}:{minute}", 10 + i) for i, hour in enumerate(hours) for minute in ("00", "30")
    ]


def test_five_years_have_87648_half_hours():
    assert sum(map(half_hours_in, months_between("2016-09", "2021-08"))) == 87_648


def test_days_of_46_and_50_half_hours(tmp_path):
    loads = day("2024-04-07", [0, 1, 2, *range(2, 24)]) + day("2024-09-29", [0, 1, *range(3, 24)])
    study = radial(make_study(tmp_path, "2024-04", "2024-09"), loads)
    build(study)
    intervals = table(study, "intervals", status="traced")
    assert intervals.filter(trading_date=date(2024, 4, 7))["trading_period"].to_list() == list(range(1, 51))
    assert intervals.filter(trading_date=date(2024, 9, 29))["trading_period"].to_list() == list(range(1, 47))
    assert table(study, "branch_flows")["flow_mw"].to_list() == [mw for _, mw in loads]


def test_a_repeated_hour_that_appears_once_is_rejected(tmp_path):
    study = radial(make_study(tmp_path, "2024-04", "2024-04"), day("2024-04-07", [1, 2, 3]))
    build(study)
    rejected = table(study, "intervals", status="rejected")
    assert rejected.height == 2 and "daylight saving" in rejected["reason"][0]


def test_offsets_are_honoured_and_months_are_local(tmp_path):
    study = radial(make_study(tmp_path), [("2024-05-31T12:00:00Z", 1), ("2024-06-01T00:30+12:00", 1)])
    build(study)
    assert table(study, "intervals").select("month", "trading_period").rows() == [
        ("2024-06", 1),
        ("2024-06", 2),
    ]


def test_an_unbalanced_interval_is_rejected_and_weighs_nothing(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 10), ("2024-06-03 12:30", 50)])
    edit(study / "market/node_flows.csv", "D,B,0,50", "D,B,0,50.6")
    build(study)
    assert (
        "bus B is out of balance by 0.6 MW" in table(study, "intervals", status="rejected")["reason"].item()
    )
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [10, 10]


def test_parquet_with_numbered_buses_and_zoned_times_matches_csv(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    edit(study / "market/branch_flows.csv", "A,B", "1,2")
    nodes = pl.read_csv(study / "market/node_flows.csv", try_parse_dates=True)
    zoned = pl.col("interval_start").dt.replace_time_zone("Pacific/Auckland")
    nodes.with_columns(zoned, bus=pl.Series([1.0, 2.0])).write_parquet(study / "market/anything")
    (study / "market/node_flows.csv").unlink()
    build(study)
    assert table(study, "intervals").select("status", "trading_period").row(0) == ("traced", 25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("flow_mw", "flow", "row 1: the column flow_mw is missing. If 'flow' is meant"),
        ("x,A,B,10\n", f"x,A,B,10\n{NOON},x,A,B,10\n", "row 3: branch x is a duplicate of row 2"),
        ("B,10", "B,ten", "row 2: flow_mw 'ten' is not a number"),
        ("B,10", "B,nan", "row 2: flow_mw 'nan' is not a number"),
        ("B,10", "B,1,000", "row 2: there are more cells than headers"),
        (NOON, "2024-09-29 02:00", "row 2: interval_start .* daylight saving skips"),
        (NOON, "2024-06-03 12:30", "row 2: no .node_flows file has rows for 2024-06-03 12:30"),
    ],
)
def test_bad_rows_are_named(tmp_path, old, new, message):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    edit(study / "market/branch_flows.csv", old, new)
    with pytest.raises(TpmError, match=f"market/branch_flows.csv, {message}"):
        build(study)


@pytest.mark.parametrize(("ends", "first", "second"), [("1,2", "1.0", "2.0"), ("1,2.0", "001", "2")])
def test_a_bus_numbered_in_two_ways_is_one_bus(tmp_path, ends, first, second):
    study = radial(make_study(tmp_path), [(NOON, 100)])
    edit(study / "market/branch_flows.csv", "A,B", ends)
    edit(study / "market/node_flows.csv", ",A,", f",{first},")
    edit(study / "market/node_flows.csv", ",B,", f",{second},")
    build(study)
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [100, 100]


def test_two_spellings_in_one_column_are_two_buses(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 100)])
    edit(study / "market/branch_flows.csv", "A,B", "1,1.0")
    edit(study / "market/node_flows.csv", ",A,", ",1,")
    edit(study / "market/node_flows.csv", ",B,", ",1.0,")
    build(study)
    assert table(study, "branch_flows").select("from_bus", "to_bus").row(0) == ("1", "1.0")


def test_a_bus_that_no_branch_has_is_reported_as_a_name(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 100), ("2024-06-03 12:30", 100)])
    edit(study / "market/node_flows.csv", "12:30,D,B", "12:30,D,b")
    build(study)
    assert "no branch ends at 'b' (the branches have 'B')" in " ".join(tpm("status", study).split())
