"""The jackknife, the rule of doubt, and benefits traced to their origins."""

from datetime import date
from random import Random

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.helpers import largest_gap, lookup, table
from tests.investments.helpers import frame, of
from tpm_pipeline.assets.investments.inputs import INPUT_FILES
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.methods.investments import trials
from tpm_pipeline.methods.investments.market.clause import Margins
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply
from tpm_pipeline.methods.investments.price_quantity import price_quantity
from tpm_pipeline.methods.investments.register import Investment
from tpm_pipeline.methods.investments.spread import (
    LeftOut,
    Spread,
    jackknife_standard_error,
    sign_is_in_doubt,
)


def error_of_mean(values, sizes):
    parts = np.split(values, np.cumsum(sizes)[:-1])
    left_out = [LeftOut(len(part), (values.sum() - part.sum()) / (len(values) - len(part))) for part in parts]
    return jackknife_standard_error(values.mean(), left_out)


def test_with_a_year_in_each_part_the_jackknife_gives_the_usual_error_of_a_mean():
    values = np.random.default_rng(0).normal(5, 2, 12)
    assert error_of_mean(values, [1] * 12) == approx(values.std(ddof=1) / 12**0.5)


def test_with_unequal_parts_its_variance_is_unbiased():
    draws = np.random.default_rng(1).normal(5, 2, (4000, 30))
    assert np.mean([error_of_mean(values, [2, 3, 5, 20]) ** 2 for values in draws]) == approx(
        4 / 30, rel=0.05
    )


@pytest.mark.parametrize(
    ("npb", "spread", "in_doubt"),
    [
        (5, Spread(1, 9, 2), False),
        (5, Spread(0, 9, 2), True),
        (-5, Spread(-9, 1, None), True),
        (-5, Spread(None, None, 3), True),
        (0, Spread(0, 0, 0), False),
        (5, Spread(None, None, None), None),
    ],
)
def test_when_a_sign_is_in_doubt(npb, spread, in_doubt):
    assert sign_is_in_doubt(npb, spread) is in_doubt


def test_a_sample_without_benefit_counts_as_zero_and_a_failed_one_as_unknown():
    charged = trials.Trial("allocated", {}, {"A": 1.0})
    nobody, failed = trials.Trial("nobody_benefits", {}, {}), trials.Trial("failed", {}, {})
    samples = trials.Samples([nobody, failed], [(1, charged), (1, charged), (1, failed)])
    assert trials.allocation_spreads(charged, samples) == [
        {"customer": "A", "allocation": 1, "seed_low": 0, "seed_high": 1, "standard_error": None}
    ]


@pytest.mark.parametrize(
    ("new_plant", "peak_shortages", "asked", "in_doubt"),
    [
        ([-9, -9, -9], [9, 0, 0], None, True),  # all of the peak shortages are in one part
        ([-9, -9, -9], [9, 0, 0], 52, False),
        ([-9, -9, -9], [9, 8, 7], None, False),
        ([-9, -9, -9], [0, 0, 0], None, False),
        ([9, 9, 9], [9, 0, 0], None, False),
        ([9, -9, 1], [0, 0, 0], None, False),
        ([9, -9, 1], [9, 8, 7], None, True),
    ],
)
def test_when_the_choice_of_clause_is_in_doubt(new_plant, peak_shortages, asked, in_doubt):
    by_part = np.array([new_plant, peak_shortages]).T

    def trial(parts):
        return trials.Trial("allocated", {}, {}, margins=Margins(*parts.mean(axis=0)))

    left_out = [(1, trial(np.delete(by_part, part, axis=0))) for part in range(3)]
    assert trials.clause_is_in_doubt(trial(by_part), trials.Samples([], left_out), asked) is in_doubt


