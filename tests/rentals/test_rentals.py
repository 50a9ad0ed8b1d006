"""Rentals, against the 2008 booklet's examples, vSPD's own column and SPD's own flows."""

import shutil

import numpy as np
import polars as pl
import pytest

from tests.helpers import (
    DISPATCH_CASE,
    NOON,
    add_settings,
    build,
    edited_archive,
    largest_gap,
    lookup,
    make_study,
    table,
    tpm,
    work_out,
    write,
)
from tpm_pipeline.assets.graph import STEPS, check_references, state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.network import network
from tpm_pipeline.methods.rentals import customer_shares
from tpm_pipeline.methods.shift_factors import load_flows
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

BRANCHES = "interval_start,branch,from_bus,to_bus,flow_mw,loss_mw,fixed_loss_mw,is_hvdc"
NODES = "interval_start,node,bus,generation_mw,load_mw,price"
PATTERNS = {"south": {"OTA2201": 750, "BEN2201": -750}, "north": {"BEN2201": 821.0817, "OTA2201": -821.0817}}


def run(folder):
    """Only the monthly rentals and what they rest on. Returns the notes and the failed checks' details."""
    state, remarks = state_of(Study.open(folder)), []
    check_references(state)
    wanted = {step for step in STEPS if step.group == "rentals" and step.scope == "month"}
    for step in reversed(STEPS):
        wanted |= set(map(state.step, step.after)) if step in wanted else set()
    for month in state.partitions("month"):
        outcomes = work_out(state, month, [step for step in STEPS if step in wanted])
        records = [
            r for outcome in outcomes for step, r in outcome.records.items() if step.group == "rentals"
        ]
        for record in records:
            remarks += [*record.notes, *(c["detail"] for c in record.checks.values() if not c["passed"])]
            remarks += [record.skipped] if record.skipped else []
    return "\n".join(remarks)


def plain(folder, branches, nodes, times=(NOON,), more=""):
    make_study(folder)
    write(folder / "market/branch_flows.csv", BRANCHES + more, *(f"{t},{r}" for t in times for r in branches))
    write(folder / "market/node_flows.csv", NODES, *(f"{t},{r}" for t in times for r in nodes))
    return folder


def write_patterns(folder, patterns):
    rows = (f"{name},{hub},{mw}" for name, hubs in patterns.items() for hub, mw in hubs.items())
    write(folder / "reference/ftr_patterns.csv", "pattern,hub,mw", *rows)


@pytest.mark.parametrize(("more", "shadow"), [("", ""), (",shadow_price", ",10")])
def test_section_2_2_a_constrained_line_earns_500_dollars_in_an_hour(tmp_path, more, shadow):
    nodes, hour = ["GA,A,50,0,20", "GB,B,50,0,30", "L,B,0,100,30"], (NOON, "2024-06-03 12:30")
    run(plain(tmp_path, [f"AB,A,B,50,0,0,false{shadow}"], nodes, hour, more))
    assert table(tmp_path, "branch_rentals")["rental", "constraint_rental", "loss_rental"].rows() == [
        (500, 500, 0)
    ]
    assert table(tmp_path, "rental_reconciliation")["bus_surplus", "unexplained"].rows() == [(500, 0)]


def test_the_appendix_on_marginal_and_average_losses(tmp_path):
    """From $40 at A, each branch delivers q with losses k + r q², at the price that marginal losses set."""
    r, cases = (
        0.0004,
        {"line": (0, 50), "idle": (0.16, 0), "light": (0.16, 5), "even": (0.16, 20), "full": (0.16, 50)},
    )
    branches = [f"{n},A,{n},{q + r * q * q + k / 2},{r * q * q},{k},false" for n, (k, q) in cases.items()]
    nodes = [f"{n},{n},0,{q},{40 * (1 + 2 * r * q)}" for n, (_, q) in cases.items()]
    run(plain(tmp_path, branches, [*nodes, f"G,A,{sum(q + r * q * q + k for k, q in cases.values())},0,40"]))
    rentals = lookup(table(tmp_path, "branch_rentals"), "branch", "rental")
    # 4.1 and 4.3: a line's marginal losses are twice its average ones, so its rental is the value of its losses.
    average = r * 50
    assert rentals["line"] == pytest.approx(40 * 51 * ((1 + 2 * average) / (1 + average) - 1) / 2)
    assert rentals["line"] == pytest.approx(40 * r * 50**2 / 2)
    # 4.4: a transformer's is negative until marginal losses pass average ones, at q = √(k ÷ r) = 20.
    assert rentals["idle"] == pytest.approx(-40 * 0.16 / 2)
    assert rentals["idle"] < rentals["light"] < 0 < rentals["full"] < rentals["line"]
    # With half of the fixed loss at each end, which the reconciliation shows apart, the rental at 20 is 0.
    booklet = sum(40 * (r * q * q - k) / 2 for k, q in cases.values())
    sums = table(tmp_path, "rental_reconciliation").row(0, named=True)
    assert sums["branch_rentals"] + sums["fixed_loss_difference"] == pytest.approx(booklet)
    assert rentals["even"] == pytest.approx(-0.16 / 2 * 40 * 2 * r * 20 / 2)
    assert sums["bus_surplus"] == pytest.approx(booklet) and sums["unexplained"] == pytest.approx(0, abs=1e-9)


