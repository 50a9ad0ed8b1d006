"""Whole days of final pricing: clock changes, rival runs, and what else is in the same folder."""

import subprocess
import sys
import zipfile

import pytest

from tests.helpers import FEBRUARY_CASE, SHARED, build, make_study, table
from tests.sources.synthetic_spd import (
    final_id,
    half_hours,
    keeping_the_mark,
    members,
    text_of,
    without,
    write_archive,
)
from tpm_pipeline.contracts.market import Intervals
from tpm_pipeline.sources import spd
from tpm_pipeline.sources.cases import settle
from tpm_pipeline.sources.survey import UNRECOGNISED, survey

APRIL, JUNE = "2021-04-04", "2021-06-01"
SECOND_PASS = ["04-APR-2021 02;00", "04-APR-2021 02;30"]
NOON = ["01-JUN-2021 12:00"]


def read(*paths):
    parts = list(spd.read((path, path.name) for path in paths))
    return settle(parts, 0.5)[Intervals], [note for part in parts for note in part.notes]


def loads(intervals):
    return dict(intervals.filter(status="traced").select("trading_period", "load_mw").iter_rows())


@pytest.mark.parametrize(("day", "count"), [("2020-09-27", 46), (JUNE, 48), (APRIL, 50)])
def test_each_half_hour_of_a_day_is_traced(tmp_path, day, count):
    study = make_study(tmp_path, day[:7], day[:7])
    write_archive(
        study / "market", final_id(day), members(final_id(day), list(half_hours(day)), moved=SECOND_PASS)
    )
    build(study)
    intervals = table(study, "intervals")
    assert loads(intervals) == {period: 99 + period for period in range(1, count + 1)}
    assert intervals["hours"].to_list() == [0.5] * count
    assert set(table(study, "branch_flows")["branch"]) == {"AAA_R1.1", "AAA_BBB.1", "BBB_CCC1.1"}


NAMINGS = {
    "marked": keeping_the_mark,
    "suffix": lambda when: keeping_the_mark(when).replace(";", "_") + ("B" if ";" in when else ""),
    "same name": lambda when: keeping_the_mark(when).replace(";", "_"),
    "second pass sorts first": lambda when: keeping_the_mark(when).replace(";", "!"),
    "one name for all": lambda when: "X",
}


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("order", [1, -1])
def test_members_are_matched_by_content(tmp_path, naming, order):
    listed = members(final_id(APRIL), list(half_hours(APRIL))[3:9], NAMINGS[naming], moved=SECOND_PASS)
    intervals, _ = read(write_archive(tmp_path, final_id(APRIL), listed[::order]))
    assert loads(intervals) == {period: 96 + period for period in range(4, 10)}


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (["02;00", "02;30"], [7, 8]),
        (["02:00", "02:30"], [5, 6]),
        (["02:30", "02;00"], [6, 7]),
        (["02:00", "02;30"], [5, 8]),
    ],
)
def test_the_mark_alone_tells_the_pass(tmp_path, times, periods):
    listed = members(final_id(APRIL), [f"04-APR-2021 {time}" for time in times])
    assert list(loads(read(write_archive(tmp_path, final_id(APRIL), listed))[0])) == periods


def test_a_colon_is_the_first_pass_in_a_marked_archive_whatever_its_id_says(tmp_path):
    case_id = "31302021041400123"
    listed = members(case_id, ["04-APR-2021 02:00", "04-APR-2021 02;30"])
    assert list(loads(read(write_archive(tmp_path, case_id, listed))[0])) == [5, 8]


def test_a_real_schedule_repeated_over_the_longest_day(data, tmp_path):
    tool = [sys.executable, SHARED / "tools/whole_days.py", data / "spd-cases" / FEBRUARY_CASE]
    subprocess.run([*tool, APRIL, "1", tmp_path, "--plain-names"], check=True)
    intervals, notes = read(*tmp_path.iterdir())
    by_period = loads(intervals)
    assert list(by_period) == list(range(1, 51)) and not notes
    assert len(set(by_period.values())) == 8  # the schedule has eight half-hours
    assert all(by_period[period] == by_period[period + 8] for period in range(1, 43))


