"""The rest of the Irish tariff, against its paper's examples."""

from datetime import date, timedelta

import pytest

from tests.helpers import (
    add_settings,
    lookup,
    make_study,
    table,
    write,
)
from tests.tariffs.studies import records, run
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.methods.tariffs import irish_tariff
from tpm_pipeline.storage.records import WHOLE_STUDY


def irish(folder, accounts=(), readings=(), trips=(), rates=(), settings=""):
    add_settings(make_study(folder), f"[irish_tariff]\n{settings}")
    write(folder / "reference/demand_accounts.csv", "account,schedule,voltage,mic_mw", *accounts)
    write(
        folder / "reference/meter_readings.csv",
        "account,day,time,kw,again",
        *(f"{r}," if r.count(",") == 3 else r for r in readings),
    )
    write(folder / "reference/unit_trips.csv", "account,day,time,trip,mw", *trips)
    write(folder / "reference/tariff_rates.csv", "rate,value", *rates)
    run(folder, "irish_bills")
    return table(folder, "irish_bills")


def test_appendix_1(tmp_path):
    rows = irish(tmp_path, ["A,DTS-D1,38 kV,2"], ["A,2002-01-15,12:00,1400", "A,2002-01-15,12:15,1200"])
    mwh = 0.35 * 1.018 + 0.30 * 1.018
    assert lookup(rows, "item", "amount") == pytest.approx(
        {
            "network_transfer": mwh * 1.7621,
            "system_services": mwh * 2.3610,
            "capacity_margin": mwh * 2.0996,
            "capacity_dts_d1": 2 * 1.018 * 1054.4214,
        }
    )
    assert "A in 2002-01 (2 quarter-hours)" in records(tmp_path, "irish_bills", WHOLE_STUDY).notes[0]


def test_a_month_under_each_demand_tariff(tmp_path):
    """February's steady loads: 420 day hours and 252 night hours."""
    days = [date(2002, 2, 1) + timedelta(days=d) for d in range(28)]
    readings = [
        f"{account},{day},{q // 4}:{q % 4 * 15:02},{kw}"
        for account, kw in (("T", 10_000), ("D1", 1000), ("D2", 100))
        for day in days
        for q in range(96)
    ]
    rows = irish(tmp_path, ["T,DTS-T,transmission,12", "D1,DTS-D1,MV,1.5", "D2,DTS-D2,LV,"], readings)
    expected = {
        ("T", "capacity_dts_t"): 12 * 1182.2235,
        ("D1", "capacity_dts_d1"): 1.5 * 1.05 * 1054.4214,
        ("D2", "capacity_dts_d2"): 42 * 1.107 * 3.9108,
    }
    energy = {"T": (4200, 2520), "D1": (420 * 1.05, 252 * 1.041), "D2": (42 * 1.107, 25.2 * 1.087)}
    for account, (day, night) in energy.items():
        expected[account, "network_transfer"] = (day + night) * 1.7621
        expected[account, "system_services"] = (day + night) * 2.3610
        expected[account, "capacity_margin"] = day * 2.0996
    assert lookup(rows, "account", "item", "amount") == pytest.approx(expected)
    assert not records(tmp_path, "irish_bills", WHOLE_STUDY).notes


def test_day_hours_and_the_repeated_hour(tmp_path):
    times = {"07:45": 4, "08:00": 40, "22:45": 400, "23:00": 4000}
    readings = [f"A,2002-10-27,{time},{kw}" for time, kw in times.items()]
    readings += ["A,2002-10-27,01:00,8", "A,2002-10-27,01:00,8,yes"]
    mwh = lookup(irish(tmp_path, ["A,DTS-D2,LV,", "Unread,DTS-D1,MV,1"], readings), "item", "quantity")
    assert mwh["capacity_margin"] == pytest.approx(0.11 * 1.107)
    assert mwh["network_transfer"] == pytest.approx(0.11 * 1.107 + 1.005 * 1.087)
    assert "Unread in 2002-10 (0 quarter-hours)" in records(tmp_path, "irish_bills", WHOLE_STUDY).notes[0]