def test_final_prices_are_reconciled_where_there_are_some(tmp_path):
    plain(tmp_path, ["AB,A,B,50,0,0,false"], ["AAA2201 AAA0,A,50,0,20", "BBB0331,B,0,50,30"])
    header = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
    rows = ["2024-06-03,25,AAA2201,21", "2024-06-03,25,BBB0331,35"]
    write(tmp_path / "market/20240603_FinalEnergyPrices.csv", header, *rows)
    run(tmp_path)
    surpluses = table(tmp_path, "rental_reconciliation")[
        "bus_surplus", "final_price_surplus", "final_price_share"
    ]
    assert surpluses.rows() == [(250, 350, 1)]


def test_a_bus_without_a_price_gives_no_figure(tmp_path):
    assert "a bus of AB has no price" in run(
        plain(tmp_path, ["AB,A,B,5,0,0,false"], ["G,A,5,0,20", "L,B,0,5,"])
    )
    assert table(tmp_path, "branch_rentals").is_empty() and table(tmp_path, "ftr_rentals").is_empty()


GUIDES = {
    "CUS_T1.T1": -199.97,
    "CUS_T2.T2": -466.60,
    "NET_CUS.1": 1066.52,
    "ALL_HVDC_ARCS": 399_813.36,
    "OTHER_ARCS": 1_599_786.70,
}
ALLOCATORS = "customer,pricing_year,hami_kw,interconnection_charge"


def worked_example(folder):
    """Section 3.2. Each arc takes 200 MW from A for half an hour, at prices that give it its printed guide."""
    branches = [f"{name},A,{name},200,0,0,{name == 'ALL_HVDC_ARCS'}" for name in GUIDES]
    nodes = [f"L{i},{name},0,200,{50 + guide / 100}" for i, (name, guide) in enumerate(GUIDES.items())]
    plain(folder, branches, [*nodes, "G,A,1000,0,50"])
    write(folder / "reference/rentals_received.csv", "month,amount", "2024-06,1500200")
    assets = ["CUS_T1.T1,One,", "CUS_T2.T2,Two,", "NET_CUS.1,One,25%", "NET_CUS.1,Two,75%"]
    write(folder / "reference/connection_assets.csv", "branch,customer,share", *assets)
    allocators = ["One,,0,12500", "Two,,200997,0", "Rest,,2799003,299987500"]
    write(folder / "reference/rental_allocators.csv", ALLOCATORS, *allocators)
    return folder


def test_section_3_2_the_worked_allocation_through_to_explain(tmp_path):
    build(worked_example(tmp_path))
    rows = table(tmp_path, "rental_allocations")
    assert rows["scaler"].round(4).unique().to_list() == [0.7501]
    assert lookup(rows.filter(pl.col("customer") != "Rest"), "customer", "portion", "amount") == {
        ("One", "connection"): 50,
        ("One", "interconnection"): 50,  # 12,500 ÷ 300,000,000 of 1,200,000
        ("Two", "connection"): 250,
        ("Two", "hvdc"): 20_093,  # 200,997 ÷ 3,000,000 of 299,900
    }
    assert round(rows["amount"].sum(), 2) == 1_500_200
    assert tpm("explain", tmp_path, "One", "rentals").endswith("Rentals allocated: 100.00\n")
    remarks = tpm("explain", tmp_path, "Two", "rentals")
    assert "0.750100" in remarks and "200,997 of 3,000,000" in remarks and "-350.00" in remarks
    assert remarks.endswith("Rentals allocated: 20,343.00\n")
    remarks = tpm("explain", tmp_path, "NET_CUS.1", "rentals")
    assert "6,066.52" in remarks and "5,000.00" in remarks and remarks.endswith("Branch rental: 1,066.52\n")
    remarks = tpm("explain", tmp_path, "FTR", "rentals")
    assert "ac_loss, worked out for 0 of 1 months" in remarks and remarks.endswith(
        "FTR rentals: 399,813.36\n"
    )


