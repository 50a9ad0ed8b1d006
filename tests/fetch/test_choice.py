"""Which files are fetched."""

import pytest

from tests.fetch.studies import EXPORTS, PRICING, WHOLESALE, archive, fetching, held
from tests.helpers import add_settings, tpm
from tpm_pipeline.contracts.file_names import is_safe

POINTS = f"{WHOLESALE}/MappingsAndGeospatial/NetworkSupplyPointsTable/%s_NetworkSupplyPointsTable.csv"
DISPATCH = f"{PRICING}/NodalPricesAndVolumes/2024/20240603_DispatchNodalPricesAndVolumes.csv"


def test_a_month_is_local_whichever_day_its_cases_are_filed_under(server, study):
    wanted = [
        archive("2024-06-01 00:00", folder="2024/20240531"),
        archive("2024-06-15 12:00"),
        archive("2024-06-30 23:55", folder="2024/20240701"),
        EXPORTS,
        EXPORTS.replace("export", "import"),
        f"{PRICING}/FinalEnergyPrices/ByMonth/202406_FinalEnergyPrices.csv",
        POINTS % "20250102",
    ]
    others = [archive("2024-05-31 23:55"), archive("2024-07-01 00:00"), POINTS % "20241231", DISPATCH]
    for name in [*wanted, *others, EXPORTS.replace("202406", "202405")]:
        server.put(name, name.encode())
    server.put(f"{PRICING}/CaseFiles/RTD/2024/20240615", b"")
    said = tpm("fetch", study)
    assert held(study) == {name: name.encode() for name in wanted}
    assert said.index("To download: 7 files") < said.index("Downloaded 7 files")
    assert "Not published" not in said and "Passed over" not in said
    add_settings(study, '[volumes]\nsource = "dispatch"')
    assert "To download: 1 file (0.1 kB). Already up to date: 7." in tpm("fetch", study)
    assert DISPATCH in held(study)


def test_final_pricing_across_the_new_year(server, tmp_path):
    wanted = {
        archive("2021-01-01", 111, folder=2020),
        archive("2021-01-31", 111),
        archive("2021-01-31", 111, 200),
    }
    for name in [*wanted, archive("2020-12-31", 111), archive("2021-02-01", 111), archive("2021-01-05", 130)]:
        server.put(name)
    tpm("fetch", fetching(tmp_path, server.url, first="2021-01", last="2021-01"), "--one-case-a-half-hour")
    assert set(held(tmp_path)) == wanted


def test_every_final_case_of_a_day_is_taken_whatever_its_last_digits(server, tmp_path):
    wanted = {archive("2019-12-03", 111, serial) for serial in (120, 870, 999)}
    for name in [*wanted, archive("2019-12-03 10:00", 110), archive("2019-12-03 10:00", 130)]:
        server.put(name)
    tpm("fetch", fetching(tmp_path, server.url, first="2019-12", last="2019-12"))
    assert set(held(tmp_path)) == wanted


def test_dispatch_files_before_10_september_2020_are_in_the_archive(server, tmp_path):
    early, file = (
        f"{PRICING}/Pre1November2022Archive/NodalPricesAndVolumes",
        "DispatchNodalPricesAndVolumes.csv",
    )
    wanted = {
        f"{early}/20200831_{file}",
        f"{early}/2020/20200909_{file}",
        f"{PRICING}/NodalPricesAndVolumes/2020/20200910_{file}",
    }
    for name in [*wanted, f"{early}/2020/20200910_{file}", f"{early}/2020/20200731_{file}"]:
        server.put(name)
    tpm("fetch", fetching(tmp_path, server.url, 'datasets = ["dispatch"]', first="2020-08", last="2020-09"))
    assert set(held(tmp_path)) == wanted


def test_incomplete_prices_stand_until_the_complete_file_replaces_them(server, study):
    complete = f"{PRICING}/FinalEnergyPrices/ByMonth/202406_FinalEnergyPrices.csv"
    incomplete = server.put(complete.replace(".csv", "_incomplete.csv"), b"part")
    assert "only in part so far: final prices for 2024-06" in tpm("fetch", study)
    assert held(study) == {incomplete: b"part"}
    server.put(complete, b"whole")
    assert "_incomplete.csv" in tpm("fetch", study)
    assert held(study) == {complete: b"whole"}
    assert [path.read_bytes() for path in (study / "store/superseded").rglob("*") if path.is_file()] == [
        b"part"
    ]
    assert "Nothing to download" in tpm("fetch", study)


