"""The investment register, from reference files to charges."""

import re
import shutil
from datetime import date, datetime, timedelta
from fractions import Fraction

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    CHECKOUT,
    NODE_HEADER,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    table,
    tpm,
    write,
)
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.assets.investments.allocators import years_before
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investment_inputs import ModelResults
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.sources.tables import all_rows, open_table
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

PAGE = (CHECKOUT / "docs/investments.md").read_text(encoding="utf-8")
EXAMPLE = {
    name: pl.read_csv(text.encode(), infer_schema=False).drop("investment")
    for name, text in re.findall(r"`(\w+)\.csv`\n\n```csv\n(.*?)```", PAGE, re.DOTALL)
}
TWO_YEARS, HOURS = 1 / 1.07 + 1 / 1.07**2, 8784


def rows(*lines):
    return pl.read_csv("\n".join(lines).encode(), infer_schema=False)


def plain(value=50e6, **register):
    """An investment with a cost and nothing else. Each is a dictionary of its rows in each file."""
    own = EXAMPLE["investment_register"].with_columns(
        pl.lit(cell, pl.String).alias(name) for name, cell in {"value": str(value), **register}.items()
    )
    return {"investment_register": own, "covered_costs": EXAMPLE["covered_costs"]}


def link(**register):
    return EXAMPLE | plain(**register)


def changed(investment, file, column, old, new):
    assert old in investment[file][column]
    return investment | {file: investment[file].with_columns(pl.col(column).replace(old, new))}


def write_register(folder, investments):
    for file in {file for own in investments.values() for file in own}:
        parts = [
            own[file] if "investment" in own[file] else own[file].with_columns(investment=pl.lit(name))
            for name, own in investments.items()
            if file in own
        ]
        pl.concat(parts, how="diagonal").write_csv(folder / f"reference/{file}.csv")


OUTAGE = {
    "outages": rows(
        "outage,customer_group,locations,probability,limit_before_mw,limit_after_mw,value_per_mwh",
        "storm,demand,CTY;TWN,0.01,100,300,20000",
    ),
    "duration_curves": rows("outage,mw,hours", "storm,200,1000"),
}
SIDES = rows("constraint_name,region,side", "sn,South,upstream", "sn,North,downstream")
PAIR = plain(vspd_runs="pair", clause="52") | {
    "model_nodes": EXAMPLE["model_nodes"],
    "constraint_sides": SIDES,
}
NEW = "customer,from_date,ira,comparators,joins"
GIVEN = plain() | {
    "given_allocations": rows(
        "customer,location,allocation,annual_mwh",
        "City,CTY,0.6,1000",
        "Town,TWN,0.1,500",
        "Hydro,HYD,0.3,3000",
    )
}
# A quarter of the hydro node is yet to be built.
FUTURE = link() | {
    "model_nodes": EXAMPLE["model_nodes"].with_columns(
        new_share=pl.Series(["0.25", None, None, None]), future=pl.Series(["true", None, None, None])
    ),
    "supplied_iras": pl.concat(
        [
            EXAMPLE["supplied_iras"],
            rows("location,customer,measure,ira", "South controlled_hydro (future),(future),injection,1000"),
        ]
    ),
}
GOOD = {
    "Link 52": link(clause="52"),
    "Link and storm": link() | OUTAGE,
    "Future": FUTURE | {"new_customers": rows(NEW, "Dam,2026-04-01,600,,South controlled_hydro (future)")},
    "Pair 52": PAIR,
    "Pair 51": PAIR | plain(vspd_runs="pair"),
    "Storm": plain() | OUTAGE,
    "Peak storm": plain(peak="true") | OUTAGE,
    "Services": plain()
    | {
        "supplied_benefits": rows(
            "benefit,locations,amount,new_share",
            *("voltage_support,CTY;TWN,1000,0.1", "instantaneous_reserve,HYD,100,", "other_demand,SML,-50,"),
        ),
        "supplied_iras": rows(
            "location,customer,measure,ira", "CTY,City,peak_kvar,1", "TWN,Town,peak_kvar,2"
        ),
    },
    "Cascade": plain(cascade_failure="true", regions="North"),
    "Flood": plain(return_period_years="50", unserved_gwh="3", regions="N_LV")
    | {"supplied_iras": rows("location,customer,measure,ira", f"TWN,Dairy,offtake,{25 * HOURS}")},
    "Early": plain(1e6, commissioned="2024-12-31"),
    "Late": plain(1e6, commissioned="2025-01-01"),
    "Historical": GIVEN
    | {
        "covered_costs": rows("pricing_year,covered_cost", "2025,1000", "2026,365000", "2027,1000"),
        "new_customers": rows(NEW, "Data,2027-01-01,625,City;Town@TWN,"),
    },
}


