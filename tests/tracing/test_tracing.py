import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.helpers import lookup, table
from tests.tracing import dense
from tests.tracing.grids import grid, random_grid
from tpm_pipeline.methods.network import INJECTION, OFFTAKE, network
from tpm_pipeline.methods.tracing import sweep
from tpm_pipeline.methods.tracing.measures import DEFAULT, measure_all
from tpm_pipeline.methods.tracing.measures.options import Options
from tpm_pipeline.methods.tracing.proportional_sharing import trace


def traced(net, direction, kind="branch", **options):
    return lookup(trace(net, **options).filter(direction=direction, asset_kind=kind), "node", "asset", "mwh")


def assert_same_as_dense(net, count_once=True):
    ours = lookup(
        trace(net, "count_once" if count_once else "sum_of_buses"), "asset", "direction", "node", "mwh"
    )
    theirs, hours = dense.trace(net.branches, net.nodes, net.buses, count_once), net.arrays.hours[0]
    assert theirs
    assert max(abs(ours.get(key, 0) / hours - theirs[key]) for key in {*ours, *theirs}) < 1e-8


def test_scientia_table_1():
    net = grid(
        [("a", "1", "X", 40), ("b", "2", "X", 60), ("c", "X", "3", 70), ("d", "X", "4", 30)],
        [("G1", "1", 40, 0), ("G2", "2", 60, 0), ("D1", "3", 0, 70), ("D2", "4", 0, 30)],
    )
    assert traced(net, "upstream") == approx(
        {("G1", "a"): 40, ("G1", "c"): 28, ("G1", "d"): 12, ("G2", "b"): 60, ("G2", "c"): 42, ("G2", "d"): 18}
    )
    assert traced(net, "downstream") == approx(
        {("D1", "a"): 28, ("D1", "b"): 42, ("D1", "c"): 70, ("D2", "a"): 12, ("D2", "b"): 18, ("D2", "d"): 30}
    )


@pytest.mark.parametrize(
    ("g2", "loss"), [((1, 0), 0), ((0, -1), 0), ((1, 0), 0.1)], ids=["table 2", "table 4", "table 5"]
)
def test_scientia_two_generators_in_a_loop(g2, loss):
    net = grid(
        [("a", "1", "2", 0), ("b", "2", "3", 1, loss), ("c", "3", "1", -1, loss)],
        [("G1", "1", 1, 0), ("G2", "2", *g2), ("D1", "3", 0, 2 - 2 * loss)],
    )
    assert traced(net, "upstream") == approx({("G1", "c"): 1, ("G2", "b"): 1})
    assert traced(net, "downstream") == approx({("D1", "b"): 1 - loss, ("D1", "c"): 1 - loss})


def test_scientia_table_3():
    net = grid(
        [("a", "1", "2", 0), ("b", "3", "2", 1), ("c", "3", "1", 1)],
        [("G1", "3", 2, 0), ("D1", "1", 0, 1), ("D2", "2", 0, 1)],
    )
    assert traced(net, "downstream") == approx({("D1", "c"): 1, ("D2", "b"): 1})
    assert traced(net, "upstream") == approx({("G1", "b"): 1, ("G1", "c"): 1})


def test_scientia_table_6():
    net = grid(
        [("a", "1", "2", 100, 10), ("b", "2", "3", 190, 10)],
        [("G1", "1", 100, 0), ("G2", "2", 100, 0), ("D", "3", 0, 180)],
    )
    assert traced(net, "upstream") == approx({("G1", "a"): 100, ("G1", "b"): 100, ("G2", "b"): 100})


def test_a_substation_counts_power_once_unless_asked_to_sum_its_buses():
    net = grid(
        [("line", "1", "220", 50), ("t", "220", "33", 50), ("self", "33", "33", 5)],
        [("G", "1", 50, 0), ("D", "33", 0, 50)],
        {"220": "S", "33": "S"},
    )
    assert traced(net, "downstream", "substation")["D", "S"] == approx(50)
    assert traced(net, "downstream", "substation", substations="sum_of_buses")["D", "S"] == approx(100)
    assert ("D", "self") not in traced(net, "downstream")


