import re

import polars as pl
import pytest
from pytest import approx

from tests.helpers import DISPATCH_CASE, build, edited_archive, lookup, make_study, table, tpm
from tpm_pipeline.contracts.errors import TpmError


@pytest.fixture
def case(data):
    return data / "spd-cases" / DISPATCH_CASE


def in_member(ending, change):
    return lambda name, text: change(text) if name.endswith(ending) else text


def moved(case, study, local, case_id):
    """The dispatch case, as another case at another time."""

    def change(name, text):
        for old, new in (("26-FEB-2025 11:55", local), ("251012025022255930", case_id)):
            text, name = text.replace(old, new), name.replace(old, new)
        return name, text

    (study / f"market/MSS_{case_id}_0X.ZIP").write_bytes(edited_archive(case, change))


def test_what_rentals_need_is_kept(february):
    first = table(february, "intervals")["interval_start"].min()
    flows = table(february, "branch_flows", interval_start=first)
    line = flows.filter(branch="ALB_HEN3.1").row(0, named=True)
    assert (line["susceptance_pu"], line["resistance_pu"], line["loss_blocks"]) == approx(
        (63.08125, 0.001791, 6)
    )
    assert set(flows.filter("is_hvdc")["branch"]) == {"BEN_HAY1.1", "BEN_HAY2.1", "HAY_BEN1.1", "HAY_BEN2.1"}
    assert table(february, "loss_blocks", interval_start=first, loss_blocks=3)["end_fraction"][0] == 0.3101
    terms = table(february, "constraint_weights", interval_start=first).join(flows, on="branch")
    sums = terms.group_by("constraint_name").agg(mw=(pl.col("weight") * pl.col("flow_mw")).sum())
    values = lookup(sums, "constraint_name", "mw")  # the case states each constraint's value too
    assert values["GZ14_EXPORT_FREQUENCY_LIMIT_P_2"] == approx(-194.281, abs=0.005)
    assert values["OKE_OWH.1__ATI_OHK.1__ATI_OHK__OWH__LN"] == approx(36.104, abs=0.005)


def test_series_reactors_have_their_market_names(february):
    names = set(table(february, "branch_flows")["branch"])
    assert {"PEN_R862.1", "ATI_R112.1", "MTR_R92.1"} <= names
    assert not [name for name in names if "  " in name]


def test_five_minute_cases_share_the_half_hour_and_the_latest_run_stands(case, tmp_path):
    study = make_study(tmp_path, "2025-02", "2025-02")
    moved(case, study, "26-FEB-2025 11:35", "251012025022235001")
    moved(case, study, "26-FEB-2025 11:50", "251012025022250001")
    moved(case, study, "26-FEB-2025 11:50", "251012025022250002")
    build(study)
    hours = lookup(table(study, "intervals"), "case_id", "hours")
    assert hours == approx(
        {"251012025022235001": 1 / 3, "251012025022250001": 0, "251012025022250002": 1 / 6}
    )


def test_the_case_id_tells_the_repeated_hour_apart(case, tmp_path):
    study = make_study(tmp_path, "2025-04", "2025-04")
    moved(case, study, "06-APR-2025 02:55", "51012025041355001")
    moved(case, study, "06-APR-2025 02:55", "51012025041455001")
    build(study)
    assert table(study, "intervals", status="traced")["trading_period"].to_list() == [6, 8]


def test_a_reported_deficit_balances_its_bus_and_an_unreported_one_rejects_the_interval(case, tmp_path):
    study = make_study(tmp_path, "2025-02", "2025-02")
    more_load = in_member(
        ".SPDSOLVED", lambda text: text.replace("ABY0111,X,0,              1.6183", "ABY0111,X,0,4.6183")
    )
    (study / "market/case.zip").write_bytes(edited_archive(case, more_load))
    assert "bus 556 is out of balance by 3.0" in tpm("run", study, fails=True)
    deficit = in_member(
        ".SPDSOLVED", lambda text: re.sub(r"(11:55,556,ABY,11,[^,]+,[^,]+,)[^,]+", r"\g<1>3.0", text)
    )
    (study / "market/case.zip").write_bytes(edited_archive(study / "market/case.zip", deficit))
    build(study)
    # The 3 MW that were not served come off the node's load, and so leave no deficit.
    assert table(study, "node_flows", node="ABY0111")["load_mw"].item() == approx(1.6183)
    assert table(study, "buses", bus="556")["deficit_mw"].item() == 0


def twice(text):
    row = re.search(r"D,SOLUTION,BRANCH,.*ABY     T2  T2.*\n", text)[0]
    return text.replace(row, row + row)


DAMAGE = {
    "missing member": (in_member(".DAILY", lambda _: None), r"the member \*.DAILY is missing"),
    "cut member": (in_member(".SPDSOLVED", lambda text: text[:300_000]), r"SPDSOLVED\): truncated"),
    "missing column": (
        in_member(".SPDSOLVED", lambda t: t.replace(",FROM_MW,", ",X,")),
        r"row \d+: the column FROM_MW is",
    ),
    "duplicate row": (
        in_member(".SPDSOLVED", twice),
        r"row \d+: BRANCH ABY +T2 +T2 is a duplicate of row \d+",
    ),
    "bad number": (
        in_member(".SPDSOLVED", lambda t: t.replace("   1.624,", "1.6x4,")),
        r"row \d+: FROM_MW '1.6x4' is not",
    ),
    "extra cell": (
        in_member(".SPDSOLVED", lambda t: t.replace("   1.624,", "1,624,")),
        r"row \d+: has \d+ cells",
    ),
}


@pytest.mark.parametrize("damage", [*DAMAGE, "truncated"])
def test_a_damaged_archive_is_named_and_earlier_results_stay(case, tmp_path, damage):
    study = make_study(tmp_path, "2025-02", "2025-02")
    target = study / "market" / DISPATCH_CASE
    target.write_bytes(case.read_bytes())
    build(study)
    before = table(study, "asset_hhi")
    change, message = DAMAGE.get(damage, (None, "truncated or damaged"))
    target.write_bytes(edited_archive(case, change) if change else case.read_bytes()[:100_000])
    with pytest.raises(TpmError, match=f"market/{DISPATCH_CASE}.*{message}"):
        build(study)
    assert before.height and table(study, "asset_hhi").equals(before)
