"""An investment that names its model, and how sure its allocations are."""

import re

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.browser import drawn
from tests.helpers import add_settings, edit, lookup, table, tpm
from tests.investments.compared import (
    LINK,
    MODEL,
    PARTS,
    modelled,
    modelled_study,
    run_register,
    sums,
    with_allocators,
)
from tests.investments.helpers import EXAMPLE, OUTAGE, TWO_YEARS, changed, link, rows, write_register
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.report.study_report import report_html
from tpm_pipeline.storage.frozen import record_publications
from tpm_pipeline.storage.study import Study

BY_HAND = {"Hydro": 4 / 7, "City": 9 / 28, "Town": 3 / 28}
# The North's price in the factual, which is 120 in the counterfactual: by part, and on the other seeds.
NORTH_BY_PART, NORTH_BY_SEED = {1932: 90, 1934: 130, 1937: 122}, {1: 125, 2: 110}
UNCHANGED = {node: (before, before) for node, (before, _) in LINK.items()}


def noisy(scenario, seed, first_year):
    """Nothing changes in growth. In reference, chance decides whether northern load gains."""
    north = NORTH_BY_SEED[seed] if seed else NORTH_BY_PART[first_year]
    return UNCHANGED if scenario == "growth" else LINK | {"CTY": ((120, 300, 0), (north, 300, 0))}


def allocations(folder, name):
    return lookup(table(folder, "investment_allocations", investment=name), "customer", "allocation")


@pytest.fixture(scope="module")
def chancy(tmp_path_factory):
    folder = modelled_study(tmp_path_factory.mktemp("chancy"), {"Link": modelled(clause="52")}, noisy)
    run_register(folder)
    return folder


def test_a_model_gives_the_charges_that_were_checked_by_hand_whatever_other_models_do(tmp_path):
    others = MODEL.format(name="unsolved") + '[models.winter]\njade = "absent"'
    overridden = modelled() | {"model_nodes": rows("node,region,type,customer", "CTY,North,industrial,City")}
    investments = {"Link": modelled(), "Overridden": overridden}
    modelled_study(tmp_path, investments, settings=others, seeds=[7], converged=False, price_cap=500.0)
    _, notes = run_register(tmp_path)
    assert allocations(tmp_path, "Link") == approx(BY_HAND)
    assert allocations(tmp_path, "Overridden") == approx({"Hydro": 4 / 7, "City": 3 / 7})
    by_clause = table(tmp_path, "allocations_by_clause", investment="Link", customer="Hydro")
    assert lookup(by_clause, "clause", "allocation") == approx({51: 4 / 7, 52: 22 / 37})
    spreads = table(tmp_path, "group_spreads", investment="Link")
    assert spreads["seed_low"].is_null().all() and not spreads["sign_in_doubt"].any()
    for words in ("not converged", "capped prices at $500.00", "1 default of ours", "over seeds is unknown"):
        assert words in notes
    assert run_register(tmp_path)[0] == []
    edit(tmp_path / "reference/covered_costs.csv", "1000000", "2000000")
    assert run_register(tmp_path)[0] == ["investment_charges"]


def test_placeholders_form_future_groups_and_tiny_nodes_of_nobody_are_named(tmp_path):
    more = [
        ("wind", "HYD", "SI", "South", "wind", 1.0, True),
        ("diesel", "GAS", "NI", "North", "thermal_peaker", 1.0, True),
        ("pump", "PMP", "NI", "North", "non_industrial", 0.0, False),
    ]
    market = LINK | {
        "wind": ((20, 0, 0.04), (70, 0, 0.04)),
        "diesel": ((120, 0, 0), (70, 0, 0)),
        "pump": ((120, 0.1, 0), (70, 0.1, 0)),
    }
    supplied = with_allocators(modelled(), "South wind (future),(future),injection,7")
    modelled_study(
        tmp_path, {"Link": modelled(), "Supplied": supplied}, lambda *_: market, more_nodes=more, seeds=[0]
    )
    _, notes = run_register(tmp_path)
    future = table(tmp_path, "investment_groups", future=True)
    assert lookup(future, "investment", "ira") == approx({"Link": 40, "Supplied": 7})
    assert future["npb"].to_list() == approx([40 * TWO_YEARS] * 2)
    assert allocations(tmp_path, "Link") == approx(BY_HAND)
    assert "offtake at PMP (pump, 100 MWh a year)" in notes
    assert "North thermal_peaker (future) is not formed" in notes


def test_what_does_not_suit_the_model_is_refused(tmp_path):
    same = EXAMPLE["model_results"].filter(case="counterfactual")
    same = pl.concat([same, same.with_columns(case=pl.lit("factual"))])
    refused = {
        "no [models.lnk]. Add it, or correct the model in the register. Did you mean 'link'?": modelled(
            model="lnk"
        ),
        "is a JADE folder as it stands": modelled(model="winter"),
        "Set start_year = 2026 and years = 3 under [models.link]": modelled(life_years="3"),
        "rows in model_results.csv": link(model="link"),
        "vspd_runs too": modelled(vspd_runs="pair"),
        "'wet' is not in the scenarios of model link": modelled()
        | {"scenario_weights": rows("scenario,weight", "wet,1")},
        "no weight for reference": modelled() | {"scenario_weights": rows("scenario,weight", "growth,1")},
        "has no node 'CITY'": modelled() | {"model_nodes": rows("node,region,type", "CITY,North,industrial")},
        "has no region 'Far'": modelled() | {"model_nodes": rows("node,region,type", "CTY,Far,industrial")},
        "neither relieves it": modelled()
        | {"constraint_sides": rows("constraint_name,region,side", "x,North,upstream")},
        "no customer has offtake at SML (SML, 100,000 MWh": changed(
            modelled(), "supplied_iras", "location", "SML", "CTY"
        ),
        "it changes nothing": link() | {"model_results": same},
    }
    investments = {f"Bad {i}": files for i, files in enumerate(refused.values())}
    investments["Reliable"] = link() | OUTAGE | {"model_results": same}
    investments["Reliable"] = with_allocators(investments["Reliable"], "TWN,Town,offtake,1")
    modelled_study(tmp_path, investments, settings='[models.winter]\njade = "jade"')
    with pytest.raises(TpmError) as raised:
        run_register(tmp_path)
    for line, words in zip(str(raised.value).splitlines(), refused, strict=True):
        assert words in line


