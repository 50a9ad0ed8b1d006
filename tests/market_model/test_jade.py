"""JADE's conventions, on a synthetic folder."""

import polars as pl
import pytest

from tests.market_model.jade_folder import FILES, changed, inflows, read, weekly
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.case import CASE_COLUMNS
from tpm_pipeline.contracts.table import validate
from tpm_pipeline.sources.jade.folder import Folder
from tpm_pipeline.sources.jade.hydro import HYDRO_FILES, read_hydro
from tpm_pipeline.sources.jade.run import FlowPenalties
from tpm_pipeline.sources.jade.weeks import Week


def values(system, table, column, **where):
    rows = system.tables[table]
    return (rows.filter(**where) if where else rows)[column].to_list()


def available(system, plant, block="peak"):
    offers = system.tables[s.SystemOffers].filter(plant=plant, block=block)
    return dict(offers.select("stage", "available_mw").rows())


def noted(system, words):
    return any(words in note for note in system.notes)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read(tmp_path_factory.mktemp("jade"))


def test_a_plain_folder_meets_the_contracts_and_needs_no_note(plain):
    for table, rows in plain.tables.items():
        validate(table, rows.with_columns(pl.lit("base").alias(name) for name in CASE_COLUMNS))
    assert plain.notes == []
    assert plain.tables[s.SystemStages].select("year", "week").rows() == [(2030, 51), (2030, 52), (2031, 1)]
    assert plain.tables[s.SystemLoads].rows() == [("North", "North", "NI"), ("South", "South", "SI")]
    assert values(plain, s.SystemSheddingTranches, "share") == [0.1, 0.9, 1]


def test_a_thermal_station_runs_from_its_start_week_to_its_end_week_and_pays_for_carbon(plain):
    assert available(plain, "Old") == {1: 200, 2: 200}
    assert available(plain, "New") == {2: 250, 3: 250}
    assert set(values(plain, s.SystemOffers, "cost_per_mwh", plant="Old")) == {4 + 10 * (4 + 0.1 * 20)}


def test_outages_come_off_stations_and_off_the_top_of_a_line_both_ways(plain):
    assert available(plain, "Upper")[1] == 100
    assert available(plain, "Steam", "night")[1] == 20
    for zone in ("North", "South"):
        assert values(plain, s.SystemLines, "capacity_mw", stage=1, block="peak", from_zone=zone) == [100, 20]


def test_a_lake_has_the_power_of_all_stations_below_it_and_that_scales_the_penalties(plain):
    assert values(plain, s.SystemLakes, "gwh_per_mm3") == pytest.approx([1.8 / 3.6])
    river = plain.tables[s.SystemRivers].row(0)
    assert river == ("Mouth", "SEA", 20, None, pytest.approx(180), pytest.approx(18))
    assert values(plain, s.SystemContingentStorage, "size_mm3", stage=1) == [10, 15]


def test_stations_side_by_side_count_once_in_a_lakes_power(tmp_path):
    stations = FILES["hydro_stations.csv"] + "Twin,Lake_Rua,Weir,South,50,1.1,na\n"
    system = read(tmp_path, {"hydro_stations.csv": stations})
    assert values(system, s.SystemLakes, "gwh_per_mm3") == pytest.approx([1.8 / 3.6])


def test_settings_override_the_run_file(tmp_path):
    system = read(tmp_path, weeks=2, seed=7, under_flow_penalty=0)
    assert len(system.tables[s.SystemStages]) == 2
    assert values(system, s.SystemRuns, "seed") == [7]
    assert values(system, s.SystemRivers, "under_penalty") == [0, 0]


def test_settings_stand_in_for_a_run_file(tmp_path):
    years = {"first_sample_year": 2029, "last_sample_year": 2029, "first_inflow_known": False}
    system = read(tmp_path, {"run.csv": None}, start_year=2031, weeks=1, **years)
    assert values(system, s.SystemStages, "week") == [1]
    assert values(system, s.SystemRivers, "under_penalty", head="Mouth") == pytest.approx([900])
    assert noted(system, "under_flow_penalty is not set, so it is 500")


