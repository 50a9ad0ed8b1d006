"""Small studies of market benefits that can be worked by hand: netting, growth, shortages and LCE."""

import polars as pl
import pytest
from pytest import approx

from tests.helpers import BRANCH_HEADER, NODE_HEADER, add_settings, build, lookup, make_study, table, write
from tests.investments.helpers import (
    EXAMPLE,
    FUTURE,
    PAIR,
    TWO_YEARS,
    assert_each_is_refused,
    link,
    plain,
    rows,
    write_pair,
    write_register,
)

RESULTS = "case,scenario,year,block,node,hours,price,load_mw,generation_mw,shortage"
NODES = "node,region,type,location,customer,connection_location"
IRAS = "location,customer,measure,ira"


def one_block(hours, *nodes):
    """Each node is its name, its load and generation, and its counterfactual price and shortage. Then it is $70."""
    lines = [RESULTS]
    for node, load, generation, price, shortage in nodes:
        lines.append(f"counterfactual,s,2026,b,{node},{hours},{price},{load},{generation},{shortage}")
        lines.append(f"factual,s,2026,b,{node},{hours},70,{load},{generation},")
    return plain(life_years="1", clause="52") | {"model_results": rows(*lines)}


def steel(load, plant):
    """Steel takes 100 MW and makes 80, City takes 100, and the price falls by $50."""
    results = one_block(1000, ("L", 100, 0, 120, ""), ("P", 0, 80, 120, ""), ("CTY0331", 100, 0, 120, ""))
    return results | {
        "model_nodes": rows(
            NODES, f"L,N,industrial,{load}", f"P,N,geothermal,{plant}", "CTY0331,N,non_industrial,,,"
        ),
        "supplied_iras": rows(
            IRAS,
            "GLN0331,Steel,offtake,1",
            f"{plant.split(',')[0]},Steel,injection,1",
            "CTY0331,City,offtake,1",
        ),
    }


def two_plants():
    """One owner's hydro gains and its wind loses, at two points of one substation."""
    return one_block(1000, ("ABC2201", 0, 100, 20, ""), ("ABC0331", 0, 10, 120, "")) | {
        "model_nodes": rows(NODES, "ABC2201,N,controlled_hydro,,,", "ABC0331,N,wind,,,"),
        "supplied_iras": rows(IRAS, "ABC2201,Gen,injection,1", "ABC0331,Gen,injection,1"),
    }


def growth(binds, mw_by_scenario):
    """A node that was half Mill's at 100 MW has this load in 2026 and 2027."""
    results = [
        f"{case},{scenario},{year},{block},GXP,{hours},100,{mw},,"
        for case in ("factual", "counterfactual")
        for scenario, loads in mw_by_scenario.items()
        for year, mw in zip((2026, 2027), loads, strict=True)
        for block, hours in (("tight", 1000), ("rest", 7760))
    ]
    return plain() | {
        "model_results": rows(RESULTS, *results),
        "model_nodes": rows(NODES, "GXP,North,non_industrial,,,"),
        "binding_constraints": rows("scenario,year,block,constraint_name", f"{binds},tight,AC"),
        "constraint_sides": rows("constraint_name,region,side", "AC,North,downstream"),
        "supplied_iras": rows(IRAS, "GXP,Mill,offtake,438000", "GXP,Lines,offtake,438000"),
    }


def shortage():
    """Mill and City are short for 10 hours. Mill has plant, and three other plants are not beside any load."""
    loads = [(node, 100, 0, 600, "capacity") for node in ("MIL", "CTY")]
    prices = {"COG": 600, "NEAR": 570, "BEHIND": 90, "SOUTH": 600}
    return one_block(10, *loads, *((node, 0, 80, price, "") for node, price in prices.items())) | {
        "model_nodes": rows(
            NODES,
            *("MIL,N,industrial,MIL,Mill,", "COG,N,geothermal,MIL,Mill,", "CTY,N,non_industrial,CTY,City,"),
            *("NEAR,N,wind,,,", "BEHIND,N,solar,,,", "SOUTH,S,wind,,,"),
        ),
        "supplied_iras": rows(
            IRAS,
            *("MIL,Mill,offtake,200000", "CTY,City,offtake,500000"),
            *(f"{node},Gen,injection,1" for node in ("NEAR", "BEHIND", "SOUTH")),
        ),
    }