def final_case(folder, ending, mw, hour):
    listed = members(final_id(JUNE, ending), NOON, first_mw=mw)
    return write_archive(folder, final_id(JUNE, ending), listed, run_time=f"2021/06/02,{hour}:00:00")


def test_the_later_run_stands_whatever_its_digits_and_its_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(spd, "BATCH_BYTES", 0)
    intervals, notes = read(final_case(tmp_path, "100", 70, 15), final_case(tmp_path, "900", 50, 10))
    assert loads(intervals) == {25: 70} and not notes


def test_a_choice_by_name_alone_gets_a_note(tmp_path):
    intervals, notes = read(final_case(tmp_path, "100", 70, 10), final_case(tmp_path, "900", 50, 10))
    assert loads(intervals) == {25: 50}
    assert len(notes) == 1 and f"MSS_{final_id(JUNE, '900')}_0X.ZIP was taken" in notes[0]


@pytest.mark.parametrize("old_id_in", ["nothing", "everything", "control", "topfile"])
@pytest.mark.parametrize("hour", [10, 11, 12])
def test_a_reissue_stands_over_its_original(tmp_path, old_id_in, hour):
    old_id, new_id = final_id(JUNE, "500"), final_id(JUNE, "999")
    old, listed = (members(case_id, NOON, first_mw=80) for case_id in (old_id, new_id))
    if old_id_in == "everything":
        listed = old
    elif old_id_in == "control":
        listed[0][1].update(old[0][1])
    elif old_id_in == "topfile":
        listed[0][1]["TOPFILE"] = old[0][1]["TOPFILE"]
    paths = [
        final_case(tmp_path, "500", 50, 11),
        write_archive(tmp_path, new_id, listed, run_time=f"2021/06/02,{hour}:00:00"),
    ]
    intervals, notes = read(*paths)
    assert intervals.filter(status="traced").select("case_id", "load_mw").row(0) == (new_id, 80) and not notes


def surveyed(path):
    return survey(path, f"market/{path.name}", path.parent / "staged")


def test_archives_of_other_kinds_are_not_used_and_say_why(tmp_path):
    other, final = final_id(JUNE, code=777), final_id(JUNE)
    for case_id, listed, reason in [
        (other, members(other, NOON), "study mode 777 is not"),
        (final, members(other, NOON), "study mode 777 is not"),
        (final, without(members(final, NOON), ".SPDSOLVED"), "an SPD case with no solution"),
        (final, [("readme.txt", {})], "not an SPD case"),
        (final, [], "not an SPD case"),
    ]:
        result = surveyed(write_archive(tmp_path, case_id, listed))
        assert (result.kind, result.problems, result.days) == (UNRECOGNISED, [], set())
        assert result.notes[0].startswith(f"market/MSS_{case_id}_0X.ZIP: {reason}")


@pytest.mark.parametrize(("code", "is_error"), [(111, True), (777, False)])
def test_damage_is_an_error_only_in_a_kind_that_is_used(tmp_path, code, is_error):
    case_id = final_id(JUNE, code=code)
    path = write_archive(tmp_path, case_id, members(case_id, NOON))
    path.write_bytes(path.read_bytes()[:1000])
    assert bool(surveyed(path).problems) == is_error


@pytest.mark.parametrize("inner_name", ["2021/MSS_1_0X.ZIP", "renamed.zip"])
def test_an_archive_of_archives_is_an_error(tmp_path, inner_name):
    with zipfile.ZipFile(tmp_path / "year.zip", "w") as outer:
        outer.write(final_case(tmp_path, "100", 50, 10), inner_name)
    ((_, message),) = surveyed(tmp_path / "year.zip").problems
    assert message.startswith("market/year.zip: holds 1 archive") and "Unzip it into market/" in message


def test_unzipped_cases_are_one_error_unless_their_archives_are_there_too(tmp_path):
    for ending in ("100", "200"):
        for name, tables in members(final_id(JUNE, ending), NOON):
            (tmp_path / name).write_text(text_of(tables))
    loose = sorted(tmp_path.iterdir())
    (message,) = [text for path in loose for _, text in surveyed(path).problems]
    assert "holds an unzipped SPD case" in message and "zip each case's files" in message
    for ending in ("100", "200"):
        final_case(tmp_path, ending, 50, 10)
    assert not [problem for path in loose for problem in surveyed(path).problems]
