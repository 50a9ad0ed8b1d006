"""pandas frames into trace_flows and out of it. These also run under pandas 2: see test_other_programs.py."""

from datetime import timedelta, timezone
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

from tpm_pipeline import TpmError, trace_flows
from tpm_pipeline.api.frames import as_asked

TIMES = pd.to_datetime(["2024-06-03 12:00", "2024-06-03 12:30"])
TEXT = pd.Series(["text"]).dtype


def radial(**when):
    """G sends D 100 MW and then 20 MW, from bus 1 to bus 2."""
    when = when or {"interval_start": TIMES}
    branches = pd.DataFrame(when).assign(branch="x", from_bus=1, to_bus=2, flow_mw=[100, 20])
    sends = pd.DataFrame(when).assign(node="G", bus=1, generation_mw=[100, 20], load_mw=0)
    takes = pd.DataFrame(when).assign(node="D", bus=2, generation_mw=0, load_mw=[100, 20])
    return branches, pd.concat([sends, takes])


def on_x(*frames):
    return trace_flows(*frames, frames="pandas").query("asset == 'x'").set_index("node")["mw"].to_dict()


def name_of(rows):
    return "branch" if "branch" in rows else "node"


def with_times(change):
    return lambda rows: rows.assign(interval_start=change(rows["interval_start"].dt))


AS_ANALYSTS_HAVE_THEM = {
    "as they are": lambda rows: rows,
    "times in the index": lambda rows: rows.set_index("interval_start"),
    "times in an unnamed index": lambda rows: rows.set_index("interval_start").rename_axis(None),
    "names in an unnamed index": lambda rows: rows.set_index(name_of(rows)).rename_axis(None),
    "both in the index": lambda rows: rows.set_index(["interval_start", name_of(rows)]),
    "both, unnamed": lambda rows: rows.set_index([name_of(rows), "interval_start"]).rename_axis([None, None]),
    "in the index and a column": lambda rows: rows.set_index("interval_start", drop=False),
    "periods": with_times(lambda times: times.to_period("30min")),
    "nanoseconds": with_times(lambda times: times.as_unit("ns")),
    "seconds": with_times(lambda times: times.as_unit("s")),
    "New Zealand time": with_times(lambda times: times.tz_localize("Pacific/Auckland")),
    "dateutil's zone": with_times(lambda times: times.tz_localize("dateutil/Pacific/Auckland")),
    "an offset": with_times(
        lambda t: t.tz_localize("Etc/GMT-12").dt.tz_convert(timezone(timedelta(hours=5.5)))
    ),
    "categories": lambda rows: rows.astype("category"),
    "nullable": lambda rows: rows.convert_dtypes(),
    "Arrow": lambda rows: rows.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda rows: rows.astype(object),
    "text": lambda rows: rows.astype(str),
    "floats": lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("integer"), "float32")),
    "sparse": lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("integer"), "Sparse[int]")),
    "blanks": lambda rows: rows.assign(loss_mw=np.nan, site=np.nan, hours=pd.NA, is_hvdc=None, price=pd.NaT),
    "other columns": lambda rows: rows.assign(shape=object(), z=1j).rename(columns={"z": 0}),
    "titles": lambda rows: rows.rename(columns=lambda name: name.replace("_", " ").title()),
}


@pytest.mark.parametrize("form", AS_ANALYSTS_HAVE_THEM)
def test_frames_as_analysts_have_them(form):
    """One frame at a time, so that its times and buses must match those of the other."""
    change, (branches, nodes) = AS_ANALYSTS_HAVE_THEM[form], radial()
    assert on_x(change(branches), nodes) == on_x(branches, change(nodes)) == {"G": 60, "D": 60}


def test_mixed_objects_and_both_passes_of_aprils_repeated_hour():
    passes = pd.to_datetime(["2024-04-06 13:00", "2024-04-06 14:00"], utc=True).tz_convert("Pacific/Auckland")
    branches, nodes = radial(interval_start=passes)
    branches = branches.assign(flow_mw=[Decimal(100), "20"], loss_mw=[0, None], to_bus=[2.0, "2"])
    assert on_x(branches, nodes) == {"G": 60, "D": 60}


def test_the_default_is_polars_and_pandas_has_the_same_rows():
    polars, pandas = trace_flows(*radial()), trace_flows(*radial(), frames="pandas")
    assert isinstance(polars, pl.DataFrame) and polars.to_dicts() == pandas.to_dict("records")
    assert pandas.dtypes.tolist() == [TEXT] * 4 + [np.float64]


