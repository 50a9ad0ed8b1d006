"""from_pandapower on nets that pandapower solves. test_other_programs.py runs this file, with it on the path."""

import copy

import pandapower as pp
import pandapower.networks
import pytest
from pytest import approx

from tests.api.checks import assert_each_bus_balances, ends_of, on_branches, run_examples
from tpm_pipeline import TpmError, from_pandapower

EMPTY = pp.create_empty_network()
CABLE = "N2XS(FL)2Y 1x300 RM/35 64/110 kV"


def radial():
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, 110, name=["A", "B"])
    pp.create_ext_grid(net, 0, name="grid")
    pp.create_line(net, 0, 1, 20, CABLE, name="x")
    pp.create_load(net, 1, 30, name="D")
    return net


def solved(net):
    pp.runpp(net, numba=False)
    return converted(net)


def converted(net):
    branches, nodes = from_pandapower(net)
    assert_each_bus_balances(branches, nodes)
    return branches.set_index("branch"), nodes.set_index("node")


def assert_ends(branches, name, results, ends=("from", "to")):
    assert [mw[name] for mw in ends_of(branches)] == approx([results[f"p_{e}_mw"] for e in ends], abs=1e-9)


def test_every_element_that_injects_or_takes_power():
    net = radial()
    pp.create_gen(net, 1, 50, name="hydro")
    pp.create_sgen(net, 1, -2, name="idle wind")
    pp.create_load(net, 1, -3, name="solar")
    pp.create_storage(net, 1, 4, 10, name="charging")
    pp.create_storage(net, 1, -5, 10, name="discharging")
    pp.create_shunt(net, 1, 1, 0.6, name="shunt")
    pp.create_ward(net, 1, 7, 0, 1, 0, name="ward")
    pp.create_xward(net, 1, 2, 0, 1, 0, 1, 10, 1, name="xward")
    pp.create_motor(net, 1, 0.9, 0.9, efficiency_percent=90, name="motor")
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.3, name="uneven")
    pp.create_asymmetric_sgen(net, 1, 0.1, 0.1, 0.2, name="roofs")
    pp.create_load(net, 1, 99, name="closed", in_service=False)
    branches, nodes = solved(net)
    exported = -net.res_ext_grid.at[0, "p_mw"]
    generation = {"hydro": 50, "solar": 3, "discharging": 5, "roofs": 0.4}
    loads = {"D": 30, "idle wind": 2, "charging": 4, "shunt": 0.6, "ward": 8, "xward": 3, "motor": 1}
    assert nodes.query("generation_mw > 0")["generation_mw"].to_dict() == approx(generation)
    assert nodes.query("load_mw > 0")["load_mw"].to_dict() == approx(
        loads | {"uneven": 0.6, "grid": exported}
    )
    assert branches.at["x", "flow_mw"] == approx(-9.2) and exported < 9.2
    assert on_branches(from_pandapower(net), "upstream")["x", "hydro"] == approx(9.2 * 50 / 58.4)


@pytest.mark.parametrize("dc_mw", [12, -12])
def test_every_branch_in_either_direction(dc_mw):
    net = radial()
    low, far, tied = pp.create_bus(net, 20), pp.create_bus(net, 110), pp.create_bus(net, 110)
    pp.create_transformer(net, 1, low, "25 MVA 110/20 kV", name="T")
    pp.create_sgen(net, low, dc_mw)
    pp.create_impedance(net, far, 1, 0.01, 0.05, 100, name="Z")
    pp.create_dcline(net, 0, far, dc_mw, 2, 0.1, 1, 1, name="DC")
    pp.create_switch(net, tied, 1, "b", z_ohm=2, name="reactor")
    pp.create_load(net, tied, dc_mw)
    branches, _ = solved(net)
    assert_ends(branches, "T", net.res_trafo.loc[0], ("hv", "lv"))
    for name, table in {"x": "line", "Z": "impedance", "DC": "dcline", "reactor": "switch"}.items():
        assert_ends(branches, name, net[f"res_{table}"].loc[0])
    assert branches.loc["DC", ["flow_mw", "loss_mw"]].tolist() == approx([dc_mw, 0.34])
    assert (branches["loss_mw"] > 0).all() and branches["is_hvdc"].sum() == 1


@pytest.mark.parametrize(("mv_load", "lv_load"), [(10, 5), (10, -4), (-10, -5), (0, 0)])
def test_a_three_winding_transformer(mv_load, lv_load):
    net = radial()
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV", name="T")
    pp.create_loads(net, [mv, lv], [mv_load, lv_load], name=["M", "L"])
    branches, _ = solved(net)
    windings, results = branches.loc[["T hv", "T mv", "T lv"]], net.res_trafo3w.loc[0]
    assert ends_of(windings)[0].tolist() == approx(
        results[["p_hv_mw", "p_mv_mw", "p_lv_mw"]].tolist(), abs=1e-9
    )
    assert (windings["loss_mw"] + windings["fixed_loss_mw"]).sum() == approx(results["pl_mw"])
    assert windings["loss_mw"].min() > -1e-7
    if (mv_load, lv_load) == (10, -4):
        downstream = on_branches(from_pandapower(net), "downstream")
        assert downstream["T mv", "M"] == approx(10)
        assert downstream["T hv", "M"] + downstream["T lv", "M"] == approx(10)


