"""An export replaces earlier exports, and a user's own file only when told to."""

import openpyxl
import polars as pl
import pytest

from tests.helpers import tpm, write


@pytest.mark.parametrize(
    ("form", "name"),
    [("xlsx", "results.xlsx"), ("csv", "node_peaks.csv"), ("parquet", "node_peaks.parquet")],
)
def test_a_users_file_stops_the_whole_export(invoiced, tmp_path, form, name):
    folder = tmp_path / "out"
    command = ["export", invoiced, folder, "--format", form]
    write(folder / name, "node,my_peak", "D,1")
    assert f"{name} is not an earlier export" in tpm(*command, fails=True)
    assert list(folder.iterdir()) == [folder / name] and b"my_peak" in (folder / name).read_bytes()
    assert "Wrote" in tpm(*command, "--overwrite")
    assert "Wrote" in tpm(*command)


def test_an_export_that_the_user_has_added_to_is_theirs(invoiced):
    commands = [["export", invoiced, "--table", "node_peaks", "--format", f] for f in ("xlsx", "parquet")]
    for command in commands:
        tpm(*command)
    book = openpyxl.load_workbook(invoiced / "export/results.xlsx")
    book.create_sheet("my workings")
    book.save(invoiced / "export/results.xlsx")
    path = invoiced / "export/parquet/node_peaks.parquet"
    pl.read_parquet(path.read_bytes()).with_columns(mine=1).write_parquet(path)
    for command in commands:
        assert "not an earlier export" in tpm(*command, fails=True)


def test_not_even_overwrite_writes_among_the_studys_files(invoiced):
    for name in ("reference", "published/x.xlsx", "manifests"):
        assert "own files" in tpm("export", invoiced, invoiced / name, "--overwrite", fails=True)
