"""Irish bills across Ireland's clock changes, and voltages as people write them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.helpers import lookup
from tests.tariffs.studies import records
from tests.tariffs.test_irish_tariff import irish
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources.irish_meters import voltage_class
from tpm_pipeline.storage.records import WHOLE_STUDY

DUBLIN = ZoneInfo("Europe/Dublin")
ACCOUNT = ["T,DTS-T,220 kV,10"]
WAYS = {
    "clock": lambda t: f"{t:%F,%H:%M},{{}},",
    "again": lambda t: f"{t:%F,%H:%M},{{}},{'yes' if t.fold else ''}",
    "offset": lambda t: f"{t:%F,%H:%M:%S%z},{{}},",
    "utc": lambda t: f"{t.astimezone(UTC):%F,%H:%M}Z,{{}},",
}


def quarter_hours(month):
    first, last = (datetime(2002, m, 1, tzinfo=DUBLIN).astimezone(UTC) for m in (month, month + 1))
    step = timedelta(minutes=15)
    return [(first + i * step).astimezone(DUBLIN) for i in range((last - first) // step)]


def notes(folder):
    return " ".join(records(folder, "irish_bills", WHOLE_STUDY).notes)


@pytest.mark.parametrize("way", WAYS)
def test_whole_months_however_their_times_are_written(tmp_path, way):
    """4 MW throughout, but 8 MW in the second pass of the repeated hour."""
    times = quarter_hours(3) + quarter_hours(10)
    readings = ["T," + WAYS[way](t).format(8000 if t.fold else 4000) for t in reversed(times)]
    bills = lookup(irish(tmp_path, ACCOUNT, readings, settings="bandwidth = 1"), "month", "item", "quantity")
    assert {month for month, _ in bills} == {"2002-03", "2002-10"} and not notes(tmp_path)
    for month, mwh, peak in (("2002-03", 743 * 4, 4), ("2002-10", 744 * 4 + 8, 8)):
        assert bills[month, "network_transfer"] == mwh and bills[month, "capacity_dts_t"] == peak
        assert bills[month, "capacity_margin"] == 31 * 15 * 4


def test_a_missing_hour_is_told_in_every_month(tmp_path):
    times = [*quarter_hours(9)[4:], *(t for t in quarter_hours(10) if not t.fold)]
    irish(tmp_path, ACCOUNT, ["T," + WAYS["clock"](t).format(1) for t in times])
    assert "T in 2002-09 (2876 quarter-hours), T in 2002-10 (2976 quarter-hours)" in notes(tmp_path)
    assert "2002-10 has 2980" in notes(tmp_path)


def test_day_hours_follow_the_irish_clock_in_summer(tmp_path):
    readings = ["T,2002-07-01,07:00 GMT,4000", "T,2002-07-01,22:00+00:00,400", "T,2002-07-01,03:00-05,40"]
    assert lookup(irish(tmp_path, ACCOUNT, readings), "item", "quantity")["capacity_margin"] == 1.01


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        (
            ["2002-03-31,00:45,1", "2002-03-31,01:00,1"],
            r"meter_readings.csv, row 3: Irish clocks skip.*Correct",
        ),
        (["2024-03-31,1:45,1"], "row 2: Irish clocks skip"),
        (["2002-10-27,02:00,1", "2002-10-27,02:00,1,yes"], "row 3: again is only for"),
        (["2002-10-20,01:00,1,yes"], "row 2: again is only for"),
        (["2002-10-27,01:00+01:00,1,yes"], "row 2: again is only for"),
        (["2002-10-20,01:00,1"] * 2, "row 3: .* duplicate of row 2"),
        (["2002-10-27,01:00,1"] * 3, "row 4: .* duplicate of row 2"),
        (["2002-10-27,01:00,1,yes", "2002-10-27,01:00Z,1"], "row 3: .* duplicate of row 2"),
    ],
)
def test_times_that_cannot_be(tmp_path, readings, expected):
    with pytest.raises(TpmError, match=expected):
        irish(tmp_path, ACCOUNT, [f"T,{reading}" for reading in readings])


def test_voltages_as_people_write_them(tmp_path):
    spellings = {
        "transmission": [
            "220 kV",
            "220kV",
            "110 KV",
            "110",
            "110/220 kV",
            "220kV/110kV",
            "400 kV",
            "Transmission",
        ],
        "38kv": ["38", "38.0", "38 kV", "38-kV", "38000 V"],
        "mv": ["MV", "10 kV", "10/20kV", "Medium Voltage"],
        "lv": ["lv", "400 V", "230/400V", "220 V", "0.4 kV"],
        None: ["400", "66 kV", "38/110 kV", "HV", "kV"],
    }
    for expected, texts in spellings.items():
        assert {text: voltage_class(text) for text in texts} == dict.fromkeys(texts, expected)
    with pytest.raises(TpmError, match=r"demand_accounts.csv, row 3: voltage '66 kV' .* such as 220 kV"):
        irish(tmp_path, ["A,DTS-D1,38,1", "B,DTS-D1,66 kV,1"])
