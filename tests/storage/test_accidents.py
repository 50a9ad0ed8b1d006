"""Published figures survive damage, loss and edits, or are refused. They are never worked out again unasked."""

import shutil
import zipfile

import polars as pl
import pytest

from tests.helpers import add_settings, build, edit, lookup, table, tpm
from tests.storage.conftest import write_day
from tpm_pipeline import open_study
from tpm_pipeline.contracts.errors import TpmError

CHARGES = "deeper_connection_charges"
TOTAL = f"SELECT sum(charge) AS total FROM {CHARGES}"


def freeze(study):
    edit(study / "tpm.toml", "min_coverage = 0", "min_coverage = 0\nfrozen = true")


def revise(study):
    edit(study / "reference/grid_assets.csv", "x,100", "x,777")


def charged(study):
    return table(study, CHARGES)["charge"].sum()


def stored(study, name=CHARGES, folder="periods/p"):
    return next(study.glob(f"store/{folder}/{name}.*.parquet"))


def alter(path):
    pl.read_parquet(path.read_bytes()).with_columns(pl.col(pl.Float64) * 2).write_parquet(path)


ACCIDENTS = {
    "a table altered": lambda study: alter(stored(study)),
    "a table cut short": lambda study: stored(study).write_bytes(stored(study).read_bytes()[:100]),
    "a table lost": lambda study: stored(study).unlink(),
    "a record lost": lambda study: (study / f"store/periods/p/{CHARGES}.json").unlink(),
    "a record garbled": lambda study: (study / f"store/periods/p/{CHARGES}.json").write_bytes(
        b'{"files": 3}'
    ),
    "the folder lost": lambda study: shutil.rmtree(study / "store/periods/p"),
    "the store lost": lambda study: shutil.rmtree(study / "store"),
}


@pytest.mark.parametrize("run_since_freezing", [True, False])
@pytest.mark.parametrize("accident", ACCIDENTS)
def test_a_damaged_frozen_period_is_named_never_shown_and_can_be_restored(
    invoiced, tmp_path, accident, run_since_freezing
):
    bundle = tmp_path / "evidence.zip"
    tpm("export", invoiced, bundle, "--bundle")
    freeze(invoiced)
    if run_since_freezing:
        build(invoiced)
    revise(invoiced)
    ACCIDENTS[accident](invoiced)
    with pytest.raises(TpmError, match="rozen period p"):
        build(invoiced)
    with pytest.raises(TpmError, match="rozen period p"):
        open_study(invoiced).table(CHARGES)
    for command in (
        ["verify"],
        ["query", TOTAL],
        ["export"],
        ["export", "--bundle"],
        ["explain", "Town", "x"],
    ):
        assert "rozen period p" in tpm(command[0], invoiced, *command[1:], fails=True)
    status = tpm("status", invoiced)
    assert "rozen period p" in status and "charged" not in status and "Everything is up to date" not in status

    tpm("restore", invoiced, "p", *([] if run_since_freezing else ["--bundle", bundle]))
    build(invoiced)
    assert charged(invoiced) == 100 and "All is sound" in tpm("verify", invoiced)


def test_a_run_and_the_report_name_a_damaged_frozen_table(invoiced):
    freeze(invoiced)
    assert "Recorded period p as published" in tpm("run", invoiced)
    alter(stored(invoiced))
    message = f"The table {CHARGES} of frozen period p is damaged"
    assert message in tpm("run", invoiced, fails=True)
    assert message in (invoiced / "report/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "lost", ["store/periods/p/manifest.json", "store/published.json", "published", "manifests"]
)
def test_losing_one_trace_of_publication_keeps_the_figures(invoiced, lost):
    freeze(invoiced)
    build(invoiced)
    revise(invoiced)
    shutil.rmtree(invoiced / lost) if (invoiced / lost).is_dir() else (invoiced / lost).unlink()
    build(invoiced)
    assert charged(invoiced) == 100 and "is sound" in tpm("verify", invoiced / "published/period-p.v1.zip")


@pytest.mark.parametrize("run_since_freezing", [True, False])
def test_a_renamed_frozen_period_is_refused(invoiced, run_since_freezing):
    freeze(invoiced)
    if run_since_freezing:
        build(invoiced)
    revise(invoiced)
    edit(invoiced / "tpm.toml", "periods.p", "periods.final")
    assert "give it its old name again" in tpm("run", invoiced, fails=True)
    edit(invoiced / "tpm.toml", "periods.final", "periods.p")
    build(invoiced)
    assert charged(invoiced) == 100


def test_unfreezing_keeps_the_published_version(invoiced):
    freeze(invoiced)
    build(invoiced)
    revise(invoiced)
    edit(invoiced / "tpm.toml", "frozen = true", "frozen = false")
    assert "Unfroze period p" in tpm("run", invoiced) and charged(invoiced) == 777
    edit(invoiced / "tpm.toml", "frozen = false", "frozen = true")
    build(invoiced)
    assert "Total 100.00 777.00 677.00" in " ".join(tpm("compare", invoiced, "--published", 1).split())
    assert "Total 777.00 777.00 0.00" in " ".join(tpm("compare", invoiced, "--published").split())
    old = invoiced / "published/period-p.v1.zip"
    assert "holds other figures" in tpm("restore", invoiced, "p", "--bundle", old, fails=True)