def test_a_deficit_is_supply_that_belongs_to_no_one():
    net = grid([("x", "1", "2", 100)], [("G", "1", 60, 0), ("D", "2", 0, 100)], deficits={"1": 40})
    assert traced(net, "upstream") == approx({("G", "x"): 60})


def test_round_power_is_solved_exactly_and_an_idle_ring_is_no_obstacle():
    net = grid(
        [("north", "S", "N", 130), ("south", "N", "S", 30), ("r1", "8", "9", 1), ("r2", "9", "8", 1)],
        [("G", "S", 100, 0), ("D", "N", 0, 100)],
    )
    assert traced(net, "upstream") == approx({("G", "north"): 130, ("G", "south"): 30})


@pytest.mark.parametrize("rounding", [0, 1e-6, -1e-6, 0.3])
def test_a_loop_that_only_loses_power_is_shared_by_those_who_feed_it(rounding):
    net = grid(
        [
            ("main", "A", "B", 100),
            ("feed", "B", "X", 0.02),
            ("t1", "X", "Y", 5.02, 0.01),
            ("t2", "Y", "X", 5.01 + rounding, 0.01 + rounding),
        ],
        [("G1", "A", 75, 0), ("G2", "A", 25, 0), ("D", "B", 0, 99.98)],
    )
    upstream = traced(net, "upstream")
    assert (upstream["G1", "main"], upstream["G1", "feed"]) == approx((75, 0.015))
    assert (upstream["G1", "t1"], upstream["G2", "t1"]) == approx((0.75 * 5.02, 0.25 * 5.02), rel=1e-5)
    assert traced(net, "downstream") == approx({("D", "main"): 99.98})


def test_a_closed_loop_leaves_round_power_elsewhere_exact():
    link = [("north", "S", "N", 130, 4), ("south", "N", "S", 30, 1)]
    nodes = [("G", "S", 101, 0), ("D", "N", 0, 96)]
    drained = [("x", "1", "2", 10, 0.5), ("y", "2", "1", 9.5, 0.5)]
    both = traced(grid(link + drained, [*nodes, ("H", "1", 1, 0)]), "upstream")
    assert both == approx(traced(grid(link, nodes), "upstream") | {("H", "x"): 10, ("H", "y"): 9.5})


def test_a_small_load_on_a_ring_that_nothing_supplies():
    net = grid([("r1", "8", "9", 5), ("r2", "9", "8", 5)], [("D", "8", 0, 0.2)])
    assert traced(net, "downstream") == approx({("D", "r1"): 5, ("D", "r2"): 5})