@pytest.mark.parametrize(
    ("register", "words"),
    [({"model": "lnk"}, "no [models.lnk]"), ({"model": "new", "life_years": "3"}, "and years = 3")],
)
def test_a_run_stops_before_it_solves_a_model_that_will_not_do(tmp_path, register, words):
    modelled_study(tmp_path, {"Link": modelled(**register)}, settings=MODEL.format(name="new"))
    printed = tpm("run", tmp_path, fails=True)
    assert words in printed and "model_base_year" not in printed and "new/" not in printed


def test_spreads_are_those_of_the_seeds_and_of_the_parts_means(chancy):
    def npb(price):
        return (120 - price) * 300_000 * TWO_YEARS / 2

    years = np.array([last - first + 1 for first, last in PARTS])
    by_part = np.array([npb(price) for price in NORTH_BY_PART.values()])
    mean = np.average(by_part, weights=years)
    error = np.sqrt(np.mean((by_part - mean) ** 2 * years / (years.sum() - years)))
    spreads = table(chancy, "group_spreads")
    north = spreads.filter(group_name="North non_industrial").select(
        "npb", "seed_low", "seed_high", "standard_error"
    )
    assert north.row(0) == approx((mean, npb(125), npb(110), error))
    assert spreads.filter("sign_in_doubt")["group_name"].to_list() == ["North non_industrial"]
    hydro = table(chancy, "allocation_spreads", customer="Hydro").row(0, named=True)
    assert (hydro["allocation"], hydro["seed_low"], hydro["seed_high"]) == approx((22 / 22.6, 22 / 25, 1))
    assert hydro["allocation"] == approx(allocations(chancy, "Link")["Hydro"])


def test_the_user_is_told_if_a_rare_shortage_chose_the_clause(tmp_path, monkeypatch, chancy):
    def short_in_one_part(market, seed, first, last):
        rows = sums(market, seed, first, last)
        for row in rows:
            if first == 1932 and (row["case"], row["node"]) == ("counterfactual", "CTY"):
                row["shortage"] = "capacity"
        return [row | {"block": "short"} for row in rows] if first == 1932 else rows

    monkeypatch.setattr("tests.investments.compared.sums", short_in_one_part)
    run_register(modelled_study(tmp_path, {"Link": modelled()}, seeds=[0]))
    assert "clause 51 or clause 52 applies to Link (now clause 52)" in " ".join(
        tpm("status", tmp_path).split()
    )
    assert "clause 51 or clause 52" not in tpm("status", chancy)


def test_a_scenario_in_which_nobody_benefits_is_a_finding(chancy):
    trials = table(chancy, "investment_trials", varied="scenario")
    assert lookup(trials, "trial", "outcome") == {"growth": "nobody_benefits", "reference": "allocated"}
    assert set(table(chancy, "allocations_by_scenario")["scenario"]) == {"reference"}


def test_the_user_is_told_of_doubt_and_can_follow_a_dollar_back(chancy):
    assert "Chance may decide whether these groups pay: Link's North non_industrial" in tpm("status", chancy)
    lines = [" ".join(line.split()) for line in tpm("explain", chancy, "City", "Link").splitlines()]
    assert "reference HVDC north 1,000 542,405.45 100.00%" in lines
    assert "2026 300,000.00 0.9345794393 280,373.83 51.69%" in lines
    assert "Over training seeds: 0.00% to 9.00%." in lines
    assert any(line.startswith("growth: none: it changes nothing") for line in lines)


def test_the_report_shows_the_doubt_and_both_clauses(chancy, tmp_path):
    main = drawn(report_html(state_of(Study.open(chancy)), [], [], []), tmp_path)
    for words in ("chance may decide", "in doubt</b>", "growth gives no allocations", "Clause 52 (applies)"):
        assert words in main
    assert "NaN" not in main and not re.search(r"\bundefined", main)


def test_a_published_investment_keeps_its_allocations_without_its_model(tmp_path):
    modelled_study(tmp_path, {"Link": modelled()}, seeds=[0])
    run_register(tmp_path)
    add_settings(tmp_path, '[frozen]\ninvestments = ["Link"]')
    record_publications(state_of(Study.open(tmp_path)))
    write_register(tmp_path, {"Link": modelled(clause="52")})
    run_register(tmp_path)
    assert "origins and spread are not shown" in tpm("explain", tmp_path, "City", "Link")
    edit(tmp_path / "tpm.toml", MODEL.format(name="link"), "")
    assert "keeps its published allocations" in run_register(tmp_path)[1]
    assert allocations(tmp_path, "Link") == approx(BY_HAND)
