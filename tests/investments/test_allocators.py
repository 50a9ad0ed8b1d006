"""Intra-regional allocators, and the resiliency method."""

from datetime import date

import polars as pl
from pytest import approx

from tests.helpers import (
    BRANCH_HEADER,
    NODE_HEADER,
    build,
    lookup,
    write,
)
from tests.investments.helpers import (
    GOOD,
    OUTAGE,
    assert_each_is_refused,
    changed,
    frame,
    plain,
    starting,
    write_register,
)
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.methods.investments.allocators import years_before
from tpm_pipeline.methods.investments.coincident_peak import at_peaks
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study


def test_allocators_are_for_the_five_capacity_years_before_the_decision():
    for decided, first, last in (("2024-08-31", "2018-09", "2023-08"), ("2024-09-01", "2019-09", "2024-08")):
        months = years_before(date.fromisoformat(decided))
        assert (months[0], months[-1], len(months)) == (first, last, 60)


def test_coincident_peak_offtake_is_a_mean_of_each_years_top_100():
    rows = [(year, t, "A", "rising", float(t * year)) for year in (1, 3) for t in range(300)]
    rows += [(year, t, "B", "falling", (300 - t) / 10) for year in (1, 3) for t in range(300)]
    peaks = at_peaks(frame("capacity_year interval_start location customer mwh", *rows), 100)
    means = totals(peaks, ["customer"], ira=pl.col("mwh") * pl.col("weight"))
    assert lookup(means, "customer", "ira") == approx({"rising": 249.5 * 2, "falling": 5.05})


def test_resiliency_leaves_out_batteries_and_takes_estimates(results):
    assert starting(results, "Cascade") == approx({"City": 0.75, "Town": 0.25})
    assert starting(results, "Flood") == approx({"Town": 2 / 3, "Dairy": 1 / 3})


def test_recent_customers_and_unused_rows_are_noted(folder):
    write(folder / "market/old_branch_flows.csv", BRANCH_HEADER, "2021-06-03 12:00,sn,S,N,150")
    write(
        folder / "market/old_node_flows.csv",
        NODE_HEADER,
        "2021-06-03 12:00,HYD,S,150,0",
        "2021-06-03 12:00,CTY,N,0,150",
    )
    write_register(folder, {"Cascade": GOOD["Cascade"] | OUTAGE})
    build(folder)
    notes = " ".join(state_of(Study.open(folder)).records(WHOLE_STUDY)["investment_charges"].notes)
    assert (
        "Town at TWN has no from_date in customers.csv, and counts from its first volumes in 2024-06" in notes
    )
    assert "City at CTY" not in notes and "outages.csv are not used" in notes


BAD = {
    "its allocators need volumes for 2014-09 to 2019-08": plain(decided="2020-01-01") | OUTAGE,
    "Did you mean 'North'": plain(cascade_failure="true", regions="Nrth"),
    "its region is an island": plain(cascade_failure="true", regions="N_HV"),
    "Did you mean 'TWN'": plain(return_period_years="50", unserved_gwh="3", regions="N_HV;twn"),
    "region is an island (paragraph 367)": plain(cascade_failure="true", regions="North;TWN"),
    "names TWM, which is in none": changed(GOOD["Flood"], "supplied_iras", "location", "TWN", "TWM"),
    "shared by peak_offtake": GOOD["Peak storm"] | {"supplied_iras": GOOD["Flood"]["supplied_iras"]},
}


def test_each_error_names_its_investment(folder):
    assert_each_is_refused(folder, BAD)
