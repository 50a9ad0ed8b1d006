"""Synthetic days of 46, 48 and 50 half-hours, in each layout of vSPD's results and each generation of GDX."""

import random
from datetime import date, timedelta

import pytest

from tests.helpers import build, make_study, table, write
from tests.sources.test_vspd import BRANCHES, NODES, needs_gdx, run
from tpm_pipeline.contracts.calendar import NZ, midnight
from tpm_pipeline.contracts.investment_inputs import BindingConstraints, ModelResults
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.sources.tables import all_rows, open_table

DAYS = {50: date(2024, 4, 7), 48: date(2024, 4, 8), 46: date(2024, 9, 29)}
LAYOUTS = {
    "v1 to v3": "DateTime",
    "v4": "DateTime,RunTime",
    "early v5": "CaseID,DateTime,RunTime",
    "v5": "CaseID,DateTime,Period",
}


def half_hours(count):
    """The leading cells of each half-hour of the day that has so many."""
    start = midnight(DAYS[count])
    for number in range(count):
        local = (start + timedelta(minutes=30 * number)).astimezone(NZ)
        yield {
            "DateTime": f"{local:%d-%b-%Y %H{';' if local.fold else ':'}%M}".upper(),
            "RunTime": f"{DAYS[count] + timedelta(days=1):%d-%b-%Y} 07:30:00",
            "CaseID": f"{start.day}111{start:%Y%m%H%M}123",
            "Period": f"TP{number + 1}",
        }


def write_results(folder, leading, intervals, stem="FP_day"):
    """Period n carries n MW, between buses that are numbered anew in each period."""
    branches, nodes = [], []
    for interval in intervals:
        cells, mw = ",".join(interval[name] for name in leading.split(",")), int(interval["Period"][2:])
        branches.append(f"{cells},x,{mw},{mw + 100},{mw},0,0,{int(mw == 7)}")
        nodes += [f"{cells},G,{mw},0,0,0,50", f"{cells},D,0,{mw},0,0,50"]
    write(folder / f"{stem}_BranchResults_TP.csv", f"{leading},{BRANCHES},BranchPrice ($/MWh)", *branches)
    write(folder / f"{stem}_NodeResults_TP.csv", f"{leading},{NODES},Price ($/MWh)", *nodes)


def node_buses(interval):
    number = int(interval["Period"][2:])
    return [("G", str(number)), ("D", str(number + 100))]


def write_node_buses(folder, intervals):
    rows = (f"{i['DateTime']},{node},{bus},1" for i in intervals for node, bus in node_buses(i))
    write(folder / "FP_day_NodeBus.csv", "DateTime,Node,Bus,Allo", *rows)


def write_gdx(path, generation, intervals):
    import gams.transfer
    import gamspy_base

    container = gams.transfer.Container(system_directory=gamspy_base.directory)
    keys = {"old": ["Period"], "v4": ["DateTime"], "v5": ["CaseID", "DateTime"]}[generation]
    labels = ["CaseID", "DateTime", "Period"] if generation == "v5" else ["DateTime", "Period"]
    factors = [[*(i[key] for key in keys), *place, 1.0] for i in intervals for place in node_buses(i)]
    name = f"i_{'TradePeriod' if generation == 'old' else 'dateTime'}NodeBusAllocationFactor"
    container.addParameter(name, ["*"] * (len(keys) + 2), records=factors)
    periods = [tuple(i[label] for label in labels) for i in intervals]
    container.addSet("i_dateTimeTradePeriodMap", ["*"] * len(labels), records=periods)
    container.write(str(path))


def periods_and_flows(study):
    build(study)
    intervals = table(study, "intervals")
    assert set(intervals["status"]) == {"traced"} and set(intervals["hours"]) == {0.5}
    rows = intervals.join(table(study, "branch_flows"), on="interval_start").sort("interval_start")
    return rows.select("trading_period", "flow_mw").rows()


def whole_days(*counts):
    return [(period, period) for count in counts for period in range(1, count + 1)]


