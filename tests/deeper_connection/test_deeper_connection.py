import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    NOON,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    radial,
    table,
    write,
)


@pytest.fixture
def appendix_b(tmp_path):
    """A half-hour of Table 1, and one that sets the peaks of Table 7 without using c or d."""
    study = make_study(tmp_path)
    branches = [f"{NOON},{b}" for b in ("a,1,X,40", "b,2,X,60", "c,X,3,70", "d,X,4,30")]
    nodes = [f"{NOON},{n}" for n in ("G1,1,40,0", "G2,2,60,0", "D1,3,0,70", "D2,4,0,30")]
    later = "2024-06-03 12:30"
    branches += [f"{later},{b}" for b in ("e,1,3,100", "f,2,4,100")]
    nodes += [f"{later},{n}" for n in ("G1,1,100,0", "G2,2,100,0", "D1,3,0,100", "D2,4,0,50", "D3,4,0,50")]
    write(study / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(study / "market/node_flows.csv", NODE_HEADER, *nodes)
    write(study / "reference/customers.csv", "node,customer", "G1,X", "G2,Y", "D1,Z", "D2,Z")
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "c,1000000", "d,1000000")
    return study


def charges(study, asset):
    return lookup(table(study, "deeper_connection_charges", asset=asset), "node", "charge")


def test_scientia_appendix_b(appendix_b):
    build(appendix_b)
    peaks = table(appendix_b, "node_peaks")
    assert [lookup(peaks, "node", "ami_mw")[node] for node in ("G1", "G2")] == [100, 100]
    assert [lookup(peaks, "node", "amd_mw")[node] for node in ("D1", "D2")] == [100, 50]
    for asset in "cd":
        index = table(appendix_b, "asset_hhi", asset=asset)
        assert lookup(index, "direction", "hhi") == approx({"upstream": 5200, "downstream": 10000})
        assert index["factor"].to_list() == [1, 1]
    assert charges(appendix_b, "c") == approx({"D1": 1e6 / 3, "G1": 1e6 / 3, "G2": 1e6 / 3})
    assert charges(appendix_b, "d") == approx({"D2": 200_000, "G1": 400_000, "G2": 400_000})
    assert table(appendix_b, "asset_recovery")["unrecovered"].to_list() == [0, 0]


def test_a_branch_out_of_service_counts_as_zero(appendix_b):
    build(appendix_b)
    assert table(appendix_b, "mean_flow_allocations", asset="c", node="D1")["mw"].item() == approx(35)


def test_a_factor_below_1_leaves_a_remainder(appendix_b):
    add_settings(appendix_b, "[deeper_connection]\nhhi_lower = 5000\nhhi_upper = 5400")
    build(appendix_b)
    assert charges(appendix_b, "d") == approx({"D2": 200_000, "G1": 200_000, "G2": 200_000})
    assert table(appendix_b, "asset_recovery", asset="d")["unrecovered"].item() == approx(400_000)


def test_a_light_user_is_left_out_but_one_at_the_threshold_is_not(appendix_b):
    add_settings(appendix_b, "[deeper_connection]\nusage_threshold = 0.09")  # G1 uses 6% of its AMI, G2 9%
    build(appendix_b)
    assert charges(appendix_b, "d") == approx({"D2": 1e6 / 3, "G2": 2e6 / 3})


def test_hhi_is_over_customers_and_a_shared_node_is_split(appendix_b):
    write(appendix_b / "reference/customers.csv", "node,customer,share", "G1,X,", "G2,X,50%", "G2,Y,0.5")
    build(appendix_b)
    assert table(appendix_b, "asset_hhi", asset="d", direction="upstream")["hhi"].item() == approx(5800)
    assert lookup(
        table(appendix_b, "deeper_connection_charges", asset="d"), "node", "customer", "charge"
    ) == approx(
        {("G1", "X"): 400_000, ("G2", "X"): 200_000, ("G2", "Y"): 200_000, ("D2", "unmapped:D2"): 200_000}
    )


def test_an_asset_that_was_never_traced_is_unrecovered(appendix_b):
    edit(appendix_b / "reference/grid_assets.csv", "d,1000000", "gone,500")
    build(appendix_b)
    assert table(appendix_b, "asset_recovery", asset="gone").row(0)[-3:] == (
        0,
        500,
        "no traced flow in this period",
    )


@pytest.mark.parametrize(("a", "index", "load_pays"), [(150, 3889, 1_000_000), (250, 4688, 500_000)])
def test_scientia_section_3_3(tmp_path, a, index, load_pays):
    study, imports = make_study(tmp_path), a + 150
    write(study / "market/branch_flows.csv", BRANCH_HEADER, f"{NOON},x1,1,2,{imports}")
    nodes = f"A,1,{a},0", "B,1,100,0", "C,1,50,0", f"D,2,{400 - imports},0", "L1,2,0,400"
    write(study / "market/node_flows.csv", NODE_HEADER, *(f"{NOON},{node}" for node in nodes))
    write(study / "reference/grid_assets.csv", "asset,annual_revenue", "x1,1000000")
    build(study)
    indices = lookup(table(study, "asset_hhi", asset="x1"), "direction", "hhi")
    assert indices == approx({"upstream": index, "downstream": 10000}, abs=0.5)
    assert charges(study, "x1")["L1"] == approx(load_pays)


def test_amd_is_a_half_hour_mean_and_not_a_five_minute_spike(tmp_path):
    study = radial(make_study(tmp_path), [("2024-06-03 12:05", 60), ("2024-06-03 12:25", 120)])
    build(study)
    assert table(study, "intervals")["hours"].to_list() == approx([25 / 60, 5 / 60])
    assert table(study, "node_peaks", node="D")["amd_mw"].item() == approx(70)


def test_a_node_that_changes_hands_is_split_by_energy(tmp_path):
    study = radial(
        make_study(tmp_path), [("2024-06-03 12:00", 10), ("2024-06-04 12:00", 30), ("2024-06-05 12:00", 60)]
    )
    write(study / "reference/customers.csv", "node,customer,from,to", "D,Old,,3/06/2024", "D,New,2024-06-05,")
    build(study)
    shares = lookup(table(study, "node_customers", node="D"), "customer", "share")
    assert shares == approx({"Old": 0.1, "unmapped:D": 0.3, "New": 0.6})
    assert table(study, "node_customers").filter(pl.col("node") == "G")["customer"].item() == "unmapped:G"
