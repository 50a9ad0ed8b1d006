"""A bad JADE folder is refused with the file, the row and the mend."""

import pytest

from tests.market_model.jade_folder import FILES, changed, read
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.sources.jade import read_jade

SLIPS = [
    ("hydro_arcs.csv", "Mouth,Sea", "Mouth,Lake_Rua", "the river loops: "),
    (
        "hydro_arcs.csv",
        "Mouth,Sea",
        "Mouth,Swamp",
        "row 2: the river ends nowhere: nothing flows out of Swamp",
    ),
    ("hydro_arcs.csv", "Lake_Rua,", "Lake_Ruaa,", "row 3: no water comes to Lake_Ruaa"),
    ("hydro_arcs.csv", "20,NA", "20,10", "row 2: MIN_FLOW, 20, is over MAX_FLOW, 10"),
    ("hydro_arcs.csv", "20,NA", "20", "row 2: MAX_FLOW is blank"),
    ("hydro_arcs.csv", "Lake_Rua,Weir", "MOUTH,SEA", "row 3: the river from Mouth to SEA is also in row 2"),
    ("hydro_stations.csv", "South,120", "Suoth,120", "row 2: the node 'Suoth' is not in demand.csv"),
    ("hydro_stations.csv", "SPECIFIC_POWER", "POWER", "row 1: the header lacks SPECIFIC_POWER"),
    ("hydro_stations.csv", "120", "1,200", "row 2: it has 8 cells, and the header 7"),
    ("reservoirs.csv", "80", "101", "row 2: Lake_Rua starts at 101 Mm³, above its capacity of 100"),
    ("reservoirs.csv", "80", "-26", "row 2: Lake_Rua starts at -26 Mm³, below its lowest level of -25"),
    ("reservoirs.csv", "80", "80\nLAKE_RUA,SI,1", "row 3: the lake Lake_Rua is also in row 2"),
    (
        "reservoir_limits.csv",
        "Lake_Rua MAX",
        "Lake_Roa MAX",
        "row 1: the lake 'Lake_Roa' is not in reservoirs.csv",
    ),
    ("reservoir_limits.csv", "900", "400", "row 2: Lake_Rua MIN_2_PENALTY is below the penalty before it"),
    ("reservoir_limits.csv", "-25", "-5", "row 2: Lake_Rua MIN_2_LEVEL is above the level before it"),
    ("reservoir_limits.csv", "-25", "-40", "row 3: the lowest level of Lake_Rua changes from -40 to -25"),
    ("inflows.csv", ",Weir", ",Wier", "row 2: the catchment 'Wier' is not in"),
    ("inflows.csv", "2029,7,17,5\n", "", "has no row for week 7 of 2029. Add it after row 10"),
    ("inflows.csv", "2029,7,17", "2029,7,nan", "row 11: Lake_Rua is 'nan'. Write a plain number"),
    ("inflows.csv", "2030,52,112,5\n", "", "lacks all or part of the sample year 2030"),
    ("terminal_water_value.csv", "50,30", "50,95", "row 3: VALUE rises from 90 to 95"),
    ("terminal_water_value.csv", "50,30", "20,30", "row 3: STORED_ENERGY is 20. It is cumulative"),
    ("demand.csv", "South,2030,52,50,40\n", "", "for South, has no row for week 52 of 2030"),
    ("demand.csv", "North,2030,52", "North,2030,51", "row 4: week 51 of 2030 is also in row 2"),
    ("demand.csv", "North,2030,52", "North,2030,53", "row 4: WEEK is 53. Make it 52 or less"),
    ("hours_per_block.csv", "68,100", "0,0", "row 2: the week has no hours"),
    ("lost_load.csv", "1000", "-1000", "row 2: COST is -1000. Make it 0 or more"),
    ("lost_load.csv", "0.2,", "20%,", "row 2: BOUND is '20%'"),
    ("lost_load.csv", "North,ni", "North,SI", "row 3: North is in the island SI here, and in NI above"),
    ("thermal_stations.csv", "Coal", "Cole", "row 2: the fuel 'Cole' is not in thermal_fuel_costs.csv"),
    (
        "thermal_stations.csv",
        "New",
        "upper",
        "row 3: the station upper is also in winter/hydro_stations.csv, row 2",
    ),
    ("thermal_stations.csv", "OMCOST", "OMCOSTS", "row 1: the column OMCOSTS is not known"),
    (
        "thermal_stations.csv",
        "0,0,2030",
        "2031,1,2030",
        "row 2: Old ends in week 52 of 2030, before it starts",
    ),
    ("thermal_fuel_costs.csv", "4,8", "-4,8", "row 4: coal is -4"),
    ("fixed_stations.csv", "all,all", "all,9-3", "row 2: WEEK has '9-3'"),
    ("station_outages.csv", "UPPER", "Uper", "row 1: the station 'Uper' is not in any file of stations"),
    ("transmission.csv", "0.06", "0.01", "row 2: LOSS_FRACTION_2 is below the one before it"),
    ("transmission.csv", "999", "50", "row 2: LOSS_TRANCHE_2 is below the limit before it"),
    ("transmission.csv", "LOSS_FRACTION_2", "RESISTANCE", "row 1: RESISTANCE asks for quadratic losses"),
    (
        "transmission_outages.csv",
        "SOUTH_TO_NORTH",
        "NORTH_TO_SOUTH",
        "row 1: the line 'NORTH_TO_SOUTH' is not in",
    ),
    ("run.csv", "weeks,3", "weeks,2.5", "row 3: Number of weeks is 2.5. Write a whole number"),
]