@pytest.mark.parametrize(("name", "folder"), [(CHARGES, "periods/p"), ("node_flows", "months/2024-06")])
def test_a_damaged_derived_table_is_rebuilt_with_a_note(invoiced, name, folder):
    before = table(invoiced, name)
    alter(stored(invoiced, name, folder))
    assert f"{name} of" in tpm("query", invoiced, f"SELECT count(*) FROM {name}", fails=True)
    assert "has been altered" in tpm("verify", invoiced, fails=True)
    assert f"{name} was damaged or missing, and has been rebuilt" in tpm("run", invoiced)
    assert table(invoiced, name).equals(before) and "All is sound" in tpm("verify", invoiced)


def test_a_bundle_is_checked_without_a_study(invoiced, tmp_path):
    tpm("export", invoiced, "--bundle")
    bundle = shutil.move(invoiced / "export/p.bundle.zip", tmp_path)
    shutil.rmtree(invoiced)
    assert "is sound" in tpm("verify", bundle)
    with zipfile.ZipFile(bundle) as sound, zipfile.ZipFile(tmp_path / "altered.zip", "w") as altered:
        assert {"manifest.json", "tpm.toml", "reference/customers.csv"} < set(sound.namelist())
        for name in sound.namelist():
            altered.writestr(
                name, sound.read(name).replace(b"Town", b"City") if "reference/" in name else sound.read(name)
            )
    assert "reference/customers.csv has been altered" in tpm("verify", tmp_path / "altered.zip", fails=True)
    (tmp_path / "short.zip").write_bytes((tmp_path / "altered.zip").read_bytes()[:500])
    assert "cut short" in tpm("verify", tmp_path / "short.zip", fails=True)


def test_a_bundle_does_not_replace_the_users_own_file(invoiced, tmp_path):
    (tmp_path / "mine.zip").write_bytes(b"precious")
    assert "--overwrite" in tpm("export", invoiced, tmp_path / "mine.zip", "--bundle", fails=True)
    assert (tmp_path / "mine.zip").read_bytes() == b"precious"


def invoices(study):
    return (
        lookup(table(study, "branch_rentals"), "month", "rental"),
        lookup(table(study, "rental_allocations"), "month", "amount"),
        lookup(table(study, "investment_charges", customer="Town"), "pricing_year", "charge"),
    )


@pytest.fixture(scope="module")
def _with_frozen_rows(_invoiced, tmp_path_factory):
    invoiced = shutil.copytree(_invoiced, tmp_path_factory.mktemp("frozen") / "study")
    add_settings(invoiced, '[frozen]\nrental_months = ["2024-05"]\npricing_years = [2025]')
    write_day(invoiced, "2024-05-03", 16)  # before any run has seen the setting
    write_day(invoiced, "2024-06-04", 100)
    edit(invoiced / "reference/rentals_received.csv", "05,50\n2024-06,550", "05,80\n2024-06,600")
    edit(invoiced / "reference/covered_costs.csv", "2025,267\nI,2026,534", "2025,2670\nI,2026,5340")
    build(invoiced)
    return invoiced


@pytest.fixture
def with_frozen_rows(_with_frozen_rows, tmp_path):
    return shutil.copytree(_with_frozen_rows, tmp_path / "study")


KEPT = {"2024-05": 50, "2024-06": 600}, {"2024-05": 50, "2024-06": 600}, {2025: 167, 2026: 3340}


def test_frozen_rentals_and_pricing_years_stay_while_the_rest_moves(with_frozen_rows):
    study = with_frozen_rows
    assert invoices(study) == KEPT and build(study) == {}
    assert "kept as published: rentals for 2024-05, pricing year 2025" in tpm("status", study)
    edit(study / "tpm.toml", '["2024-05"]\npricing_years = [2025]', "[]")
    build(study)
    assert invoices(study) == (
        {"2024-05": 80, "2024-06": 600},
        {"2024-05": 80, "2024-06": 600},
        {2025: 1670, 2026: 3340},
    )
    assert (study / "published/pricing_year-2025.v1.zip").exists()


@pytest.mark.parametrize("lost", ["store/months/2024-05", "store/study", "store", "published"])
def test_frozen_rows_survive_a_lost_folder(with_frozen_rows, lost):
    shutil.rmtree(with_frozen_rows / lost)
    if lost != "published":
        with pytest.raises(TpmError, match="has lost its record"):
            invoices(with_frozen_rows)
    build(with_frozen_rows)
    assert invoices(with_frozen_rows) == KEPT


def test_frozen_rows_outlast_their_inputs(with_frozen_rows):
    (with_frozen_rows / "reference/investment_register.csv").unlink()
    build(with_frozen_rows)
    assert invoices(with_frozen_rows)[2] == {2025: 167}


def test_frozen_rows_that_are_lost_twice_over_are_refused(with_frozen_rows):
    for lost in ("store/study", "published"):
        shutil.rmtree(with_frozen_rows / lost)
    with pytest.raises(TpmError, match="frozen"):
        build(with_frozen_rows)
