"""The allocators of customers that come, go or hand over, and regions that are lists of grid exit points."""

import random
from datetime import date, timedelta

import polars as pl
import pytest
from pytest import approx

from tests.helpers import BRANCH_HEADER, NODE_HEADER, build, lookup, make_study, table, write
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import conform
from tpm_pipeline.methods.investments import allocators
from tpm_pipeline.methods.investments.coincident_peak import peak_allocators
from tpm_pipeline.methods.investments.stays import CustomerHistory
from tpm_pipeline.methods.simple_method import own_months
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION, owners
from tpm_pipeline.storage.records import WHOLE_STUDY
from tpm_pipeline.storage.study import Study

DECIDED = date(2022, 3, 1)
MONTHS = allocators.years_before(DECIDED)  # 2016-09 to 2021-08
YEAR = (4 * 8760 + 8784) / 5
LINES = "A,Lines,,,"


def listed(*lines):
    rows = pl.read_csv(
        "\n".join(["node,customer,from_date,to_date,share", *lines]).encode(), infer_schema=False
    )
    dates = pl.col("from_date", "to_date").str.to_date("%Y-%m-%d")
    return conform(Customers, rows.with_columns(dates, pl.col("share").cast(pl.Float64)))


def node_days(customers, loads, last_day):
    """Every day's synthetic load, by customer. `loads` has each node's MW as a function of the day."""
    days = pl.date_range(date(2016, 9, 1), last_day, eager=True)
    rows = [(node, day, float(mw(day))) for node, mw in loads.items() for day in days]
    rows = owners(pl.DataFrame(rows, ["node", "trading_date", "mw"], orient="row"), customers)
    return rows.with_columns(
        mw=pl.col("mw") * pl.col("share"),
        month=pl.col("trading_date").dt.strftime("%Y-%m"),
        point_of_connection=POINT_OF_CONNECTION,
    )


def monthly(days):
    volumes = days.group_by("month", "point_of_connection", "customer").agg(offtake_mwh=pl.sum("mw") * 24)
    hours = days.group_by("month").agg(hours=pl.col("trading_date").n_unique() * 24.0)
    return volumes.join(hours, on="month").with_columns(region=pl.lit("R"), injection_mwh=0.0)


def mean_mw(lines, measure="offtake", last_day=date(2021, 8, 31), **loads):
    """Each customer's allocator, as MW. Lines takes 50 MW at A unless `loads` says otherwise."""
    customers, loads = listed(LINES, *lines), {"A": flat(50), **loads}
    days = node_days(customers, loads, last_day)
    volumes = monthly(days)
    if measure == "injection":
        volumes = volumes.with_columns(injection_mwh="offtake_mwh", offtake_mwh=0.0)
    history = CustomerHistory(MONTHS, DECIDED, customers, volumes)
    stays = history.stays(set(loads))
    energy = allocators.mean_annual_energy(history, stays)
    iras = allocators.annual_allocators(energy, measure.removeprefix("peak_"), list(loads))
    hours = YEAR
    if measure == "peak_offtake":
        years = {month: calendar.capacity_year(month) for month in history.hours}
        offtake = days.select(
            *("customer", "point_of_connection", "month"),
            interval_start=calendar.day_start(pl.col("trading_date")),
            mwh=pl.col("mw") / 2,
            capacity_year=pl.col("month").replace_strict(years),
        )
        iras, hours = peak_allocators(offtake, 100, history, stays, iras), 0.5
    iras = iras.filter(~allocators.has_gone(history), pl.col("ira") > 0)
    return lookup(iras.group_by("customer").agg(pl.sum("ira") / hours), "customer", "ira")


def flat(mw, since="2000-01-01", until="2100-01-01"):
    return lambda day: mw * (since <= day.isoformat() <= until)


def seasonal(since="2000-01-01"):
    return lambda day: 60 * (day.month in (11, 12, 1) and day.isoformat() >= since)