def test_optional_columns(tmp_path):
    stations = FILES["hydro_stations.csv"].splitlines()[0] + ",OM_COST,OVERSPILL_PENALTY\n"
    files = {
        "hydro_stations.csv": stations + "Upper,Lake_Rua,Weir,South,120,1,0,2.5,50\n",
        "hydro_arcs.csv": "ORIG,DEST,MIN_FLOW,MAX_FLOW,LB_PENALTY,UB_PENALTY\nWeir,SEA,1,9,10,default\n",
        "reservoirs.csv": "RESERVOIR,INFLOW_REGION,CAPACITY,INI_STATE\nLake_Rua,SI,95,80\n",
        "reservoir_limits.csv": None,
        "transmission.csv": "FROM_NODE,TO_NODE,CAPACITY,REACTANCE\nSouth,North,150,0.1\nNorth,South,70,0.1\n",
    }
    system = read(tmp_path, files)
    assert set(values(system, s.SystemOffers, "cost_per_mwh", plant="Upper")) == {2.5}
    assert values(system, s.SystemStations, "spill_penalty") == [180]
    assert system.tables[s.SystemRivers].select("under_penalty", "over_penalty").row(0) == (36, 10)
    assert values(system, s.SystemLakeLimits, "max_mm3") == [95] * 3
    assert values(system, s.SystemLines, "capacity_mw", stage=1, block="peak") == [120, 70]
    assert noted(system, "REACTANCE is not used")


def test_the_loss_model_none_leaves_out_losses(tmp_path):
    system = read(tmp_path, {"run.csv": FILES["run.csv"] + 'Loss model,"none"\n'})
    assert set(system.tables[s.SystemLines].select("capacity_mw", "loss_fraction").rows()) == {(120, 0)}


def test_the_newer_files_take_lists_and_ranges_and_displace_the_older(tmp_path):
    files = {
        "generator_outages.csv": "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE\nall,all;!40-51,peak,upper,500\n",
        "line_outages.csv": "YEAR,WEEK,LOADBLOCK,LINE,REDUCTION\n2020-2030,1;52,peak-night,South_to_North,60\n",
        "fixed_generation.csv": "STATION,NODE,YEAR,WEEK,LOCKBLOCK,GENERATION\nSteam,North,all,all,all,9\n"
        "Steam,North,2031,all,peak,1\n",
        "demand_response.csv": "SECTOR,TRANCHE,NODE,YEAR,WEEK,LOADBLOCK,MODE,TYPE,BOUND,PRICE\n"
        "mills,low,all;!South,all,all,all,power,proportional,0.25,500\n",
    }
    system = read(tmp_path, files)
    assert available(system, "Upper") == {1: 120, 2: 0, 3: 0}
    assert available(system, "Upper", "night") == {1: 120, 2: 120, 3: 120}
    assert available(system, "Steam") == {1: 9, 2: 9, 3: 10}
    capacities = values(system, s.SystemLines, "capacity_mw", block="night", from_zone="South")
    assert capacities == [100, 50, 90, 0, 100, 50]
    assert system.tables[s.SystemSheddingTranches].rows() == [("North", "mills low", 0.25, 500)]
    assert noted(system, "outages exceed the capacity of Upper")
    assert noted(system, "the rows add up")
    assert noted(system, "the tranches of South cover 0.0%")
    assert noted(
        system, "does not use fixed_stations.csv, lost_load.csv, station_outages.csv, transmission_out"
    )


def test_two_fuel_files_give_the_same_costs_as_one(tmp_path, plain):
    files = {
        "thermal_fuel_costs.csv": None,
        "fuel_and_CO2_costs.csv": weekly("YEAR,WEEK,coal,gas,CO2", "4,8,20"),
        "fuel_CO2_contents.csv": "gas,coal\n0.05,0.1\n",
    }
    assert read(tmp_path, files).tables[s.SystemOffers].equals(plain.tables[s.SystemOffers])


