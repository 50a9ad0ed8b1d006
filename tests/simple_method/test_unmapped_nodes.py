"""The regions and islands of nodes that the reference files lack."""

import shutil
from importlib.resources import files

import numpy as np
import polars as pl
import pytest

from tests.helpers import (
    BRANCH_HEADER,
    FEBRUARY_CASE,
    NODE_HEADER,
    NOON,
    build,
    largest_gap,
    make_study,
    table,
    write,
)
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.simple_method import regions
from tpm_pipeline.sources import market, survey

SHIPPED = pl.read_csv(str(files("tpm_pipeline.data") / "nz-regions.csv"))


def grid(study, branches, nodes, *region_rows):
    write(study / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(study / "market/node_flows.csv", NODE_HEADER, *nodes)
    write(study / "reference/regions.csv", "node,region", *region_rows)
    return study


def inferred(study):
    return set(table(study, "node_regions", inferred=True).select("node", "region").iter_rows())


def test_a_far_bus_of_its_own_voltage_comes_before_a_near_one_through_a_transformer(tmp_path):
    branches = "AAA_T1.T1,1,2,30", "AAA_BBB1.1,2,3,20", "BBB_CCC1.1,3,4,20"
    nodes = "AAA2201,1,30,0", "AAA1101,2,0,10", "CCC1101,4,0,20"
    rows = ([f"{NOON},{row}" for row in rows] for rows in (branches, nodes))
    build(study := grid(make_study(tmp_path), *rows, "AAA2201,HV", "CCC1101,LV"))
    assert inferred(study) == {("AAA1101", "LV")}
    assert table(study, "interface_flows").select("from_region", "to_region", "mw").rows() == [
        ("HV", "LV", 30)
    ]


def test_its_own_site_and_voltage_come_first(tmp_path):
    study = grid(make_study(tmp_path), [f"{NOON},x,1,2,10", f"{NOON},y,1,3,10"], [], "G,A", "L,B")
    nodes = "G,1,20,0,Far,110", "New,2,0,10,Town,110", "L,3,0,10,Town,110"
    write(study / "market/node_flows.csv", f"{NODE_HEADER},site,voltage_kv", *(f"{NOON},{n}" for n in nodes))
    build(study)
    assert inferred(study) == {("New", "B")}


def switched(study, feeders):
    """The unmapped X is fed from bus a, in region A, or from bus b, in region B, at each time."""
    branches, nodes = [], []
    for time, bus in feeders.items():
        branches += [f"{time},ab,a,b,{30 if bus == 'b' else 20}", f"{time},{bus}x,{bus},x,10"]
        nodes += [f"{time},G,a,30,0", f"{time},L,b,0,20", f"{time},X,x,0,10"]
    return grid(study, branches, nodes, "G,A", "L,B")


@pytest.mark.parametrize("by_day", [False, True])
def test_a_node_keeps_its_usual_region_through_an_outage(tmp_path, monkeypatch, by_day):
    if by_day:
        monkeypatch.setattr(market, "BATCH_ROWS", 1)
        monkeypatch.setattr(survey, "_LARGE_DAY", 1)
    feeders = {"2024-06-03 12:00": "a", "2024-06-04 12:00": "b", "2024-06-05 12:00": "b"}
    build(study := switched(make_study(tmp_path), feeders))
    assert inferred(study) == {("X", "B")}
    assert table(study, "interface_flows")["mw"].to_list() == pytest.approx([30])


def test_a_node_absent_from_the_first_interval_has_its_site_and_island(tmp_path):
    later = "2024-06-03 12:30"
    branches = [f"{NOON},BEN_HWB.1,1,2,100", f"{NOON},MAH_WPI1.1,3,2,0", f"{NOON},HWB_T1.T1,2,4,100"]
    branches += [f"{later},BEN_HWB.1,1,2,70", f"{later},MAH_WPI1.1,3,2,30", f"{later},HWB_T1.T1,2,4,100"]
    nodes = [f"{NOON},BEN2201,1,100,0", f"{NOON},HWB0331,4,0,100"]
    nodes += [f"{later},BEN2201,1,70,0", f"{later},HWB0331,4,0,100", f"{later},HWB0331 MAH0,3,30,0"]
    build(study := grid(make_study(tmp_path), branches, nodes))
    assert set(table(study, "nodes")["island"]) == set(table(study, "node_classes")["island"]) == {"SI"}
    assert table(study, "buses", bus="3")["site"].to_list() == ["MAH", "MAH"]


def test_real_allocations_do_not_need_the_newest_nodes_in_the_map(february, data, tmp_path):
    study = make_study(tmp_path, "2025-02", "2025-02")
    shutil.copyfile(data / "spd-cases" / FEBRUARY_CASE, study / "market" / FEBRUARY_CASE)
    shutil.copyfile(data / "reference/customers.csv", study / "reference/customers.csv")
    newest = pl.col("node").str.contains("^(HRP|NWD|TAB)|KWD0|RHO|KSF0|SZR0|WHI[123]$")
    SHIPPED.filter(~newest).write_csv(study / "reference/regions.csv")
    build(study)
    assert len(inferred(study)) > 10 and inferred(study) <= set(SHIPPED.iter_rows())
    ours, whole = table(study, "customer_allocations"), table(february, "customer_allocations")
    assert largest_gap(ours, whole, ["investment_region", "customer"], "allocation") < 1e-3


def test_real_110_kv_lines_stay_out_of_the_region_beyond_a_new_transformer(february):
    net = network(*(table(february, name) for name in ("intervals", "branch_flows", "node_flows", "buses")))
    region_map = SHIPPED.filter(~pl.col("node").str.contains("^(BOB1101|BOB220|BOT)"))
    branches = regions.branch_regions(net, regions.place(net, region_map))
    lines = branches.filter(pl.col("branch").is_in(["ARI_BOB1.1", "BOB_HAM1.1"]))
    assert lines.select("from_region", "to_region").rows() == [("WTO_LV", "WTO_LV")] * 2


def test_names_place_real_nodes_as_stated_voltages_do(february):
    times, branches, nodes, buses = (
        table(february, n) for n in ("intervals", "branch_flows", "node_flows", "buses")
    )
    stated = network(times, branches, nodes, buses)
    unstated = network(times, branches, nodes, buses.with_columns(voltage_kv=pl.lit(None, pl.Float64)))
    for seed in range(5):
        region_map = SHIPPED.sample(fraction=0.9, seed=seed)
        one, other = (
            set(regions.usual_regions(regions.hours_in_regions(net, region_map)).iter_rows())
            for net in (stated, unstated)
        )
        assert one and one == other


@pytest.mark.parametrize("seed", range(5))
def test_branches_that_change_regions_are_grouped_as_a_plain_sort_groups_them(seed):
    random = np.random.default_rng(seed)
    branch = random.permutation(np.arange(600) % 30)
    key_of_row = branch * 4 + random.choice(4, len(branch), p=[0.1, 0.8, 0.07, 0.03])
    keys, positions = regions._distinct_keys(key_of_row, branch, 30)
    plain_keys, plain_positions = np.unique(key_of_row, return_inverse=True)
    assert (keys.tolist(), positions.tolist()) == (plain_keys.tolist(), plain_positions.tolist())
