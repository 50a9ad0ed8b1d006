"""Offsetting within a group, customers that close, and each investment's discount rate, in small studies."""

import random
import re
from datetime import date

import polars as pl
import pytest
from pytest import approx

from tests.helpers import CHECKOUT, build, lookup, make_study, radial, table, write
from tests.investments.helpers import (
    EXAMPLE,
    assert_each_is_refused,
    changed,
    link,
    npb,
    of,
    plain,
    rows,
    starting,
    write_register,
)
from tpm_pipeline.assets.investments.inputs import INPUT_FILES
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.methods.investments.closures import shared_group, with_own_groups
from tpm_pipeline.methods.investments.groups import GROUP_COLUMNS, Groups, individual_npb
from tpm_pipeline.methods.investments.market.self_supply import SelfSupply
from tpm_pipeline.methods.investments.price_quantity import price_quantity
from tpm_pipeline.methods.investments.register import Investment

IRAS = rows("location,customer,measure,ira", "A,City,offtake,300", "B,Mill,offtake,100", "C,Town,offtake,100")
OUTAGES = "outage,customer_group,locations,probability,limit_before_mw,limit_after_mw,value_per_mwh"
AMOUNTS = "benefit,locations,scenario,year,amount"
WEIGHTS = "scenario,weight,closes"


def undiscounted(life_years="1"):
    return plain(life_years=life_years, discount_rate="0") | {"supplied_iras": IRAS}


def outages(*lines):
    """Lines of name, locations, limit before and limit after. Each MW by which a limit rises is worth $1."""
    cells = [line.split(",") for line in lines]
    outage_rows = [f"{name},demand,{at},0.1,{before},{after},1" for name, at, before, after in cells]
    return undiscounted() | {
        "outages": rows(OUTAGES, *outage_rows),
        "duration_curves": rows("outage,mw,hours", *(f"{name},100,10" for name, *_ in cells)),
    }


def amounts(*lines, life_years="1", weights=()):
    investment = undiscounted(life_years) | {
        "supplied_benefits": rows(AMOUNTS, *(f"other_demand,{line}" for line in lines))
    }
    if weights:
        investment["scenario_weights"] = rows(WEIGHTS, *weights)
    return investment


def manuals_example():
    page = (CHECKOUT / "docs/reliability.md").read_text(encoding="utf-8")
    listings = re.findall(r"`(\w+)\.csv`\n\n```csv\n(.*?)```", page, re.DOTALL)
    return plain(life_years="1", discount_rate="0") | {
        name: rows(text).drop("investment") for name, text in listings
    }


def link_in_two_scenarios():
    """In `exit`, the investment lowers the northern price by 100 in place of 50."""
    base = EXAMPLE["model_results"]
    is_lower = (pl.col("case") == "factual") & (pl.col("node") == "CTY")
    exit_results = base.with_columns(
        scenario=pl.lit("exit"), price=pl.when(is_lower).then(pl.lit("20")).otherwise("price")
    )
    return link(clause="52", discount_rate="0") | {
        "model_results": pl.concat([base, exit_results]),
        "scenario_weights": rows(WEIGHTS, "base,1,", "exit,1,Town"),
    }


GOOD = {
    "Offset": outages("storm,A;B,0,100", "works, B ; A;A,60,0", "flood,C,0,40"),
    "Outweighed": outages("storm,A;B,0,50", "works,B;A,60,0", "flood,C,0,40"),
    "Supplied": amounts("A;B,,,100", "B; A,,,-60", "C,,,40"),
    "Year by year": amounts("A;B,,2026,100", "B; A,,2027,-60", "C,,,20", life_years="2"),
    "Manual": manuals_example(),
    "Always closes": amounts("A;B,,,400", "C,,,100", weights=["x,1,Mill", "y,0,"]),
    "Gains if it stays": amounts("A;B,x,,400", "A;B,y,,-800", "C,,,100", weights=["x,1,", "y,1,Mill"]),
    "Only member": amounts("A;B,,,400", "C,x,,400", "C,y,,0", weights=["x,1,", "y,1,Town"]),
    "Market": link_in_two_scenarios(),
    "Percent": amounts("A;B;C,,,110") | plain(life_years="1", discount_rate="10%"),
    "Default": amounts("A;B;C,,,107") | plain(life_years="1"),
    "Link at 10%": link(clause="52", discount_rate="0.1"),
}