def write_pair(folder, name, flow):
    """The example's wet block, and then a half-hour in which the investment changes nothing."""
    results = EXAMPLE["model_results"].filter(year="2026").fill_null("0")
    for case in ("factual", "counterfactual"):
        write(
            folder / f"reference/{name}_{case}_NodeResults_TP.csv",
            "DateTime,Node,Generation (MW),Load (MW),Price ($/MWh)",
            *(
                f"03-JUN-2024 {time},{r['node']},{r['generation_mw']},{r['load_mw']},{r['price']}"
                for time, like in (("12:00", case), ("12:30", "factual"))
                for r in results.filter(case=like).iter_rows(named=True)
            ),
        )
    write(
        folder / f"reference/{name}_counterfactual_BranchResults_TP.csv",
        "DateTime,Branch,FromBus,ToBus,Flow (MW) (From->To),DynamicLoss (MW),FixedLoss (MW),BranchPrice ($/MWh)",
        f"03-JUN-2024 12:00,sn,1,2,{flow},0,0,100",
        "03-JUN-2024 12:30,sn,1,2,300,0,0,0",
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """City takes 150 MW on average and Town 50 MW, but in the 100 highest half-hours they take 140 and 70."""
    folder = make_study(tmp_path_factory.mktemp("register"))
    add_settings(folder, '[periods.q]\nfrom = "2024-07"\nto = "2024-07"\nmin_coverage = 0')
    add_settings(folder, "applies_from = 2025-01-01\n[standard_methods]\nmin_coverage = 0")
    start = datetime(2024, 6, 3)
    loads = [(start + i * timedelta(minutes=30), *((140, 70) if i % 3 else (170, 10))) for i in range(150)]
    loads.append((datetime(2024, 7, 3), 150, 50))
    branches, nodes = [BRANCH_HEADER], [NODE_HEADER]
    for when, city, town in loads:
        gas = 20 if when.month == 6 else 120
        north = city + town + 10 - gas
        branches += [f"{when},sn,S,N,{north}", f"{when},t1,N,L,{town}"]
        nodes += [f"{when},HYD,S,{north + 100},0", f"{when},SML,S,0,100", f"{when},GAS,N,{gas},0"]
        nodes += [f"{when},CTY,N,0,{city}", f"{when},BAT,N,0,10", f"{when},TWN,L,0,{town}"]
    write(folder / "market/branch_flows.csv", *branches)
    write(folder / "market/node_flows.csv", *nodes)
    write(
        folder / "reference/customers.csv",
        *("node,customer,customer_class", "HYD,Hydro,", "SML,Smelter,industrial", "GAS,Gas,"),
        *("CTY,City,", "BAT,Store,Battery", "TWN,Town,"),
    )
    write(
        folder / "reference/regions.csv",
        *("node,region,island", "HYD,S_HV,South", "SML,S_HV,South", "TWN,N_LV,North"),
        *(f"{node},N_HV,North" for node in ("GAS", "CTY", "BAT")),
    )
    write(
        folder / "reference/investments.csv",
        "investment,branch,covered_cost",
        *(f"{name},{part}" for name in ("Early", "Late") for part in ("sn,300", "t1,100")),
    )
    write_pair(folder, "pair", 200)
    write_register(folder, GOOD)
    build(folder)
    return folder


@pytest.fixture(scope="module")
def results(study):
    names = ["investment_allocations", "investment_groups", "investment_charges", "benefit_factors"]
    return {name.removeprefix("investment_"): table(study, name) for name in names}


def starting(results, name):
    own = results["allocations"].filter(investment=name)
    return lookup(own.filter(from_date=own["from_date"].min()), "customer", "allocation")


def npb(results, name):
    return lookup(results["groups"].filter(investment=name), "group_name", "npb")


def test_the_example_in_the_docs(tmp_path):
    add_settings(make_study(tmp_path), "[standard_methods]\nmin_coverage = 0")
    edit(tmp_path / "tpm.toml", '[periods.p]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0\n', "")
    write_register(tmp_path, {"Link": EXAMPLE})
    build(tmp_path)
    printed = re.findall(r"^\| (\w+) \| (\d+/\d+) \| ([\d,.]+) \|$", PAGE, re.MULTILINE)
    charges = table(tmp_path, "investment_charges")
    assert lookup(charges, "customer", "charge") == {
        "Hydro": 571_428.57,
        "City": 321_428.57,
        "Town": 107_142.86,
    }
    for customer, share, charge in printed:
        allocation, paid = charges.filter(customer=customer).select("allocation", "charge").row(0)
        assert (allocation, f"{paid:,.2f}") == (approx(float(Fraction(share))), charge)
    found = lookup(table(tmp_path, "investment_groups"), "group_name", "npb")
    assert (len(printed), len(found)) == (3, 4)
    for name, value in found.items():
        assert re.search(rf"\| {name} \|.* {value:,.0f} \|\n", PAGE)


def test_clause_52(results):
    yearly = {"South controlled_hydro": 22e6, "North non_industrial": 15e6, "South industrial": -5e6}
    yearly["North thermal_peaker"] = -2e6
    assert npb(results, "Link 52") == approx({name: value * TWO_YEARS for name, value in yearly.items()})
    assert starting(results, "Link 52") == approx({"Hydro": 22 / 37, "City": 11.25 / 37, "Town": 3.75 / 37})


def test_beside_reliability_clause_51_is_in_dollars(results):
    assert starting(results, "Link and storm") == approx(
        {"Hydro": 37 * 4 / 7 / 57}
        | {
            "City": (37 * 3 / 7 * 0.75 + 20 * 1.2e6 / (1.6e6 + 50 * HOURS)) / 57,
            "Town": (37 * 3 / 7 * 0.25 + 20 * (0.4e6 + 50 * HOURS) / (1.6e6 + 50 * HOURS)) / 57,
        }
    )


def test_a_pair_of_vspd_runs_stands_for_every_year(results):
    assert npb(results, "Pair 51")["South controlled_hydro"] == approx(400 * 4380 * TWO_YEARS)
    assert npb(results, "Pair 52")["South controlled_hydro"] == approx(22_000 * 4380 * TWO_YEARS)
    assert starting(results, "Pair 51") == approx({"Hydro": 4 / 7, "City": 3 / 7})
    assert starting(results, "Pair 52") == approx({"Hydro": 22 / 37, "City": 15 / 37})


def test_allocators_are_for_the_five_capacity_years_before_the_decision():
    for decided, first, last in (("2024-08-31", "2018-09", "2023-08"), ("2024-09-01", "2019-09", "2024-08")):
        months = years_before(date.fromisoformat(decided))
        assert (months[0], months[-1], len(months)) == (first, last, 60)


def test_reliability_by_annual_and_by_coincident_peak_offtake(results):
    assert npb(results, "Storm") == approx({"storm": 20e6 * TWO_YEARS})
    assert starting(results, "Storm") == approx({"City": 0.75, "Town": 0.25})
    assert starting(results, "Peak storm") == approx({"City": 2 / 3, "Town": 1 / 3})
    iras = lookup(results["groups"].filter(group_name="storm"), "investment", "ira")
    assert (iras["Storm"], iras["Peak storm"]) == approx((200 * HOURS, 210 / 2))


def test_supplied_benefits_and_peak_kvar(results):
    assert starting(results, "Services") == approx({"City": 0.3, "Town": 0.6, "Hydro": 0.1})


def test_resiliency_leaves_out_batteries_and_takes_estimates(results):
    assert starting(results, "Cascade") == approx({"City": 0.75, "Town": 0.25})
    assert starting(results, "Flood") == approx({"Town": 2 / 3, "Dairy": 1 / 3})


def test_a_low_value_investment_keeps_the_allocations_of_its_period(study, results):
    lies = table(study, "investment_regions", investment="Early", measurement_period="p")
    assert lookup(lies, "region", "covered_cost") == approx({"N_HV": 300, "N_LV": 100})
    for name, period in (("Early", "p"), ("Late", "q")):
        own = table(study, "benefit_based_charges", investment=name, measurement_period=period)
        assert starting(results, name) == approx(lookup(own, "customer", "allocation"))
    assert starting(results, "Late")["Gas"] > 2 * starting(results, "Early")["Gas"]


def test_a_new_customer_by_its_comparators(results):
    factors = lookup(results["benefit_factors"].filter(investment="Historical"), "customer", "factor_per_kwh")
    assert factors == approx({"City": 6e-7, "Town": 2e-7, "Hydro": 1e-7})
    # It starts with 625,000 kWh × 4e-7 = 0.25, which is 0.2 of 1.25, for the last 90 days of a year.
    charges = lookup(results["charges"].filter(investment="Historical"), "pricing_year", "customer", "charge")
    assert (2025, "Data") not in charges
    assert [charges[year, "Data"] for year in (2026, 2027)] == [18_000, 200]
    assert [charges[year, "City"] for year in (2025, 2026, 2027)] == [600, 275 * 600 + 90 * 480, 480]


def test_a_future_group_pays_once_a_customer_joins_it(results):
    assert starting(results, "Future") == approx({"Hydro": 0.5, "City": 0.375, "Town": 0.125})
    # 600 of the group's notional 1,000 bring 60,000 MWh a year, beside the others' 600,000.
    paid = lookup(results["charges"].filter(investment="Future"), "customer", "allocation")
    assert (paid["Dam"], paid["Hydro"]) == approx((1 / 11, 5 / 11))


def test_every_investments_charges_sum_to_its_cost(results):
    paid = results["charges"].filter(pricing_year=2026).group_by("investment")
    cents = lookup(paid.agg((pl.col("charge") * 100).round().sum()), "investment", "charge")
    assert cents == dict.fromkeys(GOOD, 100_000_000) | {"Historical": 36_500_000}


def test_explain_ends_on_the_stored_charge(study):
    text = tpm("explain", study, "City", "Historical")
    assert "Data with 25.000000%" in text and "60.000000% ÷ 125.000000% = 48.000000%" in text
    assert text.endswith("Charge from April 2027: 48.000000% × 1,000.00 = 480.00\n")
    assert tpm("explain", study, "Smelter", "Link 52").endswith("= 0.00\n")


@pytest.fixture
def folder(study, tmp_path):
    """A copy of the study, without its register."""
    copy = shutil.copytree(study, tmp_path / "study")
    for path in (copy / "reference").iterdir():
        if path.stem not in ("customers", "regions", "investments"):
            path.unlink()
    return copy


def test_an_investment_can_be_added_to_a_frozen_period(folder, results):
    edit(folder / "tpm.toml", "[periods.p]", "[periods.p]\nfrozen = true")
    build(folder)
    edit(folder / "reference/investments.csv", "Early", "Later")
    write_register(folder, {"Later": GOOD["Early"]})
    build(folder)
    assert not table(folder, "investment_regions", investment="Later", measurement_period="p").height
    found = lookup(table(folder, "investment_allocations"), "customer", "allocation")
    assert found == approx(starting(results, "Early"))


def test_groups_amalgamate_unless_the_link_parts_them(folder):
    """The smelter is downstream too, and gains 0.125 MWh for each of its allocator, beside the north's 0.15."""
    alike = changed(link(), "supplied_iras", "ira", "1200000", "1600000")
    alike = changed(alike, "constraint_sides", "side", "upstream", "downstream")
    alike["modelled_regions"] = rows("region,island,adjacent", "North,NI,South", "South,SI,")
    joined = alike
    for file in ("constraint_sides", "binding_constraints"):
        joined = changed(joined, file, "constraint_name", "HVDC north", "ac")
    write_register(folder, {"apart": alike, "joined": joined})
    build(folder)
    found = table(folder, "investment_allocations", customer="Smelter")
    assert lookup(found, "investment", "allocation") == approx({"apart": 1 / 4, "joined": 0.8 / 2.8})


def test_recent_customers_and_unused_rows_are_noted(folder):
    write(folder / "market/old_branch_flows.csv", BRANCH_HEADER, "2021-06-03 12:00,sn,S,N,150")
    write(
        folder / "market/old_node_flows.csv",
        NODE_HEADER,
        "2021-06-03 12:00,HYD,S,150,0",
        "2021-06-03 12:00,CTY,N,0,150",
    )
    write_register(folder, {"Cascade": GOOD["Cascade"] | OUTAGE})
    build(folder)
    notes = " ".join(state_of(Study.open(folder)).records(WHOLE_STUDY)["investment_charges"].notes)
    assert "too low: Store, Town." in notes and "outages.csv are not used" in notes


def test_real_vspd_results_are_read_as_a_pair(data):
    run = data / "vspd/RTD_202502261155"

    def rows_of(name, layout):
        path = run / f"{run.name}_{name.split('_', 2)[2]}.csv"
        return all_rows(open_table(path, name, [layout]))

    found = vspd_pair.read("x", rows_of, {"OTA_WIR2.1", "DCNResShareMax"})
    own = found[ModelResults].filter(node="ABY0111", case="factual")
    assert own.select("hours", "price", "load_mw").rows() == [(8760, 78.7881, 1.6183)]


def test_a_row_for_all_investments_gives_way_to_an_investments_own(folder):
    write_register(folder, {"A": GIVEN, "B": GIVEN})
    write(
        folder / "reference/new_customers.csv",
        *(f"investment,{NEW}", ",Data,2026-04-01,1000,Hydro,", "B,Data,2026-04-01,1000,City,"),
    )
    build(folder)
    found = table(folder, "investment_allocations", customer="Data")
    assert lookup(found, "investment", "allocation") == approx({"A": 0.1 / 1.1, "B": 0.6 / 1.6})


def without(investment, file):
    return {name: own for name, own in investment.items() if name != file}


BAD = {
    "no rows for it": without(GIVEN, "covered_costs"),
    "needs rows in model_results.csv": plain(),
    "the date on which it was decided": plain(decided=None),
    "its allocators need volumes for 2014-09 to 2019-08": plain(decided="2020-01-01") | OUTAGE,
    "no simple method period applies": plain(1e6, commissioned="2024-06-30"),
    "needs to know where it lies": plain(1e6),
    "Did you mean 'North'": plain(cascade_failure="true", regions="Nrth"),
    "its region is an island": plain(cascade_failure="true", regions="N_HV"),
    "no existing customer has a positive benefit": changed(
        plain() | OUTAGE, "outages", "limit_after_mw", "300", "50"
    ),
    "Did you mean 'storm'": changed(plain() | OUTAGE, "duration_curves", "outage", "storm", "strom"),
    "no customer has offtake at TWM": changed(plain() | OUTAGE, "outages", "locations", "CTY;TWN", "CTY;TWM"),
    "names TWM, which is in none": changed(GOOD["Flood"], "supplied_iras", "location", "TWN", "TWM"),
    "shared by peak_offtake": GOOD["Peak storm"] | {"supplied_iras": GOOD["Flood"]["supplied_iras"]},
    "nothing for counterfactual base 2028": link(life_years="3"),
    "'CTY' is in its results but not": changed(link(), "model_nodes", "node", "CTY", "CITY"),
    "GAS burns fuel but has no cost": changed(link(), "model_nodes", "cost_per_mwh", "100", None),
    "binds in base 2026 dry": changed(link(), "binding_constraints", "block", "wet", "dry"),
    "'north' is in binding_constraints.csv": changed(
        link(), "binding_constraints", "constraint_name", "HVDC north", "north"
    ),
    "no constraint in constraint_sides.csv binds": without(link(), "binding_constraints"),
    "'Hydra' of model_nodes.csv has no injection": link()
    | {"model_nodes": EXAMPLE["model_nodes"].with_columns(customer=pl.Series(["Hydra", None, None, None]))},
    "needs a notional allocator": FUTURE | {"supplied_iras": EXAMPLE["supplied_iras"]},
    "lost_factual_NodeResults_TP.csv is not there": PAIR | plain(vspd_runs="lost"),
    "Give 'sn (reverse)'": PAIR | plain(vspd_runs="south"),
    "'ns' is in constraint_sides.csv": changed(PAIR, "constraint_sides", "constraint_name", "sn", "ns"),
    "has vspd_runs, and rows in": link(vspd_runs="pair"),
    "sum to 0.9": changed(GIVEN, "given_allocations", "allocation", "0.6", "0.5"),
    "Did you mean 'City'": GIVEN | {"new_customers": rows(NEW, "Data,2027-01-01,1,Citty,")},
    "connects before it is commissioned": GIVEN | {"new_customers": rows(NEW, "Data,2025-01-01,1,City,")},
}


def test_each_error_names_its_investment(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    write_pair(folder, "south", -200)
    write_register(folder, {f"Bad {i}": own for i, own in enumerate(BAD.values())})
    (folder / "reference/supplied_benefits.csv").unlink()
    with pytest.raises(TpmError) as raised:
        build(folder)
    lines = str(raised.value).splitlines()
    for i, (line, message) in enumerate(zip(lines, BAD, strict=True)):
        assert (
            line.startswith(f"reference/investment_register.csv, row {i + 2}: Bad {i}: ") and message in line
        )