MEASURES = ["offtake", "injection", "peak_offtake"]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("since", ["2018-09-01", "2019-02-11", "2021-06-01", "2021-08-20"])
def test_the_mean_is_over_a_customers_own_time(measure, since):
    assert mean_mw([f"B,Dairy,{since},,"], measure, B=flat(30, since)) == approx({"Lines": 50, "Dairy": 30})


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("since", ["2019-02-01", "2021-11-01"])
def test_dates_or_first_volumes_show_a_newcomer_even_after_the_five_years(measure, dated, since):
    row = f"B,Dairy,{since if dated else ''},,"
    assert mean_mw([row], measure, date(2022, 6, 30), B=flat(30, since)) == approx({"Lines": 50, "Dairy": 30})


def test_a_growing_customer_has_the_mean_of_its_years():
    iras = mean_mw(
        ["B,Dairy,2019-09-01,,"], B=lambda day: flat(20, "2019-09-01")(day) + flat(20, "2020-09-01")(day)
    )
    assert iras["Dairy"] == approx(30, rel=1e-3)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("since", ["2016-11-01", "2018-11-01", "2020-11-01"])
def test_seasonal_plant_is_not_inflated(dated, since):
    iras = mean_mw([f"B,Dairy,{since if dated else ''},,"], B=seasonal(since))
    assert iras["Dairy"] == approx(60 * 92 * 24 / YEAR)


def test_plant_that_seldom_runs_is_not_taken_for_new():
    iras = mean_mw(["B,Peaker,,,"], "injection", B=flat(100, "2018-06-01", "2018-06-30"))
    assert iras["Peaker"] == approx(100 * 30 * 24 / 5 / YEAR)


def test_load_moved_to_a_new_location_counts_once():
    loads = {"B": flat(30, until="2018-12-31"), "C": flat(30, "2019-01-01")}
    for last_day in ("", "2018-12-31"):
        assert mean_mw([f"B,Town,,{last_day},", "C,Town,2019-01-01,,"], **loads)["Town"] == approx(30)


def test_a_successor_has_its_own_years_and_a_late_one_the_nodes():
    def load(day):
        return 80 if day < date(2018, 9, 1) else 30

    assert mean_mw(["B,Old,,2018-08-31,", "B,New,2018-09-01,,"], B=load) == approx({"Lines": 50, "New": 30})
    late = mean_mw(["B,Old,,2021-12-31,", "B,New,2022-01-01,,"], B=load)
    assert late == approx({"Lines": 50, "New": 50}, rel=1e-3)


def test_unmapped_load_before_a_customers_dates_counts_once():
    assert mean_mw(["B,New,2019-01-01,,"], B=flat(30)) == approx({"Lines": 50, "New": 30})


def test_only_a_customer_that_has_gone_by_the_decision_loses_its_allocator():
    assert mean_mw(["B,Mill,,2022-02-28,"], B=flat(30)) == approx({"Lines": 50})
    assert mean_mw(["B,Mill,,2022-03-01,"], B=flat(30)) == approx({"Lines": 50, "Mill": 30})


@pytest.mark.parametrize("seed", range(12))
def test_a_node_counts_once_however_it_changes_hands(seed):
    chance = random.Random(seed)
    days = sorted(date(2016, 10, 1) + timedelta(days=n) for n in chance.sample(range(1950), 3))
    lines = []
    for first, following in zip(["", *days], [*days, None], strict=True):
        last = following - timedelta(days=1) if following else ""
        shares = dict(
            zip(chance.sample("PQRS", 2), chance.choice([(1, 0), (0.5, 0.5), (0.3, 0.7)]), strict=True)
        )
        lines += [f"B,{name},{first},{last},{share}" for name, share in shares.items() if share]
    expected = {"Lines": 50} | {name: 40 * share for name, share in shares.items() if share}
    assert mean_mw(lines, MEASURES[seed % 3], B=flat(40)) == approx(expected)