def test_a_dry_run_gives_the_size_and_the_months_not_published(server, study):
    server.put(archive("2024-06-03 12:00"), bytes(2_500_000))
    add_settings(study, '[periods.later]\nfrom = "2024-06"\nto = "2024-08"')
    said = tpm("fetch", study, "--dry-run")
    assert "To download: 1 file (2.5 MB)." in said
    assert "Not published so far: cases for 2024-07 to 2024-08." in said
    assert "2024-07" not in tpm("fetch", study, "--dry-run", "--period", "p")
    assert not held(study) and not server.asked("get")


def test_one_interval_a_half_hour_stays_one_with_all_its_runs(server, study):
    for time in ("12:05", "12:10", "12:55"):
        server.put(archive(f"2024-06-03 {time}"))
    rerun = server.put(archive("2024-06-03 12:05", serial=200))
    tpm("fetch", study, "--one-case-a-half-hour")
    assert set(held(study)) == {rerun, archive("2024-06-03 12:05"), archive("2024-06-03 12:55")}
    del server.blobs[archive("2024-06-03 12:55")]
    for time in ("12:00", "12:30", "13:00"):
        server.put(archive(f"2024-06-03 {time}"))
    server.requests.clear()
    add_settings(study, "one_case_a_half_hour = true")
    tpm("fetch", study)
    assert server.asked("get") == [(archive("2024-06-03 13:00"), 0)]


def test_both_passes_of_the_repeated_hour_get_a_case(server, tmp_path):
    for stamp in ("1300", "1305", "1400"):  # 02:00, 02:05 and 02:00 again
        server.put(f"{PRICING}/CaseFiles/RTD/2024/20240407/MSS_6101202404{stamp}100_0X.zip")
    tpm("fetch", fetching(tmp_path, server.url, first="2024-04", last="2024-04"), "--one-case-a-half-hour")
    assert len(held(tmp_path)) == 2


UNSAFE = ["../x", "a/../../x", "a//x", "a\\x", "C:x", "a/NUL", "com1.zip", "a./x", "x ", "\x1b[2J", "x" * 300]


@pytest.mark.parametrize(
    "name", [*UNSAFE, "/x", "x:stream", "a/./x", "x\n"], ids=lambda name: ascii(name[:12])
)
def test_unsafe_names(name):
    assert not is_safe(name)


def test_a_listing_cannot_place_a_file_elsewhere(server, study, tmp_path):
    good = server.put(archive("2024-06-03 12:00"))
    day, _, file = good.rpartition("/")
    for name in [*UNSAFE, "../" * 9 + file, "notes.txt", file.replace(".ZIP", ".zip")]:
        server.put(f"{day}/{name}")
    server.strays = [server.put(name) for name in (str(tmp_path / file), f"../../../{file}", "tpm.toml")]
    said = tpm("fetch", study)
    assert list(held(study)) == [good] and server.asked("get") == [(good, 0)]
    assert list(tmp_path.iterdir()) == [study]
    assert "Refused, as unsafe names" in said and "and 10 more" in said and "notes.txt" in said


def test_a_link_out_of_the_study_is_not_followed(server, study, tmp_path):
    server.put(EXPORTS)
    (outside := tmp_path / "outside").mkdir()
    try:
        (study / "market/emi").symlink_to(outside, target_is_directory=True)
    except OSError:
        pytest.skip("this account cannot make links")
    assert "leads out of the study" in tpm("fetch", study, fails=True)
    assert not list(outside.iterdir())


def test_generation_by_plant_is_taken_when_asked_for_and_for_a_models_base_year(server, study):
    generation = f"{WHOLESALE}/Generation/Generation_MD/%s_Generation_MD.csv"
    of_base_year = {generation % "202301", EXPORTS.replace("202406", "202312")}
    for name in [*of_base_year, generation % "202406", archive("2023-06-15 12:00")]:
        server.put(name)
    tpm("fetch", study)
    assert not held(study)
    add_settings(study, 'datasets = ["generation"]')
    add_settings(study, '[models.link]\njade = "jade"\nstart_year = 2028\nbase_year = 2023')
    add_settings(study, "hvdc_north_mw = { counterfactual = 1071, factual = 1400 }")
    tpm("fetch", study, "--period", "p")
    assert set(held(study)) == {generation % "202406"}
    assert "generation by plant for 2023-02 to 2023-12" in tpm("fetch", study)
    assert set(held(study)) == {generation % "202406", *of_base_year}
