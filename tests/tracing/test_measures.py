"""The other measures of use: a case to check by hand for each, and what each conserves on any grid."""

from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from tests.helpers import largest_gap, lookup
from tests.tracing.grids import grid, random_grid
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.methods.tracing.measures.options import Options

SEEDS = range(12)
KEYS = ["asset", "asset_kind", "direction", "node"]


def with_reactances(net, reactances):
    susceptance = pl.Series([None if x is None else 1 / x for x in reactances], dtype=pl.Float64)
    return replace(net, branches=net.branches.with_columns(susceptance_pu=susceptance))


def meshed(seed):
    net = random_grid(seed)
    return with_reactances(net, np.random.default_rng(seed).uniform(0.01, 0.2, net.branches.height))


def use(name, net, direction, kind="branch", **options):
    rows = measures.measure_all(name, [net], Options(**options))
    return lookup(rows.filter(direction=direction, asset_kind=kind), "asset", "node", "mwh")


def on_each_branch(net, used):
    return np.array([sum(mw for (a, _), mw in used.items() if a == b) for b in net.branches["branch"]])


def triangle(reactances=(1, 1, 1), sites=None):
    """Two generators and a load. With equal reactances, these are the DC flows."""
    branches = [("ab", "A", "B", 20), ("ac", "A", "C", 70), ("cb", "C", "B", -50)]
    nodes = [("G1", "A", 90, 0), ("G2", "B", 30, 0), ("D", "C", 0, 120)]
    return with_reactances(grid(branches, nodes, sites), reactances)


