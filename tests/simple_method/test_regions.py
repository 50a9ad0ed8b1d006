"""The examples of Assumptions Book 389, 391 and 397, with flows made to have the statistics that it states."""

from collections import Counter
from datetime import datetime, timedelta

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    table,
    tpm,
    write,
)


def study_of(folder, intervals, kv, reactance=None):
    """Each interval is {(name, from, to): MW}. A node at each bus balances it, and `kv` gives voltage and site."""
    branches, nodes = [], []
    for i, flows in enumerate(intervals):
        start, out = f"{datetime(2024, 6, 3) + timedelta(minutes=30 * i):%Y-%m-%d %H:%M}", Counter()
        for (name, one, other), mw in flows.items():
            branches.append(f"{start},{name},{one},{other},{mw},{(reactance or {}).get(name, 0.01)}")
            out[one] += mw
            out[other] -= mw
        nodes += [f"{start},{bus},{bus},{max(mw, 0)},{max(-mw, 0)},{kv(bus)}" for bus, mw in out.items()]
    make_study(folder)
    write(folder / "market/branch_flows.csv", f"{BRANCH_HEADER},reactance_pu", *branches)
    write(folder / "market/node_flows.csv", f"{NODE_HEADER},voltage_kv,site", *nodes)
    return folder


def members(study):
    return {frozenset(rows["node"]) for _, rows in table(study, "proposed_regions").group_by("region")}


CIRCUITS = {"AB": 3, "AC": 2, "BD": 3, "CE": 2, "DF": 2, "EF": 2, "FG": 2}
BOUNDARIES = {"1": ["AB", "AC"], "2": ["BD", "CE"], "3": ["DF", "EF"], "4": ["FG"]}


@pytest.fixture
def high_voltage(tmp_path):
    def flows(t):
        way = 1 if t % 2 else -1
        signs = {"AB": way, "AC": way if t < 57 else -way, "BD": way, "CE": way if t < 71 else -way}
        return {(f"{c}{i}", *c): 10 * signs.get(c, 1) for c, count in CIRCUITS.items() for i in range(count)}

    return study_of(tmp_path, map(flows, range(100)), lambda bus: f"220,{bus}")


def test_paragraphs_389_and_391(high_voltage):
    rows = [f"{name},{c}{i}" for name, cut in BOUNDARIES.items() for c in cut for i in range(CIRCUITS[c])]
    write(high_voltage / "reference/interfaces.csv", "interface,branch", *rows)
    build(high_voltage)
    tests = table(high_voltage, "region_tests", kind="listed")
    assert lookup(tests, "interface", "prevailing_share") == approx({"1": 0.57, "2": 0.71, "3": 1, "4": 1})
    assert lookup(tests, "interface", "isolated") == {"1": None, "2": None, "3": True, "4": False}
    working = tpm("explain", high_voltage, "4", "regions")
    assert "fails the isolation test" in working and "It is no boundary" in working
    assert members(high_voltage) == {frozenset("ABCDE"), frozenset("FG")}


def test_the_boundary_is_found_unaided_and_one_period_adopts_it(high_voltage):
    study = high_voltage
    write(study / "reference/regions.csv", "node,region", *(f"{bus},ALL" for bus in "ABCDEFG"))
    add_settings(study, '[periods.q]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0\n#regions')
    add_settings(study, "[region_determination]\nenabled = true")
    build(study)
    assert members(study) == {frozenset("ABCDE"), frozenset("FG")}
    (study / "reference/regions-q.csv").write_bytes((study / "drafts/regions-q.csv").read_bytes())
    edit(study / "tpm.toml", "#regions", 'regions = "regions-q.csv"')
    build(study)
    regions = table(study, "regional_npb").group_by("measurement_period").agg(pl.col("region").n_unique())
    assert dict(regions.iter_rows()) == {"p": 1, "q": 2}


@pytest.mark.parametrize(("reactance", "split"), [(0.5, True), (0.05, False)])
def test_paragraph_397(tmp_path, reactance, split):
    mw = {"HA1-HB1": 300, "HB1-HB2": 200, "HB2-HB3": 100, "HB1-LB1": 30, "LB1-LB5": 20, "HA1-LA1": 60}
    mw |= {"LA1-LA3": 40, "LA3-LB4": 15, "HB2-LB2": 90, "LB2-LB4": 25, "LB2-LB7": 30, "LB7-LB8": 10}
    mw |= {"HB3-LB3": 50, "LB3-LB8": 35}

    def flows(t):
        varying = {(name, *name.split("-")): flow for name, flow in mw.items()}
        return varying | {("HA0-HA1", "HA0", "HA1"): 50 if t else -50}

    kv = lambda bus: f"{220 if bus[0] == 'H' else 110},{bus[1:]}"  # noqa: E731
    study = study_of(tmp_path, map(flows, range(2)), kv, {"LB7-LB8": reactance})
    write(study / "reference/interfaces.csv", "interface,branch", "A to B,HA1-HB1")
    build(study)
    assert lookup(table(study, "region_tests", kind="minimum transfer"), "branches", "mean_mw") == {
        "LA3-LB4": 15
    }
    # The 10 MW divide inversely to reactance. HB2-LB2 is in parallel with six branches by way of region A.
    b2 = 1 / (1 / 0.01 + 1 / 0.06)
    test = table(study, "region_tests", kind="injection test").row(0, named=True)
    assert (test["branches"], test["boundary"]) == ("LB7-LB8", split)
    assert test["change_mw"] == approx(10 * (0.02 + 0.01 + b2) / 2 / (0.04 + b2 + reactance))
    x3 = [{"LB2", "LB4", "LB7"}, {"LB3", "LB8"}]
    expected = [{"LB1", "LB5"}, {"LA1", "LA3"}, *(x3 if split else [x3[0] | x3[1]])]
    assert {buses for buses in members(study) if min(buses) > "L"} == set(map(frozenset, expected))