@pytest.mark.parametrize("leading", LAYOUTS.values(), ids=LAYOUTS)
def test_days_of_46_48_and_50_half_hours_in_any_order_of_rows(tmp_path, leading):
    study = make_study(tmp_path, "2024-04", "2024-09")
    intervals = [interval for count in DAYS for interval in half_hours(count)]
    random.Random(1).shuffle(intervals)
    write_results(study / "market", leading, intervals)
    write_node_buses(study / "market", intervals[::-1])
    assert periods_and_flows(study) == whole_days(*DAYS)


@pytest.mark.parametrize("periods", [[7], [8, 5], [6, 7], [6, 5, 8]])
def test_the_mark_tells_the_pass_when_the_other_is_absent(tmp_path, periods):
    study, day = make_study(tmp_path, "2024-04", "2024-04"), list(half_hours(50))
    write_results(study / "market", "DateTime", [day[period - 1] for period in periods])
    write_node_buses(study / "market", day)
    assert periods_and_flows(study) == [(period, period) for period in sorted(periods)]


def test_the_mark_in_one_of_a_runs_files_speaks_for_the_others(tmp_path):
    study, day = make_study(tmp_path, "2024-04", "2024-04"), list(half_hours(50))
    write_results(study / "market", "DateTime", [day[4]])
    write_node_buses(study / "market", day)
    assert periods_and_flows(study) == [(5, 5)]


def test_without_the_mark_a_lone_pass_is_rejected(tmp_path):
    study = make_study(tmp_path, "2024-04", "2024-04")
    build(run(study, "DateTime", [("07-APR-2024 01:30", 1), ("07-APR-2024 02:00", 2)]))
    assert "which pass" in table(study, "intervals", status="rejected")["reason"].item()


@pytest.mark.parametrize("run_time", ["02:04:00", "02;04:00"])
def test_dispatch_in_the_second_pass_is_not_taken_for_a_forecast(tmp_path, run_time):
    study = make_study(tmp_path, "2024-04", "2024-04")
    build(run(study, "DateTime,RunTime", [(f"07-APR-2024 02;05,07-APR-2024 {run_time}", 1)]))
    assert table(study, "intervals").select("trading_period", "case_type").row(0) == (7, "real_time_dispatch")


@needs_gdx
@pytest.mark.parametrize(
    ("generation", "layout"),
    [("old", "v1 to v3"), pytest.param("v4", "v4", marks=pytest.mark.slow), ("v5", "v5")],
)
def test_gdx_files_of_both_clock_changes(tmp_path, generation, layout):
    study = make_study(tmp_path, "2024-04", "2024-09")
    for count in DAYS:
        intervals = list(half_hours(count))
        write_results(study / "market", LAYOUTS[layout], intervals, f"FP_{count}")
        if count == 46:
            intervals += [
                intervals[0] | {"DateTime": f"29-SEP-2024 {time}", "Period": period}
                for time, period in (("02:00", "TP47"), ("02:30", "TP48"))
            ]
        write_gdx(study / f"market/FP_{count}.gdx", generation, intervals)
    assert periods_and_flows(study) == whole_days(*DAYS)


@pytest.mark.parametrize("count", DAYS)
@pytest.mark.parametrize("leading", LAYOUTS.values(), ids=LAYOUTS)
def test_a_pair_of_runs_weighs_each_half_hour_alike(tmp_path, leading, count):
    for case in ("factual", "counterfactual"):
        write_results(tmp_path, leading, list(half_hours(count))[::-1], f"x_{case}")

    def rows_of(name, layout):
        path = tmp_path / f"{name}.csv"
        return all_rows(open_table(path, name, [layout])) if path.exists() else None

    tables = vspd_pair.read("x", rows_of, {"x"})
    loads = tables[ModelResults].filter(node="D", case="factual").sort("block")
    assert loads["load_mw"].to_list() == list(range(1, count + 1))
    assert loads["hours"].to_list() == pytest.approx([8760 / count] * count)
    assert tables[BindingConstraints]["block"].to_list() == [loads["block"][6]]