def test_the_bandwidth_and_unauthorised_capacity(tmp_path):
    readings = [f"T,2002-0{month}-01,12:00,{kw}" for month, kw in ((1, 5000), (2, 9000), (3, 12_000))]
    settings = "bandwidth = 0.2\nunauthorised_capacity_rate = 600"
    rows = irish(
        tmp_path, ["T,DTS-T,transmission,10"], readings, rates=["capacity_dts_t,1000"], settings=settings
    )
    assert list(rows.filter(item="capacity_dts_t")["amount"]) == pytest.approx([8000, 9000, 10_000])
    assert lookup(rows.filter(item="unauthorised_capacity"), "month", "amount") == {"2002-03": 2 / 4 * 600}


def test_each_trip_pays_for_what_is_above_100_mw(tmp_path):
    trips = ["G,2002-01-05,01:00,direct,250", "G,2002-01-05,09:00,direct,120", "G,2002-01-06,,direct,60"]
    rows = irish(tmp_path, trips=[*trips, "G,2002-02-01,,Fast wind-down,300", "Small,2002-01-05,,direct,100"])
    assert lookup(rows, "account", "month", "amount") == pytest.approx(
        {("G", "2002-01"): 170 * 1.0881, ("G", "2002-02"): 200 * 0.5441}
    )


def test_the_revenue_split_and_rates_that_recover_it(tmp_path):
    """Section 2's revenues, with invented receipts and forecasts."""
    settings = """wires_revenue = 97.62e6\ninterconnector_receipts = 1.62e6
        non_wires_revenue = 39.44e6\ntrip_receipts = 0.44e6
        energy_mwh = 24e6\nmic_dts_t_mw = 300\nmic_dts_d1_mw = 900\nday_dts_d2_mwh = 11e6"""
    assert irish(tmp_path, settings=settings).is_empty()
    rate = lookup(table(tmp_path, "irish_rates", basis="tpm.toml"), "rate", "value")
    parts = ["generation", "demand_capacity", "demand_energy", "system_services"]
    assert [rate[f"revenue_{part}"] for part in parts] == pytest.approx([24e6, 43.2e6, 28.8e6, 39e6])
    assert [rate["network_transfer"], rate["system_services"]] == pytest.approx([1.2, 1.625])
    t, d1, d2 = (rate[f"capacity_dts_{name}"] for name in ("t", "d1", "d2"))
    assert 12 * (300 * t + 900 * d1) + 11e6 * d2 == pytest.approx(43.2e6)
    assert d1 / t == pytest.approx(1054.4214 / 1182.2235)


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ("non_wires_revenue = 50", {"system_services"}),
        (
            "wires_revenue = 50\nmic_dts_t_mw = 1",
            {"network_transfer", "capacity_dts_t", "capacity_dts_d1", "capacity_dts_d2"},
        ),
    ],
)
def test_a_revenue_that_is_not_given_leaves_its_rates_at_2002s(tmp_path, given, changed):
    irish(tmp_path, settings=f"energy_mwh = 10\n{given}")
    rate = lookup(table(tmp_path, "irish_rates"), "rate", "value")
    assert {name for name, value in irish_tariff.RATES_2002.items() if rate[name] != value} == changed


def test_all_that_is_wrong_with_the_irish_files_is_said_at_once(tmp_path):
    accounts = ["A,DTS-T,LV,5", "B,DTS-D1,MV,0.4", "C,DTS-D1,MV,"]
    readings = [
        "A,2002-01-01,8:15,1",
        "A,2002-01-01,08:15:00,1,no",
        "A,2002-01-01,08:20,1",
        "Z,2002-01-01,08:00,1",
    ]
    with pytest.raises(TpmError) as raised:
        irish(tmp_path, accounts, readings, rates=["system_service,1"], settings="trip_receipts = 5")
    for expected in (
        "row 2: DTS-T is for the transmission voltage",
        "row 3: DTS-D1 needs an MIC of 0.5 MW",
        "row 4: mic_mw is empty",
        "A on 2002-01-01 at 08:15",
        "row 4: time must start a quarter-hour",
        "account 'Z' is not in demand_accounts.csv",
        "rate 'system_service' is not in the tariff",
        "trip_receipts is more than non_wires_revenue",
    ):
        assert expected in str(raised.value)