def test_a_branch_fed_from_both_ends_carries_nothing_across():
    net = radial()
    pp.create_ext_grid(net, 1, name="other grid")
    net.line["g_us_per_km"] = 5.0
    branches, _ = solved(net)
    assert net.res_line.loc[0, ["p_from_mw", "p_to_mw"]].min() > 0.5
    assert_ends(branches, "x", net.res_line.loc[0])
    assert sum(on_branches(from_pandapower(net), "downstream").values()) == approx(0, abs=1e-9)


def test_switches_outages_and_buses_that_nothing_supplies():
    net = radial()
    joined, beyond, dead, out = pp.create_buses(net, 4, 110, name=["B2", "B3", "dead", "out"])
    net.bus.loc[out, "in_service"] = False
    pp.create_switches(
        net, [1, beyond, 1, 1], [joined, joined, dead, out], "b", closed=[True, True, False, True]
    )
    pp.create_loads(net, [beyond, dead, out], [5, 7, 9], name=["joined", "unserved", "gone"])
    pp.create_line(net, 0, 1, 20, CABLE, name="away", in_service=False)
    pp.create_switch(net, 1, pp.create_line(net, 0, 1, 20, CABLE, name="open"), "l", closed=False)
    pp.create_line(net, dead, out, 20, CABLE, name="cold")
    branches, nodes = solved(net)
    assert nodes.at["joined", "bus"] == "B" and nodes.loc[["unserved", "gone"], "load_mw"].tolist() == [0, 0]
    assert "away" not in branches.index and branches.at["open", "loss_mw"] > 0
    downstream = on_branches(from_pandapower(net), "downstream")
    assert {key: mw for key, mw in downstream.items() if mw > 1e-6} == approx(
        {("x", "D"): 30, ("x", "joined"): 5}
    )


def test_names_that_are_blank_or_shared():
    net = radial()
    net.bus["name"] = ["same", "same "]
    pp.create_sgen(net, 1, 1, name="D")
    pp.create_loads(net, [1, 1, 1], 1, name=[None, "load 1", "Ōhau"])
    _, nodes = solved(net)
    assert set(nodes.index) == {"grid", "sgen 0", "load 0", "load 1", "load 2", "Ōhau"}
    assert set(nodes["bus"]) == {"bus 0", "bus 1"}


@pytest.fixture(scope="module")
def case9():
    return pandapower.networks.case9()


@pytest.mark.parametrize("solve", ["runpp", "rundcpp", "runopp", "rundcopp"])
def test_each_solver_on_a_meshed_grid(case9, solve):
    net = copy.deepcopy(case9)
    getattr(pp, solve)(net, numba=False)
    branches, _ = converted(net)
    lost = net.res_line["pl_mw"].sum()
    assert (branches["loss_mw"] + branches["fixed_loss_mw"]).sum() == approx(lost, abs=1e-9)
    from_the_slack = on_branches(from_pandapower(net), "upstream")["line 0", "ext_grid 0"]
    assert from_the_slack == approx(net.res_ext_grid.at[0, "p_mw"], abs=1e-4)


def test_what_is_not_solved_is_refused():
    net = radial()
    with pytest.raises(TpmError, match="no converged"):
        from_pandapower(net)
    solved(net)
    pp.create_load(net, 1, 1e4)
    with pytest.raises(TpmError, match="load 1 has no result"):
        from_pandapower(net)
    net.load["in_service"] = False
    with pytest.raises(TpmError, match="Bus B is out of balance by up to 30 MW"):
        from_pandapower(net)
    net.load["in_service"] = True
    with pytest.raises(pp.LoadflowNotConverged):
        solved(net)
    with pytest.raises(TpmError, match="no converged"):
        from_pandapower(net)
    with pytest.raises(TpmError, match="was given a dict"):
        from_pandapower({})


def test_an_element_that_is_not_handled_is_refused_by_name():
    net = radial()
    pp.create_ssc(net, 1, 1, 5, name="STATCOM")
    with pytest.raises(TpmError, match=r"ssc 0 \(STATCOM\): this kind of element cannot be converted"):
        solved(net)
    net.ssc["in_service"] = False
    assert list(solved(net)[0].index) == ["x"]


def test_compensators():
    net = radial()
    far = pp.create_bus(net, 110)
    pp.create_tcsc(net, 1, far, 1, -10, 5, 170, name="series", controllable=False)
    pp.create_load(net, far, 5)
    pp.create_svc(net, 1, 1, -10, 1, 145, controllable=False)
    assert solved(net)[0].at["series", "flow_mw"] == approx(5)


def test_the_example_in_the_manual():
    traced = run_examples("pandapower")["traced"].query("asset == 'cable'").set_index("node")["mw"]
    assert traced["town"] == approx(30) and 30 < traced["grid"] < 30.2
