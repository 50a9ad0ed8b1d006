"""The Irish tariff against its paper's examples, and the measures of use through to charges."""

import shutil
from datetime import date, timedelta

import polars as pl
import pytest

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    NOON,
    add_settings,
    build,
    edit,
    largest_gap,
    lookup,
    make_study,
    table,
    work_out,
    write,
)
from tpm_pipeline.assets.graph import STEPS, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows, Buses, Intervals, NodeFlows
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.tariffs import irish_tariff, reverse_mw_mile
from tpm_pipeline.methods.tracing import measures
from tpm_pipeline.methods.tracing.measures.options import Options
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

# Appendix 2. Circuit: susceptance, total flow, and for generators 1, 2 and 5 the flow without it and its own.
SIX_BUS = {
    "1-2": (25, -3.21, (-10.30, 4.77, -0.89), (7.09, -7.98, -2.32)),
    "1-3": (50, 23.21, (10.30, 15.23, 20.89), (12.91, 7.98, 2.32)),
    "2-3": (25, 14.81, (15.45, 2.83, 11.33), (-0.64, 11.98, 3.48)),
    "2-4": (20, 15.06, (13.07, 3.50, 13.55), (1.99, 11.56, 1.51)),
    "2-6": (50, 16.91, (11.17, -1.57, 24.22), (5.74, 18.48, -7.31)),
    "3-4": (50, 8.02, (1.76, 3.06, 11.22), (6.26, 4.96, -3.20)),
    "4-5": (25, -16.91, (-17.16, -13.43, -3.215), (0.25, -3.48, -13.70)),
    "5-6": (50, 13.09, (12.84, 16.57, -3.215), (0.25, -3.48, 16.31)),
}
CIRCUIT_PAYMENTS = {
    "G1": [-7090, 12910, -640, 1990, 5740, 6260, -250, 250],
    "G2": [7980, 7980, 11980, 11560, 18480, 4960, 3480, -3480],
    "G5": [2320, 2320, 3480, 1510, -7310, -3200, 13700, 16310],
}
DISPATCH, LOADS = {"G1": 20, "G2": 50, "G5": 30}, {"D3": 30, "D4": 40, "D6": 30}
EARLIER = "2024-06-03 11:30"
GENERATORS = "node,capacity_mw,type,embedded"


def records(folder, step, partition=None):
    state = state_of(Study.open(folder))
    return state.records(partition or state.partitions("period")[0])[step]


def six_bus(folder):
    """The example at noon, after a half-hour in which G1 alone serves D3 over one circuit."""
    make_study(folder)
    write(
        folder / "market/branch_flows.csv",
        f"{BRANCH_HEADER},reactance_pu,capacity_mw",
        f"{EARLIER},1-3,1,3,25,0.02,50",
        *(f"{NOON},{name},{name[0]},{name[2]},{row[1]},{1 / row[0]},50" for name, row in SIX_BUS.items()),
    )
    write(
        folder / "market/node_flows.csv",
        NODE_HEADER,
        f"{EARLIER},G1,1,25,0",
        f"{EARLIER},D3,3,0,25",
        *(f"{NOON},{node},{node[1]},{mw},0" for node, mw in DISPATCH.items()),
        *(f"{NOON},{node},{node[1]},0,{mw}" for node, mw in LOADS.items()),
    )
    write(folder / "reference/grid_assets.csv", "asset,annual_revenue", *(f"{c},50000" for c in SIX_BUS))
    return folder


def run(folder, *names):
    """Only the named steps, which is quicker than a whole build."""
    state = state_of(Study.open(folder))
    for partition in [*state.partitions("month"), *state.partitions("period"), WHOLE_STUDY]:
        work_out(state, partition, [s for s in STEPS if s.name in names and s.scope == partition.scope])


def tariffs(folder, settings=""):
    add_settings(folder, settings)
    run(folder, "ingest", "coverage", "generator_tariffs")
    return table(folder, "generator_tariffs")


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
    """The February schedule's half-hour of most load."""
    state, start = (
        state_of(Study.open(february)),
        table(february, "intervals").sort("load_mw")["interval_start"][-1],
    )
    return network(
        *(state.read(t).filter(interval_start=start) for t in (Intervals, BranchFlows, NodeFlows, Buses))
    )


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


