"""The 2014 FTR enquiry's five errors, none of which we make."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tpm_pipeline.contracts.market import LossBlocks
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.rentals import ftr, ftr_patterns, loss_blocks
from tpm_pipeline.methods.rentals.branch_rentals import priced_flows
from tpm_pipeline.methods.shift_factors import load_flows

START = datetime(2014, 2, 10, 19, 30, tzinfo=UTC)
BRANCH = {
    **dict.fromkeys(["flow_mw", "loss_mw", "fixed_loss_mw", "shadow_price", "resistance_pu"], 0.0),
    **{"capacity_mw": 1000.0, "susceptance_pu": 10.0, "is_hvdc": False, "loss_blocks": 3},
}
NO_BLOCKS = empty(LossBlocks)


def grid(*intervals, prices=None):
    """A half-hour for each dict of branches. The branch AB runs from bus A to bus B, and a bus has its own node."""
    starts = [START + timedelta(minutes=30 * t) for t in range(len(intervals))]
    branches = pl.DataFrame(
        {"interval_start": start, "branch": name, "from_bus": name[0], "to_bus": name[1]} | BRANCH | values
        for start, rows in zip(starts, intervals, strict=True)
        for name, values in rows.items()
    )
    names = sorted({*branches["from_bus"], *branches["to_bus"]})
    buses = pl.DataFrame(
        {"interval_start": start, "bus": bus, "site": "S", "price": float((prices or {}).get(bus, 100))}
        for start in starts
        for bus in names
    ).with_columns(deficit_mw=0.0)
    nodes = buses.with_columns(node="bus", bus_share=1.0, generation_mw=0.0, load_mw=0.0)
    return network(pl.DataFrame({"interval_start": starts, "hours": 0.5}), branches, nodes, buses)


def patterns(**given):
    rows = [(name, hub, float(mw)) for name, hubs in given.items() for hub, mw in hubs.items()]
    return pl.DataFrame(rows, ["pattern", "hub", "mw"], orient="row")


def test_hvdc_rental_leaves_out_fixed_losses():
    net = grid(
        {"AB": {"is_hvdc": True, "flow_mw": 400.0, "loss_mw": 8.0, "fixed_loss_mw": 3.0}},
        prices={"A": 50, "B": 60},
    )
    right, wrong = (
        ftr.hvdc_component(net, priced_flows(net), fixed)["rental"].sum() for fixed in (False, True)
    )
    assert right == pytest.approx((60 * 392 - 50 * 400) / 2)
    assert wrong == pytest.approx(right - 60 * 3 / 2)


def test_hvdc_rental_is_floored_for_each_interval_over_all_poles():
    def poles(one, other):
        return {"AB1": {"is_hvdc": True, "flow_mw": one}, "AB2": {"is_hvdc": True, "flow_mw": other}}

    net = grid(poles(300.0, -100.0), poles(-300.0, 100.0), prices={"A": 50, "B": 60})
    assert ftr.hvdc_component(net, priced_flows(net))["rental"].to_list() == [1500, -500]


def table_6(flows, unsigned=False, sense=1, limit=440.0):
    net = grid({"AB": {"flow_mw": -211.329}, "CD": {"flow_mw": 271.374}})
    binding = pl.DataFrame({"branch": ["AB", "CD"], "weight": [-1.205 * sense, 0.683 * sense]}).with_columns(
        interval_start=START,
        constraint_name=pl.lit("c"),
        sense=sense,
        limit_mw=limit * sense,
        shadow_price=110.3,
    )
    return ftr.constraint_component(net, ftr_patterns.PatternFlows([np.array(flows)]), binding, unsigned).row(
        0, named=True
    )


TABLE_6_FLOWS = [[-75.706, 69.152], [122.377, -111.782]]


@pytest.mark.parametrize("sense", [1, -1])
def test_table_6_with_signed_weights(sense):
    row = table_6(TABLE_6_FLOWS, sense=sense)
    # The printed inputs are rounded: they give 174.809 MW, where the table has 174.792 and $9,640.06.
    assert row["assigned_mwh"] * 2 == pytest.approx(174.809, abs=0.0005)
    assert row["rental"] == pytest.approx(174.809 * 110.30 / 2, abs=0.03)
    assert int(row["rental"]) == 9640


def test_table_6_with_unsigned_weights_gives_the_mistaken_figure():
    row = table_6([[-75.706, 69.099], [122.377, -111.853]], unsigned=True)  # the FTR manager's own flows
    assert row["assigned_mwh"] * 2 == pytest.approx(6.869, abs=0.0005)
    assert row["rental"] == pytest.approx(378.81, abs=0.01)


def test_a_constraint_is_assigned_no_more_than_its_limit():
    assert table_6(TABLE_6_FLOWS, limit=100.0)["rental"] == pytest.approx(100 * 110.3 / 2)


# H and its neighbour N are buses of one site, joined by a tie. Each has a line to D.
TRIANGLE = {"HN": {"susceptance_pu": 80.0}, "HD": {}, "ND": {}}
TIE = 750 * 8 / 17  # the way through N has a reactance of 9/80, against 8/80


def test_a_hub_is_its_own_node_and_not_its_neighbours():
    given = patterns(own={"H": 750, "D": -750}, spread={"H": 375, "N": 375, "D": -750})
    own, spread = ftr_patterns.pattern_flows(grid(TRIANGLE), given).flows[0].T
    assert own == pytest.approx([TIE, 750 - TIE, TIE])
    assert spread == pytest.approx([0, 375, 375], abs=1e-9)


def test_branch_loadings_follow_the_scheduled_direction_and_earn_up_to_the_limit():
    net = grid(
        {
            "HN": TRIANGLE["HN"] | {"flow_mw": -200.0, "capacity_mw": 200.0, "shadow_price": 4.0},
            "HD": {"flow_mw": 300.0, "capacity_mw": 300.0, "shadow_price": 10.0},
            "ND": {},
        }
    )
    loadings = ftr_patterns.pattern_flows(
        net, patterns(out={"H": 750, "D": -750}, back={"H": -340, "D": 340})
    )
    assert loadings.loading[0] == pytest.approx([160, 750 - TIE, TIE])
    rows = ftr.branch_components(net, priced_flows(net), loadings, NO_BLOCKS, 3)
    assert dict(rows.select("name", "rental").iter_rows()) == pytest.approx({"HN": 160 * 2, "HD": 300 * 5})


def test_a_branch_that_patterns_only_relieve_earns_nothing():
    net = grid({"HD": {"flow_mw": -300.0, "capacity_mw": 300.0, "shadow_price": 10.0}})
    loadings = ftr_patterns.pattern_flows(net, patterns(out={"H": 750, "D": -750}))
    assert loadings.loading[0] == pytest.approx([-750])
    assert ftr.branch_components(net, priced_flows(net), loadings, NO_BLOCKS, 3).is_empty()


def test_each_interval_has_its_own_topology_and_a_repeated_one_is_not_factorised_again():
    net = grid(TRIANGLE, TRIANGLE, {"HN": {}, "ND": {}}, TRIANGLE)
    first, second, outage, restored = (at.load_flow for at in load_flows(net))
    assert first is second is restored is not outage
    flows = ftr_patterns.pattern_flows(net, patterns(out={"H": 750, "D": -750})).flows
    assert [interval[0, 0] for interval in flows] == pytest.approx([TIE, TIE, 750, TIE])


def test_a_pattern_crosses_the_link_and_is_left_out_while_it_is_down():
    islands = {"AB": {}, "CD": {}}
    net = grid(islands | {"BC": {"is_hvdc": True, "susceptance_pu": None}}, islands)
    loadings = ftr_patterns.pattern_flows(
        net, patterns(across={"A": 500, "D": -500}, within={"C": 20, "D": -20})
    )
    assert loadings.flows[0] == pytest.approx(np.array([[500, 0], [500, 20], [0, 0]]), abs=1e-6)
    assert loadings.flows[1] == pytest.approx(np.array([[0, 0], [0, 20]]))
    assert loadings.left_out == {"across": 1}


def loss_rental(capacity, flow, decimals=3, pattern=750):
    """On a line of three blocks whose loss factors are 1%, 2% and 4%, at $100."""
    net = grid({"AB": {"flow_mw": flow, "capacity_mw": capacity, "resistance_pu": 1 / capacity}})
    blocks = pl.DataFrame(
        {"block": [1, 2, 3], "end_fraction": [0.3101, 0.6899, 1.0], "loss_ratio": [1.0, 2.0, 4.0]}
    ).with_columns(interval_start=START, loss_blocks=pl.lit(3, pl.Int64))
    loadings = ftr_patterns.pattern_flows(net, patterns(p={"A": pattern, "B": -pattern}))
    return ftr.branch_components(net, priced_flows(net), loadings, blocks, decimals)["rental"].sum()


def test_equation_6_fills_blocks_in_order():
    assert loss_rental(100.0, 80.0) == pytest.approx(50 * (31.01 * 0.03 + 37.98 * 0.02))
    assert loss_rental(100.0, 80.0, pattern=40) == pytest.approx(50 * (31.01 * 0.03 + 8.99 * 0.02))
    assert loss_rental(100.0, 30.0) == 0


@pytest.mark.parametrize(("flow", "decimals"), [(21.648, 3), (21.648081, 3), (21.648081, 6)])
def test_paragraph_5_4_a_flow_on_a_breakpoint_takes_the_next_block_though_rounded_down(flow, decimals):
    assert loss_rental(69.81, flow, decimals) == pytest.approx(50 * 21.648 * 0.01, abs=1e-4)
    assert loss_rental(69.81, 21.647, decimals) == 0


@pytest.mark.parametrize("decimals", [3, 6])
def test_paragraph_5_6_a_flow_just_short_of_a_breakpoint_stays_in_its_block(decimals):
    assert loss_rental(69.88, 21.6697, decimals) == 0
    assert loss_rental(69.88, 21.669788, decimals) == pytest.approx(50 * 21.669788 * 0.01)


def test_a_flow_on_a_breakpoint_counts_at_whatever_precision_it_was_written():
    ends = np.random.default_rng(0).uniform(5, 900, 500).round(2)[:, None] * [0.3101, 0.6899, 1]
    for places in (3, 4, 5, 6, 12):
        assert (loss_blocks.marginal_block(ends[:, 0].round(places), ends, 3) == 1).all()
        assert (loss_blocks.marginal_block(ends[:, 0].round(places) - 0.001, ends, 3) == 0).all()


def test_a_flow_on_a_breakpoint_that_ends_in_5_counts_whichever_way_it_was_rounded():
    for capacity in range(5, 500, 10):
        down = capacity * 3101 // 10 / 1000
        ends = np.array([[0.3101 * capacity, capacity]] * 3)
        assert loss_blocks.marginal_block(np.array([down - 0.001, down, down + 0.001]), ends, 3).tolist() == [
            0,
            1,
            1,
        ]


def test_a_source_of_whole_megawatts_can_say_so():
    assert loss_rental(100.0, 31.0, decimals=0) == pytest.approx(50 * 31 * 0.01)
    assert loss_rental(100.0, 31.0) == 0