def test_the_simple_method_estimates_only_at_nodes_that_are_new():
    customers = listed(
        *(LINES, "B,Dairy,2018-09-01,2020-08-31,", "B,Buyer,2020-09-01,,"),
        *("C,Old,,2018-08-31,", "C,New,2018-09-01,,", "D,Undated,,,"),
    )
    loads = {"A": flat(50), "B": flat(30, "2018-09-01"), "C": flat(10), "D": flat(5, "2020-09-01")}
    volumes = monthly(node_days(customers, loads, date(2021, 8, 31)))
    filled = own_months.with_earlier_months_filled(volumes, own_months.stays_at_new_nodes(volumes, customers))
    mw = lookup(
        allocators.annual_energy(filled, MONTHS).with_columns(mw=pl.col("ira_mwh") / YEAR), "customer", "mw"
    )
    assert mw == approx({"Lines": 50, "Dairy": 20, "Buyer": 10, "Old": 4, "New": 6, "Undated": 1}, rel=2e-3)
    estimated, successors = own_months.notes_on_part_periods(volumes, customers, [])
    assert "421): Dairy in R." in estimated and "Buyer in R, New in R." in successors


@pytest.mark.parametrize("dairys_last_day", ["2021-04-30", "2021-05-15"])
def test_the_simple_method_counts_a_new_load_once_when_it_changes_hands_in_its_first_year(dairys_last_day):
    """The months after the first owner has gone are no sign that the load is seasonal."""
    buyers_first_day = date.fromisoformat(dairys_last_day) + timedelta(days=1)
    customers = listed(LINES, f"B,Dairy,2021-01-01,{dairys_last_day},", f"B,Buyer,{buyers_first_day},,")
    volumes = monthly(node_days(customers, {"A": flat(50), "B": flat(30, "2021-01-01")}, date(2021, 8, 31)))
    filled = own_months.with_earlier_months_filled(volumes, own_months.stays_at_new_nodes(volumes, customers))
    mwh = lookup(allocators.annual_energy(filled, MONTHS), "customer", "ira_mwh")
    assert (mwh["Dairy"] + mwh["Buyer"]) / YEAR == approx(30, rel=2e-3)


# Whole studies


def small_study(folder, customers, loads, register):
    """A half-hour each January from 2017. `loads` has each node's MW in those years."""
    make_study(folder, "2017-01", "2021-01")
    with (folder / "tpm.toml").open("a") as settings:
        settings.write("[standard_methods]\nmin_coverage = 0\n")
    branches, nodes = [BRANCH_HEADER], [NODE_HEADER]
    for year, mws in enumerate(zip(*loads.values(), strict=True), 2017):
        when = f"{year}-01-15 12:00"
        branches.append(f"{when},x,1,2,{sum(mws)}")
        nodes += [
            f"{when},GEN2201,1,{sum(mws)},0",
            *(f"{when},{n},2,0,{mw}" for n, mw in zip(loads, mws, strict=True)),
        ]
    write(folder / "market/branch_flows.csv", *branches)
    write(folder / "market/node_flows.csv", *nodes)
    reference = folder / "reference"
    write(reference / "customers.csv", "node,customer,from_date,to_date", "GEN2201,Gen,,", *customers)
    write(
        reference / "regions.csv", "node,region,island", "GEN2201,A_HV,NI", *(f"{n},B_HV,NI" for n in loads)
    )
    write(
        reference / "investment_register.csv",
        "investment,value,decided,commissioned,return_period_years,unserved_gwh,regions,peak",
        *(f"{name},3e7,2022-03-01,2023-10-01,{cells}" for name, cells in register.items()),
    )
    write(
        reference / "covered_costs.csv",
        "investment,pricing_year,covered_cost",
        *(f"{n},2024,1e6" for n in register),
    )
    return reference


def charges(folder, investment):
    return lookup(table(folder, "investment_charges", investment=investment), "customer", "charge")