def small_study(folder):
    radial(make_study(folder), [("2024-06-03 12:00", 10)])
    settings = folder / "tpm.toml"
    write(settings, settings.read_text(encoding="utf-8"), "[standard_methods]", "min_coverage = 0")
    return folder


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    folder = small_study(tmp_path_factory.mktemp("listed"))
    write_register(folder, GOOD)
    build(folder)
    return {name: table(folder, f"investment_{name}") for name in ("allocations", "groups", "methods")}


@pytest.mark.parametrize("name", ["Offset", "Supplied", "Year by year"])
def test_a_groups_benefits_and_disbenefits_offset(figures, name):
    assert starting(figures, name) == approx({"City": 0.375, "Mill": 0.125, "Town": 0.5})


def test_a_group_is_removed_after_offsetting(figures):
    assert npb(figures, "Outweighed") == approx({"storm + works": -10, "flood": 40})
    assert starting(figures, "Outweighed") == approx({"Town": 1})


def test_the_manuals_example_of_a_closure(figures):
    assert npb(figures, "Manual") == approx(
        {"other_demand at A;B": 525, "other_demand at A;B (if Mill stays)": 200}
    )
    assert starting(figures, "Manual") == approx({"City": 525 / 725, "Mill": 200 / 725})
    assert "no weight on exit for Mill" in lookup(figures["methods"], "investment", "reason")["Manual"]


def test_a_customer_that_closes_in_every_scenario_pays_nothing(figures):
    assert starting(figures, "Always closes") == approx({"City": 0.75, "Town": 0.25})


def test_a_group_is_removed_only_for_those_to_whom_it_is_negative(figures):
    assert starting(figures, "Gains if it stays") == approx({"Mill": 0.5, "Town": 0.5})


def test_a_groups_only_member_may_close(figures):
    assert starting(figures, "Only member") == approx({"City": 0.375, "Mill": 0.125, "Town": 0.5})


def test_a_closure_applies_to_market_benefits(figures):
    hydro, city, town = 22, 0.75 * (15 + 30) / 2, 0.25 * 15
    everyone = hydro + city + town
    assert starting(figures, "Market") == approx(
        {"Hydro": hydro / everyone, "City": city / everyone, "Town": town / everyone}
    )


def test_a_closure_leaves_the_others_in_an_amalgamated_group_as_they_were():
    def groups(first_npb, second_npb):
        same = {"benefit": "market", "final_group": "a", "future": False, "measure": "offtake"}
        potential = pl.DataFrame(
            {"group_name": ["a", "b"], "npb": [first_npb, second_npb], "ira": [1.0, 3.0]}
        )
        members = potential.select(
            benefit=pl.lit("market"),
            group_name="group_name",
            customer=pl.Series(["Mill", "City"]),
            location="group_name",
            ira="ira",
        )
        potential = potential.with_columns(**{name: pl.lit(cell) for name, cell in same.items()})
        return Groups(potential.select(GROUP_COLUMNS), members)

    divided = with_own_groups(groups(11.0, 29.0), {"Mill": groups(30.0, 50.0)})
    individual = individual_npb(divided.groups, divided.members)
    assert lookup(individual, "customer", "individual_npb") == approx({"City": 30, "Mill": 20})
    assert {shared_group(name) for name in individual["group_name"]} == {"a"}


def test_each_investment_has_its_own_discount_rate(figures):
    assert npb(figures, "Percent") == approx({"other_demand at A;B;C": 100})
    assert npb(figures, "Default") == approx({"other_demand at A;B;C": 100})
    assert npb(figures, "Link at 10%")["South controlled_hydro"] == approx(22e6 * (1 / 1.1 + 1 / 1.1**2))


def test_a_rate_of_7_is_refused(tmp_path):
    write_register(small_study(tmp_path), {"Link": link(discount_rate="7")})
    with pytest.raises(TpmError, match=r"investment_register\.csv, row 2: discount_rate cannot be 7.*% sign"):
        build(tmp_path)


