"""The solver against the textbook and a plain reference, and the balances that its results must keep."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.market_model.systems import changed, random_system, solve, summary, textbook
from tests.market_model.whole_tree import WholeTree
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import results as r
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.table import validate
from tpm_pipeline.methods.market_model import solver
from tpm_pipeline.methods.market_model.training import train


def test_the_textbook_case():
    policy = summary(train(textbook()))
    assert policy["lower_bound"] == pytest.approx(8333.33, abs=0.005)
    assert policy["simulated_cost"] == pytest.approx(8333.33, abs=0.005)
    assert (policy["converged"], policy["paths"]) == (True, 27)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_the_optimum_of_the_whole_tree(seed):
    tables = random_system(seed, first_inflow_known=bool(seed % 2))
    policy = summary(train(tables))
    assert policy["converged"]
    assert policy["lower_bound"] == pytest.approx(WholeTree(tables).optimum(), rel=1e-8)


def test_a_sampled_policy_brackets_the_optimum():
    tables = random_system(7, stage_count=4, check_paths=40, tolerance=1e-6)
    policy, optimum = summary(train(tables)), WholeTree(tables).optimum()
    assert policy["converged"] and policy["paths"] == 40
    assert optimum * (1 - 1e-4) < policy["lower_bound"] < optimum * (1 + 1e-8)
    assert policy["simulated_cost_low"] < optimum < policy["simulated_cost_high"]


@pytest.mark.parametrize("seed", range(3))
def test_a_price_lies_between_the_costs_of_one_mwh_less_and_one_more(seed):
    tables = random_system(seed, stage_count=1, years=1)
    tree = WholeTree(tables)
    cost = tree.optimum()
    for zone, block, hours, price in solve(tables)[r.ModelPrices]["zone", "block", "hours", "price"].rows():
        less, more = (tree.optimum({(zone, block): mwh / hours}) for mwh in (-1, 1))
        assert cost - less - 1e-3 <= price <= more - cost + 1e-3


@pytest.fixture(scope="module", params=range(3))
def solved(request):
    tables = random_system(request.param, stage_count=4)
    return tables | solve(tables)


def test_results_meet_their_contracts(solved):
    for table in [*s.SYSTEM_TABLES, *r.POLICY_TABLES, *r.SIMULATION_TABLES]:
        rows = solved[table].with_columns(model=pl.lit("m"), scenario=pl.lit("s"), case=pl.lit("c"))
        assert validate(table, rows).height == solved[table].height


def test_energy_balances_in_every_zone(solved):
    hours, flow, half_loss = pl.col("hours"), pl.col("flow_mw"), pl.col("loss_mw") / 2
    parts = [
        (r.ModelGeneration, "zone", pl.col("generation_mwh")),
        (r.ModelShedding, "zone", pl.col("shed_mwh")),
        (r.ModelPrices, "zone", -(pl.col("load_mw") + pl.col("surplus_mw")) * hours),
        (r.ModelFlows, "from_zone", -(flow + half_loss) * hours),
        (r.ModelFlows, "to_zone", (flow - half_loss) * hours),
    ]
    terms = pl.concat(
        solved[table].select("sequence", "stage", zone=zone, mwh=mwh) for table, zone, mwh in parts
    )
    balances = terms.group_by("sequence", "stage", "zone").sum()
    assert balances.height == 3 * 4 * 2
    assert balances["mwh"].abs().max() < 1e-3


def test_water_balances_in_a_lake(solved):
    """All that leaves Upper goes through Top, or over its spillway."""
    mw_per_cumec = solved[s.SystemStations].filter(plant="Top")["mw_per_cumec"].item()
    for sequence in (2000, 2001, 2002):
        storage = solved[s.SystemLakes].filter(lake="Upper")["initial_mm3"].item()
        for stage in (1, 2, 3, 4):
            now = {"sequence": sequence, "stage": stage}
            cumecs = (
                solved[s.SystemInflows].filter(year=sequence, week=stage, catchment="Upper")["cumecs"].item()
            )
            storage += cumecs * solved[s.SystemBlocks].filter(stage=stage)["hours"].sum() * 0.0036
            mwh = solved[r.ModelGeneration].filter(plant="Top", **now)["generation_mwh"].item()
            storage -= mwh / mw_per_cumec * 0.0036
            storage -= solved[r.ModelSpill].filter(plant="Top", **now)["spill_mm3"].sum()
            reported = solved[r.ModelStorage].filter(lake="Upper", **now)["storage_mm3"].item()
            assert reported == pytest.approx(storage, abs=1e-5)


def test_the_costs_of_a_certain_future_add_up_to_the_bound():
    tables = random_system(4, stage_count=5, years=1)
    results = solve(tables)
    costs = results[r.ModelCosts].join(tables[s.SystemStages], on="stage").sort("stage")
    own = costs["generation_cost"] + costs["shedding_cost"] + costs["penalty_cost"]
    end_cost = (costs["cost_to_come"] * costs["discount_factor"])[-1]
    total = (own * costs["discount_factor"]).sum() + end_cost
    assert total == pytest.approx(summary(results)["lower_bound"], rel=1e-8)


def test_plants_of_equal_cost_share_pro_rata():
    tables = random_system(1)
    is_wind = pl.col("plant").is_in(["Wind", "Breeze"])
    mw = pl.when(is_wind).then(pl.col("plant").replace_strict({"Wind": 3000.0}, default=1000.0))
    generation = solve(changed(tables, s.SystemOffers, available_mw=mw.otherwise("available_mw")))[
        r.ModelGeneration
    ]
    wind, breeze = (generation.filter(plant=name)["generation_mwh"] for name in ("Wind", "Breeze"))
    assert 0 < wind.max() < 3000 * 80
    assert wind.to_list() == pytest.approx((3 * breeze).to_list())


@pytest.mark.parametrize("fixed_mw", [0.0, 2000.0])
def test_free_power_is_not_burnt_in_the_lines(fixed_mw):
    """Wind is free and plentiful, and so is fixed plant's surplus. A line loses 3%, and 6% in its second tranche."""
    tables = random_system(0, stage_count=4)
    mw = pl.col("plant").replace_strict({"Wind": 3000.0, "Steam": fixed_mw}, default=pl.col("available_mw"))
    tables = changed(tables, s.SystemOffers, available_mw=mw, cost_per_mwh=0.0)
    results = solve(changed(tables, s.SystemLines, capacity_mw=400.0))
    flows, flow = results[r.ModelFlows], pl.col("flow_mw")
    in_order = flows.select(0.03 * flow + 0.03 * (flow - 400).clip(0)).to_series()
    assert flows["loss_mw"].to_list() == pytest.approx(in_order.to_list(), abs=1e-6)
    assert (results[r.ModelPrices]["price"] == 0).all()
    assert (results[r.ModelPrices]["surplus_mw"].max() > 1000) == (fixed_mw > 0)