def test_doubtful_allocation_inputs_are_pointed_out_or_refused(tmp_path):
    write(worked_example(tmp_path) / "reference/rentals_received.csv", "month,amount", "2024-06,15002000")
    write(tmp_path / "reference/connection_assets.csv", "branch,customer", "CUS_T1.T,One")
    remarks = run(tmp_path)
    assert "are 7.5 times the branch rentals" in remarks and "Did you mean 'CUS_T1.T1'?" in remarks
    write(tmp_path / "reference/rental_allocators.csv", ALLOCATORS, "One,,,1", "Two,2025,1,")
    with pytest.raises(TpmError, match="gives no hami_kw"):
        run(tmp_path)


def test_a_years_allocators_replace_earlier_ones_from_april_and_undated_ones_remain():
    rows = pl.DataFrame(
        [("a", 2023, 1), ("b", 2023, 2), ("a", 2024, 3), ("a", None, 4), ("c", None, 5)],
        ["customer", "pricing_year", "hami_kw"],
        orient="row",
    )
    months = ("2023-03", "2024-03", "2024-04")
    assert [lookup(customer_shares.allocators_in_force(rows, m), "customer", "hami_kw") for m in months] == [
        {"a": 4, "c": 5},
        {"a": 1, "b": 2, "c": 5},
        {"a": 3, "c": 5},
    ]


@pytest.mark.parametrize("seed", range(12))
def test_allocations_sum_to_the_cent(seed):
    rng = np.random.default_rng(seed)
    names, customers = [f"b{i}" for i in range(40)], [f"c{i}" for i in range(30)]
    guides = pl.DataFrame(
        {"branch": names, "rental": rng.normal(1e4, 2e4, 40), "is_hvdc": np.arange(40) > 36}
    )
    connection = pl.DataFrame({"branch": names[:10] * 3, "customer": customers, "share": 0.3333})
    allocators = pl.DataFrame(
        {"customer": customers, "hami_kw": rng.random(30), "interconnection_charge": rng.random(30)}
    )
    parts = pl.DataFrame({"branch": names[10:30], "region": "r", "part": 1.0})
    allocations = pl.DataFrame({"investment_region": "r", "customer": customers, "allocation": 1 / 30})
    cents = int(rng.integers(-1e8, 1e10))
    for by_branch in (None, customer_shares.regional_shares(parts, allocations)):
        scaled = customer_shares.scaled_guides(guides, cents / 100, connection)
        amounts = (
            customer_shares.allocate(scaled, connection, allocators, by_branch)["amount"].to_numpy() * 100
        )
        assert np.abs(amounts - amounts.round()).max() < 1e-4 and amounts.round().sum() == cents


def test_the_second_method_shares_each_branch_by_its_regions_allocations(tmp_path):
    branches = ["ab,A,B,100,0,0,false", "bc,B,C,60,0,0,false", "cd,C,D,60,0,0,false"]
    nodes = ["G,A,100,0,10", "L,B,0,40,12", "P,C,0,0,13", "M,D,0,60,23"]
    plain(tmp_path, branches, nodes, (NOON, "2024-07-03 12:00"))
    files = {
        "customers": ["node,customer", "G,Gen", "L,Near", "M,Far"],
        "regions": ["node,region", "G,X", "L,X", "P,Y", "M,Y"],
        "rentals_received": ["month,amount", "2024-06,430", "2024-07,645", "2024-08,1"],
        "rental_allocators": [ALLOCATORS, "Near,,,1", "Farr,,,2"],
    }
    for name, lines in files.items():
        write(tmp_path / f"reference/{name}.csv", *lines)
    add_settings(tmp_path, '[periods.later]\nfrom = "2024-07"\nto = "2024-07"\nmin_coverage = 0')
    build(tmp_path)
    remarks = "\n".join(
        state_of(Study.open(tmp_path)).records(WHOLE_STUDY)["regional_rental_allocations"].notes
    )
    shares = lookup(table(tmp_path, "customer_allocations"), "investment_region", "customer", "allocation")
    pools = {"X": 1.5 * 100, "Y": 1.5 * (30 + 300)}  # bc lies in the region that it flows into
    expected = {c: sum(v * shares.get((r, c), 0) for r, v in pools.items()) for c in ("Gen", "Near", "Far")}
    rows = table(tmp_path, "regional_rental_allocations")
    assert lookup(rows, "customer", "amount") == pytest.approx(expected, abs=0.01)
    assert rows["month", "measurement_period"].unique().rows() == [("2024-07", "p")]
    assert "No simple method allocations apply in 2024-06" in remarks and "2024-08" in remarks
    assert "Did you mean 'Far'?" in remarks
    remarks = tpm("explain", tmp_path, "Far", "rentals", "--period", "later")
    assert (
        f"{pools['Y'] * shares['Y', 'Far']:.2f}" in remarks and f"would get: {expected['Far']:.2f}" in remarks
    )