def test_average_flows_put_half_of_a_loss_at_each_end():
    net = grid(
        [("x", "A", "B", 100, 4), ("y", "C", "B", -60, 2)],
        [("G1", "A", 100, 0), ("G2", "B", 22, 0), ("D1", "B", 0, 58), ("D2", "C", 0, 58)],
    )
    # x carries 98 and y 59. B's through-flow is 120: two loads of 58, and 4 of losses.
    assert use("average_flows", net, "upstream") == pytest.approx(
        {("x", "G1"): 98, ("y", "G1"): 59 * 98 / 120, ("y", "G2"): 59 * 22 / 120}
    )
    assert use("average_flows", net, "downstream") == pytest.approx(
        {("x", "D1"): 58 * 98 / 120, ("x", "D2"): 58 * 98 / 120, ("y", "D2"): 58}
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_generators_make_up_the_average_flow_which_lies_between_gross_and_net(seed):
    net = random_grid(seed, cycles=seed % 2)
    average = np.abs(net.arrays.flow) - net.arrays.loss / 2
    assert on_each_branch(net, use("average_flows", net, "upstream")) == pytest.approx(average)
    assert (on_each_branch(net, use("average_flows", net, "downstream")) < average).all()
    assert (on_each_branch(net, use("gross_and_net", net, "upstream")) > average).all()
    assert (on_each_branch(net, use("gross_and_net", net, "downstream")) < average).all()


def test_shift_factors_send_two_thirds_the_short_way():
    along = {("ab", "G1"): 30, ("ac", "G1"): 60, ("cb", "G1"): 30, ("ac", "G2"): 10, ("cb", "G2"): 20}
    assert use("shift_factors", triangle(), "upstream") == pytest.approx(along)
    in_full = use("shift_factors", triangle(), "upstream", counter_flows="absolute")
    assert in_full == pytest.approx(along | {("ab", "G2"): 10})
    assert use("shift_factors", triangle(), "downstream") == pytest.approx(
        {("ab", "D"): 20, ("ac", "D"): 70, ("cb", "D"): 50}
    )


def test_shift_factors_count_a_site_once_or_by_its_buses():
    net = triangle(sites={"B": "S", "C": "S"})
    once = {("A", "G1"): 90, ("A", "G2"): 10, ("S", "G1"): 90, ("S", "G2"): 30}
    assert use("shift_factors", net, "upstream", "substation") == pytest.approx(once)
    assert use("shift_factors", net, "downstream", "substation") == pytest.approx(
        {("A", "D"): 90, ("S", "D"): 120}
    )
    summed = use("shift_factors", net, "upstream", "substation", substations="sum_of_buses")
    assert summed == pytest.approx(once | {("S", "G1"): 120, ("S", "G2"): 60})


def two_islands():
    """The link has two poles, each with a branch for each way. The spur to E carries nothing."""
    branches = [("dc1", "S", "N", 45), ("dc2", "S", "N", 15), ("dc1r", "N", "S", 0), ("dc2r", "N", "S", 0)]
    nodes = [("GS", "S", 80, 0), ("DS", "S", 0, 20), ("GN", "N", 20, 0), ("DN", "N", 0, 80)]
    return with_reactances(grid([*branches, ("spur", "N", "E", 0)], nodes), [None] * 4 + [1e-4])


@pytest.mark.parametrize(("name", "mw"), [("shift_factors", 64), ("minimum_distance", 60)])
def test_the_links_poles_share_as_they_did(name, mw):
    assert use(name, two_islands(), "upstream") == pytest.approx(
        {("dc1", "GS"): 0.75 * mw, ("dc2", "GS"): 0.25 * mw}
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_shift_factors_net_of_counter_flows_make_up_the_dc_flow(seed):
    net = meshed(seed)
    a, buses, susceptance = net.arrays, net.buses.height, net.branches["susceptance_pu"].to_numpy()
    incidence = np.eye(buses)[a.from_bus] - np.eye(buses)[a.to_bus]
    generation, load = (np.bincount(a.node_bus, mw, buses) for mw in (a.injection, a.offtake))
    angles = np.linalg.pinv(incidence.T @ (susceptance[:, None] * incidence))
    per_mw = susceptance * (incidence @ angles @ (generation / generation.sum() - load / load.sum()))
    for direction, whole in (("upstream", generation.sum()), ("downstream", load.sum())):
        along, both = (
            on_each_branch(net, use("shift_factors", net, direction, counter_flows=rule))
            for rule in ("zero", "absolute")
        )
        assert along - (both - along) == pytest.approx(np.sign(a.flow) * per_mw * whole, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS[:4])
@pytest.mark.parametrize("name", measures.MEASURES)
def test_no_measure_depends_on_the_reference_bus(name, seed):
    """The load flow's reference is the first bus of the first branch, so another order moves it."""
    net = meshed(seed)
    first = net.branches["from_bus"][0]
    branches = net.branches.sort(pl.col("from_bus") == first, maintain_order=True)
    assert branches["from_bus"][0] != first
    other = network(net.intervals, branches, net.nodes.reverse(), net.buses.reverse())
    ours, theirs = (measures.measure_all(name, [n], Options()) for n in (net, other))
    assert largest_gap(ours, theirs, KEYS, "mwh") < 1e-7


def test_power_takes_the_shortest_path_by_reactance_or_by_length():
    direct = {("ac", "G1"): 90, ("cb", "G2"): 30}
    by_b = {("ab", "G1"): 90, ("cb", "G1"): 90, ("cb", "G2"): 30}
    assert use("minimum_distance", triangle(), "upstream") == pytest.approx(direct)
    assert use("minimum_distance", triangle((1, 3, 1)), "upstream") == pytest.approx(by_b)
    km = {"ab": 10, "ac": 50, "cb": 20}
    assert use("minimum_distance", triangle(), "upstream", lengths_km=km) == pytest.approx(by_b)
    assert use("minimum_distance", triangle(), "downstream", lengths_km=km) == pytest.approx(
        {("ab", "D"): 90, ("cb", "D"): 120}
    )


def test_equally_short_paths_share_evenly_and_none_runs_backwards():
    twins = [("ab", "A", "B", 0), ("bd", "B", "D", 0), ("ac", "A", "C", 0), ("cd", "C", "D", 0)]
    net = with_reactances(grid(twins, [("G", "A", 60, 0), ("D", "D", 0, 60)]), [1] * 4)
    assert use("minimum_distance", net, "upstream") == pytest.approx({(b[0], "G"): 30 for b in twins})
    # An ordinary load flow would bring B some of its power the long way, round by D.
    net = with_reactances(grid(twins, [("G", "A", 100, 0), ("B", "B", 0, 90), ("D", "D", 0, 10)]), [1] * 4)
    assert use("minimum_distance", net, "upstream") == pytest.approx(
        {("ab", "G"): 90, ("ac", "G"): 10, ("cd", "G"): 10}
    )


def test_only_a_branch_within_a_site_may_lack_a_length():
    km = {"ab": 10, "ac": 50}
    with pytest.raises(TpmError, match="has no length for cb"):
        use("minimum_distance", triangle(), "upstream", lengths_km=km)
    assert (
        use("minimum_distance", triangle(sites={"B": "S", "C": "S"}), "upstream", lengths_km=km)["cb", "G1"]
        == 90
    )


@pytest.mark.parametrize(
    ("name", "message"), [("minimum_distance", "needs reactances"), ("shift_factors", "ac has no reactance")]
)
def test_a_missing_reactance_is_refused(name, message):
    with pytest.raises(TpmError, match=message):
        use(name, triangle((1, None, 1)), "upstream")


@pytest.mark.parametrize("seed", SEEDS)
def test_minimum_distance_serves_every_load_with_the_fewest_mw_km(seed):
    """Checked against the best pairing of single MW, by shortest paths, with no linear programme."""
    rng, count = np.random.default_rng(seed), 9
    pairs = sorted(
        {tuple(sorted((i, (i + int(s)) % count))) for i in range(count) for s in (1, rng.integers(2, 5))}
    )
    km = rng.integers(1, 3 if seed % 2 else 100, len(pairs))  # with many ties, or few
    sources, sinks = rng.integers(count, size=(2, 40))
    nodes = [(f"G{b}", f"b{b}", 1.05 * (sources == b).sum(), 0) for b in range(count)]  # 5% goes in losses
    nodes += [(f"D{b}", f"b{b}", 0, (sinks == b).sum()) for b in range(count)]
    net = with_reactances(grid([(f"x{i}{j}", f"b{i}", f"b{j}", 0) for i, j in pairs], nodes), km)
    lengths = np.zeros((count, count))
    lengths[tuple(np.transpose(pairs))] = km
    apart = shortest_path(lengths, directed=False)[np.ix_(sources, sinks)]
    up, down = (on_each_branch(net, use("minimum_distance", net, d)) for d in ("upstream", "downstream"))
    assert up == pytest.approx(down)
    assert up @ km == pytest.approx(apart[linear_sum_assignment(apart)].sum())
    at_sites = use("minimum_distance", net, "downstream", "substation")
    assert [at_sites.get((f"b{b}", f"D{b}"), 0) for b in range(count)] == pytest.approx(
        np.bincount(sinks, minlength=count)
    )


def test_a_sampled_interval_stands_for_those_up_to_the_next():
    hours = [
        with_reactances(grid([("x", "A", "B", mw)], [("G", "A", mw, 0), ("D", "B", 0, mw)]), [1])
        for mw in (10, 20, 40)
    ]
    net = network(
        *(
            pl.concat(
                getattr(one, part).with_columns(pl.col("interval_start") + pl.duration(hours=t))
                for t, one in enumerate(hours)
            )
            for part in ("intervals", "branches", "nodes", "buses")
        )
    )
    assert use("minimum_distance", net, "upstream") == {("x", "G"): 70}
    assert use("minimum_distance", net, "upstream", sample_every=2) == {("x", "G"): 10 + 10 + 40}


def test_another_package_adds_a_measure(monkeypatch):
    added = EntryPoint(
        "mine", "tpm_pipeline.methods.tracing.measures.shift_factors:measure", measures.ENTRY_POINTS
    )
    monkeypatch.setattr(measures, "entry_points", EntryPoints([added]).select)
    assert use("mine", triangle(), "upstream") == use("shift_factors", triangle(), "upstream")
    with pytest.raises(TpmError, match=r"'mime' is not a measure of use.*mine"):
        measures.find("mime")
