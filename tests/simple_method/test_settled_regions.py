"""A period whose months disagree on an unmapped node's region, against a study that is given the row."""

import pytest
from polars.testing import assert_frame_equal

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    add_settings,
    build,
    edit,
    make_study,
    slow,
    table,
    tpm,
    write,
)
from tests.raw.test_datasets import METER_HEADER, meter

FEEDERS = {"2024-05-03 12:00": "a", "2024-06-03 12:00": "b", "2024-06-04 12:00": "b"}
RESULTS = [
    *("interface_flows", "regional_npb", "simple_method_factors", "benefit_based_charges", "node_classes"),
    *("investment_regions", "investment_charges", "benefit_factors", "regional_rental_allocations"),
]


def switched(folder, feeders=FEEDERS, rows=(), source="cases"):
    """The unmapped X is fed from bus a, in region A, or from bus b, in region B, at each time."""
    study, branches, nodes = make_study(folder, "2024-05"), [], []
    for time, bus in feeders.items():
        branches += [f"{time},ab,a,b,{30 if bus == 'b' else 20}", f"{time},{bus}x,{bus},x,10"]
        nodes += [f"{time},G,a,35,0,10", f"{time},K,a,0,5,10", f"{time},L,b,0,20,20", f"{time},X,x,0,10,30"]
    write(study / "market/branch_flows.csv", BRANCH_HEADER, *branches)
    write(study / "market/node_flows.csv", f"{NODE_HEADER},price", *nodes)
    references = {
        "regions": ["node,region", "G,A", "K,A", "L,B", *rows],
        "customers": ["node,customer", "G,Gen", "K,Kiln", "L,Lines", "X,Mill"],
        "investments": ["investment,region,branch,covered_cost", "Line,B,,1000", "Spur,,ax,500"],
        "investment_register": ["investment,value,commissioned", "Spur,5000,2025-06-01"],
        "covered_costs": ["investment,pricing_year,covered_cost", "Spur,2026,500"],
        "rentals_received": ["month,amount", "2024-05,200"],
        "rental_allocators": ["customer,interconnection_charge", "Lines,1"],
    }
    for name, lines in references.items():
        write(study / f"reference/{name}.csv", *lines)
    add_settings(study, f'applies_from = 2024-05-01\n[volumes]\nsource = "{source}"')
    if source == "metered":
        readings = [
            meter("K", "X", 2000),
            meter("L", "X", 9000),
            meter("X", "X", 7000),
            meter("G", "I", 18000),
        ]
        in_may = [row.replace("2024-06", "2024-05") for row in readings]
        write(study / "market/metered.csv", METER_HEADER, *in_may, *readings)
    return study


def assert_same_results(study, given, names=RESULTS):
    for name in names:
        assert table(given, name).height, name
        assert_frame_equal(table(study, name), table(given, name), check_exact=True)


@pytest.mark.parametrize("source", ["cases", *slow("metered")])
def test_months_that_disagree_give_the_results_of_the_row(tmp_path, source):
    build(study := switched(tmp_path / "settled", source=source))
    build(given := switched(tmp_path / "given", rows=["X,B"], source=source))
    assert table(study, "settled_nodes").rows() == [("p", "X", "B", "A in 2024-05; B in 2024-06")]
    assert set(table(study, "settled_node_regions", inferred=True)["node"]) == {"X"}
    assert not table(given, "settled_node_regions").height
    assert_same_results(study, given)
    ours, theirs = (tpm("explain", each, "Mill", "rentals") for each in (study, given))
    assert "Scaled rentals" in ours and ours == theirs


@pytest.mark.slow
def test_the_run_says_that_the_months_disagreed(tmp_path):
    said = " ".join(tpm("run", switched(tmp_path)).split())
    assert "months disagreed" in said and "X in B (it was in A in 2024-05; B in 2024-06)" in said


@pytest.mark.parametrize(
    ("may", "june", "region"), [("b", "a", "A"), ("aab", "bb", "B"), ("aaab", "b", "A"), ("bbb", "a", "B")]
)
def test_the_hours_of_the_whole_period_decide_and_then_the_name(tmp_path, may, june, region):
    months = {"05": may, "06": june}
    feeders = {f"2024-{m}-1{day} 12:00": bus for m, buses in months.items() for day, bus in enumerate(buses)}
    build(study := switched(tmp_path, feeders))
    assert table(study, "settled_nodes")["region"].to_list() == [region]


@pytest.mark.slow
def test_overlapping_periods_settle_differently(tmp_path):
    feeders = FEEDERS | {f"2024-04-0{day} 12:00": "a" for day in (1, 2)}
    studies = {}
    for name, rows in {"settled": [], "A": ["X,A"], "B": ["X,B"]}.items():
        studies[name] = switched(tmp_path / name, feeders, rows)
        add_settings(studies[name], '[periods.q]\nfrom = "2024-04"\nto = "2024-06"\nmin_coverage = 0')
        build(studies[name])
    for period, region in {"p": "B", "q": "A"}.items():
        ours, theirs = (
            table(studies[name], "benefit_based_charges", measurement_period=period)
            for name in ("settled", region)
        )
        assert ours.height and ours.equals(theirs)


def test_a_settled_node_draws_its_neighbour_even_in_a_month_that_agreed(tmp_path):
    """Y is in A in both months, until X is mapped: then in June its nearest mapped node is in B."""
    studies = switched(tmp_path / "settled"), switched(tmp_path / "given", rows=["X,B"])
    for study in studies:
        with (study / "market/branch_flows.csv").open("a") as branches:
            for time in list(FEEDERS)[1:]:
                branches.write(f"{time},xy,x,y,0\n{time},yz,y,z,0\n{time},az,a,z,0\n")
            branches.write("2024-05-03 12:00,ay,a,y,0\n")
        with (study / "market/node_flows.csv").open("a") as nodes:
            nodes.writelines(f"{time},Y,y,0,0,10\n" for time in FEEDERS)
            nodes.writelines(f"{time},Z,z,0,0,10\n" for time in list(FEEDERS)[1:])
        build(study)
    assert table(studies[0], "settled_nodes")["node"].to_list() == ["X", "Y"]
    assert_same_results(*studies)


@pytest.mark.slow
def test_edits_reach_a_settled_period(tmp_path):
    build(study := switched(tmp_path / "settled"))
    given = switched(tmp_path / "given", rows=["X,B"])
    for each in (study, given):
        edit(each / "reference/customers.csv", "X,Mill", "X,Dairy")
        build(each)
    assert_same_results(study, given)
    assert not build(study)
    for each in (study, given):
        write(each / "reference/regions.csv", "node,region", "G,A", "K,A", "L,B", "X,A")
        build(each)
    assert not table(study, "settled_nodes").height
    assert_same_results(study, given)
