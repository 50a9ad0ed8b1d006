"""Which run stands, what kind it is, and what is made of its shortfalls and its names."""

import shutil

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    NOON,
    build,
    edit,
    edited_archive,
    largest_gap,
    lookup,
    make_study,
    table,
    write,
)
from tests.sources.test_vspd import NODES, real_study, run
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.study import Study


def notes(study):
    state = state_of(Study.open(study))
    records = (record for month in state.partitions("month") for record in state.records(month).values())
    return " ".join(note for record in records for note in record.notes)


def flows(study):
    build(study)
    return table(study, "branch_flows")["flow_mw"].to_list()


@pytest.mark.parametrize("name", ["Trial", "FP_trial"])
def test_a_five_minute_run_is_not_final_pricing(tmp_path, name):
    study = run(make_study(tmp_path), "DateTime", [("2024-06-03 12:05", 160)], name)
    for minute in ("00", "10", "20"):
        run(study, "DateTime", [(f"2024-06-03 12:{minute}", 100)], f"RTD_12{minute}")
    build(study)
    assert set(table(study, "intervals")["case_type"]) == {"real_time_dispatch"}
    assert table(study, "node_peaks", node="D")["amd_mw"].item() == approx(110)


def test_the_pricing_rerun_is_known_by_the_name_of_its_input(tmp_path):
    runs = [(f"{NOON},2024-06-03 11:59:05", 100), (f"{NOON},2024-06-03 11:59:06", 120)]
    study = run(make_study(tmp_path), "DateTime,RunTime", runs)
    node_buses = study / "market/run_NodeBus.csv"
    shutil.copy(node_buses, study / "market/RTD_202406031200_31012024060000001_20240603115905.csv")
    node_buses.rename(study / "market/RTDP_202406031200_32012024060000001_20240603115906.csv")
    assert flows(study) == [100]
    assert table(study, "intervals", status="superseded")["case_type"].item() == "real_time"


@pytest.mark.parametrize(
    ("standing", "beaten"),
    [
        pytest.param("31012024060000001,{},11:58", "32012024060000002,{},11:59", id="pricing re-run"),
        pytest.param("31012024060000001,{},11:58", "37772024060000002,{},11:59", id="unknown code"),
        pytest.param("31012024060000001,{},11:59", "31012024060000999,{},11:58", id="random digits"),
        pytest.param("21112024061200999,{},11:58", "21112024061200500,{},11:59", id="re-issued"),
    ],
)
def test_the_run_that_stands(tmp_path, standing, beaten):
    runs = [(cells.replace("{},", f"{NOON},2024-06-03 "), mw) for cells, mw in ((standing, 20), (beaten, 10))]
    study = run(make_study(tmp_path), "CaseID,DateTime,RunTime", runs)
    assert flows(study) == [20] and "Nothing shows" not in notes(study)


def test_a_run_time_in_a_files_name_orders_cases(tmp_path):
    study = make_study(tmp_path)
    for case_id, second, mw in (("31012024060000900", "01", 10), ("31012024060000100", "40", 20)):
        run(study, "CaseID,DateTime", [(f"{case_id},{NOON}", mw)], f"RTD_{case_id}_202406031159{second}")
    assert flows(study) == [20] and "Nothing shows" not in notes(study)


def test_cases_that_differ_only_in_their_random_digits_get_a_note(tmp_path):
    runs = [(f"31012024060000001,{NOON}", 10), (f"31012024060000002,{NOON}", 20)]
    study = run(make_study(tmp_path), "CaseID,DateTime", runs)
    assert len(flows(study)) == 1 and "Nothing shows which run is the later for 1 interval" in notes(study)


@pytest.mark.parametrize("files", ["aa", "ab"])
def test_of_two_cases_with_one_run_time_one_is_taken_with_a_note(tmp_path, files):
    study, runs = make_study(tmp_path), {}
    for file, mw in zip(files, (100, 110), strict=True):
        runs.setdefault(file, []).extend((f"2024-06-03 12:{m},2024-06-03 12:03:10", mw) for m in ("00", "30"))
    for file, intervals in runs.items():
        run(study, "DateTime,RunTime", intervals, file)
    assert flows(study) == [110, 110] and "the later for 2 intervals" in notes(study)
    assert table(study, "intervals", status="superseded").height == 2


def test_a_stray_copy_of_a_row_is_not_a_second_case(tmp_path):
    study = run(make_study(tmp_path), "DateTime,RunTime", [(f"{NOON},{NOON}", 10)])
    edit(study / "market/run_NodeResults_TP.csv", "G,10,0,0,0", f"G,10,0,0,0\n{NOON},{NOON},G,10,0,0,0")
    with pytest.raises(TpmError, match="node G is a duplicate"):
        build(study)


