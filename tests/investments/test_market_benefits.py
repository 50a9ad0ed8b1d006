"""Market benefits under clauses 51 and 52, from reference files to allocations."""

import re
from fractions import Fraction

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    table,
)
from tests.investments.helpers import (
    EXAMPLE,
    FUTURE,
    HOURS,
    PAGE,
    PAIR,
    TWO_YEARS,
    assert_each_is_refused,
    changed,
    link,
    npb,
    plain,
    rows,
    starting,
    without,
    write_pair,
    write_register,
)
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investment_inputs import ModelResults
from tpm_pipeline.sources import vspd_pair
from tpm_pipeline.sources.tables import all_rows, open_table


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
    group_npb = lookup(table(tmp_path, "investment_groups"), "group_name", "npb")
    assert (len(printed), len(group_npb)) == (3, 4)
    for name, value in group_npb.items():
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


def test_real_vspd_results_are_read_as_a_pair(data):
    run = data / "vspd/RTD_202502261155"

    def rows_of(name, layout):
        path = run / f"{run.name}_{name.split('_', 2)[2]}.csv"
        return all_rows(open_table(path, name, [layout]))

    tables = vspd_pair.read("x", rows_of, {"OTA_WIR2.1", "DCNResShareMax"})
    node = tables[ModelResults].filter(node="ABY0111", case="factual")
    assert node.select("hours", "price", "load_mw").rows() == [(8760, 78.7881, 1.6183)]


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
    allocations = table(folder, "investment_allocations", customer="Smelter")
    assert lookup(allocations, "investment", "allocation") == approx({"apart": 1 / 4, "joined": 0.8 / 2.8})


BAD = {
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
}


def test_each_error_names_its_investment(folder):
    write_pair(folder, "pair", 200)
    write_pair(folder, "south", -200)
    assert_each_is_refused(folder, BAD)


def test_every_unknown_name_is_reported_with_its_investment(folder):
    misspelt = changed(
        changed(link(), "model_nodes", "node", "CTY", "CITY"), "model_nodes", "node", "GAS", "G"
    )
    write_register(folder, {"Link": misspelt})
    with pytest.raises(TpmError) as raised:
        build(folder)
    assert [line.partition(" is in its results")[0] for line in str(raised.value).splitlines()] == [
        "reference/investment_register.csv, row 2: Link: 'CTY'",
        "reference/investment_register.csv, row 2: Link: 'GAS'",
    ]
