"""Connection assets with dates, and months that lack receipts or rentals."""

import pytest

from tests.helpers import add_settings, build, lookup, make_study, table, tpm, write
from tests.rentals.test_rentals import ALLOCATORS, BRANCHES, NODES, run
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

# The spur earns this many dollars in each half-hour. The last two are in other days, and months, by UTC.
EARNED = {"2024-05-31 23:30": 10, "2024-06-10 23:30": 20, "2024-06-11 00:00": 70, "2024-06-01 00:00": 10}


def spur(folder, *owners):
    """Receipts are twice the branch rentals."""
    make_study(folder, "2024-05")
    write(folder / "market/branch_flows.csv", BRANCHES, *(f"{t},spur,A,B,2,0,0,false" for t in EARNED))
    nodes = (row for t, gap in EARNED.items() for row in (f"{t},G,A,2,0,50", f"{t},L,B,0,2,{50 + gap}"))
    write(folder / "market/node_flows.csv", NODES, *nodes)
    write(folder / "reference/rentals_received.csv", "month,amount", "2024-05,20", "2024-06,200")
    write(folder / "reference/rental_allocators.csv", ALLOCATORS, "Pool,,,1")
    return owned_by(folder, *owners)


def owned_by(folder, *owners):
    rows = (f"spur,{owner}" for owner in owners)
    write(folder / "reference/connection_assets.csv", "branch,customer,share,from,to", *rows)
    return folder


def amounts(folder, month):
    return lookup(table(folder, "rental_allocations", month=month), "customer", "amount")


@pytest.mark.parametrize(
    ("owners", "june", "gap"),
    [
        (["Old,,,"], {"Old": 200}, ""),
        (["New,,2024-06-01,", "Old,,,2024-05-31"], {"New": 200}, ""),
        (["Old,,,2024-06-10", "New,,11/06/2024,2999-12-31"], {"Old": 60, "New": 140}, ""),
        (["Old,,,2024-06-10", "Old,0.25,2024-06-11,", "New,0.75,2024-06-11,"], {"Old": 95, "New": 105}, ""),
        (["Old,,,2024-06-01", "New,,2024-06-02,2024-06-10", "Old,,2024-06-11,"], {"Old": 160, "New": 40}, ""),
        (
            ["Old,,,2024-06-05", "New,,2024-06-11,"],
            {"Old": 20, "Pool": 40, "New": 140},
            "no customer for spur from 2024-06-06 to 2024-06-10.",
        ),
        (["Old,,,2024-05-31"], {"Pool": 200}, "no customer for spur."),
    ],
)
def test_each_owner_gets_what_was_earned_on_its_own_days(tmp_path, owners, june, gap):
    remarks = run(spur(tmp_path, *owners))
    assert amounts(tmp_path, "2024-05") == {"Old": 20} and amounts(tmp_path, "2024-06") == june
    assert gap in remarks and ("no customer" in remarks) == bool(gap)


@pytest.mark.parametrize(
    ("owners", "expected"),
    [
        (
            ["Old,,,2024-06-10", "New,,2024-06-10,"],
            "rows 2, 3: .* spur sum to 2 on 2024-06-10.* dates overlap",
        ),
        (["Old,0.5,,", "New,0.5,,2024-06-10"], "row 2: .* sum to 0.5 on 2024-06-11"),
        (["Old,,2024-06-10,2024-06-01"], "row 2: to_date is before from_date"),
    ],
)
def test_dates_that_cannot_be(tmp_path, owners, expected):
    with pytest.raises(TpmError, match=f"connection_assets.csv, {expected}"):
        run(spur(tmp_path, *owners))


def test_a_frozen_month_keeps_its_owner_and_unmatched_months_are_told(tmp_path):
    build(spur(tmp_path, "Old,,,"))
    add_settings(tmp_path, '[frozen]\nrental_months = ["2024-06"]')
    owned_by(tmp_path, "Old,,,2024-06-10", "New,,2024-06-11,")
    write(
        tmp_path / "reference/rentals_received.csv", "month,amount", "2024-06,200", "2024-07,5", "2024-08,6"
    )
    build(tmp_path)
    assert amounts(tmp_path, "2024-06") == {"Old": 200} and not amounts(tmp_path, "2024-05")
    assert "The stored figure is from other inputs" in tpm("explain", tmp_path, "Old", "rentals")
    state = state_of(Study.open(tmp_path))
    may, june = (state.records(month)["rental_allocations"] for month in state.partitions("month"))
    assert "none are allocated: reference/rentals_received.csv has no row" in may.notes[0] and june.drifted
    unguided = state.records(WHOLE_STUDY)["regional_rental_allocations"].notes[0]
    assert "11.00 received for 2024-07 to 2024-08 is not allocated" in unguided
