"""The reverse MW-mile tariff, against its paper's example and on New Zealand's grid."""

import shutil

import polars as pl
import pytest

from tests.helpers import (
    NOON,
    add_settings,
    build,
    edit,
    lookup,
    table,
    write,
)
from tests.tariffs.studies import (
    CIRCUIT_PAYMENTS,
    DISPATCH,
    EARLIER,
    SIX_BUS,
    peak_network,
    records,
    run,
    six_bus,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.tariffs import reverse_mw_mile

GENERATORS = "node,capacity_mw,type,embedded"


def tariffs(folder, settings=""):
    add_settings(folder, settings)
    run(folder, "ingest", "coverage", "generator_tariffs")
    return table(folder, "generator_tariffs")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Built. Read it; do not change it."""
    folder = six_bus(tmp_path_factory.mktemp("six_bus"))
    build(folder)
    return folder


@pytest.fixture
def copy(example, tmp_path):
    return shutil.copytree(example, tmp_path / "copy")


def test_the_six_bus_flows(example):
    """The paper prints flows to 0.01 MW, and a generator's own is the difference of two of them."""
    mw = lookup(table(example, "generator_circuit_flows"), "branch", "node", "mw")
    for circuit, (_, whole, without, own) in SIX_BUS.items():
        ours = [mw[circuit, node] for node in DISPATCH]
        assert sum(ours) == pytest.approx(whole, abs=0.01)
        assert [sum(ours) - x for x in ours] == pytest.approx(without, abs=0.01)
        assert ours == pytest.approx(own, abs=0.02)


def test_the_six_bus_payments(example):
    """0.01 MW is £10 on a circuit."""
    parts = lookup(table(example, "generator_circuit_flows"), "node", "branch", "locational_per_kw")
    for node, payments in CIRCUIT_PAYMENTS.items():
        assert [parts[node, c] * DISPATCH[node] * 1000 for c in SIX_BUS] == pytest.approx(payments, abs=20)
    rows = table(example, "generator_tariffs")
    assert lookup(rows, "node", "capacity_mw") == DISPATCH
    kw, locational, stamp = (
        rows["capacity_mw"] * 1000,
        rows["locational_per_kw"],
        rows["postage_stamp_per_kw"],
    )
    assert list(locational) == pytest.approx([0.9585, 1.2588, 0.9710], abs=0.0005)
    assert list(stamp) == pytest.approx([2.8876] * 3, abs=0.0005)
    assert list(locational + stamp) == pytest.approx([3.8461, 4.1464, 3.8586], abs=0.0005)
    assert list(locational * kw) == pytest.approx([19_170, 62_940, 29_130], abs=20)
    assert list(stamp * kw) == pytest.approx([57_750, 144_380, 86_630], abs=20)
    assert list(rows["payment"]) == pytest.approx([76_920, 207_320, 115_760], abs=7)
    assert rows["payment"].sum() == pytest.approx(400_000, abs=1e-6)


def test_capacity_and_revenue_can_be_given(example, copy):
    write(copy / "reference/generators.csv", GENERATORS, "G1,9.9,,yes", "G2,70,,", "G7,5,,")
    rows = tariffs(copy, "[reverse_mw_mile]\nrevenue = 100000")
    _, two, five = table(example, "generator_tariffs")["locational_per_kw"]
    stamp = (100_000 - 70_000 * two - 30_000 * five) / 100_000
    assert list(rows["payment"]) == pytest.approx([0, 70_000 * (two + stamp), 30_000 * (five + stamp)])
    assert list(rows["rule"]) == ["embedded and under 10 MW", None, None]
    assert "'G7' is not in service" in records(copy, "generator_tariffs").notes[0]


def test_chosen_intervals_are_averaged(example, copy):
    rows = tariffs(copy, f'[reverse_mw_mile]\nintervals = ["{EARLIER}", "{NOON}"]')
    one, two, five = table(example, "generator_tariffs")["locational_per_kw"]
    # Earlier, each of G1's kW takes up 1 kW of a 50 MW circuit that costs £50,000.
    assert list(rows["locational_per_kw"]) == pytest.approx([(one + 1) / 2, two, five])
    assert list(rows["capacity_mw"]) == [25, 50, 30]
    assert rows["payment"].sum() == pytest.approx(400_000, abs=1e-6)


def test_what_a_choice_of_interval_leaves_out_is_said(copy):
    assert list(tariffs(copy, f'[reverse_mw_mile]\nintervals = ["{EARLIER}"]')["payment"]) == pytest.approx(
        [50_000]
    )
    assert "leave out the 350,000 of revenue" in records(copy, "generator_tariffs").notes[0]
    edit(copy / "tpm.toml", EARLIER, "2023-06-03 11:30")
    assert tariffs(copy).height == 3
    assert "its peak load was used" in records(copy, "generator_tariffs").notes[0]
    edit(copy / "tpm.toml", "2023-06-03", "2024-06-04")
    with pytest.raises(TpmError, match="no interval was traced at 2024-06-04 11:30"):
        tariffs(copy)


def test_a_circuit_without_a_capacity_stops_only_the_tariff(copy):
    edit(copy / "market/branch_flows.csv", "-3.21,0.04,50", "-3.21,0.04,")
    assert tariffs(copy).is_empty()
    assert "no capacity for 1-2" in records(copy, "generator_tariffs").skipped


def test_an_idle_generator_pays_for_its_spur_unless_it_is_disconnected(copy):
    for name, rows in {
        "market/branch_flows.csv": [f"{NOON},5-7,5,7,0,0.01,25"],
        "market/node_flows.csv": [f"{NOON},G7,7,0,0", f"{NOON},G8,8,0,0"],
        "reference/grid_assets.csv": ["5-7,50000"],
    }.items():
        write(copy / name, *(copy / name).read_text(encoding="utf-8").splitlines(), *rows)
    write(copy / "reference/generators.csv", GENERATORS, "G7,10,,", "G8,10,,")
    locational = lookup(tariffs(copy), "node", "locational_per_kw")
    assert locational["G7"] == pytest.approx(locational["G5"] + 50_000 / 25_000)
    assert "G8" not in locational
    assert "'G8' is not in service" in records(copy, "generator_tariffs").notes[0]


def test_floors_and_the_exemption_leave_the_revenue_recovered():
    """With all in, the stamp is 4.4. Without the wind it is 3, which brings the emergency plant to its floor."""
    plant = [
        ("wind", -10.0, 10.0, "wind", False),
        ("emergency", -4.0, 10.0, "emergency", False),
        ("rewarded", -5.0, 10.0, "other", False),
        ("paying wind", 1.0, 10.0, "wind", False),
        ("embedded at 10", 6.0, 10.0, None, True),
        ("embedded", 6.0, 9.0, None, True),
    ]
    plant = pl.DataFrame(plant, ["node", "locational_per_kw", *GENERATORS.split(",")[1:]], orient="row")
    dispatch = plant.select("node", dispatch_mw=1.0)
    rows = reverse_mw_mile.tariffs(plant, dispatch, plant.drop("locational_per_kw"), 100_000)
    stamp = 8 / 3
    paying = {"rewarded": stamp - 5, "paying wind": stamp + 1, "embedded at 10": stamp + 6}
    expected = {node: 10_000 * paying.get(node, 0) for node in plant["node"]}
    assert lookup(rows, "node", "payment") == pytest.approx(expected)
    assert rows["payment"].sum() == pytest.approx(100_000, abs=1e-6)
    assert lookup(rows, "node", "rule")["emergency"] == "the floor for emergency plant"


@pytest.fixture(scope="module")
def peak(february):
    return peak_network(february)


def test_new_zealands_tariffs_recover_the_circuits_revenue(february, peak):
    rows, flows = table(february, "generator_tariffs"), table(february, "generator_circuit_flows")
    assets = pl.read_csv(february / "reference/grid_assets.csv")
    circuits = assets.filter(pl.col("asset").is_in([" ".join(name.split()) for name in peak.branch_names]))
    assert rows["payment"].sum() == pytest.approx(circuits["annual_revenue"].sum(), abs=0.005)
    assert rows["capacity_mw"].sum() == pytest.approx(peak.arrays.injection.sum())
    # The market's flows have losses and ours have none, so they are close but not the same.
    both = (
        flows.group_by("branch")
        .agg(pl.sum("mw"))
        .join(peak.branches.cast({"branch": pl.String}), on="branch")
    )
    assert (both["mw"] - both["flow_mw"]).abs().sum() < 0.05 * both["flow_mw"].abs().sum()
    locational = lookup(rows, "node", "locational_per_kw")
    assert (
        locational["KOE1101 NGB0"] < 0 < locational["MAN2201 MAN0"]
    )  # beyond Auckland, and in the far south


def test_each_generator_sends_the_other_island_its_share_over_the_link(february, peak):
    link = peak.branches.filter("is_hvdc").select(asset=pl.col("branch").cast(pl.String), annual_revenue=1e6)
    flows, dispatch = reverse_mw_mile.circuit_flows(peak, link, pl.Series([], dtype=pl.String))
    island = lookup(table(february, "nodes"), "node", "island")
    north = peak.nodes["node"].replace_strict(island).to_numpy() == "NI"
    share = peak.arrays.offtake[north].sum() / peak.arrays.offtake.sum()
    northward = pl.col("mw") * pl.when(pl.col("branch").str.starts_with("BEN")).then(1).otherwise(-1)
    sent = lookup(flows.group_by("node").agg(northward.sum()), "node", "mw")
    expected = {node: mw * (share - (island[node] == "NI")) for node, mw in dispatch.iter_rows()}
    assert sent == pytest.approx(expected, abs=1e-4)
    paid = flows.group_by("node").agg(pl.sum("locational_per_kw"))
    assert {(island[node], rate > 0) for node, rate in paid.iter_rows()} == {("SI", True), ("NI", False)}