@pytest.fixture
def linked(tmp_path):
    """Two islands and a link, and a third that nothing joins."""
    branches = ["ab,A,B,100,0,0,false,0.1,100", "link,B,C,99,2,2,true,,", "yz,Y,Z,0,0,0,false,0.1,50"]
    nodes = [
        "AAA2201,A,100,0,40",
        "BBB2201,B,0,0,50",
        "CCC2201,C,0,96,60",
        "YYY2201,Y,0,0,1",
        "ZZZ2201,Z,0,0,1",
    ]
    return plain(tmp_path, branches, nodes, more=",reactance_pu,capacity_mw")


def test_the_hvdc_part_needs_no_patterns_and_has_its_switch(linked):
    run(linked)
    assert lookup(table(linked, "ftr_rentals"), "component", "rental") == {"hvdc": (60 * 97 - 50 * 99) / 2}
    add_settings(linked, "[ftr]\nhvdc_fixed_losses = true")
    run(linked)
    assert lookup(table(linked, "ftr_rental_detail"), "name", "rental") == {"link": (60 * 95 - 50 * 99) / 2}


def test_bad_patterns_and_blank_inputs_are_reported(linked):
    write_patterns(linked, {"lopsided": {"AAA2201": 100, "CCC2201": -90}})
    with pytest.raises(TpmError, match="rows 2, 3: pattern lopsided sums to 10"):
        run(linked)
    ends = {"good": "CCC2201", "misspelt": "CCC220", "cut_off": "ZZZ2201"}
    write_patterns(linked, {name: {"AAA2201": 100, hub: -100} for name, hub in ends.items()})
    remarks = run(linked)
    assert "row 5: hub 'CCC220' is not in the month's cases. Did you mean 'CCC2201'?" in remarks
    assert "disconnected hub: cut_off in 1 interval, misspelt in 1 interval." in remarks
    assert "a blank shadow_price counts as 0 on ab." in remarks


@pytest.mark.parametrize(
    ("name", "month"), [("PRSS_202303022130", "2023-03"), ("PRSS_202502261130", "2025-02")]
)
def test_branch_rentals_match_vspds_own_column(data, tmp_path, name, month):
    for path in (data / "vspd" / name).iterdir():
        shutil.copyfile(path, make_study(tmp_path, month, month) / "market" / path.name)
    write_patterns(tmp_path, PATTERNS)
    remarks = run(tmp_path)
    theirs = pl.read_csv(data / f"vspd/{name}/{name}_BranchResults_TP.csv", infer_schema_length=None)
    theirs = theirs.group_by(branch="Branch").agg(rental=pl.sum("BranchRentals ($)"))
    ours = table(tmp_path, "branch_rentals")
    assert largest_gap(ours, theirs, ["branch"], "rental") <= 0.05
    assert (ours["rental"] < -1).sum() > 100 and "unexplained" not in remarks
    assert "The AC parts of the FTR rentals are left out" in remarks
    assert table(tmp_path, "ftr_rentals")["component"].to_list() == ["hvdc"]


def test_the_load_flow_reproduces_spds_ac_flows(february):
    net = network(
        table(february, "intervals", status="traced"),
        *(table(february, name) for name in ("branch_flows", "node_flows", "buses")),
    )
    a, fixed, link = net.arrays, net.branches["fixed_loss_mw"].to_numpy(), net.branches["is_hvdc"].to_numpy()
    gaps = []
    for at in load_flows(net, link_by_flow=True):
        mw, rows = np.zeros(len(at.place)), at.branches
        np.add.at(mw, at.place[a.node_bus[at.nodes]], (a.injection - a.offtake)[at.nodes])
        for end, receives in ((a.from_bus, a.flow < 0), (a.to_bus, a.flow >= 0)):
            np.add.at(mw, at.place[end[rows]], -(fixed / 2 + a.loss * receives)[rows])
        gaps.append(np.abs(at.load_flow.flows(mw) - a.flow[rows])[~link[rows]].max())
    assert len(gaps) == 8 and max(gaps) < 0.002


def _bind_every_constraint(name, text):
    if not name.endswith(".SPDSOLVED"):
        return text
    lines = [line.split(",") for line in text.split("\r\n")]
    header = next(cells for cells in lines if cells[0] == "I" and cells[2] == "CONSTRAINT")
    for cells in lines:
        if cells[0] == "D" and cells[2] == "CONSTRAINT":
            cells[header.index("UPPERMARGINALPRICE")] = "7"
    return "\r\n".join(map(",".join, lines))