def battery():
    """It charges at 10 MW and $50 without the investment, and at 20 MW and $30 with it."""
    results = ["counterfactual,s,2026,b,BAT,100,50,10,0,", "factual,s,2026,b,BAT,100,30,20,0,"]
    city = one_block(100, ("CTY", 100, 0, 120, ""))
    return city | {
        "model_results": pl.concat([city["model_results"], rows(RESULTS, *results)]),
        "model_nodes": rows(NODES, "BAT,N,battery,,,", "CTY,N,non_industrial,,,"),
        "supplied_iras": rows(IRAS, "BAT,Store,injection,1", "CTY,City,offtake,1"),
    }


def with_columns(investment, file, **columns):
    return investment | {file: investment[file].with_columns(**columns)}


def with_shares(investment, *shares):
    """For the example's hydro, smelter, city and gas."""
    return with_columns(investment, "model_nodes", lce_share=pl.Series(shares, dtype=pl.String))


def with_lce(investment, counterfactual, factual):
    amount = pl.when(case="factual").then(pl.lit(factual, pl.String)).otherwise(pl.lit(counterfactual))
    return with_columns(investment, "model_results", lce=pl.when(node="CTY").then(amount))


def commissioned_in_2023(day):
    investment = link(clause="52", decided="2021-10-01", commissioned=day)
    for file in ("model_results", "binding_constraints"):
        investment = with_columns(investment, file, year=pl.col("year").cast(int) - 2)
    return investment


def while_binding(results, nodes, iras, **files):
    """Under clause 51: one block of 1,000 hours in which N is downstream and S upstream."""
    scenarios = sorted({line.split(",")[0] for line in results})
    lines = [
        f"{case},{scenario},2026,b,{node},1000,{price},{load},{generation},"
        for case, price in (("counterfactual", 50), ("factual", 49))
        for scenario, node, load, generation in (line.split(",") for line in results)
    ]
    return (
        plain(life_years="1")
        | files
        | {
            "model_results": rows(RESULTS, *lines),
            "model_nodes": rows(NODES, "WND,S,wind,,,", *nodes),
            "binding_constraints": rows(
                "scenario,year,block,constraint_name", *(f"{s},2026,b,AC" for s in scenarios)
            ),
            "constraint_sides": rows("constraint_name,region,side", "AC,N,downstream", "AC,S,upstream"),
            "supplied_iras": rows(IRAS, "WND,Wind,injection,100000", *iras),
        }
    )


def charging_under_51():
    """The battery draws 50 MW more with the investment."""
    case = while_binding(["s,WND,0,100", "s,BAT,0,0"], ["BAT,N,battery,,,"], ["BAT,Store,injection,1"])
    load = pl.when(node="BAT", case="factual").then(pl.lit("50")).otherwise("load_mw")
    return with_columns(case, "model_results", load_mw=load)


LINK_52 = link(clause="52")
CASES = {
    "one substation": steel("GLN0331,,", "GLN0332,,"),
    "two substations": steel("GLN0331,,", "HLY0331,,"),
    "kept apart": steel("GLN0331,,", "GLN0332,,Kilns"),
    "joined": steel("GLN0331,,", "HLY0331,,GLN"),
    "two plants": two_plants(),
    "late growth": growth("s,2027", {"s": (100, 200)}),
    "before growth": growth("s,2026", {"s": (100, 200)}),
    "growth in one scenario": growth("high,2027", {"low": (100, 100), "high": (100, 400)}),
    "shortage": shortage(),
    "battery": battery(),
    "charging under 51": charging_under_51(),
    "own node": while_binding(
        ["s,WND,0,200", "s,GXP mill,100,0", "s,GXP town,100,0"],
        ["GXP mill,N,industrial,GXP,Mill,", "GXP town,N,non_industrial,GXP,,"],
        ["GXP,Mill,offtake,100000", "GXP,Lines,offtake,100000"],
    ),
    "idle plant": while_binding(
        ["s,WND,0,100", "s,IDL,0,0", "s,NOBODY,0,0"],
        ["IDL,S,wind,,,", "NOBODY,N,solar,,,"],
        ["IDL,Idle,injection,100000"],
    ),
    "closure at a shared node": while_binding(
        ["stays,WND,0,100", "stays,GXP,400,0", "goes,WND,0,100", "goes,GXP,100,0"],
        ["GXP,N,non_industrial,,,"],
        ["GXP,Mill,offtake,300000", "GXP,Lines,offtake,100000"],
        scenario_weights=rows("scenario,weight,closes", "stays,1,", "goes,1,Mill"),
    ),
    "a year missing": link()
    | {
        "model_results": EXAMPLE["model_results"].filter(
            (pl.col("node") != "SML") | (pl.col("year") == "2026")
        )
    },
    "future plant with load": with_columns(
        FUTURE, "model_results", load_mw=pl.when(node="HYD").then(pl.lit("10")).otherwise("load_mw")
    )
    | {"supplied_iras": pl.concat([FUTURE["supplied_iras"], rows(IRAS, "HYD,Hydro,offtake,1")])},
    "lce amounts": with_lce(LINK_52, "5000000", "1000000"),
    "lce shares": with_shares(LINK_52, "0.1", None, "0.5", None),
    "lce of a pair": with_shares(
        PAIR | {"supplied_iras": EXAMPLE["supplied_iras"]}, "0.1", None, "0.5", None
    ),
    "lce under 51": with_lce(link(), "5000000", "1000000"),
    "lce and a cap": with_columns(
        with_lce(LINK_52, "5000000", "1000000"), "model_results", price=pl.col("price").replace("120", "900")
    ),
    "intervening": commissioned_in_2023("2023-06-30"),
    "no lce": commissioned_in_2023("2023-07-01"),
}