def test_no_flows_stop_the_tracer_however_unbalanced():
    rng = np.random.default_rng(0)
    sizes = [0, 1e-16, 1e-8, 0.01, 5, 5, 5, 1000]
    for _ in range(60):
        branches = [
            (f"x{i}", *map(str, rng.integers(4, size=2)), rng.choice(sizes), rng.choice([0, 0, 0.01, -0.01]))
            for i in range(7)
        ]
        nodes = [(f"n{i}", str(rng.integers(4)), *rng.choice(sizes, 2)) for i in range(2)]
        mwh = trace(grid(branches, nodes))["mwh"]
        assert mwh.is_finite().all() and (mwh > 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_the_sweep_agrees_with_the_dense_reference(seed):
    assert_same_as_dense(random_grid(seed, cycles=seed % 2), count_once=seed % 3 > 0)


@pytest.mark.parametrize("seed", range(4))
def test_so_does_a_grid_with_several_blocks_of_users(seed):
    assert_same_as_dense(random_grid(seed, cycles=seed % 2, buses=(200, 240)), count_once=seed > 1)


@pytest.mark.parametrize("cycles", [False, True])
def test_and_a_grid_with_more_users_than_one_band_holds(cycles):
    """A chain of substations, in which each bus has a generator and a load and sends to the next."""
    count = sweep.BAND * sweep.BLOCK + 20
    flows = np.random.default_rng(1).uniform(1, 9, count) * (np.arange(1, count + 1) % 30 > 0)
    flows[-1] = 0
    branches = [(f"x{i}", f"b{i}", f"b{i + 1}", flows[i], flows[i] / 50) for i in range(count - 1)]
    if cycles:
        branches.append(("back", "b2", "b0", 0.5))
    nodes = [(f"G{i}", f"b{i}", 10 + flows[i], 0) for i in range(count)]
    nodes += [(f"D{i}", f"b{i}", 0, 10 + 0.98 * flows[i - 1]) for i in range(count)]
    assert_same_as_dense(grid(branches, nodes, {f"b{i}": f"S{i // 4}" for i in range(count)}))


def test_a_grid_with_no_power_or_no_intervals_has_no_traces():
    net = grid([("a", "1", "2", 1), ("b", "2", "1", 1)], [("G", "1", 0, 0)])
    no_intervals = network(*(rows.clear() for rows in (net.intervals, net.branches, net.nodes, net.buses)))
    columns = trace(random_grid(0)).schema
    for rows in (trace(net), trace(no_intervals), measure_all(DEFAULT, [], Options())):
        assert rows.is_empty()
        assert rows.schema == columns


def test_later_batches_may_bring_more_users_and_assets():
    nets = [
        random_grid(seed, cycles=seed == 2, buses=(size, size + 1))
        for seed, size in enumerate((9, 200, 90, 300))
    ]
    keys = ["asset", "asset_kind", "direction", "node"]
    apart = pl.concat(map(trace, nets)).group_by(keys).agg(pl.col("mwh").sum())
    assert lookup(measure_all(DEFAULT, nets, Options()), *keys, "mwh") == approx(lookup(apart, *keys, "mwh"))


@pytest.mark.parametrize("seed", range(20))
def test_without_losses_every_mw_is_accounted_for(seed):
    net = random_grid(seed, lossy=False, cycles=seed % 2)
    flows = {branch: abs(mw) for branch, mw in lookup(net.branches, "branch", "flow_mw").items()}
    for direction, own in (("upstream", INJECTION), ("downstream", OFFTAKE)):
        rows = trace(net).filter(direction=direction)
        on_branches = rows.filter(asset_kind="branch").group_by("asset").agg(pl.col("mwh").sum())
        assert lookup(on_branches, "asset", "mwh") == approx(flows)
        at_sites = rows.filter(asset_kind="substation").join(
            net.nodes.cast({"node": pl.String}).group_by("node").agg(own=own.sum()), on="node"
        )
        assert (at_sites["mwh"] <= at_sites["own"] + 1e-9).all()


def first_interval(study):
    frames = [table(study, name) for name in ("intervals", "branch_flows", "node_flows", "buses")]
    return network(*(rows.filter(interval_start=frames[0]["interval_start"].min()) for rows in frames))


def test_a_real_interval_agrees_with_the_dense_reference(february):
    assert_same_as_dense(first_interval(february))


def test_a_real_interval_agrees_with_the_authoritys_program(february, data):
    sums = trace(first_interval(february)).group_by("asset", "direction").agg(mw=pl.col("mwh").sum() * 2)
    ours = lookup(sums, "asset", "direction", "mw")
    for names, upstream, downstream in pl.read_csv(
        data / "expected/authority_branch_totals_1130.csv"
    ).iter_rows():
        up, down = (sum(ours.get((n, d), 0) for n in names.split(", ")) for d in ("upstream", "downstream"))
        assert up == approx(upstream, abs=0.001), names
        assert downstream * 0.99 - 0.001 <= down <= downstream + 0.001, names