def refusal(folder, changes, **given):
    with pytest.raises(TpmError) as error:
        read(folder, changes, **given)
    return str(error.value)


@pytest.mark.parametrize(("name", "old", "new", "words"), SLIPS)
def test_a_slip_is_named(tmp_path, name, old, new, words):
    problems = refusal(tmp_path, changed(name, old, new)).splitlines()
    assert any(problem.startswith(f"winter/{name}") and words in problem for problem in problems), problems


@pytest.mark.parametrize(
    "rows",
    [
        "Steady state,0.5",
        "Risk lambda,0.5\nRisk beta,0.1",
        "Loss model,quadratic",
        "Load EOH cuts file,old",
        "Custom inflow sequences from,dry.csv",
        "Fraction of forward passes using Monte Carlo inflow sequences,0.5",
        "Decision rules,rules.csv",
        "Scenario,absent",
        "Number of week,3",
    ],
)
def test_a_run_setting_that_is_not_modelled_is_refused_by_name(tmp_path, rows):
    message = refusal(tmp_path, {"run.csv": FILES["run.csv"] + rows})
    assert message.startswith("winter/run.csv, row 9: ")
    assert f"'{rows.partition(',')[0]}'" in message


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("all,all,power,absolute", "TYPE absolute"),
        ("all,all,energy,proportional", "MODE energy"),
        ("52,all,power,proportional", "only some weeks or blocks"),
        ("all,peak,power,proportional", "only some weeks or blocks"),
    ],
)
def test_demand_response_that_is_not_modelled_is_refused(tmp_path, cells, words):
    text = (
        f"SECTOR,TRANCHE,NODE,YEAR,WEEK,LOADBLOCK,MODE,TYPE,BOUND,PRICE\nmill,one,South,all,{cells},1,300\n"
    )
    assert words in refusal(tmp_path, {"demand_response.csv": text})


def test_problems_in_several_files_come_at_once(tmp_path):
    changes = changed("reservoirs.csv", "80", "full") | changed("transmission.csv", "150", "-1")
    assert [line.partition(",")[0] for line in refusal(tmp_path, changes).splitlines()] == [
        "winter/reservoirs.csv",
        "winter/transmission.csv",
    ]


def test_missing_files_come_at_once(tmp_path):
    message = refusal(tmp_path, {"demand.csv": None, "hydro_arcs.csv": None})
    assert message == "winter has no demand.csv. Add it.\nwinter has no hydro_arcs.csv. Add it."


def test_missing_settings_are_named(tmp_path):
    problems = refusal(tmp_path, {"run.csv": None}, weeks=3).splitlines()
    assert [problem.split()[1] for problem in problems] == [
        "start_year",
        "first_sample_year",
        "last_sample_year",
    ]


def test_a_known_first_week_needs_its_year_on_record(tmp_path):
    assert "set first_inflow_known = false" in refusal(tmp_path, {}, start_year=2031, start_week=1, weeks=1)


def test_a_missing_folder_or_run_file_is_named(tmp_path):
    with pytest.raises(TpmError, match="winter is not a folder"):
        read_jade(tmp_path / "absent", "winter", None, {})
    with pytest.raises(TpmError, match="winter has no run file dry"):
        read_jade(tmp_path, "winter", "dry.csv", {})


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04\x14\x00\x00\x00\x81"])
def test_a_file_that_is_empty_or_not_text_is_named(tmp_path, content):
    assert refusal(tmp_path, {"demand.csv": content}).startswith("winter/demand.csv is ")
