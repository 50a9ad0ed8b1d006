"""One bad file among many: it stops its months, or is named everywhere and left out."""

import json
import shutil

import pytest

from tests.helpers import (
    DISPATCH_CASE,
    FEBRUARY_CASE,
    add_settings,
    build,
    edit,
    edited_archive,
    make_study,
    radial,
    table,
    tpm,
    write,
)
from tpm_pipeline.contracts.errors import TpmError

SET_ASIDE = '[market]\nunreadable = "set_aside"'
OFFER = 'set unreadable = "set_aside" under [market]'


@pytest.fixture
def study(tmp_path):
    make_study(tmp_path, "2024-05", "2024-06")
    for day, mw in (("05-03", 10), ("06-03", 20), ("06-04", 90)):
        radial(tmp_path, [(f"2024-{day} 12:00", mw)], f"{day}_")
    return tmp_path


def peak(study):
    return table(study, "node_peaks", node="D")["amd_mw"].item()


def test_a_bad_table_stops_the_run_and_then_is_named_everywhere(study, tmp_path_factory):
    edit(study / "market/06-04_node_flows.csv", "D,B,0,90", "D,B,0,lots")
    assert OFFER in tpm("run", study, fails=True)
    add_settings(study, SET_ASIDE)
    summary = tpm("run", study)
    assert "Worked out month 2024-06, period p" in summary  # the sound month is not read again
    manifest, report = (
        (study / name).read_text(encoding="utf-8") for name in ("manifests/p.json", "report/index.html")
    )
    for text in (summary, tpm("status", study), manifest, report):
        assert "market/06-04_node_flows.csv" in text and "row 3: load_mw 'lots' is not a number" in text
    assert [file["path"] for file in json.loads(manifest)["set_aside"]] == [
        "market/06-04_branch_flows.csv",  # it is no use without its nodes
        "market/06-04_node_flows.csv",
    ]
    assert peak(study) == 20 and table(study, "coverage")["traced_half_hours"].to_list() == [1, 1]
    assert "reproduced" in tpm("reproduce", study, "p", tmp_path_factory.mktemp("again"))

    edit(study / "market/06-04_node_flows.csv", "lots", "90")
    assert "Set aside" not in tpm("run", study) and peak(study) == 90


def test_its_half_hours_count_against_coverage(study):
    edit(study / "tpm.toml", "min_coverage = 0", f"min_coverage = {2.5 / (61 * 48)}")
    add_settings(study, SET_ASIDE)
    build(study)
    edit(study / "market/06-04_node_flows.csv", "D,B,0,90", "D,B,0,lots")
    with pytest.raises(TpmError, match=r"Coverage is too low.*Set aside as unreadable: market/06-04"):
        build(study)


def test_taking_the_setting_away_stops_the_run_again(study):
    edit(study / "market/06-04_node_flows.csv", "D,B,0,90", "D,B,0,lots")
    add_settings(study, SET_ASIDE)
    build(study)
    edit(study / "tpm.toml", "set_aside", "stop")
    with pytest.raises(TpmError, match="lots"):
        build(study)


def test_a_file_too_damaged_to_show_its_dates(study):
    (study / "market/cases.zip").write_bytes(b"PK\x03\x04 and no more")
    assert OFFER in tpm("run", study, fails=True)
    add_settings(study, SET_ASIDE)
    assert "Set aside: market/cases.zip: the archive is truncated" in tpm("run", study)
    assert (
        "market/cases.zip" in (study / "manifests/p.json").read_text(encoding="utf-8") and peak(study) == 90
    )


def test_two_files_that_disagree_are_not_settled_by_dropping_one(study):
    radial(study, [("2024-06-04 12:00", 70)], "other_")
    add_settings(study, SET_ASIDE)
    with pytest.raises(TpmError, match="is a duplicate of") as error:
        build(study)
    assert OFFER not in str(error.value)


def test_a_dataset_with_a_bad_day_keeps_its_other_days(study):
    header = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
    write(study / "market/202406_FinalEnergyPrices.csv", header, "2024-06-03,25,D,50", "2024-06-04,49,D,60")
    add_settings(study, SET_ASIDE)
    build(study)
    assert table(study, "final_prices")["price"].to_list() == [50]
    assert "202406_FinalEnergyPrices.csv (2024-06-04): row 3" in tpm("status", study)


def test_archives_damaged_outside_and_within(data, tmp_path):
    study = make_study(tmp_path, "2025-02", "2025-02")
    shutil.copyfile(data / "spd-cases" / DISPATCH_CASE, study / "market" / DISPATCH_CASE)
    schedule = data / "spd-cases" / FEBRUARY_CASE
    (study / "market" / FEBRUARY_CASE).write_bytes(schedule.read_bytes()[:500_000])
    cut_short = edited_archive(schedule, lambda name, text: text[:9000] if name.endswith(".DAILY") else text)
    (study / "market/inside.zip").write_bytes(cut_short)
    add_settings(study, SET_ASIDE)
    build(study)
    status = tpm("status", study)
    assert f"Set aside: market/{FEBRUARY_CASE}" in status and "Set aside: market/inside.zip" in status
    assert table(study, "intervals")["source"].to_list() == [f"market/{DISPATCH_CASE}"]
    assert table(study, "market_files")["path"].to_list() == [f"market/{DISPATCH_CASE}"]


@pytest.mark.slow
def test_a_publishers_whole_folders_are_accounted_for_on_one_screen(data, tmp_path):
    study = make_study(tmp_path, "2015-12", "2026-06")
    for name in ("spd-cases", "emi", "emi-2024"):
        shutil.copytree(data / name, study / "market" / name, copy_function=shutil.copyfile)
    for path in (data / "reference").iterdir():
        shutil.copyfile(path, study / "reference" / path.name)
    summary = tpm("run", study)
    assert "36 files: " in summary and "12 plant generation files" in summary and "6 SPD cases" in summary
    assert "not used" not in summary and summary.count("has no cases for this month") == 1
    assert len(summary[summary.index("Worked out") :].splitlines()) <= 30
