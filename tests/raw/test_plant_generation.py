"""EMI's generation by plant: telling it from grid metering, and reading it."""

import polars as pl
import pytest
from pytest import approx

from tests.helpers import build, make_study, table, write
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources import emi
from tpm_pipeline.sources.survey import LAYOUTS
from tpm_pipeline.sources.tables import all_rows, open_table

PERIODS = ",".join(f"TP{period}" for period in range(1, 51))
HEADER = f"Site_Code,POC_Code,Nwk_Code,Gen_Code,Fuel_Code,Tech_Code,Trading_Date,{PERIODS}"
METER_HEADER = (
    f"POC,Nwk_Code,Generation_Type,Trader,Unit_Measure,Flow_Direction,Status,Trading_Date,{PERIODS}"
)


def row(day="2024-06-03", kwh="1000", periods=48, plant="Falls"):
    return f"AAA,AAA2201,GENR,{plant},Hydro,Hydro,{day}," + ",".join([kwh] * periods + [""] * (50 - periods))


def opened(folder, name, *lines):
    write(folder / name, *lines)
    return open_table(folder / name, f"market/{name}", LAYOUTS)


def read(folder, *lines):
    rows = all_rows(opened(folder, "x.csv", *lines))
    return emi.generation(rows.with_columns(source=pl.lit("x.csv")))[0]


@pytest.mark.parametrize("name", ["202406_Generation_MD.csv", "june.csv", "202406_Grid_import.csv"])
@pytest.mark.parametrize("header", [HEADER, HEADER.upper(), HEADER.replace("_Date", "_date")])
def test_it_is_known_by_its_content(tmp_path, name, header):
    assert opened(tmp_path, name, header, row()).layout is emi.GENERATION


def test_grid_metering_is_never_taken_for_it(tmp_path):
    file = opened(tmp_path, "202406_Generation_MD.csv", METER_HEADER)
    assert file is None or file.layout is not emi.GENERATION


def test_both_clock_changes(tmp_path):
    readings = read(tmp_path, HEADER, row("2024-04-07", periods=50), row("2024-09-29", periods=46))
    assert readings["interval_start"].n_unique() == 96 and readings["mwh"].sum() == 96


def test_a_repeated_row_counts_once_whatever_its_capitals(tmp_path):
    assert read(tmp_path, HEADER, row(), row(plant="falls"))["plant", "mwh"].rows() == [("falls", 1)] * 48


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, row(), row(kwh="5")], "falls at AAA2201 on 2024-06-03"),
        ([HEADER, row(kwh="-1")], "row 2: TP1 is negative"),
        ([HEADER, row(periods=50)], "has no TP49"),
        ([HEADER.replace("Gen_Code", "Gen_Cod"), row()], "the column Gen_Code is missing"),
    ],
)
def test_damage_is_named(tmp_path, lines, message):
    with pytest.raises(TpmError, match=message):
        read(tmp_path, *lines)


def test_a_damaged_file_can_be_set_aside(tmp_path):
    study = make_study(tmp_path)
    write(study / "tpm.toml", "[market]", 'unreadable = "set_aside"')
    write(study / "market/a.csv", HEADER, row())
    write(study / "market/b.csv", HEADER, row("2024-06-04", kwh="lots"))
    build(study)
    assert table(study, "plant_generation")["mwh"].sum() == 48
    assert table(study, "metered_volumes").is_empty()


@pytest.mark.parametrize("month", ["202404", "202409"])
def test_a_real_month_keeps_its_energy(data, month):
    path = data / f"emi-2024/{month}_Generation_MD.csv.gz"
    rows = all_rows(open_table(path, path.name, LAYOUTS)).with_columns(source=pl.lit(path.name))
    published = pl.read_csv(path, infer_schema=False).select(pl.col(r"^TP\d+$").cast(float))
    assert emi.generation(rows)[0]["mwh"].sum() == approx(published.sum_horizontal().sum() / 1000)
