"""SPD layouts that lack something: the same flows with a note, or an error that names what is missing."""

import pytest
from pytest import approx

from tests.helpers import build, lookup, make_study, table, tpm, write
from tests.sources.synthetic_spd import final_id, members, without, write_archive
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows, Buses, NodeFlows
from tpm_pipeline.sources import spd
from tpm_pipeline.sources.cases import settle

CASE_ID = final_id("2021-06-01")
TRACED_COLUMNS = {
    BranchFlows: [
        "interval_start",
        "branch",
        "from_bus",
        "to_bus",
        "flow_mw",
        "loss_mw",
        "fixed_loss_mw",
        "is_hvdc",
    ],
    NodeFlows: ["node", "bus", "generation_mw", "load_mw"],
    Buses: ["bus", "site", "deficit_mw"],
}
ENDINGS = [".MDBCTRL", "_0X.MSSNET", ".MSSMKT", ".MSSMOD", ".DAILY", ".SPDSOLVED", "_0.MSSNET"]
NEEDED_BY_TRACING = {"BUS", "PNODE", "BRANCH", "NODE", "BRANCHNODE", "BRANCHPARAM", "ENODEBUS"}
SPARE_COLUMNS = {("BUS", "ID_KV"), ("BUS", "MW_IMBALANCE"), ("BUS", "PRICE"), ("PNODE", "PRICE")}
SPARE_COLUMNS |= {("BRANCH", "MWMAX"), ("BRANCH", "MARGINALPRICE"), ("BRANCHPARAM", "NUMLOSSTRANCHES")}
READ_ONLY_WHEN_IN_DOUBT = {"CONTROL", "ID_FROMBUS", "ID_TOBUS"}


def whole():
    return members(CASE_ID, ["01-JUN-2021 12:00"])


def read(folder, listed):
    (part,) = spd.read([(write_archive(folder, CASE_ID, listed), "case.zip")])
    tables = settle([part], 0.5)
    return [tables[name].select(columns).rows() for name, columns in TRACED_COLUMNS.items()], part.notes


def deletions(ending):
    yield None, None
    for name, (header, *_) in next(tables for name, tables in whole() if name.endswith(ending)).items():
        yield name, None
        yield from ((name, column) for column in header.split(","))


@pytest.mark.parametrize("ending", ENDINGS)
def test_deleting_each_member_table_and_column(tmp_path, ending):
    expected, notes = read(tmp_path, whole())
    assert not notes
    for name, column in deletions(ending):
        missing, listed = column or name or ending, without(whole(), ending, name, column)
        needed = (
            name in NEEDED_BY_TRACING and (name, column) not in SPARE_COLUMNS if name else ending != ".MSSMOD"
        )
        if needed:
            with pytest.raises(TpmError, match=f"^case.zip.*{missing}") as error:
                read(tmp_path, listed)
            assert len(str(error.value)) < 250
        else:
            traced, notes = read(tmp_path, listed)
            assert traced == expected
            assert missing in " ".join(notes) or {name, column} & READ_ONLY_WHEN_IN_DOUBT


@pytest.mark.parametrize(
    ("name", "old", "new", "note"),
    [
        (
            "BRANCHPARAM",
            "SERCOMP",
            "OTHER",
            "no market name in BRANCHPARAM, so they keep the solution's: AAA     AAA_R1",
        ),
        ("BRANCHBUS", "AAA_R1", "AAA_R2", "not in BRANCHBUS"),
        ("BRANCHCONSTRFACTORS", "AAA_BBB", "AAA_ZZZ", "weigh a branch that is not in BRANCHNODE"),
        ("BRANCHPARAM", "LN,2", "LN,5", "loss curves are not in BRANCHSEGMENT"),
        ("TRADER", "7", "8", "is not in TRADER: Gen"),
        (
            "PNODE",
            "L1,LD",
            "L1,LD\n01-JUN-2021 12:00,Town,1,BBB,220,L2,LD",
            "other parts take all of their MW: Town",
        ),
    ],
)
def test_a_join_that_fails_gets_a_note(tmp_path, name, old, new, note):
    listed = whole()
    for _, tables in listed:
        if name in tables:
            tables[name] = "\n".join(tables[name]).replace(old, new).split("\n")
    assert note in " ".join(read(tmp_path, listed)[1])


def study_of(folder, *layouts):
    """A half-hour of 100 MW in each layout, on successive days. A constraint earns $500 in each."""
    make_study(folder, "2021-06", "2021-06")
    write(folder / "reference/ftr_patterns.csv", "pattern,hub,mw", "a,Gen,80", "a,Town,-80")
    for day, deletion in enumerate(layouts, 1):
        case_id = final_id(f"2021-06-0{day}")
        listed = members(case_id, [f"0{day}-JUN-2021 12:00"])
        write_archive(folder / "market", case_id, without(listed, *deletion) if deletion else listed)
    build(folder)
    return " ".join(tpm("status", folder).split())


def test_each_rental_counts_only_the_intervals_that_have_its_inputs(tmp_path):
    said = study_of(
        tmp_path,
        None,
        (".SPDSOLVED", "BUS", "PRICE"),
        ("_0.MSSNET", "BRANCHBUS"),
        (".SPDSOLVED", "BRANCH", "MARGINALPRICE"),
        (".MSSMKT", "BRANCHSEGMENT"),
    )
    line = table(tmp_path, "branch_rentals", branch="AAA_BBB.1")
    assert line.select("rental", "constraint_rental").row(0) == approx((2000, 2000))
    # In a half-hour, 80 MW earn $400 at $10; and the first block's 50 MW earn 0.5 × $60 × 50 × 0.02.
    ftr = lookup(table(tmp_path, "ftr_rentals"), "component", "rental")
    assert ftr == approx({"hvdc": 0, "ac_limit": 0, "ac_constraint": 2 * 400, "ac_loss": 2 * 30})
    for gap in ("no bus prices", "no capacities", "are incomplete", "no loss curves"):
        assert f"{gap}: 1 interval, the first in market/MSS_" in said


@pytest.mark.parametrize("deletion", [(".SPDSOLVED", "CONSTRAINT"), (".MSSMOD",)])
def test_absent_constraints_do_not_count_as_zero(tmp_path, deletion):
    assert "constraint_rental is estimated" in study_of(tmp_path, deletion)
    assert table(tmp_path, "branch_rentals", branch="AAA_BBB.1")["constraint_rental"].item() == approx(500)
    assert set(table(tmp_path, "ftr_rentals")["component"]) == {"hvdc", "ac_loss"}
