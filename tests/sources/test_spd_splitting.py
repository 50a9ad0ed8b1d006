"""The compiled splitter, against Python's own `split` and `float`."""

import numpy as np
import polars as pl
import pytest

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources import spd_cells
from tpm_pipeline.sources.spd_cells import CellReader
from tpm_pipeline.sources.spd_members import Member, parse
from tpm_pipeline.sources.spd_text import Text

HEADER = "I,G,BRANCHBUS,1.0,ID_BRANCH,SUSCEPTANCE,UNREAD,ID_TOBUS,RESISTANCE"
COLUMNS = ["ID_BRANCH", "SUSCEPTANCE", "ID_TOBUS", "RESISTANCE"]


def member(rows, reader=None, newline="\r\n"):
    lines = [HEADER, *(row if row[:1] in "CX" else f"D,G,BRANCHBUS,1.0,{row}" for row in rows)]
    data = newline.join([*lines, f"C,END OF REPORT,{len(lines) + 1}", ""]).encode()
    return Member(lambda: Text(data, "a.ZIP (b)"), reader or CellReader())


def read(*members):
    return parse(list(enumerate(members)), "BRANCHBUS", COLUMNS).cast({pl.Categorical: pl.String})


def random_rows(random, count):
    def padded(text):
        return " " * random.integers(20) + text + " " * random.integers(3)

    def name():
        return padded("".join(random.choice(list("ab_ .1ā"), random.integers(40))))

    def number():
        return padded(f"{random.normal() * 10.0 ** random.integers(-3, 9):.{random.integers(12)}f}")

    return [",".join([" " + name(), number(), name(), name(), number()]) for _ in range(count)]


def by_python(rows):
    cells = [row.split(",") for row in rows]
    return [(c[0].strip(), float(c[1]), c[3].strip(), float(c[4])) for c in cells]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("room", [4, 1 << 15])
def test_names_and_numbers_are_exactly_pythons(monkeypatch, newline, room):
    monkeypatch.setattr(spd_cells, "_FIRST_ROOM", room)
    random, reader = np.random.default_rng(room), CellReader()
    first, second = random_rows(random, 700), random_rows(random, 700)
    members = [member(rows, reader, newline) for rows in (first, second, second, first)]
    assert read(*members).select(COLUMNS).rows() == by_python(first + second + second + first)


def test_a_table_that_differs_from_the_last_in_one_digit_is_read_afresh():
    reader = CellReader()
    rows = read(member(["a,1.25,,b,2"], reader), member(["a,1.26,,b,2"], reader))
    assert rows["SUSCEPTANCE"].to_list() == [1.25, 1.26]


@pytest.mark.parametrize("number", ["1e-3", "+4", "-.5", "5.", "0.1234567890123456789", "-0", "\t7"])
def test_unusual_numbers(number):
    assert read(member([f"a,{number},,b,{number}"])).row(0)[:4] == ("a", float(number), "b", float(number))


@pytest.mark.parametrize(
    "cell", ["", " " * 8, " " * 17, "-", ".", "1 2", "1.2.3", "--1", "nan", "inf", "1_0", "٣"]
)
@pytest.mark.parametrize("row", ["a,{},,b,1", "a,1,,b,{}"])
def test_what_is_no_number_is_refused_with_its_row(cell, row):
    with pytest.raises(TpmError, match=r"row 3: \w+ '.*' is not a number"):
        read(member(["a,1,,b,1", row.format(cell)], newline="\n"))


@pytest.mark.parametrize("row", ["a,1,,b", "a,1,,b,1,", "a,1,,b,1" + "," * 200])
def test_a_row_of_another_width_is_refused(row):
    with pytest.raises(TpmError, match=r"row 3: has \d+ cells where the header of BRANCHBUS has 9"):
        read(member(["a,1,,b,1", row]))


def test_comments_are_passed_over_and_rows_keep_their_numbers():
    assert read(member(["a,1,,b,1", "C,a comment", "c,2,,d,2"]))["row"].to_list() == [2, 4]


def test_a_row_of_no_known_kind_is_refused():
    with pytest.raises(TpmError, match="row 3: not a row of BRANCHBUS"):
        read(member(["a,1,,b,1", "X,what", "c,2,,d,2"]))
