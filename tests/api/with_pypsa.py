"""from_pypsa on networks that PyPSA solves. test_other_programs.py runs this file, with PyPSA on the path."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from tests.api.checks import assert_each_bus_balances, ends_of, on_branches, run_examples
from tpm_pipeline import TpmError, from_pypsa

pypsa.options.general.allow_network_requests = False


def optimise(network, **options):
    status, _ = network.optimize(log_to_console=False, include_objective_constant=False, **options)
    assert status == "ok"
    return network


def radial(snapshots=("now",), load=100):
    network = pypsa.Network()
    network.set_snapshots(snapshots)
    network.add("Bus", ["A", "B"], v_nom=220)
    network.add("Line", "x", bus0="A", bus1="B", x=10, r=2, s_nom=500)
    network.add("Generator", "G", bus="A", p_nom=500, marginal_cost=1, control="Slack")
    network.add("Load", "D", bus="B", p_set=load)
    return network


def meshed():
    """Every kind of component. Flows reverse, the battery charges and discharges, and names clash."""
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2024-09-29 01:00", periods=3, freq="h"))  # 02:00 is skipped here
    network.add("Bus", ["A", "B", "C", "far"], v_nom=220)
    network.add("Bus", "low", v_nom=110)
    network.add("Line", ["1", "2", "3"], bus0=["A", "B", "C"], bus1=["B", "C", "A"], x=10, r=2, s_nom=300)
    network.add("Line", "out", bus0="A", bus1="C", x=10, r=2, s_nom=300, active=False)
    network.add("Transformer", "T", bus0="low", bus1="C", x=0.1, r=0.01, s_nom=200)
    network.add("Link", "1", bus0="far", bus1="B", p_nom=40, efficiency=0.9, p_set=[40, 10, 0])
    network.add(
        "Generator", "A", bus="A", p_nom=900, p_min_pu=-1, marginal_cost=[10, 50, 90], control="Slack"
    )
    network.add("Generator", "far", bus="far", p_nom=100, control="Slack")
    network.add("Generator", "wind", bus="low", p_nom=150, p_set=[150, 0, 20])
    network.add("Generator", "pump", bus="B", p_nom=10, p_min_pu=-1, p_set=-5)
    network.add("Generator", "retired", bus="B", p_nom=100, p_set=50, active=False)
    network.add("Load", "A", bus="A", p_set=30)
    network.add("Load", "town", bus="low", p_set=[40, 90, 60])
    network.add("Load", "solar", bus="C", p_set=-8)
    network.add("StorageUnit", "battery", bus="B", p_nom=20, max_hours=4, p_set=[-20, 0, 20])
    network.add("Store", "store", bus="C", e_nom=50, p_set=[-7, 7, 0])
    network.add("ShuntImpedance", "shunt", bus="B", g=2e-5)
    return network


def assert_agrees_with_pypsa(network, names):
    branches, nodes = from_pypsa(network)
    assert_each_bus_balances(branches, nodes)
    for ours, (results, theirs) in names.items():
        at_from, at_to = ends_of(branches[branches["branch"] == ours])
        assert at_from.tolist() == approx(results.p0[theirs].tolist(), abs=1e-9)
        assert at_to.tolist() == approx(results.p1[theirs].tolist(), abs=1e-9)
    return branches.set_index("branch"), nodes.set_index("node")


@pytest.mark.parametrize("solve", ["pf", "lpf"])
def test_every_component_after_a_power_flow(solve):
    n = meshed()
    getattr(n, solve)()
    names = {"Line 1": (n.lines_t, "1"), "2": (n.lines_t, "2"), "3": (n.lines_t, "3")}
    branches, nodes = assert_agrees_with_pypsa(
        n, names | {"T": (n.transformers_t, "T"), "Link 1": (n.links_t, "1")}
    )
    assert set(branches.index) == {*names, "T", "Link 1"} and "retired" not in nodes.index
    assert branches.loc["T", "flow_mw"].min() < 0 < branches.loc["T", "flow_mw"].max()
    assert branches.loc["Link 1", "loss_mw"].tolist() == approx([4, 1, 0])
    assert nodes.loc["battery", ["generation_mw", "load_mw"]].to_numpy().tolist() == [
        [0, 20],
        [0, 0],
        [20, 0],
    ]
    assert set(nodes.loc["pump", "load_mw"]) == {5} and set(nodes.loc["solar", "generation_mw"]) == {8}
    assert nodes.loc["shunt", "load_mw"].tolist() == approx([2e-5 * 220**2] * 3, rel=0.02)
    assert set(nodes.loc["Load A", "load_mw"]) == {30} and "Generator A" in nodes.index
    assert on_branches(from_pypsa(n), "upstream")["Link 1", "far"] == approx(50 / 3)


def test_an_optimum_with_losses_and_then_a_power_flow_without():
    n = optimise(meshed(), transmission_losses={"mode": "tangents", "segments": 5})
    branches, _ = assert_agrees_with_pypsa(n, {"3": (n.lines_t, "3"), "Link 1": (n.links_t, "1")})
    assert n.transformers_t.loss["T"].min() > 0.01
    assert branches.loc["T", "loss_mw"].tolist() == approx(n.transformers_t.loss["T"].tolist())
    n.lpf()
    branches, _ = assert_agrees_with_pypsa(n, {"T": (n.transformers_t, "T")})
    assert branches.loc["T", "loss_mw"].tolist() == approx([0, 0, 0])


@pytest.mark.parametrize("p_set", [np.nan, 50])
def test_the_slack_covers_the_loss_of_a_line_that_flows_backwards(p_set):
    n = radial()
    n.generators["p_set"] = p_set
    n.add("Generator", "never set", bus="A")
    n.add("Link", "never set", bus0="A", bus1="B")
    n.lines.loc["x", ["bus0", "bus1"]] = ["B", "A"]
    n.pf()
    sent = n.buses_t.p.at["now", "A"]
    assert sent > 100.3
    assert from_pypsa(n)[0].set_index("branch").loc["x", ["flow_mw", "loss_mw"]].tolist() == approx(
        [-sent, sent - 100]
    )
    assert on_branches(from_pypsa(n), "upstream") == approx({("x", "G"): sent})
    assert on_branches(from_pypsa(n), "downstream") == approx({("x", "D"): 100})


def test_snapshots_are_weighed_as_energy_is_and_a_saved_network_gives_the_same(tmp_path):
    n = radial(["peak", "night", "never"], [100, 20, 400])
    n.add("Generator", "idle", bus="B", p_set=0)
    n.snapshot_weightings["generators"] = [2190, 6570, 0]
    n.lpf()
    assert on_branches(from_pypsa(n), "downstream") == approx({("x", "D"): 40})
    assert on_branches(from_pypsa(n, snapshots=["night"]), "downstream") == approx({("x", "D"): 20})
    n.export_to_csv_folder(tmp_path)
    for saved, original in zip(from_pypsa(pypsa.Network(tmp_path)), from_pypsa(n), strict=True):
        pd.testing.assert_frame_equal(saved, original)


def test_investment_periods_count_by_their_years_and_shed_load_is_in_mw():
    n = radial([0, 1])
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["years"] = [10, 30]
    n.lines.loc["x", "s_nom"] = 60
    n.add("Line", "new", bus0="A", bus1="B", x=10, s_nom=60, build_year=2040, lifetime=50)
    n.add("Generator", "shed", bus="B", sign=1e-3, p_nom=1e6, marginal_cost=1)
    frames = from_pypsa(optimise(n, multi_investment_periods=True))
    assert frames[1].query("node == 'shed'")["generation_mw"].tolist() == approx([40, 40, 0, 0])
    assert on_branches(frames, "upstream") == approx({("x", "G"): (600 + 1500) / 40, ("new", "G"): 1500 / 40})


def test_links_to_other_carriers_are_nodes_once_the_carriers_are_named():
    n = radial()
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", "well", bus="gas", p_nom=1000)
    n.add("Load", "warmth", bus="heat", p_set=80)
    n.add("Link", "CHP", bus0="gas", bus1="A", bus2="heat", efficiency=0.4, efficiency2=0.5, p_nom=100)
    n.add("Process", "heat pump", bus0="B", bus1="heat", rate1=3, p_nom=100)
    optimise(n)
    with pytest.raises(TpmError, match="Some buses carry gas, heat"):
        from_pypsa(n)
    frames = from_pypsa(n, carriers=["AC"])
    assert on_branches(frames, "upstream") == approx({("x", "CHP"): 40, ("x", "G"): 70})
    assert on_branches(frames, "downstream") == approx({("x", "D"): 100, ("x", "heat pump"): 10})
    with pytest.raises(TpmError, match="Link CHP cannot be converted"):
        from_pypsa(n, carriers=["AC", "heat"])
    with pytest.raises(TpmError, match="The network's are AC, gas, heat"):
        from_pypsa(n, carriers=["ac"])


def test_what_is_not_wholly_solved_is_refused():
    n = radial(["first", "second"])
    with pytest.raises(TpmError, match="has not been solved"):
        from_pypsa(n)
    n.lpf(["first"])
    with pytest.raises(TpmError, match="Load D: the result is not p_set in snapshot second"):
        from_pypsa(n)
    assert on_branches(from_pypsa(n, snapshots=["first"]), "upstream") == approx({("x", "G"): 100})
    with pytest.raises(TpmError, match="snapshots must list"):
        from_pypsa(n, snapshots=["third"])
    n.lpf()
    n.add("Link", "slow", bus0="A", bus1="B", delay=1)
    with pytest.raises(TpmError, match="Link slow cannot be converted"):
        from_pypsa(n)
    n.links["active"] = n.generators["active"] = False
    with pytest.raises(TpmError, match="Bus A is out of balance by up to 100 MW in snapshot first, second"):
        from_pypsa(n)


def test_a_power_flow_that_diverged_is_refused():
    n = radial(load=5000)
    with np.errstate(all="ignore"):
        assert not n.pf()["converged"].all(axis=None)
    with pytest.raises(TpmError, match=r"out of balance|has no result"):
        from_pypsa(n)


def test_scenarios_and_other_things_are_refused():
    n = radial()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    with pytest.raises(TpmError, match="several scenarios"):
        from_pypsa(n)
    with pytest.raises(TpmError, match="was given a str"):
        from_pypsa("network.nc")


def test_the_example_in_the_manual():
    traced = run_examples("pypsa")["traced"].query("asset == 'line'")
    assert traced.set_index("node")["mw"].to_dict() == approx({"hydro": 40, "town": 40})