def study_without_volumes(folder):
    write(make_study(folder) / "tpm.toml", "[standard_methods]", "min_coverage = 0")
    return folder


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = study_without_volumes(tmp_path_factory.mktemp("market"))
    write(
        folder / "reference/customers.csv",
        "node,customer,share,customer_class",
        "GXP,Mill,0.5,industrial",
        "GXP,Lines,0.5,",
    )
    write_pair(folder, "pair", 200)
    write_register(folder, CASES)
    build(folder)
    return {name: table(folder, f"investment_{name}") for name in ("charges", "groups", "methods")}


def charges(cases, name):
    return lookup(cases["charges"].filter(investment=name), "customer", "charge")


def benefits(cases, name, years=1 / 1.07):
    """Each group's benefit in a year."""
    groups = cases["groups"].filter(investment=name).with_columns(pl.col("npb") / years)
    return lookup(groups, "group_name", "npb")


def reason(cases, name):
    return cases["methods"].filter(investment=name)["reason"].item()


def test_load_and_plant_at_two_measured_points_of_a_substation_are_offset(tmp_path):
    add_settings(make_study(tmp_path), "[standard_methods]\nmin_coverage = 0")
    when = "2024-06-15 12:00"
    flows = ["GLN0331,2,0,100", "GLN0332 GLN0,2,80,0", "CTY0331,2,0,100", "GEN2201,1,120,0"]
    write(tmp_path / "market/branch_flows.csv", BRANCH_HEADER, f"{when},x,1,2,120")
    write(tmp_path / "market/node_flows.csv", NODE_HEADER, *(f"{when},{flow}" for flow in flows))
    write(
        tmp_path / "reference/customers.csv",
        "node,customer",
        "GEN2201,Gen",
        "GLN0331,Steel",
        "GLN0332 GLN0,Steel",
        "CTY0331,City",
    )
    regions = [f"{node},B_HV,NI" for node in ("GLN0331", "GLN0332 GLN0", "CTY0331")]
    write(tmp_path / "reference/regions.csv", "node,region,island", "GEN2201,A_HV,NI", *regions)
    results = one_block(
        1000, ("GLN0331", 100, 0, 120, ""), ("GLN0332 GLN0", 0, 80, 120, ""), ("CTY0331", 100, 0, 120, "")
    )
    nodes = rows(
        "node,region,type", "GLN0331,N,industrial", "GLN0332 GLN0,N,geothermal", "CTY0331,N,non_industrial"
    )
    write_register(tmp_path, {"X": results | {"model_nodes": nodes}})
    build(tmp_path)
    assert lookup(table(tmp_path, "investment_charges"), "customer", "charge") == {
        "Steel": 166_666.67,
        "City": 833_333.33,
    }


@pytest.mark.parametrize(
    ("name", "charge"),
    [
        ("one substation", 166_666.67),
        ("joined", 166_666.67),
        ("two substations", 500_000),
        ("kept apart", 500_000),
    ],
)
def test_model_nodes_can_say_what_a_connection_location_holds(cases, name, charge):
    assert charges(cases, name)["Steel"] == charge


