"""A publisher's whole folder. The headers are the publishers' where known; all rows are synthetic."""

import gzip
from collections import Counter

import pytest

from tests.helpers import write
from tests.raw.test_datasets import METER_HEADER
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources.survey import LAYOUTS
from tpm_pipeline.sources.tables import all_rows, open_table

PERIODS = ",".join(f"TP{i}" for i in range(1, 51))
READINGS = "2024-06-03," + "5," * 48 + ","
PRICES = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
BRANCHES = (
    "DateTime,Branch,FromBus,ToBus,Flow (MW) (From->To),DynamicLoss (MW),FixedLoss (MW),BranchRentals ($)"
)
GRID = f"AAA0331,TOWN,GN,TPNZ,kWh,X,F,{READINGS}"
SIBLINGS = {
    "HVDC_flows": [METER_HEADER, f"BEN2201,TPNZ,DC,TPNZ,kWh,X,F,{READINGS}"],
    "HVDC_Flows_2": [METER_HEADER, f"HAY2201,TPNZ,GG,TPNZ,kWh,I,F,{READINGS}"],
    "Reactive_power": [METER_HEADER, GRID.replace("kWh", "kVArh")],
    "Embedded_generation": [f"POC,Nwk_Code,Participant_Code,Loss_Code,Flow_Direction,Trading_date,{PERIODS}"],
    "Embedded_generation_2": [METER_HEADER, GRID.replace("GN", "EG")],
    "Unit_level_generation_IR": [f"POC,Unit,Flow_Direction,Trading_Date,{PERIODS}"],
    "Offers": [f"{PRICES},ParticipantCode,Unit,Tranche,Megawatts"],
    "Bids": [f"{PRICES},Tranche,Megawatts"],
    "DispatchEnergyPrices": [f"{PRICES},PublishDateTime,Island,IsProxyPriceFlag"],
    "FinalReservePrices": ["TradingDate,TradingPeriod,Island,DollarsPerMegawattHour"],
    "CompareBranch": [f"{BRANCHES},SPDFLOWMWFROMTO"],
    "CompareNode": ["DateTime,RunTime,Node,GenerationMW,LoadMW,PriceMWh,Difference"],
    "CompareBus": ["DateTime,Bus,GenerationMW,LoadMW,DeficitMW,SurplusMW,SPDLOAD"],
    "BidResults_TP": ["DateTime,Bid,Trader,Total Bid (MW),Cleared Bid (MW)"],
    "IslandResults_TP": ["DateTime,Island,Generation (MW),Load (MW),Bid Load (MW)"],
    "ReserveResults_TP": ["DateTime,Island,FIR Reqd (MW),SIR Reqd (MW)"],
    "MNodeConstraintResults_TP": ["DateTime,MNodeConstraint,LHS (MW),RHS (MW),Price ($/MWh)"],
    "Audit_BusResults": ["DateTime,Island,Bus,Angle,Price,Load"],
    "Audit_BranchResults": ["DateTime,Branch Name,Flow,Variable Loss,Fixed Loss"],
}


def opened(folder, name, *lines, notes=None):
    write(folder / name, *lines)
    return open_table(folder / name, f"market/{name}", LAYOUTS, notes)


@pytest.mark.parametrize("name", SIBLINGS)
def test_a_sibling_is_not_used_under_its_own_name_or_another(tmp_path, name):
    assert opened(tmp_path, f"202406_{name}.csv", *SIBLINGS[name]) is None
    assert opened(tmp_path, "download.csv", *SIBLINGS[name]) is None


@pytest.mark.parametrize(
    ("sibling", "name"),
    [("HVDC_flows", "Grid_export"), ("Offers", "FinalEnergyPrices"), ("CompareBranch", "BranchResults_TP")],
)
def test_content_outweighs_the_datasets_name(tmp_path, sibling, name):
    notes = []
    assert opened(tmp_path, f"{name}.csv", *SIBLINGS[sibling], notes=notes) is None
    assert "another dataset's" in notes[0]


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("202406_Embedded_generation.csv", [METER_HEADER, GRID]),
        ("Unit_level_generation_IR/202406.csv", [METER_HEADER, GRID]),
        ("202406_Grid_export_to_Tiwai.csv", [METER_HEADER, GRID]),
        ("20240603_InterimEnergyPrices.csv", [PRICES]),
        ("20240603_ForecastEnergyPrices.csv", [PRICES]),
        ("About_Grid_export.md", ["Metered at each point of connection."]),
    ],
)
def test_the_name_decides_where_the_content_cannot(tmp_path, name, lines):
    assert opened(tmp_path, name, *lines) is None


@pytest.mark.parametrize(
    ("name", "lines", "kind"),
    [
        ("june.csv", [METER_HEADER, GRID], "metered_grid_flows"),
        ("reactive/202406_Grid_export.csv", [METER_HEADER, GRID], "metered_grid_flows"),
        ("june.csv", [f",{PRICES},Notes"], "final_energy_prices"),
        ("20240603_FinalEnergyPrices_I.csv", [f"{PRICES},Island"], "final_energy_prices"),
        ("compare/june.csv", [BRANCHES], "vspd_branch_results"),
        ("Audit2019_BranchResults_TP.csv", [f"{BRANCHES},New"], "vspd_branch_results"),
    ],
)
def test_the_dataset_itself_is_read(tmp_path, name, lines, kind):
    assert opened(tmp_path, name, *lines).layout.kind == kind


def test_unknown_columns_in_a_renamed_file_are_named(tmp_path):
    notes = []
    assert opened(tmp_path, "june.csv", f"{PRICES},Hedge", notes=notes) is None
    assert notes == ["market/june.csv: if it holds final energy prices, remove the columns Hedge."]


@pytest.mark.parametrize(
    ("name", "lines", "column"),
    [
        ("202406_Grid_import.csv", [METER_HEADER.replace("Flow_Direction", "Way"), GRID], "Flow_Direction"),
        ("202406_Grid_export.csv", [GRID], "POC"),
        ("x_BranchResults_TP.csv", [BRANCHES.replace("FromBus,ToBus", "A,B")], "FromBus"),
        ("june.csv", [PRICES.replace("Hour", "Hr")], "DollarsPerMegawattHour"),
    ],
)
def test_a_damaged_header_is_an_error(tmp_path, name, lines, column):
    with pytest.raises(TpmError, match=f"the column {column} is missing"):
        all_rows(opened(tmp_path, name, *lines))


@pytest.mark.slow
def test_real_files_are_the_same_kind_when_renamed_and_gzipped(data, tmp_path):
    kinds = Counter()
    for path in (p for folder in ("emi", "emi-2024", "vspd") for p in (data / folder).rglob("*.csv*")):
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            (tmp_path / "x").write_bytes(gzip.compress(b"".join(stream.readlines(5000))))
        files = [open_table(path, path.name, LAYOUTS), open_table(tmp_path / "x", "x", LAYOUTS)]
        kind, renamed = (file and file.layout.kind for file in files)
        siblings = ("BidResults", "BrConstraint", "SummaryResults")
        assert kind == renamed and (kind is None) == any(name in path.name for name in siblings), path
        kinds[kind] += 1
    assert kinds["metered_grid_flows"] == 13 and kinds["generation_by_plant"] == 12