def _dense_pattern_flows(branches, nodes):
    """By a pseudo-inverse of each island's AC grid, with the link's MW split over its terminals by hand."""
    ac, links = (
        branches.filter(~pl.col("is_hvdc")),
        branches.filter(pl.col("branch").str.starts_with("BEN_HAY")),
    )
    place = {bus: i for i, bus in enumerate({*ac["from_bus"], *ac["to_bus"]})}
    incidence, mw = np.zeros((ac.height, len(place))), np.zeros((len(place), len(PATTERNS)))
    for i, (start, end) in enumerate(ac["from_bus", "to_bus"].iter_rows()):
        incidence[i, place[start]] += 1
        incidence[i, place[end]] -= 1
    for column, hubs in enumerate(PATTERNS.values()):
        for hub, bus, share in nodes.filter(pl.col("node").is_in(list(hubs)))[
            "node", "bus", "bus_share"
        ].rows():
            mw[place[bus], column] += hubs[hub] * share
        for south, north in links["from_bus", "to_bus"].iter_rows():
            mw[[place[south], place[north]], column] += np.array([-1, 1]) * hubs["BEN2201"] / links.height
    weighted = ac["susceptance_pu"].to_numpy()[:, None] * incidence
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted, rcond=1e-12, hermitian=True) @ mw
    return dict(zip(ac["branch"], flows, strict=True))


def test_ftr_rentals_on_a_real_case_against_a_dense_calculation(data, tmp_path):
    archive = edited_archive(data / "spd-cases" / DISPATCH_CASE, _bind_every_constraint)
    (make_study(tmp_path, "2025-02", "2025-02") / "market" / DISPATCH_CASE).write_bytes(archive)
    write_patterns(tmp_path, PATTERNS)
    run(tmp_path)
    branches, blocks = table(tmp_path, "branch_flows"), table(tmp_path, "loss_blocks").sort("block")
    flows = _dense_pattern_flows(branches, table(tmp_path, "node_flows"))
    prices, expected = lookup(table(tmp_path, "buses"), "bus", "price"), {}
    curve = blocks.filter(loss_blocks=6)["end_fraction", "loss_ratio"].rows()
    for b in branches.filter(is_hvdc=False, loss_blocks=6).iter_rows(named=True):
        mw, capacity, sign = abs(b["flow_mw"]), b["capacity_mw"], 1 if b["flow_mw"] >= 0 else -1
        ends = np.array([0] + [end * capacity for end, _ in curve])
        factors = np.array([ratio * 0.01 * b["resistance_pu"] * capacity for _, ratio in curve])
        in_block, assigned = (np.diff(ends.clip(0, max(x, 0))) for x in (mw, max(sign * flows[b["branch"]])))
        assert in_block @ factors == pytest.approx(b["loss_mw"], abs=0.002), (
            "the curve gives SPD's own losses"
        )
        marginal = factors[min((ends[1:] <= mw + 0.0005).sum(), 5)]
        price = prices[b["to_bus"] if sign > 0 else b["from_bus"]]
        expected[b["branch"]] = price * np.minimum(in_block, assigned) @ (marginal - factors) / 2
    ours = lookup(table(tmp_path, "ftr_rental_detail", component="ac_loss"), "name", "rental")
    assert {name: ours.get(name, 0) for name in expected} == pytest.approx(expected, abs=0.01)
    assert table(tmp_path, "ftr_rentals", component="ac_loss")["rental"].item() == pytest.approx(
        sum(expected.values()), abs=0.05
    )

    def by_constraints(weigh):
        weights, earned = table(tmp_path, "constraint_weights"), 0
        for name, limit in table(tmp_path, "constraints", sense=1)["constraint_name", "limit_mw"].rows():
            terms = weights.filter(constraint_name=name)["branch", "weight"].rows()
            loading = sum((weigh(w) * flows[branch] for branch, w in terms if branch in flows), np.zeros(2))
            earned += 7 * max(min(loading.max(), limit), 0) / 2
        return pytest.approx(earned, abs=0.05)

    signed = table(tmp_path, "ftr_rentals", component="ac_constraint")["rental"].item()
    add_settings(tmp_path, "[ftr]\nunsigned_weights = true")
    run(tmp_path)
    unsigned = table(tmp_path, "ftr_rentals", component="ac_constraint")["rental"].item()
    assert signed == by_constraints(float) and unsigned == by_constraints(abs)
    assert abs(signed - unsigned) > 10
