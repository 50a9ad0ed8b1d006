"""The other measures of use on New Zealand's grid, and through to charges on a six-bus example."""

import shutil

import polars as pl
import pytest

from tests.helpers import (
    add_settings,
    build,
    edit,
    largest_gap,
    lookup,
    table,
    write,
)
from tests.tariffs.studies import (
    SIX_BUS,
    peak_network,
    records,
    six_bus,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.methods.tracing.measures.options import Options


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Built. Read it; do not change it."""
    folder = six_bus(tmp_path_factory.mktemp("six_bus"))
    add_settings(folder, f"[comparison]\nmeasures = {list(measures.MEASURES)}")
    build(folder)
    return folder


@pytest.fixture
def copy(example, tmp_path):
    return shutil.copytree(example, tmp_path / "copy")


@pytest.fixture(scope="module")
def peak(february):
    return peak_network(february)


@pytest.mark.parametrize("name", ["shift_factors", "minimum_distance"])
def test_no_lossless_measure_finds_users_on_new_zealands_dead_ends(peak, name):
    ends = pl.concat([peak.branches["from_bus"], peak.branches["to_bus"]])
    busy = peak.nodes.filter(pl.Series(peak.arrays.injection + peak.arrays.offtake > 0))["bus"]
    dead = list(set(ends.filter(ends.is_unique())) - set(busy))
    spurs = peak.branches.filter(pl.col("from_bus").is_in(dead) | pl.col("to_bus").is_in(dead))["branch"]
    used = set(measures.measure_all(name, [peak], Options(counter_flows="absolute"))["asset"])
    assert len(spurs) > 10 and len(used) > 900
    assert not used & set(spurs)


@pytest.mark.parametrize("name", ["shift_factors", "minimum_distance"])
def test_the_order_of_new_zealands_buses_does_not_show(peak, name):
    other = network(peak.intervals, peak.branches.reverse(), peak.nodes.reverse(), peak.buses.reverse())
    ours, theirs = (measures.measure_all(name, [net], Options()) for net in (peak, other))
    assert largest_gap(ours, theirs, ["asset", "direction", "node"], "mwh") < 1e-4


def test_the_chosen_measure_feeds_hhi_and_charges(example, copy):
    edit(
        copy / "tpm.toml",
        f"[comparison]\nmeasures = {list(measures.MEASURES)}",
        '[tracing]\nmeasure = "shift_factors"',
    )
    build(copy)
    # On 2-6, G5's flow is a counter-flow, which leaves G1's 5.74 MW and G2's 18.48.
    hhi = table(copy, "asset_hhi", asset="2-6", direction="upstream")["hhi"].item()
    assert hhi == pytest.approx(10_000 * (5.74**2 + 18.48**2) / (5.74 + 18.48) ** 2, abs=5)
    assert table(example, "asset_hhi", asset="2-6", direction="upstream")["hhi"].item() == 10_000
    charged = {}
    for name, folder in (("gross_and_net", example), ("shift_factors", copy)):
        compared = table(example, "measure_usage", measure=name)
        assert largest_gap(table(folder, "asset_hhi"), compared, ["asset", "direction"], "hhi") < 1e-6
        charged[name] = (
            table(folder, "deeper_connection_charges").group_by("asset", "customer").agg(pl.sum("charge"))
        )
        compared = table(example, "measure_charges", measure=name)
        assert largest_gap(charged[name], compared, ["asset", "customer"], "charge") < 1e-6
    assert largest_gap(*charged.values(), ["asset", "customer"], "charge") > 1000
    assert records(copy, "measure_usage").skipped and table(copy, "compared_traces").is_empty()


def test_lengths_and_the_sample_reach_the_minimum_distance(copy):
    write(
        copy / "reference/branch_lengths.csv", "branch,length_km", *(f"{c},1" for c in SIX_BUS if c != "4-5")
    )
    with pytest.raises(TpmError, match="no length for 4-5"):
        build(copy)
    edit(copy / "reference/branch_lengths.csv", "5-6,1", "5-6,1\n4-5,1")
    add_settings(copy, "[measures]\nsample_every = 2")
    build(copy)
    rows = table(copy, "measure_usage", measure="minimum_distance", direction="upstream")
    assert lookup(rows.filter(pl.col("asset").is_in(list(SIX_BUS))), "asset", "mw") == {"1-3": 25}
    assert "one interval in 2" in records(copy, "measure_usage").notes[0]
