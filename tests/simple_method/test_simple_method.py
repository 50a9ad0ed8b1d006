import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.linalg import block_diag
from scipy.sparse import csr_array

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
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.simple_method.regional_benefits import RegionalFlows, contributions


@pytest.fixture
def three_regions(tmp_path):
    """A sends B 60 MW, and B sends C 30 MW."""
    study = make_study(tmp_path)
    write(study / "market/branch_flows.csv", BRANCH_HEADER, f"{NOON},ab,a,b,60", f"{NOON},bc,c,b,-30")
    nodes = "GA,a,100,0", "LA,a,0,40", "GB,b,20,0", "LB,b,0,50", "LC,c,0,30"
    write(study / "market/node_flows.csv", NODE_HEADER, *(f"{NOON},{node}" for node in nodes))
    write(study / "reference/regions.csv", "node,region", "GA,A", "LA,A", "GB,B", "LB,B", "LC,C")
    write(study / "reference/customers.csv", "node,customer", "GA,Gen", "GB,Gen", "LA,Ay", "LB,Bee", "LC,Sea")
    return study


def smc(study, region):
    return lookup(
        table(study, "regional_npb", investment_region=region), "region", "customer_group", "mean_smc"
    )


def test_contributions_allocations_and_an_investment_in_two_regions(three_regions):
    write(three_regions / "reference/investments.csv", "investment,region,covered_cost", "I,B,300", "I,C,100")
    build(three_regions)
    assert smc(three_regions, "B") == approx(
        {
            ("A", "supply"): 60 / 160,
            ("B", "supply"): 20 / 160,
            ("B", "demand"): 50 / 160,
            ("C", "demand"): 30 / 160,
        }
    )
    whole = 80 + 1.67 * 80
    allocations = table(three_regions, "customer_allocations", investment_region="B")
    assert lookup(allocations, "customer", "allocation") == approx(
        {"Gen": 80 / whole, "Bee": 1.67 * 50 / whole, "Sea": 1.67 * 30 / whole}
    )
    charges = table(three_regions, "benefit_based_charges")
    assert lookup(charges, "customer", "charge")["Sea"] == approx(300 * 1.67 * 30 / whole + 100 * 1.67 / 2.67)
    assert charges["allocation"].to_list() == approx((charges["charge"] / 400).to_list())


def test_the_link_is_a_region_and_no_region_is_inferred_across_it(three_regions):
    edit(three_regions / "market/branch_flows.csv", ",bc,", ",HAY_BEN1.1,")
    build(three_regions)
    assert smc(three_regions, "HVDC") == approx(
        {("A", "supply"): 0.375, ("B", "supply"): 0.125, ("C", "demand"): 0.5}
    )
    edit(three_regions / "reference/regions.csv", "LC,C\n", "")
    edit(three_regions / "reference/regions.csv", "LB,B\n", "")
    build(three_regions)
    assert lookup(table(three_regions, "node_regions", inferred=True), "node", "region") == {
        "LB": "B",
        "LC": None,
    }


def test_a_customer_is_netted_at_a_point_of_connection_but_not_against_others(three_regions):
    for name in ("market/node_flows.csv", "reference/regions.csv", "reference/customers.csv"):
        edit(three_regions / name, "GB,", "LB UNIT,")
    build(three_regions)
    assert smc(three_regions, "B")["B", "supply"] == approx(20 / 160)
    edit(three_regions / "reference/customers.csv", "LB UNIT,Gen", "LB UNIT,Bee")
    build(three_regions)
    assert smc(three_regions, "B") == approx(
        {("A", "supply"): 0.5, ("B", "demand"): 0.25, ("C", "demand"): 0.25}
    )


