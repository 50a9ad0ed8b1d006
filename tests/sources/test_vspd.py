import gzip
import shutil

import polars as pl
import pytest

from tests.helpers import NOON, add_settings, build, edit, largest_gap, make_study, table, write
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources import gdx

needs_gdx = pytest.mark.skipif(not gdx.installed(), reason="the gdx extra is not installed")
BRANCHES = "Branch,FromBus,ToBus,Flow (MW) (From->To),DynamicLoss (MW),FixedLoss (MW)"
NODES = "Node,Generation (MW),Load (MW),Deficit(MW),Surplus(MW)"


def real_study(data, folder, month, *sources, without="nothing"):
    make_study(folder, month, month)
    for source in [*sources, "reference"]:
        for path in (data / source).iterdir() if (data / source).is_dir() else [data / source]:
            if without not in path.name:
                shutil.copyfile(
                    path, folder / ("reference" if source == "reference" else "market") / path.name
                )
    return folder


def run(study, leading, runs, prefix="run"):
    """A two-bus vSPD run. `runs` has the leading cells and the MW of each interval."""
    market, times = study / "market", leading.split(",").index("DateTime")
    write(
        market / f"{prefix}_BranchResults_TP.csv",
        f"{leading},{BRANCHES}",
        *(f"{c},x,1,2,{mw},0,0" for c, mw in runs),
    )
    rows = (row for cells, mw in runs for row in (f"{cells},G,{mw},0,0,0", f"{cells},D,0,{mw},0,0"))
    write(market / f"{prefix}_NodeResults_TP.csv", f"{leading},{NODES}", *rows)
    starts = [cells.split(",")[times] for cells, _ in runs]
    starts = starts if "APR" in starts[0] else dict.fromkeys(starts)
    write(
        market / f"{prefix}_NodeBus.csv",
        "DateTime,Node,Bus,Allo",
        *(f"{t},{n},1" for t in starts for n in ("G,1", "D,2")),
    )
    return study


@pytest.mark.parametrize(
    ("month", "archive", "results"),
    [
        ("2025-02", "MSS_251302025022230925_0X.ZIP", "PRSS_202502261130"),
        ("2023-03", "MSS_21302023030830146_0X.ZIP", "PRSS_202303022130"),
        ("2025-02", "MSS_251012025022255930_0X.ZIP", "RTD_202502261155"),
    ],
)
def test_the_same_case_from_spd_and_from_vspd_gives_the_same_charges(data, tmp_path, month, archive, results):
    spd = real_study(data, tmp_path / "spd", month, f"spd-cases/{archive}")
    vspd = real_study(data, tmp_path / "vspd", month, f"vspd/{results}")
    build(spd), build(vspd)
    kinds = [
        table(study, "intervals").select("interval_start", "case_type", "hours") for study in (spd, vspd)
    ]
    assert kinds[0].equals(kinds[1])
    peaks = [table(study, "node_peaks") for study in (spd, vspd)]
    assert largest_gap(*peaks, ["node"], "amd_mw") < 0.01 and largest_gap(*peaks, ["node"], "ami_mw") < 0.01
    charges = [table(study, "deeper_connection_charges") for study in (spd, vspd)]
    revenue = table(spd, "asset_recovery").select("asset", "annual_revenue")
    parts = [
        rows.join(revenue, on="asset").with_columns(part=pl.col("charge") / pl.col("annual_revenue"))
        for rows in charges
    ]
    assert largest_gap(*parts, ["asset", "direction", "node", "customer"], "part") < 0.002
    allocations = [table(study, "customer_allocations") for study in (spd, vspd)]
    assert largest_gap(*allocations, ["investment_region", "customer"], "allocation") < 1e-4


def test_four_days_of_december_2019(data, tmp_path):
    study = real_study(data, tmp_path, "2019-12", "vspd/four-days-2019")
    add_settings(study, '[scenarios.up]\npeaks = [{customer = "Vector", amd_scale = 1.01}]')
    build(study)
    # Vector shares some of its nodes, and its neighbours there bear none of the rise.
    rises = table(study, "scenario_peak_charges").select("customer", pl.col("difference").round())
    assert rises.rows() == [("Vector", 272_418)]
    assert table(study, "intervals")["status"].to_list() == ["traced"] * 192
    assert table(study, "customer_allocations")["investment_region"].n_unique() == 21


def test_without_node_buses_it_says_what_is_needed(data, tmp_path):
    with pytest.raises(TpmError, match=r"DateTime, Node, Bus, Allo .* input GDX"):
        build(real_study(data, tmp_path, "2013-10", "vspd/no-node-map-2013"))