def test_three_years_offtake_is_not_averaged_over_five(tmp_path):
    loads = {"AAA0331": [50] * 5, "BBB0331": [0, 0, 50, 50, 50]}
    small_study(tmp_path, ["AAA0331,Lines,,", "BBB0331,Dairy,2018-09-01,"], loads, {"R": "30,2.1,B_HV,"})
    build(tmp_path)
    assert charges(tmp_path, "R") == {"Lines": 500_000, "Dairy": 500_000}
    factors = table(tmp_path, "simple_method_factors", customer_group="demand")
    assert lookup(factors, "customer", "smf") == approx({"Lines": 0.5, "Dairy": 0.5})


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Mill leaves, Old hands over to New, and Data and Late connect, all before the decision."""
    folder = tmp_path_factory.mktemp("busy")
    customers = [
        *(
            "AAA0331,Lines,,",
            "BBB0331,Mill,,2020-06-30",
            "CCC0331,Old,,2021-12-31",
            "CCC0331,New,2022-01-01,",
        ),
        *("DDD0331,Data,2021-11-01,", "EEE0331,Late,2022-02-01,"),
    ]
    loads = {
        "AAA0331": [50] * 6,
        "BBB0331": [40, 40, 40, 40, 0, 0],
        "CCC0331": [30] * 6,
        "DDD0331": [0, 0, 0, 0, 0, 20],
    }
    register = {
        "Region": "30,2.1,B_HV,",
        "Points": "30,2.1,CCC0331; DDD0331;EEE0331,",
        "Mixed": "30,2.1,A_HV;AAA0331;B_HV,",
        "Supplied": "30,2.1,B_HV,",
        "Listed": "30,2.1,B_HV,",
        "Peak": ",,,true",
    }
    reference = small_study(folder, customers, loads, register)
    write(
        reference / "supplied_iras.csv",
        "investment,location,customer,measure,ira",
        *(f"Supplied,{row},offtake,{120 * YEAR}" for row in ("DDD0331,Data", "BBB0331,Mill")),
    )
    write(
        reference / "adjustment_events.csv",
        "investment,from_date,event,customer,location,offtake_mwh",
        f"Listed,2021-11-01,arrives,Data,DDD0331,{20 * YEAR}",
    )
    write(
        reference / "outages.csv",
        "investment,outage,customer_group,locations,probability,limit_before_mw,limit_after_mw,value_per_mwh",
        "Peak,storm,demand,AAA0331;BBB0331;CCC0331;DDD0331,0.01,100,300,20000",
    )
    write(reference / "duration_curves.csv", "investment,outage,mw,hours", "Peak,storm,200,1000")
    build(folder)
    return folder


@pytest.mark.parametrize("investment", ["Region", "Mixed", "Listed", "Peak"])
def test_those_connected_at_the_decision_pay_once(busy, investment):
    assert charges(busy, investment) == {"Lines": 500_000, "New": 300_000, "Data": 200_000}


def test_a_region_may_be_a_list_of_grid_exit_points(busy):
    assert charges(busy, "Points") == {"New": 600_000, "Data": 400_000}
    assert (
        table(busy, "investment_groups", investment="Points")["group_name"].item()
        == "CCC0331; DDD0331; EEE0331"
    )


def test_a_supplied_allocator_replaces_an_estimate_but_not_a_departure(busy):
    assert charges(busy, "Supplied") == {"Lines": 250_000, "New": 150_000, "Data": 600_000}


def test_each_estimate_and_departure_is_noted(busy):
    notes = "\n".join(state_of(Study.open(busy)).records(WHOLE_STUDY)["investment_charges"].notes)
    assert "Region: Data at DDD0331 counts from 2021-11-01, which gives it under two" in notes
    assert "Region: New took over from Old at CCC0331 on 2022-01-01" in notes
    assert "Region: Mill left BBB0331 before the decision" in notes
    assert "Points: Late at EEE0331 has no volumes from 2022-02-01" in notes
    assert "Points: no customer has offtake at EEE0331" in notes
    assert "Supplied: Data at" not in notes