def test_demand_can_be_scaled_overall(three_regions):
    write(
        three_regions / "market/branch_flows.csv",
        f"{BRANCH_HEADER},loss_mw",
        f"{NOON},ab,a,b,60,10",
        f"{NOON},bc,b,c,30,0",
    )
    edit(three_regions / "market/node_flows.csv", "LB,b,0,50", "LB,b,0,40")
    add_settings(three_regions, '[simple_method]\ndemand_scaling = "overall"')
    build(three_regions)
    sums = (
        table(three_regions, "regional_npb").group_by("customer_group").agg(pl.col("npb", "mean_smc").sum())
    )
    npb, means = lookup(sums, "customer_group", "npb"), lookup(sums, "customer_group", "mean_smc")
    assert means["demand"] < means["supply"] and npb["demand"] == approx(1.67 * npb["supply"])


def test_the_ira_is_the_mean_of_capacity_years(tmp_path):
    loads = [("2022-08-31 23:30", 10), ("2022-09-01 00:00", 30), ("2023-01-01 00:00", 50)]
    study = radial(make_study(tmp_path, "2021-09", "2023-08"), loads)
    write(study / "reference/regions.csv", "node,region", "G,R")
    build(study)
    assert table(study, "simple_method_factors", customer_group="demand")["ira_mwh"].item() == approx(
        25 * 8760
    )


def test_an_ira_override_adds_a_new_customer(three_regions):
    header = "customer,region,customer_group,ira_mwh,measurement_period"
    write(
        three_regions / "reference/ira_overrides.csv",
        header,
        "New,C,Demand,1,",
        "New,C,demand,300,p",
        "Sea,C,demand,100,",
    )
    build(three_regions)
    assert lookup(table(three_regions, "simple_method_factors", region="C"), "customer", "smf") == {
        "New": 0.75,
        "Sea": 0.25,
    }


def test_an_investment_in_an_unknown_region_is_an_error(three_regions):
    write(three_regions / "reference/investments.csv", "investment,region,covered_cost", "I,b,300")
    with pytest.raises(TpmError, match=r"investments.csv, row 2: region 'b' .* Did you mean 'B'"):
        build(three_regions)


def test_a_loop_that_carries_far_more_than_enters_it_is_still_shared_in_full():
    ring = csr_array(np.roll(np.eye(3), 1, axis=1) * 1000)
    own = np.array([0.001, 0, 0]), np.array([0, 0, 0.001])
    found = contributions(RegionalFlows(pl.Series(list("ABC")), np.ones(1), *own, ring))
    assert set(found.select("customer_group", "region").iter_rows()) == {("supply", "A"), ("demand", "C")}
    assert found["smc_hours"].to_list() == approx([0.5] * 6, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_contributions_sum_to_1_on_region_graphs_with_cycles(seed):
    rng = np.random.default_rng(seed)
    flow = rng.uniform(0, 50, (4, 6, 6)) * (rng.random((4, 6, 6)) < 0.5)
    flow = (flow - flow.transpose(0, 2, 1)).clip(0)
    net = flow.sum(axis=2) - flow.sum(axis=1)
    own = net.clip(0) + 1, (-net).clip(0) + 1
    matrix = csr_array(block_diag(*flow))
    flows = RegionalFlows(pl.Series(list("ABCDEF")), np.full(4, 0.25), *map(np.ravel, own), matrix)
    for group, mw, feeds in zip(("supply", "demand"), own, (flow.transpose(0, 2, 1), flow), strict=True):
        dense = np.linalg.solve(
            np.eye(6) * (mw + feeds.sum(axis=2))[:, None] - feeds, np.eye(6) * mw[:, None]
        )
        found = contributions(flows).filter(customer_group=group).sort("investment_region", "region")
        means = dense.mean(axis=0)
        assert found["smc_hours"].to_list() == approx(list(means[means > 1e-13] / 2), rel=1e-11)
    sums = contributions(flows).group_by("investment_region", "customer_group").agg(pl.col("smc_hours").sum())
    assert sums["smc_hours"].to_list() == approx([0.5] * 12)
