"""Real JADE folders, against the optima and tolerances in JADE's own tests (test/runtests.jl)."""

import shutil

import pytest

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.results import ModelPolicies
from tpm_pipeline.contracts.market_model.system import SystemContingentStorage, SystemInflows
from tpm_pipeline.methods.market_model.training import train
from tpm_pipeline.sources.jade import read_jade


@pytest.fixture
def jade(data):
    return data / "market-model" / "jade"


def lower_bound(folder, run_file=None, **given):
    system = read_jade(folder, folder.name, run_file, given)
    return train(system.tables)[ModelPolicies]["lower_bound"].item()


@pytest.mark.parametrize(
    ("name", "run_file", "given", "published", "tolerance"),
    [
        ("test1", "run.csv", {}, 128_312_101.499773, 10_000),
        # The bound only rises, so a few of the run file's 200 iterations are enough.
        ("test1", "run2.csv", {"max_iterations": 15, "check_paths": 10}, 72_224_064.39, 500_000),
        ("test1", "run3.csv", {}, 47_193_083.00, 500_000),
        ("test7", "run.csv", {}, 138_197_246.8597, 0.001),
    ],
)
def test_the_published_optimum_is_reached(jade, name, run_file, given, published, tolerance):
    assert lower_bound(jade / name, run_file, **given) == pytest.approx(published, abs=tolerance, rel=0)


def test_the_published_optimum_with_no_lines_is_reached(jade, tmp_path):
    folder = shutil.copytree(
        jade / "test1",
        tmp_path / "test1",
        ignore=shutil.ignore_patterns("transmission*"),
        copy_function=shutil.copyfile,
    )
    folder.chmod(0o755)
    (folder / "transmission.csv").write_text("FROM_NODE,TO_NODE,CAPACITY\nNI,HAY,0\nHAY,SI,0\n")
    assert lower_bound(folder) == pytest.approx(9_803_982_135.425, abs=100_000, rel=0)


def test_a_steady_state_run_is_refused(jade):
    with pytest.raises(TpmError, match=r"test1/run4.csv, row \d+: 'Steady state'"):
        read_jade(jade / "test1", "test1", "run4.csv", {})


def test_nz_2024_is_read_with_warnings_of_its_copied_years_and_fuel_stocks(jade):
    given = {"start_year": 2024, "weeks": 52, "first_sample_year": 1932, "last_sample_year": 2020}
    tables, notes = read_jade(jade / "nz-2024", "nz-2024", None, given)
    assert tables[SystemInflows]["year"].n_unique() == 93
    hawea = tables[SystemContingentStorage].filter(stage=1, lake="Lake_Hawea")
    assert hawea["size_mm3"].to_list() == pytest.approx([263.87, 36.13])
    text = "\n".join(notes)
    assert "2021, 2022, 2023, 2024 are, wholly or in part, copies of the mean" in text
    assert "week 1 of 2024 is a copy of the mean" in text
    assert "does not use fuel_contracts.csv, fuel_storages.csv, thermal_stations_fuel_storage.csv" in text