@needs_gdx
def test_the_2013_run_with_its_gdx(data, tmp_path):
    study = real_study(data, tmp_path, "2013-10", "vspd/no-node-map-2013", "gdx/FP_2013102016.gdx")
    build(study)
    assert table(study, "intervals").select("status", "case_type").rows() == [("traced", "final_pricing")]
    assert table(study, "deeper_connection_charges").height > 1000


@needs_gdx
@pytest.mark.slow
def test_a_newer_gdx_places_nodes_as_the_node_bus_file_does(data, tmp_path):
    results, name = "vspd/RTD_202502261155", "RTD_202502261155_251012025022255930_20250226115400.gdx"
    by_file = real_study(data, tmp_path / "file", "2025-02", results)
    by_gdx = real_study(data, tmp_path / "gdx", "2025-02", results, f"gdx/{name}", without="NodeBus")
    build(by_file), build(by_gdx)
    assert (
        largest_gap(table(by_file, "node_flows"), table(by_gdx, "node_flows"), ["node", "bus"], "load_mw")
        < 0.001
    )
    (by_gdx / "market" / name).write_bytes((data / "gdx" / name).read_bytes()[:9000])
    with pytest.raises(TpmError, match="GDX file is truncated"):
        build(by_gdx)


@pytest.mark.parametrize(
    ("leading", "earlier", "later"),
    [
        ("DateTime,RunTime", f"{NOON},03-JUN-2024 11:58:00", f"{NOON},03-JUN-2024 11:59:00"),
        ("CaseID,DateTime,Period", f"21302024062330900,{NOON},TP25", f"31302024060000002,{NOON},TP25"),
        ("CaseID,DateTime,RunTime", f"31302024060000009,{NOON},{NOON}", f"31012024060000001,{NOON},{NOON}"),
    ],
)
def test_of_several_runs_in_a_file_the_best_and_latest_stands(tmp_path, leading, earlier, later):
    study = run(make_study(tmp_path), leading, [(later, 20), (earlier, 10)])
    build(study)
    assert table(study, "branch_flows")["flow_mw"].to_list() == [20] and table(study, "intervals").height == 2


def test_gzip_parquet_two_months_in_a_file_and_a_failed_run(tmp_path):
    study = run(
        make_study(tmp_path, "2024-05"), "DateTime", [("31-MAY-2024 23:30", 10), ("01-JUN-2024 00:00", 30)]
    )
    branches, nodes = (study / f"market/run_{kind}Results_TP.csv" for kind in ("Branch", "Node"))
    branches.write_bytes(gzip.compress(branches.read_bytes()))
    pl.read_csv(nodes).write_parquet(nodes)
    write(study / "market/failed_BranchResults_TP.csv", f"DateTime,{BRANCHES}")
    build(study)
    assert table(study, "mean_flow_allocations", asset="x")["mw"].to_list() == [20, 20]


@pytest.mark.parametrize("leading", ["DateTime", "DateTime,Period"])
def test_the_repeated_hour(tmp_path, leading):
    cells = [
        f"07-APR-2024 02:{minute}" + f",TP{5 + i}" * ("Period" in leading)
        for i, minute in enumerate(["00", "30"] * 2)
    ]
    study = run(
        make_study(tmp_path, "2024-04", "2024-04"), leading, list(zip(cells, [1, 2, 3, 4], strict=True))
    )
    build(study)
    assert table(study, "branch_flows")["flow_mw"].to_list() == [1, 2, 3, 4]


def test_a_deficit_counts_towards_the_balance(tmp_path):
    study = run(make_study(tmp_path), "DateTime", [(NOON, 10)])
    edit(study / "market/run_NodeResults_TP.csv", "D,0,10,0,0", "D,0,14,4,0")
    build(study)
    assert table(study, "intervals").select("status", "imbalance_mw").rows() == [("traced", 0)]
    assert table(study, "node_flows", node="D")["load_mw"].item() == 10


def test_two_runs_that_cannot_be_told_apart_are_refused(tmp_path):
    study = run(run(make_study(tmp_path), "DateTime", [(NOON, 10)], "a"), "DateTime", [(NOON, 20)], "b")
    with pytest.raises(TpmError, match=r"a_BranchResults_TP.csv and market/b_.* Keep one"):
        build(study)


@pytest.mark.parametrize("case_id", ["3.1012E+16", "3.101202406e+16", "31012024060000001.0"])
def test_files_saved_again_by_excel_or_pandas(tmp_path, case_id):
    study = run(
        make_study(tmp_path), "CaseID,DateTime,Period", [("31012024060000001,03-JUN-2024 12:00,TP25", 10)]
    )
    edit(
        study / "market/run_NodeResults_TP.csv",
        "31012024060000001,03-JUN-2024 12:00",
        f"{case_id},3/06/2024 12:00",
    )
    build(study)
    assert table(study, "intervals").select("status", "case_type").rows() == [
        ("traced", "real_time_dispatch")
    ]
