"""The investment's grids, on a small synthetic grid, the demo's, and a real case."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from tests.helpers import (
    CHECKOUT,
    FEBRUARY_CASE,
    NOON,
    add_settings,
    edit,
    lookup,
    make_study,
    radial,
    synthetic_month,
    table,
    work_out,
    write,
)
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.assets.market_model.grid import modelled_constraints, on_investment_grid, overload_screen
from tpm_pipeline.contracts.codes import AS_TEXT
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows
from tpm_pipeline.contracts.market_model.case import HVDC_NORTH
from tpm_pipeline.contracts.market_model.grid import (
    GRID_TABLES,
    ModelGridBranches,
    ModelGridBuses,
    ModelGridPoints,
    ModelOverloads,
)
from tpm_pipeline.contracts.market_model.nodes import ModelledNeighbours, ModelledNodes, ModelledSides
from tpm_pipeline.contracts.market_model.system import (
    SystemConstraints,
    SystemDemand,
    SystemShiftFactors,
    system_of,
)
from tpm_pipeline.contracts.table import name_of, validate
from tpm_pipeline.methods.market_model.grid.factors import Grid, ModelledConstraint
from tpm_pipeline.methods.market_model.grid.investment import place_in_each_region, with_investment_grid
from tpm_pipeline.methods.market_model.grid.overloads import OverloadScreen, notes_on_unscreened_branches
from tpm_pipeline.methods.market_model.grid.snapshot import grid_of_case
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.work import Work

# In the south, GEN reaches BEN directly and by way of MID; TOP is a spur. In the north, HAY feeds AKL.
LINES = [("GEN", "BEN", 10), ("GEN", "MID", 20), ("MID", "BEN", 20), ("BEN", "TOP", 5), ("HAY", "AKL", 5)]
MW = {"GEN": 600, "MID": -10, "BEN": -100, "TOP": -190, "HAY": -100, "AKL": -200}
DIRECT = ModelledConstraint("direct", {"GEN_BEN.1": 1}, 200, 400)


def small_grid(link=("BEN", "HAY")):
    lines = [*LINES, *([(*link, None)] if link else [])]
    branches = pl.DataFrame(
        [(f"{a}_{b}.1", a, b, y, y is None, 250.0) for a, b, y in lines],
        ["branch", "from_bus", "to_bus", "susceptance_pu", "is_hvdc", "capacity_mw"],
        orient="row",
    )
    nodes = pl.DataFrame(
        [(f"{site}2201", site, 1.0, max(mw, 0.0), max(-mw, 0.0)) for site, mw in MW.items()],
        dict.fromkeys(["node", "bus"], pl.String)
        | dict.fromkeys(["bus_share", "generation_mw", "load_mw"], pl.Float64),
        orient="row",
    )
    return grid_of_case(
        branches, nodes, pl.DataFrame({"bus": list(MW), "site": list(MW), "voltage_kv": 220.0})
    )


def system(*more, new_share=0.0, mw=50.0):
    """A node at each site, and at any more locations in the south."""
    rows = [(f"{site}2201", "NI" if site in ("HAY", "AKL") else "SI", 0.0) for site in MW]
    rows += [(location, "SI", new_share) for location in more]
    nodes = pl.DataFrame(rows, ["location", "island", "new_share"], orient="row").with_columns(
        node="location"
    )
    demand = nodes.select(stage=1, block=pl.lit("all"), load="node", load_mw=mw)
    return system_of({SystemDemand: demand}) | {ModelledNodes: nodes}


def overrides(*rows):
    schema = dict.fromkeys(["location", "same_as", "region"], pl.String)
    return pl.DataFrame(rows, schema, orient="row").with_row_index("row", 2)


def drafted(*constraints, tables=None, grid=None, hvdc=(), given=None, case="factual"):
    return with_investment_grid(tables or system(), grid or small_grid(), constraints, hvdc, case, given)


def sides(tables, name):
    rows = tables[ModelledSides].filter(constraint_name=name)
    return {region: (side, unless) for _, region, side, unless in rows.iter_rows()}


def factors(tables, name):
    return lookup(tables[SystemShiftFactors].filter(constraint_name=name), "node", "factor")


def dense_factors(grid, without=None):
    """Flow by branch for 1 MW at each bus, from the whole susceptance matrix, with each island earthed."""
    incidence = np.eye(grid.buses.height)[grid.from_bus] - np.eye(grid.buses.height)[grid.to_bus]
    susceptance = grid.branches["susceptance_pu"].to_numpy() * (grid.branches["branch"].to_numpy() != without)
    flows = susceptance[:, None] * incidence
    balanced = np.eye(grid.buses.height) - np.array([grid.reference(island) for island in grid.island]).T
    earthed = np.diag(grid.buses["island"].is_last_distinct().to_numpy())
    return flows @ np.linalg.solve(incidence.T @ flows + earthed, balanced)


def test_a_branch_gives_a_row_each_way_and_an_equation_one():
    both = ModelledConstraint("both", {"GEN_BEN.1": 1, "GEN_MID.1": 0.5}, 300, 300, both_ways=False)
    tables, _ = drafted(DIRECT, both, case="counterfactual")
    limits = lookup(tables[SystemConstraints], "constraint_name", "limit_mw")
    assert limits == {"both": 300, "direct": 200, "direct (reverse)": 200}
    assert factors(tables, "direct") == {"GEN2201": 0.5, "MID2201": 0.25}
    assert factors(tables, "direct (reverse)") == {"GEN2201": -0.5, "MID2201": -0.25}
    assert factors(tables, "both") == {"GEN2201": 0.75, "MID2201": 0.12}
    assert not sides(tables, "both")


def test_regions_sides_and_neighbours():
    tables, _ = drafted(DIRECT)
    assert lookup(tables[ModelledNodes], "node", "region") == {
        "GEN2201": "SI around GEN",
        "MID2201": "SI around MID",
        **dict.fromkeys(["BEN2201", "TOP2201"], "SI around TOP"),
        **dict.fromkeys(["HAY2201", "AKL2201"], "NI"),
    }
    assert sides(tables, "direct") == {
        "SI around GEN": ("upstream", None),
        "SI around TOP": ("downstream", None),
        "NI": ("downstream", "HVDC north"),
    }
    assert sides(tables, "direct (reverse)")["NI"] == ("upstream", "HVDC south")
    adjacent = lookup(tables[ModelledNeighbours], "region", "adjacent")
    assert adjacent["NI"] == "SI around TOP" and adjacent["SI around GEN"] == "SI around MID;SI around TOP"
    counterfactual, _ = drafted(DIRECT, case="counterfactual")
    assert all(
        tables[t].equals(counterfactual[t]) for t in (ModelledNodes, ModelledSides, ModelledNeighbours)
    )


def test_an_island_that_feeds_a_constraint_is_upstream_unless_the_link_binds_towards_it():
    tables, _ = drafted(ModelledConstraint("north", {"HAY_AKL.1": 1}, 100, 200))
    assert sides(tables, "north") == {
        "NI around AKL": ("downstream", None),
        "NI around HAY": ("upstream", None),
        "SI": ("upstream", "HVDC north"),
    }


@pytest.mark.parametrize(("terminal", "north"), [("GEN", ("upstream", "HVDC south")), ("MID", None)])
def test_the_reference_moves_only_the_other_islands_side(terminal, north):
    usual = sides(drafted(DIRECT)[0], "direct")
    moved = sides(drafted(DIRECT, grid=small_grid((terminal, "HAY")))[0], "direct")
    assert moved.pop("NI", None) == north
    assert moved | {"NI": usual["NI"]} == usual


def test_a_grid_with_no_link():
    tables, notes = drafted(DIRECT, grid=small_grid(None))
    assert factors(tables, "direct") == {"GEN2201": 0.5, "MID2201": 0.25}
    assert "The grid_case has no link in SI, so the model's ends at BEN." in notes


def test_a_relieved_link_needs_no_grid_and_has_every_region_on_a_side():
    tables, notes = with_investment_grid(system(), None, [], [HVDC_NORTH], "factual")
    assert sides(tables, HVDC_NORTH) == {"NI": ("downstream", None), "SI": ("upstream", None)}
    assert tables[ModelledNeighbours].rows() == [("NI", "NI", "SI"), ("SI", "SI", "NI")]
    assert tables[SystemConstraints].is_empty() and not notes
    with_both = sides(drafted(DIRECT, hvdc=[HVDC_NORTH])[0], HVDC_NORTH)
    assert [side for side, _ in with_both.values()] == ["downstream", *["upstream"] * 3]


def test_regions_with_no_nodes_are_left_out_and_passed_through():
    tables = system()
    tables[ModelledNodes] = tables[ModelledNodes].filter(pl.col("node").is_in(["GEN2201", "AKL2201"]))
    tables, _ = drafted(DIRECT, tables=tables)
    assert lookup(tables[ModelledNeighbours], "region", "adjacent") == {
        "NI": "SI around GEN",
        "SI around GEN": "NI",
    }


def test_a_region_of_new_plant_alone_parts_no_others():
    """Only some scenarios build there, and the register takes one list of neighbours for them all."""
    tables = system()
    nodes = tables[ModelledNodes].filter(pl.col("node").is_in(["GEN2201", "BEN2201", "AKL2201"]))
    tables[ModelledNodes] = nodes.with_columns(new_share=(pl.col("node") == "BEN2201").cast(float))
    tables, _ = drafted(DIRECT, tables=tables)
    assert lookup(tables[ModelledNeighbours], "region", "adjacent") == {
        "NI": "SI around GEN;SI around TOP",
        "SI around GEN": "NI;SI around TOP",
        "SI around TOP": "NI;SI around GEN",
    }


def test_new_plant_does_not_move_a_region_to_another_side():
    given = overrides(("TOP2201", None, "Mixed"), ("GEN220", None, "Mixed"))
    tables, _ = drafted(DIRECT, tables=system("GEN220", new_share=1.0), given=given)
    assert sides(tables, "direct")["Mixed"] == ("downstream", None)


def test_an_equation_in_small_weights_is_the_same_constraint():
    whole = ModelledConstraint("both", {"GEN_BEN.1": 1, "GEN_MID.1": 0.5}, 300, 400, both_ways=False)
    small = whole._replace(
        weights={"GEN_BEN.1": 1 / 16, "GEN_MID.1": 1 / 32}, counterfactual_mw=18.75, factual_mw=25
    )
    one, other = drafted(whole)[0], drafted(small)[0]
    assert all(one[contract].equals(other[contract]) for contract in (SystemConstraints, SystemShiftFactors))


@pytest.mark.parametrize("on_its_own_site", [0.0, 0.2])
def test_new_plant_at_a_site_is_not_put_on_an_embedded_plants_line(on_its_own_site):
    grid = small_grid()
    shared = pl.DataFrame(
        {"location": "MID2201", "bus": ["MID", "GEN"], "share": [on_its_own_site, 1 - on_its_own_site]}
    ).with_columns(size_mw=10 * pl.col("share"))
    others = grid[ModelGridPoints].filter(pl.col("location") != "MID2201")
    grid[ModelGridPoints] = pl.concat([others, shared.filter(pl.col("share") > 0)])
    by_node = factors(drafted(DIRECT, tables=system("MID220", new_share=1.0), grid=grid)[0], "direct")
    assert (by_node["MID220"], by_node["MID2201"]) == pytest.approx((0.25, 0.5 - 0.25 * on_its_own_site))


def test_a_choice_between_buses_with_no_points_is_noted():
    grid = small_grid()
    grid[ModelGridBuses] = grid[ModelGridBuses].with_columns(
        pl.col("site").replace({"GEN": "TEE", "MID": "TEE"})
    )
    _, notes = drafted(DIRECT, tables=system("TEE220", new_share=1.0), grid=grid)
    assert notes[0].endswith(": TEE220 at bus GEN of TEE.")


def test_branches_that_cannot_be_screened_are_noted():
    grid = small_grid()
    assert not notes_on_unscreened_branches(grid)
    grid[ModelGridBranches] = grid[ModelGridBranches].with_columns(
        capacity_mw=pl.Series([None, 0.0, 250.0, 250.0, 250.0])
    )
    assert "no capacity for BEN_TOP.1, GEN_BEN.1, so" in notes_on_unscreened_branches(grid)[0]


def test_placing_by_site_and_at_the_reference():
    tables, notes = drafted(DIRECT, tables=system("GEN220", "MID033", "NEW220", new_share=1.0))
    assert factors(tables, "direct") == {"GEN2201": 0.5, "GEN220": 0.5, "MID2201": 0.25, "MID033": 0.25}
    assert notes[0].endswith(": MID033 at MID2201.") and "load no constraint: NEW220." in notes[1]


def test_existing_load_must_be_placed_unless_it_is_negligible():
    with pytest.raises(TpmError, match=r"OLD0331 has 50 MW of existing .* same_as"):
        drafted(DIRECT, tables=system("OLD0331"))
    assert "OLD0331" in drafted(DIRECT, tables=system("OLD0331", mw=0.5))[1][0]
    tables, _ = drafted(DIRECT, tables=system("OLD0331"), given=overrides(("OLD0331", "GEN2201", None)))
    assert factors(tables, "direct")["OLD0331"] == 0.5


def test_sides_follow_the_regions_as_overridden():
    given = overrides(("MID2201", None, "Hills"), ("GEN2201", None, "Hills"), ("GNE2201", None, "Hills"))
    tables, notes = drafted(DIRECT, given=given)
    assert sides(tables, "direct")["Hills"] == ("upstream", None)
    assert lookup(tables[ModelledNeighbours], "region", "adjacent")["Hills"] == "SI around TOP"
    assert "row 4: the model has no load or plant at 'GNE2201'" in notes[-1]


def test_placeholders_change_no_region_and_order_changes_nothing():
    tables, _ = drafted(DIRECT)
    places = place_in_each_region(tables)
    added = pl.DataFrame(
        {"node": region, "location": location, "island": island, "new_share": 1.0}
        for region, (location, island) in places.items()
    )
    nodes = pl.concat([tables[ModelledNodes], added], how="diagonal").reverse()
    grid = {contract: rows.reverse() for contract, rows in small_grid().items()}
    again, _ = drafted(DIRECT, tables=tables | {ModelledNodes: nodes}, grid=grid)
    region_of = lookup(again[ModelledNodes], "node", "region")
    assert len(places) == 4 and all(region_of[region] == region for region in places)
    assert all(again[t].equals(tables[t]) for t in (ModelledSides, ModelledNeighbours, SystemConstraints))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "HVDC_feed"}, "for the HVDC link's"),
        ({"factual_mw": 100}, "measures only relief"),
        ({"weights": {"gen_ben": 1}}, "Did you mean 'GEN_BEN.1'"),
        ({"outage": "MID_GEN.1"}, "It has GEN_MID.1"),
        ({"weights": {"BEN_HAY.1": 1}}, "hvdc_north_mw"),
        ({"outage": "BEN_TOP.1"}, "splits the grid"),
        ({"outage": "HAY_AKL.1"}, "branches of one island"),
        ({"weights": {"GEN_BEN.1": 0}}, "no injection changes its flow"),
    ],
)
def test_bad_constraints(change, message):
    with pytest.raises(TpmError, match=message):
        drafted(DIRECT._replace(**change))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("MID2201", "ZZZ2201", None), "row 2: same_as 'ZZZ2201' is not in"),
        (("MID2201", "AKL2201", None), "joins it to NI"),
        (("MID2201", None, "NI"), "NI would be in both islands"),
        (("MID2201", None, "a;b"), "semicolon"),
    ],
)
def test_bad_overrides(row, message):
    with pytest.raises(TpmError, match=message):
        drafted(DIRECT, given=overrides(row))


def test_the_screen_agrees_with_a_dense_load_flow():
    grid, nodes, hours = Grid(small_grid()), system()[ModelledNodes], np.array([100.0, 0.0, 572.0])
    stages = np.random.default_rng(1).normal(0, 200, (2, 7, nodes.height, 3))
    screen = OverloadScreen(small_grid(), nodes, ["GEN_BEN.1"])
    assert screen.rows().is_empty()
    for stage in stages:
        screen.add(2030, hours, stage)
    rows = screen.rows()
    validate(
        ModelOverloads, rows.with_columns(model=pl.lit("m"), scenario=pl.lit("s"), case=pl.lit("factual"))
    )
    by_node = dense_factors(grid)[:, [grid.buses["bus"].index_of(site) for site in MW]]
    flows = np.abs(np.einsum("ln,tsnb->ltsb", by_node, stages))
    for row in rows.iter_rows(named=True):
        flow = flows[grid.branch_number[row["branch"]]]
        assert row["hours"] == pytest.approx(((flow > 250) * hours).sum() / 7)
        assert row["overload_mwh"] == pytest.approx(((flow - 250).clip(0) * hours).sum() / 7, abs=0.1)
        assert row["worst_mw"] == pytest.approx(flow[..., hours > 0].max(), abs=0.01)
    overloaded = set(grid.branches["branch"].filter((flows[..., hours > 0] > 250).any(axis=(1, 2, 3))))
    assert set(rows["branch"]) == overloaded - {"GEN_BEN.1"}
    assert set(rows.filter("local")["branch"]) == set(rows["branch"][-2:]) == {"BEN_TOP.1", "HAY_AKL.1"}


def add_model(study, time, name="m"):
    settings = ['jade = "jade"', "start_year = 2030", "base_year = 2024", 'scenarios = ["reference"]']
    link = "hvdc_north_mw = { counterfactual = 1, factual = 2 }"
    add_settings(study, "\n".join([f"[models.{name}]", *settings, link, f'grid_case = "{time}"']))
    return study


def stored_grid(study):
    state = state_of(Study.open(study))
    for partition in state.all_partitions():
        if made := {"month": BranchFlows, "case": ModelGridBuses}.get(partition.scope):
            work_out(state, partition, [state.maker[made]])
    return {contract: table(study, name_of(contract), case="factual") for contract in GRID_TABLES}


def work_with_grid_deps(study):
    state = state_of(Study.open(study))
    inputs = {"model": None, "reference:model_locations": None}
    inputs |= {f"table:{name_of(contract)}": "model_grid" for contract in GRID_TABLES}
    return Work(state, replace(state.maker[ModelGridBuses], inputs=inputs), state.model_partitions()[0])


def test_a_study_of_the_link_alone(tmp_path):
    edit(add_model(make_study(tmp_path), NOON) / "tpm.toml", f'grid_case = "{NOON}"', "")
    rows = ["m,AKL2201,Auckland", "n,HAY2201,Auckland"]
    write(tmp_path / "reference/model_locations.csv", "model,location,region", *rows)
    work = work_with_grid_deps(tmp_path)
    tables = on_investment_grid(work, system(), "factual")
    assert lookup(tables[ModelledSides], "region", "side") == {
        "Auckland": "downstream",
        "NI": "downstream",
        "SI": "upstream",
    }
    assert "row 3: model 'n' is not in tpm.toml" in work.record.notes[0]
    assert overload_screen(work, tables[ModelledNodes]) is None
    edit(tmp_path / "tpm.toml", "counterfactual = 1", "counterfactual = 3")
    with pytest.raises(TpmError, match="measures only relief"):
        on_investment_grid(work_with_grid_deps(tmp_path), system(), "factual")


def test_the_demos_grid_and_a_time_with_no_case(tmp_path):
    synthetic_month(make_study(tmp_path), "2024-06")
    with pytest.raises(TpmError, match=r'no traced case .* would do is "2024-06-10 12:00"'):
        stored_grid(add_model(tmp_path, "2024-06-10 12:10"))
    edit(tmp_path / "tpm.toml", "12:10", "12:00")
    grid = stored_grid(tmp_path)
    north = grid[ModelGridBuses]["island"].min()
    points = grid[ModelGridPoints].join(grid[ModelGridBuses], on="bus")
    zone = pl.when(island=north).then(pl.lit("NI")).otherwise(pl.lit("SI"))
    nodes = points.select("location", node="location", island=zone, new_share=0.0).unique()
    constraint = ModelledConstraint("line", {grid[ModelGridBranches]["branch"][0]: 1}, 50, 100)
    tables, _ = drafted(constraint, tables=system_of({}) | {ModelledNodes: nodes}, grid=grid)
    assert {side for side, _ in sides(tables, "line").values()} == {"upstream", "downstream"}
    assert set(tables[ModelledNeighbours]["island"]) == {"NI", "SI"}


def test_a_case_without_reactances(tmp_path):
    with pytest.raises(TpmError, match=r"no reactance for x\. Put an SPD case"):
        stored_grid(add_model(radial(make_study(tmp_path), [(NOON, 10)]), NOON))


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    """The study of the Clutha example, and its grid."""
    study = make_study(tmp_path_factory.mktemp("clutha"), "2025-02", "2025-02")
    shutil.copyfile(data / "spd-cases" / FEBRUARY_CASE, study / "market" / FEBRUARY_CASE)
    add_settings(study, (CHECKOUT / "docs/examples/clutha.toml").read_text(encoding="utf-8"))
    return study, stored_grid(study)


def test_real_factors_against_a_dense_load_flow_with_the_branch_removed(real):
    grid = Grid(real[1])
    assert np.abs(grid.sensitivities(np.eye(grid.branches.height)).T - dense_factors(grid)).max() < 1e-7
    weights = {"NSY_ROX.1": 1.0, "CYD_TWZ2.2": -0.7, "CYD_TWZ1.2": 0.3}
    after = dense_factors(grid, without="CYD_TWZ1.2")
    expected = sum(weight * after[grid.branch_number[branch]] for branch, weight in weights.items())
    assert np.abs(grid.factors(ModelledConstraint("c", weights, 1, 2, "CYD_TWZ1.2")) - expected).max() < 1e-7


def test_real_flows_are_those_of_the_market_case(real):
    """With the link's flows and the case's losses put at their buses."""
    grid = Grid(real[1])
    case = table(real[0], "branch_flows", interval_start=datetime(2025, 2, 25, 22, 30, tzinfo=UTC))
    injection_mw = dict(zip(grid.buses["bus"], grid.injection_mw, strict=True))
    for row in case.iter_rows(named=True):
        injection_mw[row["to_bus" if row["flow_mw"] >= 0 else "from_bus"]] -= row["loss_mw"]
        injection_mw[row["from_bus"]] -= row["fixed_loss_mw"] / 2 + row["flow_mw"] * row["is_hvdc"]
        injection_mw[row["to_bus"]] -= row["fixed_loss_mw"] / 2 - row["flow_mw"] * row["is_hvdc"]
    ours = np.array(list(injection_mw.values())) @ grid.sensitivities(np.eye(grid.branches.height))
    theirs = case.cast(AS_TEXT).join(grid.branches, on="branch").sort("branch")["flow_mw"].to_numpy()
    assert np.abs(ours - theirs).max() < 0.01


def test_the_clutha_example(real):
    study, grid = real
    constraints = modelled_constraints(state_of(Study.open(study)).settings.models["clutha"])
    capacity = lookup(grid[ModelGridBranches], "branch", "capacity_mw")
    assert all(each.factual_mw == pytest.approx(capacity[min(each.weights)], abs=0.1) for each in constraints)
    points = grid[ModelGridPoints].join(grid[ModelGridBuses], on="bus")
    assert points.filter(location="MAN2201")["voltage_kv"].to_list() == [220]
    nodes = points.select("location", "island", node="location", new_share=0.0).unique()
    work = work_with_grid_deps(study)
    tables = on_investment_grid(work, system_of({}) | {ModelledNodes: nodes}, "factual")
    screen = overload_screen(work, nodes)
    screen.add(2030, [1.0], 3000.0 * (nodes["node"] == "ROX2201").to_numpy()[None, :, None])
    assert "AVI_BEN1.1" in screen.rows()["branch"] and "NSY_ROX.1" not in screen.rows()["branch"]
    region_of = lookup(tables[ModelledNodes], "node", "region")
    assert {region_of[point] for point in ("MAN2201", "ROX1101", "CYD2201", "HWB0331")} == {"SI around TWI"}
    assert {region_of[point] for point in ("TWZ0331", "WTK0111", "ISL0661", "STK0331")} == {"SI around BEN"}
    for northward in ("naseby (reverse)", "livingstone (reverse)", "cromwell"):
        assert sides(tables, northward)["SI around TWI"] == ("upstream", None)
        assert sides(tables, northward)["SI around BEN"] == ("downstream", None)
        assert sides(tables, northward)["NI"] == ("downstream", "HVDC north")