@pytest.mark.parametrize(
    ("deficits", "served"), [((40, 0), {"D": 35, "E": 25}), ((0, 0), {"D": 45, "E": 15})], ids=["node", "bus"]
)
def test_unserved_load_is_not_in_amd(tmp_path, deficits, served):
    study = run(make_study(tmp_path), "DateTime", [(NOON, 60)])
    nodes = ["G,60,0,0,0", f"D,0,75,{deficits[0]},0", f"E,0,25,{deficits[1]},0"]
    write(study / "market/run_NodeResults_TP.csv", f"DateTime,{NODES}", *(f"{NOON},{n}" for n in nodes))
    write(
        study / "market/run_BusResults_TP.csv",
        "DateTime,Bus,Generation (MW),Load (MW),Price ($/MWh),Deficit(MW),Surplus(MW)",
        f"{NOON},2,0,100,50,40,0",
    )
    edit(study / "market/run_NodeBus.csv", "D,2,1", f"D,2,1\n{NOON},E,2,1")
    build(study)
    assert lookup(table(study, "node_peaks"), "node", "amd_mw") == approx({"G": 0} | served)
    assert "could not serve" in notes(study)


@pytest.mark.parametrize(
    ("spd_load", "spd_imbalance", "vspd_load", "column"),
    [
        (1.6183, 0, 4.6183, "Deficit(MW)"),
        (4.6183, 3, 4.6183, "Deficit(MW)"),
        (-1.3817, 3, -1.3817, "Surplus(MW)"),
    ],
    ids=["shortfall", "deficit", "surplus"],
)
def test_spd_and_vspd_give_the_same_peaks(data, tmp_path, spd_load, spd_imbalance, vspd_load, column):
    """A real case, with 3 MW too little or too much at ABY0111 written as each program writes it."""

    def change(name, text):
        if not name.endswith(".SPDSOLVED"):
            return text
        text = text.replace("ABY0111,X,0,              1.6183", f"ABY0111,X,0,{spd_load}")
        row = text[text.index("11:55,556,ABY,11,") :].split(",")[:7]
        return text.replace(",".join(row), ",".join([*row[:6], str(spd_imbalance)]))

    spd = real_study(data, tmp_path / "spd", "2025-02")
    archive = edited_archive(data / "spd-cases/MSS_251012025022255930_0X.ZIP", change)
    (spd / "market/case.zip").write_bytes(archive)
    vspd = real_study(data, tmp_path / "vspd", "2025-02", "vspd/RTD_202502261155", without="BusResults")
    path = next(vspd.glob("market/*NodeResults*"))
    pl.read_csv(path, infer_schema=False).with_columns(
        pl.when(Node="ABY0111").then(pl.lit(str(mw))).otherwise(name).alias(name)
        for name, mw in (("Load (MW)", vspd_load), (column, 3))
    ).write_csv(path)
    build(spd), build(vspd)
    peaks = [table(study, "node_peaks") for study in (spd, vspd)]
    assert largest_gap(*peaks, ["node"], "amd_mw") < 0.01 and largest_gap(*peaks, ["node"], "ami_mw") < 0.01
    expected = (1.6183, 0) if column == "Deficit(MW)" else (0, 1.3817)
    assert peaks[0].filter(node="ABY0111").select("amd_mw", "ami_mw").row(0) == approx(expected)


def test_bus_1_is_bus_1_point_0_in_vspd_files(tmp_path):
    study = run(make_study(tmp_path), "DateTime", [(NOON, 100)])
    edit(study / "market/run_NodeBus.csv", "G,1,1", "G,1.0,1")
    edit(study / "market/run_BranchResults_TP.csv", "x,1,2,", "x,1,2.00,")
    assert flows(study) == [100]


def test_bus_names_that_differ_are_not_reported_as_physics(tmp_path):
    study = run(make_study(tmp_path), "DateTime", [(NOON, 100), ("2024-06-03 12:30", 100)])
    edit(study / "market/run_BranchResults_TP.csv", "12:30,x,1,2,", "12:30,x,B1,B2,")
    build(study)
    reason = table(study, "intervals", status="rejected")["reason"].item()
    assert "names differ between the files: nodes are at '1', '2', but branches end at 'B1', 'B2'" in reason


def test_a_loop_drained_by_losses_does_not_stop_its_month(tmp_path):
    study = make_study(tmp_path)
    branches = ["main,A,B,100,0", "feed,B,X,0.02,0", "t1,X,Y,5.02,0.01", "t2,Y,X,5.01,0.01"]
    write(study / "market/branch_flows.csv", f"{BRANCH_HEADER},loss_mw", *(f"{NOON},{b}" for b in branches))
    write(study / "market/node_flows.csv", NODE_HEADER, f"{NOON},G,A,100,0", f"{NOON},D,B,0,99.98")
    build(study)
    upstream = table(study, "mean_flow_allocations", node="G", asset_kind="branch")
    assert lookup(upstream, "asset", "mw") == approx({"main": 100, "feed": 0.02, "t1": 5.02, "t2": 5.01})
