"""Splitting a change into causes, on frames."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.helpers import lookup
from tpm_pipeline.methods.deeper_connection import deeper_charges
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.investments.charges import charges_in_cents
from tpm_pipeline.methods.outputs import causes
from tpm_pipeline.methods.outputs.causes import CAUSES, SimpleCase


def frame(columns, rows):
    return pl.DataFrame(rows, columns.split(), orient="row")


def deeper_case(flows, peaks, costs, customers, settings):
    indices = deeper_charges.hhi(deeper_charges.flow_shares(flows, customers))
    return Case(flows, customers, peaks, costs, indices, *settings)


def deeper_inputs(rng, nodes="abcdef", assets="xyz"):
    users = [(node, way) for node in nodes for way in ("upstream", "downstream")]
    owners = []
    for user in users:
        share = rng.uniform(0.6, 1)
        owners += zip([user] * 2, rng.choice(list("PQR"), 2, replace=False), [share, 1 - share], strict=True)
    return {
        "flows": frame(
            "asset node direction mw", [(a, *u, 40 * rng.random() ** 3) for a in assets for u in users]
        ),
        "peaks": frame("node amd_mw ami_mw", [(node, *rng.uniform(40, 90, 2)) for node in nodes]),
        "costs": frame("asset annual_revenue", [(asset, rng.uniform(1e5, 1e7)) for asset in assets]),
        "customers": frame("node direction customer share", [(*user, str(c), s) for user, c, s in owners]),
        "settings": (rng.uniform(2000, 3300), rng.uniform(4000, 6000), rng.uniform(0, 0.1)),
    }


def deeper_split(first, second):
    before, after = deeper_case(**first), deeper_case(**second)
    return causes.split(before.charges, causes.deeper_stages(before, after)), before, after


def simple_inputs(rng, regions="NS", investments="ij"):
    groups = [(region, group) for region in regions for group in ("supply", "demand")]
    members = [(*g, c, s) for g in groups for c, s in zip("PQR", rng.dirichlet([1] * 3), strict=True)]
    smc = [(r, *g, s) for r in regions for g, s in zip(groups, rng.dirichlet([1] * len(groups)), strict=True)]
    costs = [(name, region, rng.uniform(1e5, 1e7)) for name in investments for region in regions]
    return {
        "flows": frame("investment_region region customer_group mean_smc", smc),
        "costs": frame("investment region covered_cost", costs),
        "customers": frame("region customer_group customer smf", members),
        "settings": (rng.uniform(1, 2), str(rng.choice(["each_group", "overall"]))),
    }


def simple_split(first, second):
    before, after = (
        SimpleCase(i["flows"], i["costs"], i["customers"], *i["settings"]) for i in (first, second)
    )
    return causes.split(before.charges, causes.simple_stages(before, after)), before, after


def pricing_year(costs, allocations):
    rows = [(name, c, share, cost) for name, cost in costs.items() for c, share in allocations[name].items()]
    return charges_in_cents(frame("investment customer allocation covered_cost", rows), "investment").drop(
        "covered_cost"
    )


def register_split(before, after):
    return causes.split(before, causes.register_stages(before, after))


def acting(rows):
    return [cause for cause in CAUSES if rows[cause].abs().sum() > 0]


def assert_adds_up(rows, before, after):
    cents = rows.select((pl.exclude("customer") * 100).round().cast(pl.Int64))
    assert (cents.select(CAUSES).sum_horizontal() == cents["change"]).all()
    assert (cents["before"] + cents["change"] == cents["after"]).all()
    for column, charges in (("before", before), ("after", after)):
        assert causes.customer_gap(rows.with_columns(charge=column), charges) < 0.00501


@pytest.mark.parametrize("cause", CAUSES)
def test_each_cause_alone_moves_deeper_connection_charges_by_only_that_cause(cause):
    rng = np.random.default_rng(1)
    first, other = deeper_inputs(rng), deeper_inputs(rng)
    assert acting(deeper_split(first, first | {cause: other[cause]})[0]) == [cause]


@pytest.mark.parametrize("cause", ["flows", "costs", "customers", "settings"])
def test_each_cause_alone_moves_simple_method_charges_by_only_that_cause(cause):
    rng = np.random.default_rng(2)
    first, other = simple_inputs(rng), simple_inputs(rng)
    assert acting(simple_split(first, first | {cause: other[cause]})[0]) == [cause]


@pytest.mark.parametrize("seed", range(6))
def test_causes_add_up_as_nodes_regions_and_investments_come_and_go(seed):
    rng = np.random.default_rng(seed)
    rows, before, after = deeper_split(deeper_inputs(rng, "abcde"), deeper_inputs(rng, "cdefg"))
    assert_adds_up(rows, before.charges, after.charges)

    rows, before, after = simple_split(simple_inputs(rng, "NSE", "ij"), simple_inputs(rng, "NSW", "jk"))
    assert_adds_up(rows, before.charges, after.charges)
    # Only costs change what is recovered. The other causes move it between customers.
    recovered = after.costs["covered_cost"].sum() - before.costs["covered_cost"].sum()
    assert rows.select(CAUSES).sum().row(0) == pytest.approx((0, 0, recovered, 0, 0), abs=0.04)

    years = [
        pricing_year(
            {name: rng.uniform(1e5, 1e7) for name in names},
            {name: dict(zip(payers, rng.dirichlet([1] * 3), strict=True)) for name in names},
        )
        for names, payers in (("ij", "PQR"), ("jk", "QRS"))
    ]
    rows = register_split(*years)
    assert_adds_up(rows, *years)
    assert rows["customers"].sum() == pytest.approx(0, abs=1e-6)


ONE_LINE = {
    "flows": frame(
        "asset node direction mw", [("x", "a", "downstream", 30.0), ("x", "b", "downstream", 10.0)]
    ),
    "peaks": frame("node amd_mw ami_mw", [("a", 50.0, 0.0), ("b", 50.0, 0.0)]),
    "costs": frame("asset annual_revenue", [("x", 1000.0)]),
    "customers": frame(
        "node direction customer share", [("a", "downstream", "P", 1.0), ("b", "downstream", "Q", 1.0)]
    ),
    "settings": (1000, 2000, 0.03),
}


def test_a_joint_effect_falls_to_the_later_cause():
    """P's part rises from 1/2 to 3/4 of the old $1,000, and it then bears 3/4 of the extra $1,000."""
    peaks = frame("node amd_mw ami_mw", [("a", 150.0, 0.0), ("b", 50.0, 0.0)])
    rows, *_ = deeper_split(
        ONE_LINE, ONE_LINE | {"peaks": peaks, "costs": frame("asset annual_revenue", [("x", 2e3)])}
    )
    assert rows.rows() == [("P", 500, 0, 250, 750, 0, 0, 1000, 1500), ("Q", 500, 0, -250, 250, 0, 0, 0, 500)]