def test_plants_at_different_points_keep_their_groups(cases):
    assert benefits(cases, "two plants") == approx({"N controlled_hydro": 5e6, "N wind": -5e5})


@pytest.mark.parametrize(
    ("name", "charge"),
    [("late growth", 250_000), ("before growth", 500_000), ("growth in one scenario", 125_000)],
)
def test_a_mill_has_no_part_in_a_shared_nodes_growth(cases, name, charge):
    assert charges(cases, name) == {"Mill": charge, "Lines": 1_000_000 - charge}


def test_a_shortage_reprices_the_plant_whose_price_it_sets(cases):
    assert charges(cases, "shortage") == {"Mill": 166_666.67, "City": 833_333.33}
    assert benefits(cases, "shortage") == approx(
        {
            "N industrial": (10_000 - 70) * 200,
            "N non_industrial": (10_000 - 70) * 1000,
            "N wind": (70 - 10_000) * 800,
            "N solar": (70 - 90) * 800,
            "S wind": (70 - 600) * 800,
        }
    )


def test_a_batterys_load_is_a_cost_of_production(cases):
    assert benefits(cases, "battery")["N battery"] == approx(50 * 1000 - 30 * 2000)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("charging under 51", {"Wind": 666_666.67, "Store": 333_333.33}),
        ("own node", {"Wind": 500_000, "Mill": 250_000, "Lines": 250_000}),
        ("idle plant", {"Wind": 500_000, "Idle": 500_000}),
        ("closure at a shared node", {"Wind": 200_000, "Mill": 600_000, "Lines": 200_000}),
    ],
)
def test_who_shares_in_a_benefit_under_clause_51(cases, name, expected):
    assert charges(cases, name) == expected


def test_a_node_that_lacks_a_year_is_named(cases):
    assert "SML has no rows in some scenarios or years" in reason(cases, "a year missing")


def test_future_plant_with_a_load_is_one_group(cases):
    yearly = benefits(cases, "future plant with load", TWO_YEARS)
    assert yearly["South controlled_hydro (future)"] == approx((400_000 - 10_000) / 4)


@pytest.mark.parametrize(
    ("name", "hydro", "city", "remark"),
    [
        ("lce amounts", 22e6, 15e6 - 4e6, "; with the change in loss"),
        # The link carried 200 MW across a gap of $100 for 1,000 hours, so $20m goes.
        ("lce shares", 22e6 - 2e6, 15e6 - 10e6, "; with the change in loss"),
        ("lce of a pair", 20e6 * 4.38, 5e6 * 4.38, "; with the change in loss"),
        ("lce under 51", 400_000, 300_000, "not part of its MWh"),
        ("lce and a cap", 22e6, (600 - 70) * 300_000, "because prices were adjusted"),
        ("intervening", 22e6, 15e6, "(as the register asks)"),
        ("no lce", 22e6, 15e6, "neither lce nor lce_share is given"),
    ],
)
def test_paragraph_325(cases, name, hydro, city, remark):
    yearly = benefits(cases, name, TWO_YEARS)
    assert (yearly["South controlled_hydro"], yearly["North non_industrial"]) == approx((hydro, city))
    assert remark in reason(cases, name)


def test_bad_rows_are_named(tmp_path):
    is_city = pl.col("node") == "CTY"
    idle_city = with_columns(LINK_52, "model_results", load_mw=pl.when(~is_city).then("load_mw"))
    bad = {
        "model_results.csv, row 4: CTY has lce only in the counterfactual": with_lce(LINK_52, "5", None),
        "model_nodes.csv, row 8: lce_share passes 1": with_shares(LINK_52, "0.6", None, "0.5", None),
        "model_nodes.csv, row 10 has lce_share": with_shares(
            with_lce(LINK_52, "5", "1"), "1", None, None, None
        ),
        "row 15: GLN0331 is in the connection location Kilns, but row 14": steel(
            "GLN0331,,", "GLN0331,,Kilns"
        ),
        "Spell them alike": with_columns(link(), "binding_constraints", constraint_name=pl.lit("HVDC North")),
        "needs results for the whole market": with_shares(idle_city, "1", None, None, None),
        "CTY is allocated loss and constraint excess": with_lce(idle_city, "5", "1"),
        "CTY has lce but is not in model_nodes.csv": with_lce(idle_city, "5", "1")
        | {"model_nodes": EXAMPLE["model_nodes"].filter(~is_city)},
    }
    assert_each_is_refused(study_without_volumes(tmp_path), bad)
