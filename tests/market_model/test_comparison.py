"""Modelled constraints, and the factual beside the counterfactual, as far as the register's charges."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.helpers import build, lookup, make_study, table, write
from tests.investments.helpers import ONE_YEAR, link, write_register
from tests.market_model import systems
from tests.market_model.systems import changed, random_system, summary, system_of, with_constraints
from tests.market_model.whole_tree import WholeTree
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.case import CASES
from tpm_pipeline.contracts.market_model.comparison import (
    COMPARISON_TABLES,
    ComparedBinding,
    ComparedGains,
    ComparedResults,
    ComparedSamples,
)
from tpm_pipeline.contracts.market_model.results import ModelCuts
from tpm_pipeline.methods.investments.market.blocks import paired_blocks
from tpm_pipeline.methods.investments.market.node_benefits import periods_of_benefit, yearly_benefits
from tpm_pipeline.methods.investments.market.prices import with_adjusted_prices
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply
from tpm_pipeline.methods.market_model import conditions
from tpm_pipeline.methods.market_model.comparison import Comparison, unexplained_share_of_gains
from tpm_pipeline.methods.market_model.cuts import from_rows
from tpm_pipeline.methods.market_model.hand_over import as_binding_constraints, as_model_results
from tpm_pipeline.methods.market_model.nodes import Nodes
from tpm_pipeline.methods.market_model.passes import Passes
from tpm_pipeline.methods.market_model.simulation import dispatches
from tpm_pipeline.methods.market_model.system import System
from tpm_pipeline.methods.market_model.training import train


def compare(counterfactual, factual, watch=None):
    cases = dict(zip(CASES, (counterfactual, factual), strict=True))
    cuts = {case: train(tables)[ModelCuts] for case, tables in cases.items()}
    years = list(Comparison(cases).by_year(cuts, 1, watch))
    return {
        contract: pl.concat(year[contract] for year in years).unique().with_columns(scenario=pl.lit("s"))
        for contract in COMPARISON_TABLES
    }


def handed_over(compared):
    results = as_model_results(compared[ComparedResults], compared[ComparedSamples])
    return results, as_binding_constraints(compared[ComparedBinding], results)


def constrained(seed, limit_mw=60.0, **shape):
    return with_constraints(random_system(seed, **shape), seed, limit_mw)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_with_constraints_the_bound_is_the_optimum_of_the_whole_tree(seed):
    tables = constrained(seed)
    bound = summary(train(tables))["lower_bound"]
    assert bound == pytest.approx(WholeTree(tables).optimum(), rel=1e-8)
    assert bound > 1.001 * summary(train(constrained(seed, 1e6)))["lower_bound"]


def test_a_shortage_in_a_drought_is_of_energy_even_if_the_largest_lakes_water_is_cheap():
    """Each row has a large and a small lake's closing GWh, their dollars a MWh, and the kind of shortage."""
    cases = [
        ([1200, 0], [46, 885], "capacity"),
        ([-546, 0], [409, 610], "energy"),
        ([-300, 0], [120, 610], "energy"),
        ([900, 100], [600, 120], "energy"),
        ([-546, 0], [0, 0], "capacity"),  # at the horizon's end, water that has no value may be spilt
    ]
    closing, values, kinds = zip(*cases, strict=True)
    lakes = SimpleNamespace(
        gwh_per_mm3=np.ones(2), max_mm3=np.array([[1800, 600]]), contingent_mm3=np.array([[[546], [0]]])
    )
    step = SimpleNamespace(
        closing=np.array(closing), solutions=SimpleNamespace(slopes=-1000 * np.array(values))
    )
    shed_mwh = np.ones((len(cases), 1, 1))
    dispatch = SimpleNamespace(system=lakes, stage=0, step=step, shed_mwh=shed_mwh)
    found = conditions.shortages(dispatch, 600 * shed_mwh, 600)
    assert tuple(conditions.SHORTAGES[at] for at in found.flat) == kinds