def test_batteries_and_intermittent_stations(tmp_path):
    files = {
        "batteries.csv": "STATION,NODE,CAPACITY,STORAGE_HOURS,EFFICIENCY\nCell,north,35,2,0.85\n",
        "intermittent_stations.csv": "STATION,NODE,YEAR,WEEK,peak,night\nWind,South,2030,all,10,15\n",
    }
    system = read(tmp_path, files)
    assert system.tables[s.SystemPlants].rows()[-2:] == [
        ("Wind", "South", "intermittent"),
        ("Cell", "North", "battery"),
    ]
    assert system.tables[s.SystemBatteries].rows() == [("Cell", 2, 0.85)]
    assert available(system, "Cell")[3] == 35
    assert available(system, "Wind", "night") == {1: 15, 2: 15}
    assert noted(system, "no output, for Wind")


def test_a_scenario_takes_its_own_files_from_data_files(tmp_path):
    files = {name: None for name in FILES} | {f"data_files/{name}": text for name, text in FILES.items()}
    files |= {"data_files/run.csv": None, "run.csv": FILES["run.csv"] + "Scenario,dry\n"}
    files["data_files/dry/reservoirs.csv"] = "RESERVOIR,INI_STATE\nLake_Rua,3\n"
    assert values(read(tmp_path, files), s.SystemLakes, "initial_mm3") == [3]


def test_what_is_not_used_is_noted(tmp_path):
    files = {
        "run.csv": FILES["run.csv"]
        + "Policy name,x\nSimulation type,historical\nRisk lambda,1\nRisk beta,1\n",
        "index.csv": 'Demand, "Input\\winter\\demand2.csv"\nInflows, "Input/winter/inflows.csv"\n',
        "inflows.csv": FILES["inflows.csv"] + "2031,1,4,4\n",
        "fuel_storages.csv": "",
    }
    system = read(tmp_path, files | changed("hours_per_block.csv", "68", "58"))
    for words in [
        "Policy name",
        "Simulation type",
        "It names demand2.csv,",
        "2031 is left out",
        "fuel_storages.csv",
    ]:
        assert noted(system, words)
    assert noted(system, "row 2: the hours do not add up to 168")


def test_copied_inflow_years_are_noted(tmp_path):
    years = {2025: 10, 2026: 100, 2027: 20, 2028: 170, 2029: 10, 2030: 62}
    system = read(tmp_path, {"inflows.csv": inflows(years)})
    assert noted(system, "2029 are, wholly or in part, copies of 2025. Sampling 2029")
    assert noted(system, "week 51 of 2030 is a copy of the mean")


def quoted(text):
    return "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\n" for line in text.splitlines())


SAVED = {
    "a byte order mark": lambda text: text.encode("utf-8-sig"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "an old Mac": lambda text: text.replace("\n", "\r"),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "padded rows": lambda text: ",,,\n" + text.replace("\n", ",,\n") + ",,,\n",
    "quotes": lambda text: quoted(text.replace('"', '""')),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_are_read_as_people_save_them(tmp_path, plain, way):
    system = read(tmp_path, {name: SAVED[way](text) for name, text in FILES.items()})
    assert all(system.tables[table].equals(rows) for table, rows in plain.tables.items())


def test_the_hydro_system_can_be_read_alone(tmp_path):
    for name in [*HYDRO_FILES, "reservoir_limits.csv"]:
        (tmp_path / name).write_text(FILES[name], encoding="utf-8")
    folder = Folder(tmp_path, "winter")
    hydro = read_hydro(folder, [Week(2031, 1)] * 4, FlowPenalties(500, 50))
    assert folder.problems == []
    assert hydro.tables[s.SystemLakeLimits]["stage"].to_list() == [1, 2, 3, 4]
    assert [station.capacity_mw for station in hydro.stations] == [120, 60]
