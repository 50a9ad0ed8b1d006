import shutil

import polars as pl
import pytest
from pytest import approx

from tests.helpers import (
    DISPATCH_CASE,
    NOON,
    add_settings,
    build,
    edit,
    lookup,
    make_study,
    radial,
    table,
    tpm,
    write,
)
from tpm_pipeline.contracts.errors import TpmError

METER_HEADER = (
    "POC,Nwk_Code,Generation_Type,Trader,Unit_Measure,Flow_Direction,Status,Trading_Date,"
    + ",".join(f"TP{i}" for i in range(1, 51))
)
DISPATCH_HEADER = (
    "IntervalDateTime,RunDateTime,PointOfConnectionCode,UnitCode,LoadMegawatts,GenerationMegawatts"
)


def meter(point, direction, kwh, participant="NET"):
    return f"{point},{participant},GN,TPNZ,kWh,{direction},F,2024-06-03," + ",".join(
        [str(kwh)] * 48 + ["", ""]
    )


@pytest.fixture
def study(tmp_path):
    """The unit G U1 sends D 10 MW, by the cases."""
    study = radial(make_study(tmp_path), [(NOON, 10)])
    edit(study / "market/node_flows.csv", ",G,", ",G U1,")
    write(study / "reference/regions.csv", "node,region", "G U1,R", "D,R")
    return study


def test_the_real_datasets_are_read_whole(data, tmp_path):
    study = make_study(tmp_path)
    write(study / "tpm.toml")
    for path in (data / "emi").iterdir():
        shutil.copyfile(path, study / "market" / path.name)
    build(study)
    raw = pl.read_csv(data / "emi/201512_Grid_export.csv").select(
        pl.sum_horizontal(f"TP{i}" for i in range(1, 49)).sum()
    )
    assert table(study, "metered_volumes")["mwh"].sum() == approx(raw.item() / 1000)
    assert table(study, "dispatch_volumes", node="ABY0111")["hours"].sum() == approx(24 + 0.5)
    assert table(study, "final_prices").height == 11_760 + 199


def test_a_newcomer_gets_named_results_and_a_draft_to_adopt(data, tmp_path):
    study = make_study(tmp_path, "2025-02", "2025-02")
    for source in (f"spd-cases/{DISPATCH_CASE}", "emi/NetworkSupplyPointsTable.csv"):
        shutil.copy(data / source, study / "market")
    assert "Customers are drafted" in tpm("run", study)
    owners = table(study, "node_customers")
    named = lookup(owners, "node", "customer")
    assert (named["TWI2201"], named["MAN2201 MAN0"], named["ABY0111"]) == ("NZAS", "MERI", "ALPE")
    assert (
        owners.filter(pl.col("customer").str.starts_with("unmapped"))["mwh"].sum()
        < 0.01 * owners["mwh"].sum()
    )
    assert table(study, "supply_points", point_of_connection="ABY0111")["easting_m"].item() == 1424393
    shutil.copy(study / "drafts/customers.csv", study / "reference")
    build(study)
    assert table(study, "node_customers")["share"].to_list() == approx(owners["share"].to_list(), abs=1e-5)


def test_metering_can_be_the_source_of_peaks_and_allocators(study):
    add_settings(study, '[volumes]\nsource = "metered"')
    write(study / "market/export.csv", METER_HEADER, meter("D", "X", 4000), meter("D", "X", 2000, "OTHER"))
    with pytest.raises(TpmError, match=r"Missing months: 2024-06.*Grid_export and Grid_import"):
        build(study)
    write(study / "market/import.csv", METER_HEADER, meter("G", "I", 5200))
    build(study)
    assert table(study, "node_peaks").select("node", "amd_mw", "ami_mw").rows() == [
        ("D", 12, 0),
        ("G U1", 0, 10.4),
    ]
    assert table(study, "simple_method_factors", customer_group="demand")["ira_mwh"].item() == approx(
        12 * 8784
    )
    assert lookup(table(study, "volume_reconciliation"), "point_of_connection", "agrees") == {
        "D": False,
        "G": True,
    }
    assert "D offtake (6.0 MWh metered, 5.0 in cases)" in tpm("status", study)


def test_dispatch_volumes_take_the_latest_run_and_time_in_force(study):
    add_settings(study, '[volumes]\nsource = "dispatch"')
    runs = [("12:05", "12:04", 6), ("12:20", "12:19", 999), ("12:20", "12:21", 18)]
    rows = [
        f"2024-06-03 {t},2024-06-03 {run},{n}"
        for t, run, mw in runs
        for n in (f"D,N/A,{mw},0", f"G,U1,0,{mw}")
    ]
    write(study / "market/dispatch.csv", DISPATCH_HEADER, *rows)
    build(study)
    assert lookup(table(study, "node_peaks"), "node", "ami_mw") == approx({"D": 0, "G U1": 10})
    assert table(study, "volume_reconciliation")["agrees"].all()


def test_incomplete_prices_give_way_to_complete_ones_but_not_to_interim_ones(study):
    header = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
    for ending, price, periods in (("", 60, [25]), ("_incomplete", 50, [25, 26]), ("_I", 40, [25, 26, 27])):
        rows = (f"2024-06-03,{period},D,{price}" for period in periods)
        write(study / f"market/202406_FinalEnergyPrices{ending}.csv", header, *rows)
    build(study)
    assert table(study, "final_prices")["price", "interim"].rows() == [(60, False), (50, False), (40, True)]


def test_final_prices_stand_beside_the_cases_and_replace_interim_ones(study):
    write(
        study / "market/node_flows.csv",
        "interval_start,node,bus,generation_mw,load_mw,price",
        f"{NOON},G,A,10,0,1",
        f"{NOON},D,B,0,10,55",
    )
    header = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
    write(study / "market/20240603_FinalEnergyPrices_I.csv", header, "2024-06-03,25,D,1", "2024-06-03,26,D,2")
    write(study / "market/202406_FinalEnergyPrices.csv", header, "2024-06-03,25,D,60")
    build(study)
    assert table(study, "final_prices").select("price", "interim", "case_price").rows() == [
        (60, False, 55),
        (2, True, None),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (meter("D", "X", 7), "row 3: D on 2024-06-03 is a duplicate of row 2"),
        (meter("E", "X", 7)[:-1] + "5,", "row 3: 2024-06-03 has no TP49"),
        (meter("E", "X", 7).replace("kWh", "MWh"), "row 3: the unit is MWh"),
    ],
)
def test_bad_meter_rows_are_named(study, row, message):
    write(study / "market/export.csv", METER_HEADER, meter("D", "X", 1), row)
    with pytest.raises(TpmError, match=message):
        build(study)


def test_sibling_rows_and_null_markers_add_no_metered_energy(study):
    link = meter("BEN2201", "X", 9000, "TPNZ").replace("GN", "DC")
    write(study / "market/202406_HVDC_flows.csv", METER_HEADER, link)
    write(
        study / "market/pasted.csv",
        METER_HEADER,
        link,
        meter("D", "X", 1000).removesuffix(",,") + ",NULL,NULL",
    )
    build(study)
    assert table(study, "metered_volumes").select("point_of_connection", "mwh").rows() == [("D", 1)] * 48