@pytest.mark.parametrize("seed", range(3))
def test_a_nodes_price_lies_between_the_costs_of_a_little_less_load_and_a_little_more(seed):
    tables = constrained(seed, 20.0, stage_count=1, years=1)
    tables[s.SystemSheddingTranches] = tables[s.SystemSheddingTranches].filter(load="City")
    tables = changed(tables, s.SystemDemand, load_mw=pl.col("load_mw") / 2)
    system = System(tables)
    (dispatch,) = dispatches(system, from_rows(system, train(tables)[ModelCuts]))
    nodes = Nodes([system])
    assert dispatch.constraint_prices.max() > 1

    def cost(load, more_mwh):
        more_mw = ((pl.col("load") == load) & (pl.col("block") == "day")) * more_mwh / dispatch.hours[0]
        return WholeTree(changed(tables, s.SystemDemand, load_mw=pl.col("load_mw") + more_mw)).optimum()

    for load in ("Mill", "Town"):
        price = nodes.dispatch(dispatch).price[0, nodes.names.index(load), 0]
        assert cost(load, 0) - cost(load, -1) - 1e-3 <= price <= cost(load, 1) - cost(load, 0) + 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_from_one_state_and_with_one_policy_relaxing_a_limit_never_raises_the_objective(seed):
    tight = constrained(seed)
    wider_link = changed(tight, s.SystemLines, capacity_mw=pl.col("capacity_mw") + 50)
    policy = from_rows(System(tight), train(tight)[ModelCuts])
    starts = np.random.default_rng(seed).uniform(0, 60, (20, 5))

    def objectives(tables):
        with Passes(System(tables)) as passes:
            pairs = zip(passes.stages, policy, strict=True)
            return np.array([passes.solvers[0].solve(*pair, starts, False).objectives for pair in pairs])

    savings = [objectives(tight) - objectives(relaxed) for relaxed in (constrained(seed, 120.0), wider_link)]
    assert np.min(savings) > -1e-3 and np.max(savings) > 1


def test_identical_grids_give_identical_simulations_and_no_benefit_under_clause_52():
    compared = compare(constrained(0), constrained(0))
    results, binding = handed_over(compared)
    assert_frame_equal(*(results.filter(case=case).drop("case") for case in CASES), check_exact=True)
    benefits = benefits_by_node(results, binding)
    assert (benefits["dollars"] == 0).all() and (benefits["mwh"] != 0).any()
    assert compared[ComparedGains].select("cost_saved", "consumers_gain").row(0) == (0, 0)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_gains_add_up_to_the_cost_saved(seed):
    gains = compare(constrained(seed), constrained(seed, 150.0))[ComparedGains]
    assert abs(gains["cost_saved"].item()) > 1000 and abs(gains["rentals_gain"].item()) > 1000
    assert unexplained_share_of_gains(gains) < 1e-6
    assert unexplained_share_of_gains(gains.with_columns(rentals_gain=0.0)) > 1e-3


def benefits_by_node(results, binding):
    """The register's own steps, for the random system."""
    types = {"City": "non_industrial", "Mill": "industrial", "Town": "non_industrial", "Battery": "battery"}
    south = ["Top", "Bottom", "Wind", "Breeze", "Town"]
    nodes = results.select(pl.col("node").unique()).with_columns(
        type=pl.col("node").replace_strict(types, default="wind"),
        region=pl.when(pl.col("node").is_in(south)).then(pl.lit("SI")).otherwise(pl.lit("NI")),
        connection_location="node",
        cost_per_mwh=0.0,
        lce_share=0.0,
    )
    sides = pl.DataFrame(
        [("Valley", "SI", "upstream", None), ("Valley", "NI", "downstream", "HVDC north")],
        ["constraint_name", "region", "side", "unless"],
        orient="row",
    )
    blocks = paired_blocks(results.with_columns(year=2026), nodes, ONE_YEAR)
    # These systems are short for most of their hours. Dear carbon keeps diesel's cost above the model's cap.
    blocks = with_adjusted_prices(blocks, SelfSupply(600, 10_000, 300, 0.07)).with_columns(lce_change=0.0)
    periods = periods_of_benefit(binding.with_columns(year=2026), sides)
    benefits = yearly_benefits(blocks, nodes, periods)
    return benefits.select("node", "side", "mwh", "dollars", "in_shortage").sort("node", "side")