def irish(folder, accounts=(), readings=(), trips=(), rates=(), settings=""):
    add_settings(make_study(folder), f"[irish_tariff]\n{settings}")
    write(folder / "reference/demand_accounts.csv", "account,schedule,voltage,mic_mw", *accounts)
    write(
        folder / "reference/meter_readings.csv",
        "account,day,time,kw,again",
        *(f"{r}," if r.count(",") == 3 else r for r in readings),
    )
    write(folder / "reference/unit_trips.csv", "account,day,time,trip,mw", *trips)
    write(folder / "reference/tariff_rates.csv", "rate,value", *rates)
    run(folder, "irish_bills")
    return table(folder, "irish_bills")


def test_appendix_1(tmp_path):
    rows = irish(tmp_path, ["A,DTS-D1,38 kV,2"], ["A,2002-01-15,12:00,1400", "A,2002-01-15,12:15,1200"])
    mwh = 0.35 * 1.018 + 0.30 * 1.018
    assert lookup(rows, "item", "amount") == pytest.approx(
        {
            "network_transfer": mwh * 1.7621,
            "system_services": mwh * 2.3610,
            "capacity_margin": mwh * 2.0996,
            "capacity_dts_d1": 2 * 1.018 * 1054.4214,
        }
    )
    assert "A in 2002-01 (2 quarter-hours)" in records(tmp_path, "irish_bills", WHOLE_STUDY).notes[0]


def test_a_month_under_each_demand_tariff(tmp_path):
    """February's steady loads: 420 day hours and 252 night hours."""
    days = [date(2002, 2, 1) + timedelta(days=d) for d in range(28)]
    readings = [
        f"{account},{day},{q // 4}:{q % 4 * 15:02},{kw}"
        for account, kw in (("T", 10_000), ("D1", 1000), ("D2", 100))
        for day in days
        for q in range(96)
    ]
    rows = irish(tmp_path, ["T,DTS-T,transmission,12", "D1,DTS-D1,MV,1.5", "D2,DTS-D2,LV,"], readings)
    expected = {
        ("T", "capacity_dts_t"): 12 * 1182.2235,
        ("D1", "capacity_dts_d1"): 1.5 * 1.05 * 1054.4214,
        ("D2", "capacity_dts_d2"): 42 * 1.107 * 3.9108,
    }
    energy = {"T": (4200, 2520), "D1": (420 * 1.05, 252 * 1.041), "D2": (42 * 1.107, 25.2 * 1.087)}
    for account, (day, night) in energy.items():
        expected[account, "network_transfer"] = (day + night) * 1.7621
        expected[account, "system_services"] = (day + night) * 2.3610
        expected[account, "capacity_margin"] = day * 2.0996
    assert lookup(rows, "account", "item", "amount") == pytest.approx(expected)
    assert not records(tmp_path, "irish_bills", WHOLE_STUDY).notes


def test_day_hours_and_the_repeated_hour(tmp_path):
    times = {"07:45": 4, "08:00": 40, "22:45": 400, "23:00": 4000}
    readings = [f"A,2002-10-27,{time},{kw}" for time, kw in times.items()]
    readings += ["A,2002-10-27,01:00,8", "A,2002-10-27,01:00,8,yes"]
    mwh = lookup(irish(tmp_path, ["A,DTS-D2,LV,", "Unread,DTS-D1,MV,1"], readings), "item", "quantity")
    assert mwh["capacity_margin"] == pytest.approx(0.11 * 1.107)
    assert mwh["network_transfer"] == pytest.approx(0.11 * 1.107 + 1.005 * 1.087)
    assert "Unread in 2002-10 (0 quarter-hours)" in records(tmp_path, "irish_bills", WHOLE_STUDY).notes[0]