def test_a_new_node_is_a_change_of_flows_alone():
    new = {
        "flows": [("x", "c", "downstream", 20.0)],
        "peaks": [("c", 100.0, 0.0)],
        "customers": [("c", "downstream", "R", 1.0)],
    }
    grown = {name: ONE_LINE[name].vstack(frame(" ".join(ONE_LINE[name].columns), new[name])) for name in new}
    for first, second, sign in ((ONE_LINE, ONE_LINE | grown, 1), (ONE_LINE | grown, ONE_LINE, -1)):
        rows, *_ = deeper_split(first, second)
        assert acting(rows) == ["flows"]
        assert lookup(rows, "customer", "flows") == {"P": -250 * sign, "Q": -250 * sign, "R": 500 * sign}


def test_no_charges_on_either_side_give_no_rows():
    case = replace(deeper_case(**ONE_LINE), hhi_lower=9000, hhi_upper=9500)
    assert causes.split(case.charges, causes.deeper_stages(case, case)).is_empty()


THIRDS = {"i": dict.fromkeys("PQR", 1 / 3), "j": {"P": 1.0}}


def test_the_registers_costs_alone_leave_not_a_cent_to_customers():
    rows = register_split(pricing_year({"i": 100.0}, THIRDS), pricing_year({"i": 200.004, "j": 7.0}, THIRDS))
    assert acting(rows) == ["costs"] and rows["costs"].sum() == pytest.approx(107)


def test_the_registers_events_alone_and_with_costs():
    before, sold = pricing_year({"i": 100.0}, THIRDS), {"i": {"P": 1 / 3, "Q": 2 / 3}}
    assert acting(register_split(before, pricing_year({"i": 100.0}, sold))) == ["customers"]
    rows = register_split(before, pricing_year({"i": 300.0}, sold))
    assert lookup(rows, "customer", "customers") == {"P": 0, "Q": 100, "R": -100}