@pytest.mark.parametrize(
    ("when", "mean"),
    [
        ({"snapshot": ["peak", "night"]}, 60),
        ({"snapshot": ["peak", "night"], "hours": [2190, 6570]}, 40),
        ({"snapshot": [10, 2], "duration_minutes": [0, 5]}, 20),
        ({"snapshot": pd.to_datetime(["2024-09-29 02:00", "2024-09-29 23:00"]), "hours": [3, 1]}, 80),
        ({"snapshot": ["same", "same"], "interval_start": TIMES}, 60),
    ],
)
def test_snapshots_have_any_labels_and_any_weights(when, mean):
    branches, nodes = radial(**when)
    assert on_x(branches, nodes[::-1].set_index("snapshot")) == approx({"G": mean, "D": mean})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hours": [1, -1]}, "branch_flows, row 2: snapshot b has -1 hours. Give 0 or more"),
        ({"hours": [1, np.nan]}, "These snapshots have no hours, and others do: b"),
        ({"hours": [0, 0]}, "Every snapshot has 0 hours"),
        ({"hours": [1, 2], "duration_minutes": 60}, "snapshot b has 1 hours, unlike its earlier rows"),
        ({"snapshot": ["a", "c"]}, "branch_flows, row 2: the other frame has no rows for snapshot c"),
        ({"snapshot": ["a", None]}, "row 2: snapshot is empty|a row with no snapshot|no rows for snapshot b"),
        ({"flow_mw": [100, 25]}, "Snapshot b cannot be traced: bus 1 is out of balance by 5"),
        ({"flow_mw": [100, np.nan]}, "branch_flows, row 2: flow_mw is empty"),
        ({"to_bus": [2, np.nan]}, "branch_flows, row 2: to_bus is empty"),
        ({"interval_start": TIMES}, "node_flows has no column interval_start"),
    ],
)
def test_mistakes_in_a_frame(change, message):
    branches, nodes = radial(snapshot=["a", "b"])
    with pytest.raises(TpmError, match=message):
        trace_flows(branches.assign(**change), nodes)


def test_other_mistakes():
    branches, nodes = radial()
    for arguments, options, message in [
        ((branches, nodes), {"frames": "Pandas"}, "^frames is 'Pandas'. Give 'pandas' or 'polars'.$"),
        ((branches, nodes, "pandas"), {}, "substations is 'pandas'"),
        ((pd.concat([branches, branches["branch"]], axis=1), nodes), {}, "two columns are branch"),
        ((branches.drop(columns="branch"), nodes), {}, "the column branch is missing"),
        ((branches[:0], nodes), {}, "branch_flows has no rows"),
        ((7, nodes), {}, "branch_flows is not a table"),
        ((branches.assign(flow_mw=100), nodes), {}, "The interval at 2024-06-03 12:30 cannot be traced"),
    ]:
        with pytest.raises(TpmError, match=message):
            trace_flows(*arguments, **options)


@pytest.mark.parametrize(
    ("sql", "dtype", "first"),
    [
        ("1.25::DECIMAL(9, 2)", "float64", 1.25),
        ("(SELECT sum(range) FROM range(4))", "int64", 6),
        ("9007199254740993::HUGEINT", "int64", 9007199254740993),
        ("10::HUGEINT * 9e18::BIGINT", "float64", 9e19),
        ("18446744073709551615::UBIGINT", "float64", 2.0**64),
        ("7::UTINYINT", "int64", 7),
        ("0.5::FLOAT", "float64", 0.5),
        ("unnest([7, NULL])", "float64", 7),
        ("true", "bool", True),
        ("unnest([true, NULL])", "boolean", True),
        ("'a'::ENUM('a', 'b')", TEXT, "a"),
        ("DATE '2024-06-03'", "datetime64[us]", pd.Timestamp("2024-06-03")),
        ("TIMESTAMP '2024-06-03 12:00'", "datetime64[us]", TIMES[0]),
        (
            "TIMESTAMPTZ '2024-06-03 00:00:00+00'",
            "datetime64[us, Pacific/Auckland]",
            TIMES[0].tz_localize("NZ"),
        ),
        ("{'cost': 0.1}", "object", {"cost": 0.1}),
    ],
)
def test_what_duckdb_gives_has_an_ordinary_type(sql, dtype, first):
    rows = as_asked(duckdb.sql(f"SELECT {sql} AS a").pl(), "pandas")
    assert rows["a"].dtype == dtype and rows["a"][0] == first
    rows.loc[0, "a"] = rows["a"][0] if dtype != "object" else None  # Arrow's own memory would be read-only