def test_the_bandwidth_and_unauthorised_capacity(tmp_path):
    readings = [f"T,2002-0{month}-01,12:00,{kw}" for month, kw in ((1, 5000), (2, 9000), (3, 12_000))]
    settings = "bandwidth = 0.2\nunauthorised_capacity_rate = 600"
    rows = irish(
        tmp_path, ["T,DTS-T,transmission,10"], readings, rates=["capacity_dts_t,1000"], settings=settings
    )
    assert list(rows.filter(item="capacity_dts_t")["amount"]) == pytest.approx([8000, 9000, 10_000])
    assert lookup(rows.filter(item="unauthorised_capacity"), "month", "amount") == {"2002-03": 2 / 4 * 600}


def test_each_trip_pays_for_what_is_above_100_mw(tmp_path):
    trips = ["G,2002-01-05,01:00,direct,250", "G,2002-01-05,09:00,direct,120", "G,2002-01-06,,direct,60"]
    rows = irish(tmp_path, trips=[*trips, "G,2002-02-01,,Fast wind-down,300", "Small,2002-01-05,,direct,100"])
    assert lookup(rows, "account", "month", "amount") == pytest.approx(
        {("G", "2002-01"): 170 * 1.0881, ("G", "2002-02"): 200 * 0.5441}
    )


def test_the_revenue_split_and_rates_that_recover_it(tmp_path):
    """Section 2's revenues, with invented receipts and forecasts."""
    settings = """wires_revenue = 97.62e6\ninterconnector_receipts = 1.62e6
        non_wires_revenue = 39.44e6\ntrip_receipts = 0.44e6
        energy_mwh = 24e6\nmic_dts_t_mw = 300\nmic_dts_d1_mw = 900\nday_dts_d2_mwh = 11e6"""
    assert irish(tmp_path, settings=settings).is_empty()
    rate = lookup(table(tmp_path, "irish_rates", basis="tpm.toml"), "rate", "value")
    parts = ["generation", "demand_capacity", "demand_energy", "system_services"]
    assert [rate[f"revenue_{part}"] for part in parts] == pytest.approx([24e6, 43.2e6, 28.8e6, 39e6])
    assert [rate["network_transfer"], rate["system_services"]] == pytest.approx([1.2, 1.625])
    t, d1, d2 = (rate[f"capacity_dts_{name}"] for name in ("t", "d1", "d2"))
    assert 12 * (300 * t + 900 * d1) + 11e6 * d2 == pytest.approx(43.2e6)
    assert d1 / t == pytest.approx(1054.4214 / 1182.2235)


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ("non_wires_revenue = 50", {"system_services"}),
        (
            "wires_revenue = 50\nmic_dts_t_mw = 1",
            {"network_transfer", "capacity_dts_t", "capacity_dts_d1", "capacity_dts_d2"},
        ),
    ],
)
def test_a_revenue_that_is_not_given_leaves_its_rates_at_2002s(tmp_path, given, changed):
    irish(tmp_path, settings=f"energy_mwh = 10\n{given}")
    rate = lookup(table(tmp_path, "irish_rates"), "rate", "value")
    assert {name for name, value in irish_tariff.RATES_2002.items() if rate[name] != value} == changed


def test_all_that_is_wrong_with_the_irish_files_is_said_at_once(tmp_path):
    accounts = ["A,DTS-T,LV,5", "B,DTS-D1,MV,0.4", "C,DTS-D1,MV,"]
    readings = [
        "A,2002-01-01,8:15,1",
        "A,2002-01-01,08:15:00,1,no",
        "A,2002-01-01,08:20,1",
        "Z,2002-01-01,08:00,1",
    ]
    with pytest.raises(TpmError) as raised:
        irish(tmp_path, accounts, readings, rates=["system_service,1"], settings="trip_receipts = 5")
    for expected in (
        "row 2: DTS-T is for the transmission voltage",
        "row 3: DTS-D1 needs an MIC of 0.5 MW",
        "row 4: mic_mw is empty",
        "A on 2002-01-01 at 08:15",
        "row 4: time must start a quarter-hour",
        "account 'Z' is not in demand_accounts.csv",
        "rate 'system_service' is not in the tariff",
        "trip_receipts is more than non_wires_revenue",
    ):
        assert expected in str(raised.value)
