"""The shipped interfaces and verdicts of Assumptions Book 4.2.3 to 4.2.5."""

import shutil
from collections import Counter

import polars as pl
import pytest

from tests.helpers import FEBRUARY_CASE, add_settings, build, lookup, make_study, table, tpm, write
from tests.simple_method.test_regions import members, study_of
from tpm_pipeline.methods.simple_method.boundaries import book

SETTING = "[region_determination]\nbook_interfaces = true"
JANUARY_CASE = "MSS_81102020010130805_0X.zip"
OUT_OF_SERVICE = {"ISL_LIV.1", "TMN_TWH1.1", "NPL_T8.T8", "OTA_T2.T2", "OTA_T4.T4", "PEN_T10.T10"}
NOT_IN_THE_CASE = {"BPE_T1.T1", "HWB_T4.T4", "TIM_T8.T8"}


def said(*arguments):
    return " ".join(tpm(*arguments).split())


def test_the_counts_are_the_books():
    verdicts = book.verdicts()
    assert verdicts["interface"].is_unique().all() and book.interfaces().is_unique().all()
    outcomes = verdicts.select("book_paragraph", "book_prevailing", "book_isolated", "book_boundary")
    # Three boundaries make four North Island regions, and two make three in the South Island.
    assert Counter(outcomes.rows()) == {
        (436, True, True, True): 3,
        (436, True, False, False): 4,
        (436, False, None, False): 8,
        (437, True, True, True): 2,
        (437, True, False, False): 5,
        (437, False, None, False): 4,
        (438, None, None, True): 19,
    }
    # Each of the thirteen LV regions has one interface with an HV region.
    bases = Counter(verdicts["book_basis"].drop_nulls())
    assert bases == {"change of voltage": 13, "minimum transfer": 3, "injection test": 3}


def real_study(data, folder, case, month):
    study = make_study(folder, month, month)
    shutil.copyfile(data / "spd-cases" / case, study / "market" / case)
    add_settings(study, SETTING)
    build(study)
    return study


@pytest.fixture(scope="module")
def january(data, tmp_path_factory):
    return real_study(data, tmp_path_factory.mktemp("january"), JANUARY_CASE, "2020-01")


def test_the_names_are_those_of_january_2020(january):
    absent = set(book.interfaces()["branch"]) - set(table(january, "branch_flows")["branch"])
    assert absent == OUT_OF_SERVICE | NOT_IN_THE_CASE
    assert "The Book's branches that are not in service" in said("status", january)


def test_every_hv_candidate_cuts_the_grid_of_january_2020_in_two(january):
    tests = table(january, "region_tests", kind="listed")
    assert tests["book_paragraph"].count() == tests.height == 26
    assert not tests["remark"].str.contains("do not cut").any()


def test_the_books_boundaries_are_those_of_the_shipped_regions(january):
    """No energy passes between regions but by the Book's boundaries, or by other windings of their transformers."""
    boundaries = book.interfaces().join(book.verdicts().filter("book_boundary"), on="interface")["branch"]
    crossing = table(january, "branch_regions", is_hvdc=False).filter(
        pl.col("from_region") != pl.col("to_region"), pl.col("forward_mwh") + pl.col("reverse_mwh") > 0
    )
    equipment = {name.partition(".")[0] for name in boundaries}
    assert crossing.height > 50
    assert {name for name in crossing["branch"] if name.partition(".")[0] not in equipment} == set()


def test_lv_interfaces_are_compared_with_the_proposed_regions(january):
    fed_from_hv = table(january, "region_tests", kind="listed LV", book_basis="change of voltage")
    assert fed_from_hv.height == 13
    differing = lookup(fed_from_hv.filter(~pl.col("boundary")), "interface", "remark")
    # These three transformers are open on their LV side in that case, and so join no regions.
    assert differing == {
        "LNI_HV_BOP_LV": "not between two proposed regions: EDG_T4.T4, EDG_T5.T5",
        "USI_HV_NMB_LV": "not between two proposed regions: KIK_T1.T1",
    }
    assert "(paragraph 438), it bounds an LV region" in said("explain", january, "CSI_HV_CML_LV", "regions")


def test_a_later_grid_is_tested_with_the_branches_that_it_has(data, tmp_path):
    study = real_study(data, tmp_path, FEBRUARY_CASE, "2025-02")
    tests = table(study, "region_tests").drop_nulls("book_paragraph")
    assert tests.height == 45
    assert "not HV lines in service" in lookup(tests, "interface", "remark")["Upper North Island"]


def hawkes_bay(folder, to_whirinaki="WHI_WRK1.1"):
    """A synthetic grid with the Book's names, in which Wairakei feeds Hawkes Bay and has a variable branch."""
    steady = {("RDF_WRK.1", "RDF", "WRK"): -60, (to_whirinaki, "WHI", "WRK"): -40, ("x", "RDF", "WHI"): 5}
    intervals = [steady | {("y", "WKM", "WRK"): mw} for mw in (50, -50)]
    add_settings(study_of(folder, intervals, lambda bus: f"220,{bus}"), SETTING)
    return folder


def test_one_setting_puts_the_verdicts_side_by_side(tmp_path):
    build(study := hawkes_bay(tmp_path))
    assert members(study) == {frozenset({"RDF", "WHI"}), frozenset({"WKM", "WRK"})}
    working = said("explain", study, "Hawkes Bay", "regions")
    assert "(paragraph 436), its flow prevails, and it passes" in working and "This period agrees" in working
    assert "This period cannot test that" in said("explain", study, "Southland", "regions")
    assert "1 of 1 verdicts agree" in said("status", study)


def test_a_renamed_circuit_is_noted_and_can_be_listed_under_the_books_name(tmp_path):
    build(study := hawkes_bay(tmp_path, "NEW"))
    working = said("explain", study, "Hawkes Bay", "regions")
    assert "WHI_WRK1.1" in working and "This period differs" in working
    write(study / "reference/interfaces.csv", "interface,branch", "Hawkes Bay,RDF_WRK.1", "Hawkes Bay,NEW")
    build(study)
    test = table(study, "region_tests", interface="Hawkes Bay")
    assert test.select("boundary", "book_boundary", "remark").row(0) == (True, True, None)


def test_another_countrys_grid_is_told_that_the_book_does_not_apply(tmp_path):
    add_settings(study_of(tmp_path, [{("AB", "A", "B"): 10}], lambda bus: f"220,{bus}"), SETTING)
    build(tmp_path)
    assert "the grid has none of the Book's branches" in said("status", tmp_path)