@pytest.mark.parametrize("seed", range(3))
def test_summing_by_condition_gives_the_benefits_of_every_block_of_every_sequence(seed):
    rows, binding = [], []
    cases = [constrained(seed, limit_mw, stage_count=4, years=4) for limit_mw in (60.0, 150.0)]
    nodes = Nodes([System(tables) for tables in cases]).names

    def keep_every_block(case, dispatch, at_nodes):
        short = conditions.shortages(dispatch, at_nodes.price, 600)
        for sequence, node, block in np.ndindex(short.shape):
            at, hours = (sequence, node, block), dispatch.hours[block]
            rows.append(
                {"case": case, "block": f"{sequence} {dispatch.stage} {block}", "node": nodes[node]}
                | {"hours": hours / 4, "price": min(at_nodes.price[at], 600), "cost": at_nodes.cost[at] / 4}
                | {"load_mw": at_nodes.load_mwh[at] / hours, "shortage": conditions.SHORTAGES[short[at]]}
                | {"generation_mw": at_nodes.generation_mwh[at] / hours}
            )
        names = conditions.constraint_names(dispatch.system)
        for sequence, constraint, block in np.argwhere(conditions.binding(dispatch)):
            if case == "counterfactual":
                binding.append(
                    {"block": f"{sequence} {dispatch.stage} {block}", "constraint_name": names[constraint]}
                )

    results, grouped_binding = handed_over(compare(*cases, keep_every_block))
    ungrouped = [
        pl.DataFrame(each, infer_schema_length=None).with_columns(scenario=pl.lit("s"))
        for each in (rows, binding)
    ]
    assert results.height < ungrouped[0].height and results["shortage"].is_not_null().any()
    assert_frame_equal(
        benefits_by_node(results, grouped_binding), benefits_by_node(*ungrouped), rel_tol=1e-7, abs_tol=1e-3
    )


def hand_checked_link(link_mw):
    """The example of docs/investments.md: 1,000 wet hours in each of two years."""
    times = [{"stage": stage, "block": "wet"} for stage in (1, 2)]
    plants = {"HYD": ("SI", "hydro", 20.0), "GAS": ("NI", "thermal", 120.0)}
    loads = {"SML": ("SI", 100.0), "CTY": ("NI", 300.0)}
    return system_of(
        {
            s.SystemRuns: systems.run(2),
            s.SystemStages: [row | {"year": 2025 + row["stage"]} for row in systems.stages(2)],
            s.SystemBlocks: [time | {"hours": 1000.0} for time in times],
            s.SystemLoads: [{"load": name, "zone": zone} for name, (zone, _) in loads.items()],
            s.SystemDemand: [
                t | {"load": name, "load_mw": mw} for t in times for name, (_, mw) in loads.items()
            ],
            s.SystemSheddingTranches: [
                {"load": "CTY", "tranche": "all", "share": 1.0, "cost_per_mwh": 600.0}
            ],
            s.SystemPlants: [{"plant": name, "zone": p[0], "kind": p[1]} for name, p in plants.items()],
            s.SystemOffers: [
                time | {"plant": name, "available_mw": 500.0, "cost_per_mwh": plant[2]}
                for time in times
                for name, plant in plants.items()
            ],
            s.SystemStations: [
                {"plant": "HYD", "head": "Lake", "tail": "SEA", "mw_per_cumec": 1.0, "spill_penalty": 0.0}
            ],
            s.SystemLakes: [{"lake": "Lake", "initial_mm3": 0.0, "gwh_per_mm3": 1 / 3.6}],
            s.SystemLakeLimits: [{"stage": stage, "lake": "Lake", "max_mm3": 100.0} for stage in (1, 2)],
            s.SystemInflows: systems.inflows(lambda year, *_: 450 + 100 * year, 2, ["Lake"]),
            s.SystemLines: [
                time
                | {"from_zone": "SI", "to_zone": "NI", "tranche": 1}
                | {"capacity_mw": link_mw, "loss_fraction": 0.0}
                for time in times
            ],
        }
    )


def test_the_hand_checked_link_gives_the_same_charges_from_our_own_results(tmp_path):
    results, binding = handed_over(compare(hand_checked_link(200.0), hand_checked_link(400.0)))
    study = make_study(tmp_path)
    write(study / "tpm.toml", "[standard_methods]", "min_coverage = 0")
    write_register(study, {"Link": link() | {"model_results": results, "binding_constraints": binding}})
    build(study)
    charges = lookup(table(study, "investment_charges"), "customer", "charge")
    assert charges == {"Hydro": 571_428.57, "City": 321_428.57, "Town": 107_142.86}
