"""Null markers and dates, as databases and spreadsheets write them."""

from datetime import date

import polars as pl
import pytest

from tests.helpers import write
from tpm_pipeline.contracts.calendar import show
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.sources import cells, sheets
from tpm_pipeline.sources.reference import read_reference
from tpm_pipeline.sources.tables import Field, Layout, all_rows, open_table


def read(tmp_path, kind, values, required=False):
    write(tmp_path / "t.csv", "name,value", *(f"NA,{value}" for value in values))
    file = open_table(
        tmp_path / "t.csv", "t.csv", [Layout("t", [Field("name"), Field("value", kind, required)])]
    )
    return all_rows(file), file.notes


@pytest.mark.parametrize("kind", ["number", "integer", "date", "time", "month", "flag"])
def test_null_markers_are_blanks_except_in_names(tmp_path, kind):
    rows, _ = read(tmp_path, kind, ["NULL", "null ", "N/A", "NA", "#N/A", "None", "\\N", "NaN"])
    assert rows.select("name", "value").rows() == [("NA", None)] * 8
    with pytest.raises(TpmError, match="row 2: value is empty"):
        read(tmp_path, kind, ["NULL"], required=True)


@pytest.mark.parametrize("marker", ["NULL", "NaN"])
def test_a_marker_in_a_long_file(tmp_path, marker):
    rows, _ = read(tmp_path, "number", [1.5] * 2000 + [marker])
    assert rows["value"].to_list() == [1.5] * 2000 + [None]


def test_a_failed_formula_is_not_a_blank(tmp_path):
    with pytest.raises(TpmError, match="'#DIV/0!' is not a number"):
        read(tmp_path, "number", ["#DIV/0!"])


@pytest.mark.parametrize(
    ("values", "noted"),
    [
        (["01/06/2024", "02/06/2024"], True),
        (["1/6/24 0:30", "2024-06-20 00:00"], True),
        (["01/06/2024", "13/06/2024"], False),
        (["06/06/2024"], False),
        (["2024-06-01", "01-JUN-2024"], False),
    ],
)
def test_dates_that_could_be_month_first_get_a_note(tmp_path, values, noted):
    _, notes = read(tmp_path, "time", values)
    assert ["is 1 June" in note for note in notes] == ([True] if noted else [])


def test_a_later_block_can_show_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "BLOCK_ROWS", 1)
    assert read(tmp_path, "date", ["01/06/2024", "13/06/2024", "01/07/2024"])[1] == []


def test_a_reference_file_gets_the_note(tmp_path):
    write(tmp_path / "c.csv", "node,customer,from_date", "D,Town,03/04/2024")
    assert "03/04/2024 is 3 April" in read_reference(Customers, tmp_path / "c.csv", "c.csv").notes[0]


def test_excel_serial_dates(tmp_path):
    times = read(tmp_path, "time", [45444, 45444.5, 45444.5208, 45444.0208333333, 45444.99999999])[0]["value"]
    clock = ["01 00:00", "01 12:00", "01 12:30", "01 00:30", "02 00:00"]
    assert [show(time) for time in times] == [f"2024-06-{text}" for text in clock]
    assert read(tmp_path, "date", [45444, 45444.0, 20240601])[0]["value"].to_list() == [date(2024, 6, 1)] * 3
    assert (
        read(tmp_path, "month", [45444, 45473.5, 202406, 20240601])[0]["value"].to_list() == ["2024-06"] * 4
    )


@pytest.mark.parametrize("kind", ["date", "time", "month"])
def test_other_numbers_are_not_serial_dates(kind):
    assert cells.by_value(pl.Series(["2024", "202413", "10624", "0.5"]), kind)["value"].null_count() == 4