BAD = {
    "discount_rate reads as 100%": link(discount_rate="1"),
    "scenario_weights.csv, row 2: 'Mil' closes": amounts("A;B;C,,,1", weights=["x,1,Mil", "y,1,"]),
    "supplied_benefits.csv, rows 3, 4: they are for one group": amounts(
        "A;B,,,1", "B;A,,2026,2", life_years="2"
    ),
    "supplied_benefits.csv, row 5: scenario 'z' is not in": amounts("A,z,,1", weights=["x,1,"]),
    "outages.csv, row 2: locations is empty": outages("storm,;,0,100"),
    "outages.csv, row 3: no customer has offtake at D": outages("storm,A;D,0,100"),
    "duration_curves.csv, row 4: outage 'strom'": changed(
        outages("storm,A,0,100"), "duration_curves", "outage", "storm", "strom"
    ),
    "no existing customer has a positive benefit": amounts("A;B;C,,,0.1", "B;A;C,,,0.2", "C;B;A,,,-0.3"),
}


def test_each_error_names_its_row(tmp_path):
    assert_each_is_refused(small_study(tmp_path), BAD)


@pytest.mark.parametrize("seed", range(8))
def test_individual_benefits_match_the_books_formula_for_each_customer(seed):
    """Paragraphs 264 to 270 and 359, in plain arithmetic. Each customer has its own location, named after it."""
    rng = random.Random(seed)
    iras = {name: rng.uniform(1, 9) for name in "ABCD"}
    weights = {scenario: rng.uniform(1, 3) for scenario in "xyz"}
    closes = {"x": [], "y": rng.sample("ABC", rng.randint(0, 2)), "z": rng.sample("ABC", 1)}
    rate = rng.uniform(0, 0.1)
    outage_rows, curve_rows = [("sure", "D", 0.1, 0.0)], [("sure", None, 100.0)]
    yearly = {("D", scenario): 0.1 * 100 for scenario in weights}
    for number, group in enumerate(["AB", "ABC", "C"] * 2):
        before, after = rng.random(), rng.random()
        outage_rows.append((f"o{number}", "; ".join(rng.sample(group, len(group))), before, after))
        for scenario in weights:
            mw = rng.uniform(0, 100)
            curve_rows.append((f"o{number}", scenario, mw))
            yearly[group, scenario] = yearly.get((group, scenario), 0) + (before - after) * mw

    expected = dict.fromkeys(iras, 0)
    for group in ("AB", "ABC", "C", "D"):
        for customer in group:
            kept = {s: weight for s, weight in weights.items() if customer not in closes[s]}
            mean = sum(yearly[group, s] * weight for s, weight in kept.items()) / sum(kept.values())
            expected[customer] += max(mean, 0) / (1 + rate) * iras[customer] / sum(iras[c] for c in group)

    same = {"customer_group": "demand", "limit_before_mw": 0, "limit_after_mw": 0, "value_per_mwh": 1}
    inputs = {contract: empty(contract) for contract in INPUT_FILES} | {
        files.Outages: of(
            files.Outages, "outage locations probability probability_after", *outage_rows, **same
        ),
        files.DurationCurves: of(files.DurationCurves, "outage scenario mw", *curve_rows, hours=1),
        files.ScenarioWeights: of(
            files.ScenarioWeights,
            "scenario weight closes",
            *((s, weights[s], ";".join(closes[s])) for s in weights),
        ),
    }
    groups, members, *_ = price_quantity(
        Investment("x", 2, 50e6, date(2025, 6, 1), life_years=1),
        {contract: its_rows.with_row_index("row") for contract, its_rows in inputs.items()},
        lambda _, at: pl.DataFrame({"location": at, "customer": at, "ira": [iras[name] for name in at]}),
        set(),
        SelfSupply(600, 10_000, 0, rate),
    )
    individual = individual_npb(groups, members)
    assert {c: individual.filter(customer=c)["individual_npb"].sum() for c in iras} == approx(expected)