def test_water_is_worth_less_as_the_lakes_fill(solved):
    curves = solved[r.ModelWaterValues].sort("stage", "fullness")
    assert curves.select(pl.col("value_per_mwh").diff().over("stage").max()).item() < 1e-9
    at_the_end = curves.filter(stage=4, fullness=0)["value_per_mwh"].item()
    assert at_the_end == pytest.approx(solved[s.SystemEndValues]["value_per_mwh"][0])


def test_run_off_stages_are_left_out_of_the_results():
    tables = changed(random_system(0), s.SystemStages, run_off=pl.col("stage") == 3)
    assert set(solve(tables)[r.ModelPrices]["stage"]) == {1, 2}


def assert_same(one, other):
    assert one.keys() == other.keys()
    for table in one:
        assert_frame_equal(one[table], other[table], check_exact=True)


@pytest.fixture(scope="module")
def sampled():
    return random_system(2, stage_count=6, years=5, check_paths=20, max_iterations=15, tolerance=1e-9)


def test_one_core_gives_the_figures_of_two(sampled):
    assert_same(train(sampled, threads=1), train(sampled, threads=2))


def test_another_seed_gives_another_policy(sampled):
    assert summary(train(changed(sampled, s.SystemRuns, seed=2))) != summary(train(sampled))


def test_the_order_of_rows_changes_nothing(sampled):
    shuffled = {table: rows.sample(fraction=1, shuffle=True, seed=1) for table, rows in sampled.items()}
    assert_same(solve(shuffled), solve(sampled))


def test_resumed_training_gives_the_figures_of_an_unbroken_one(sampled):
    checkpoints, seen = [], []
    unbroken = train(sampled, keep=checkpoints.append)
    assert_same(train(sampled, checkpoints[0], progress=seen.append), unbroken)
    assert seen[0].iteration == 6


def test_raising_the_limit_gives_the_figures_of_a_training_that_had_it_from_the_start(sampled):
    checkpoints = []
    train(changed(sampled, s.SystemRuns, max_iterations=7), keep=checkpoints.append)
    assert_same(train(sampled, checkpoints[-1]), train(sampled))


def test_training_that_is_cut_short_says_so(sampled):
    policy = summary(train(changed(sampled, s.SystemRuns, max_iterations=2)))
    assert not policy["converged"]
    assert policy["stopped_because"] == "it reached its limit of 2 iterations, with the bound still rising"


def test_an_infeasible_stage_names_its_week_and_constraint():
    too_much = pl.when(stage=2).then(5000.0).otherwise("load_mw")
    with pytest.raises(TpmError, match="In week 2 of 2000, supply cannot meet demand at Z in the block all"):
        train(changed(textbook(), s.SystemDemand, load_mw=too_much))


def test_a_failed_warm_solve_is_retried_cold(monkeypatch):
    """With no pivots allowed, a warm solve fails whenever it has anything to do."""
    monkeypatch.setitem(solver._WARM_OPTIONS, "simplex_iteration_limit", 0)
    assert summary(train(textbook()))["lower_bound"] == pytest.approx(8333.33, abs=0.005)
