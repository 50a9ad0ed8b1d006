from datetime import date, datetime

import openpyxl
import pytest

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.reference import Customers, GridAssets
from tpm_pipeline.sources.reference import read_reference

CLEAN = "node,customer,share,from_date\nA,Tūrangi Lines,0.25,2020-02-01\nA,Café Power,0.75,2020-02-01\n"
ROWS = [
    ("A", "Tūrangi Lines", 0.25, date(2020, 2, 1), None),
    ("A", "Café Power", 0.75, date(2020, 2, 1), None),
]


def read(tmp_path, content, table=Customers):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return (
        read_reference(table, tmp_path / "file", "f.csv")
        .rows.drop("row", "customer_class", strict=False)
        .rows()
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("ū", "u\u0304"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Our customers, June\n,,,\n" + CLEAN.replace("\n", ",\n,,,\n"),
        CLEAN.replace("node,customer,share,from_date", " Node , CUSTOMER,Share,From Date"),
        CLEAN.replace(",", " ,\u00a0").replace("ngi L", "ngi  L"),
        CLEAN.replace("0.25", "25%").replace("0.75", "75 %"),
        CLEAN.replace("2020-02-01", "1/02/2020"),
        CLEAN.replace("2020-02-01", "1-Feb-20"),
    ],
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    assert read(tmp_path, content) == ROWS


def test_windows_1252(tmp_path):
    assert read(tmp_path, CLEAN.replace("ū", "u").encode("cp1252"))[1] == ROWS[1]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Title"],
        [],
        ["Node", "Customer", "Share", "From"],
        *([*r[:3], datetime(2020, 2, 1)] for r in ROWS),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == ROWS


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ('a,"$1,234.50"', 1234.5),
        ('a,"1,234"', 1234),
        ("a;1.234,5", 1234.5),
        ("a;1.234\nb;0,5", 1234),
        ("a,$ -", 0),
        ("a,1e3", 1000),
    ],
)
def test_money(tmp_path, rows, first):
    assert read(tmp_path, f"asset{rows[1]}annual_revenue\n{rows}", GridAssets)[0] == ("a", first)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a;1.234", "row 2: annual_revenue '1.234' could have a decimal mark or a thousands separator"),
        ("a\t1,234", "could have a decimal mark"),
        ("a;1,5\nb;2.5\nc;3.5", "row 2: annual_revenue '1,5' has another decimal mark"),
        ('a,"($1,200)"', "row 2: annual_revenue cannot be -1200"),
        ("a,5%", "is not a number"),
        ('a,1\n"b,2\nc,3', "row 3: a quote is not closed"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(tmp_path, rows, message):
    with pytest.raises(TpmError, match=message):
        read(tmp_path, f"asset{rows[1]}annual_revenue\n{rows}\n", GridAssets)


def test_all_of_a_files_problems_come_at_once(tmp_path):
    rows = (
        "A,X,half,",
        "B,,1,",
        "C,Y,50,",
        "D,Z,1,02/30/2020",
        "E,Vector,1,",
        "F,vector,0.5,",
        "F,vector,0.5,",
    )
    with pytest.raises(TpmError) as error:
        read(tmp_path, "node,customer,share,from\n" + "\n".join(rows))
    for part in (
        "row 2: share 'half'",
        "row 3: customer is empty",
        "row 4: share cannot be 50",
        "row 5: from_date",
        "row 8: F, vector is a duplicate",
        "'Vector' and 'vector'",
    ):
        assert part in str(error.value)


def test_a_misspelt_optional_column_is_not_passed_over(tmp_path):
    with pytest.raises(TpmError, match=r"unknown column 'to_dat'\. Did you mean 'to_date'"):
        read(tmp_path, "node,customer,from_date,to_dat\nA,X,,2020-01-01")


def test_owners_may_not_overlap(tmp_path):
    with pytest.raises(TpmError, match="sum to 2 on 2020-06-30"):
        read(tmp_path, "node,customer,from,to\nA,X,,30/6/2020\nA,Y,30/6/2020,")