def tangled_inputs(random, other_benefits):
    """Shared nodes, load beside plant at one substation, new plant, a future group and a customer that closes."""
    nodes = [
        ("homes", "AAA0331", "North", "non_industrial", 0.1, False),
        ("works", "AAA0332", "North", "industrial", 0.0, False),
        ("cogen", "AAA1101", "North", "geothermal", 0.0, False),
        ("farms", "BBB0331", "South", "non_industrial", 0.0, False),
        ("dam", "BBB0331", "South", "controlled_hydro", 0.0, False),
        ("wind", "BBB2201", "South", "wind", 0.3, True),
    ]
    blocks = [(scenario, year, block) for scenario in "ab" for year in (2026, 2027) for block in "xyz"]
    results = [
        (case, *block, node, random.uniform(10, 200), *((mw, 0.0) if kind in files.LOAD_TYPES else (0.0, mw)))
        for case in ("factual", "counterfactual")
        for block in blocks
        for node, _, _, kind, *_ in nodes
        for mw in [random.uniform(20, 100)]
    ]
    binding = [(*block, name) for block in blocks for name in {"x": "PQ", "y": "P", "z": ""}[block[2]]]
    sides = [(name, *side) for name in "PQ" for side in [("North", "downstream"), ("South", "upstream")]]
    inputs = {contract: empty(contract) for contract in INPUT_FILES} | {
        files.ModelNodes: of(files.ModelNodes, "node location region type new_share future", *nodes),
        files.ModelResults: of(
            files.ModelResults,
            "case scenario year block node price load_mw generation_mw",
            *results,
            hours=100,
        ),
        files.BindingConstraints: of(
            files.BindingConstraints, "scenario year block constraint_name", *binding
        ),
        files.ConstraintSides: of(files.ConstraintSides, "constraint_name region side", *sides),
        files.ScenarioWeights: of(
            files.ScenarioWeights, "scenario weight closes", ("a", 3, None), ("b", 1, "Mill")
        ),
        files.SuppliedIras: of(
            files.SuppliedIras,
            "location customer measure ira",
            ("South wind (future)", "(future)", "injection", 1),
        ),
    }
    if other_benefits:
        inputs[files.SuppliedBenefits] = of(
            files.SuppliedBenefits, "benefit locations amount", ("other_demand", "AAA0331", 9)
        )
    return {contract: rows.with_row_index("row") for contract, rows in inputs.items()}


@pytest.mark.parametrize(
    ("seed", "clause", "other_benefits"), [(0, 51, False), (1, 52, False), (2, 51, True), (3, 52, True)]
)
def test_origins_add_up_to_each_groups_npb_after_sharing_netting_and_closures(seed, clause, other_benefits):
    random = Random(seed)
    iras = {customer: random.uniform(1000, 5000) for customer in ("Lines", "Mill", "Power")}

    def allocators_at(measure, locations):
        customers = ["Lines", "Power"] if measure == "injection" else ["Lines", "Mill"]
        return frame(
            "location customer ira", *((at, name, iras[name]) for at in locations for name in customers)
        )

    investment = Investment("x", 2, 50e6, date(2025, 6, 1), life_years=2, clause=clause)
    inputs, supply = tangled_inputs(random, other_benefits), SelfSupply(600, 10_000, 0, 0.07)
    result = price_quantity(investment, inputs, allocators_at, {"Mill"}, supply, with_origins=True)
    traced = result.origins.group_by("group_name").agg(
        npb=(pl.col("weight") * pl.col("annual_benefit")).sum()
    )
    groups = result.groups.filter(benefit="market")
    assert largest_gap(traced, groups, ["group_name"], "npb") < 1e-12 * groups["npb"].abs().max()
    assert groups["group_name"].str.contains("if Mill stays").any()
    assert set(result.origins["binding"]) == {"P + Q", "P", "nothing"}


def test_a_users_own_results_are_traced_and_tried_under_both_clauses(study):
    traced = table(study, "group_benefit_origins").group_by("investment", "group_name").agg(pl.sum("npb"))
    groups = table(study, "investment_groups", benefit="market")
    assert lookup(traced, "investment", "group_name", "npb") == approx(
        lookup(groups, "investment", "group_name", "npb")
    )
    by_clause = table(study, "allocations_by_clause", investment="Link 52", customer="Hydro")
    assert lookup(by_clause, "clause", "allocation") == approx({51: 4 / 7, 52: 22 / 37})
    assert table(study, "group_spreads").is_empty()