def chain(folder, flows, kv=None):
    """HV regions A and B, and between them the LV branches that `flows` gives for each interval."""

    def interval(t):
        hv = {"HA0-HA": 50 if t % 2 else -50, "HA-HB": 300}
        return {(name, *name.split(" ")[0].split("-")): mw for name, mw in (hv | flows(t)).items()}

    levels = {"H": 220, "L": 110, "S": 1}
    study_of(folder, map(interval, range(20)), lambda bus: f"{levels[bus[0]]},{bus[1:]}")
    write(folder / "reference/interfaces.csv", "interface,branch", "A to B,HA-HB")
    return folder


def test_a_renamed_circuit_does_not_look_idle(tmp_path):
    def flows(t):
        return {"HA-LA": 90, "LA-LM" + " new" * (t > 17): 40, "LM-LN": 10, "LB-LN": 30, "HB-LB": 90}

    build(chain(tmp_path, flows))
    assert lookup(table(tmp_path, "region_tests", kind="minimum transfer"), "branches", "mean_mw") == {
        "LM-LN": 10
    }


def test_a_boundary_on_a_part_time_branch_is_remarked_on(tmp_path):
    build(chain(tmp_path, lambda t: {"HA-LA": 90, "LA-LB" + " new" * (t > 17): 10, "HB-LB": 90}))
    assert "LA-LB new (10%)" in table(tmp_path, "region_tests", kind="minimum transfer")["remark"].item()
    assert "See the remarks on these boundaries" in tpm("status", tmp_path)


def test_a_transformers_winding_is_no_transfer_branch(tmp_path):
    build(chain(tmp_path, lambda t: {"HA-LA": 80, "LA-LM": 50, "LM-LB": 30, "HB-SB": 20, "SB-LB": 20}))
    assert table(tmp_path, "region_tests", kind="minimum transfer")["branches"].to_list() == ["LM-LB"]


def test_a_node_that_is_idle_at_the_end_is_placed_and_a_spur_is_named(tmp_path):
    study = chain(tmp_path, lambda t: {"HB-LB": 30, "LB-LC": 10})
    edit(study / "market/node_flows.csv", "2024-06-03 00:00,LC,LC", "2024-06-03 00:00,EARLY,LC")
    build(study)
    assert frozenset({"LB", "LC", "EARLY"}) in members(study)
    assert "perhaps connection assets, which make no region: B_LV" in tpm("status", study)


def listed_test(folder, flows, *branches):
    intervals = ({(name, *name): mw for name, mw in flows(t).items()} for t in range(4))
    study_of(folder, intervals, lambda bus: f"220,{bus}")
    write(folder / "reference/interfaces.csv", "interface,branch", *(f"x,{name}" for name in branches))
    build(folder)
    return table(folder, "region_tests", kind="listed").row(0, named=True)


@pytest.mark.parametrize(("behind_c", "isolated"), [({}, True), ({"YC": 10}, False)])
def test_a_boundary_bus_with_branches_beyond_it_needs_a_variable_one(tmp_path, behind_c, isolated):
    """Without Y, C lies like Tekapo B in the upper South Island's boundary, which passes in table 4.2.4."""
    steady = {"AC": 40, "AB": 100, "CB": 40} | behind_c
    test = listed_test(tmp_path, lambda t: {"ZA": 50 * (-1) ** t} | steady, "AB", "CB")
    assert (test["prevailing"], test["isolated"]) == (True, isolated)


def test_an_interface_that_cuts_the_grid_in_three_is_no_boundary(tmp_path):
    test = listed_test(tmp_path, lambda t: {"ZA": 50 * (-1) ** t, "AB": 100, "CB": 40}, "AB", "CB")
    assert not test["boundary"] and "do not cut the HV grid in two" in test["remark"]


def test_a_grid_with_nothing_to_test_is_one_region(tmp_path):
    study_of(tmp_path, [{("AB", "A", "B"): 10}], lambda bus: f"220,{bus}")
    add_settings(tmp_path, "[region_determination]\nenabled = true")
    build(tmp_path)
    assert members(tmp_path) == {frozenset("AB")}
