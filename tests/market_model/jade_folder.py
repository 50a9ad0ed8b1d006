"""A small synthetic JADE folder: two nodes, two blocks, one lake and three weeks across a new year."""

from pathlib import Path

from tpm_pipeline.sources.jade import JadeSystem, read_jade

WEEKS = ["2030,51", "2030,52", "2031,1"]


def weekly(header: str, cells: str) -> str:
    return header + "\n" + "".join(f"{week},{cells}\n" for week in WEEKS)


def inflows(by_year: dict[int, float]) -> str:
    rows = [f"{year},{week},{flow + week},5\n" for year, flow in by_year.items() for week in range(1, 53)]
    return "% Synthetic\nCATCHMENT,,Lake_Rua,Weir\nINFLOW_REGION,,SI,SI\nYEAR,WEEK\n" + "".join(rows)


FILES = {
    "run.csv": "Problem start year, 2030\nProblem start week,51\nNumber of weeks,3\nSample start year,2029\n"
    'Sample end year,2030\nLB flow penalty,100\nUB flow penalty,10\nUse saved cuts from, ""\n',
    "hours_per_block.csv": weekly("YEAR,WEEK,peak,night", "68,100"),
    "demand.csv": "NODE,YEAR,WEEK,PEAK,NIGHT\n"
    + "".join(f"North,{week},300,200\nSouth,{week},50,40\n" for week in WEEKS),
    "lost_load.csv": "NODE,ISLAND,SECTOR,SEGMENT,PROPORTION,BOUND,COST\nNORTH,NI,homes,low,0.5,0.2,1000\n"
    "North,ni,homes,high,1,0.9,9000\nSouth,SI,homes,all,1,1,9000\n",
    "reservoirs.csv": "RESERVOIR, INFLOW_REGION, INI_STATE\nLake_Rua, SI, 80\n",
    "reservoir_limits.csv": weekly(
        "YEAR,WEEK,Lake_Rua MAX_LEVEL,Lake_Rua MIN_1_LEVEL,Lake_Rua MIN_1_PENALTY,"
        "Lake_Rua MIN_2_LEVEL,Lake_Rua MIN_2_PENALTY",
        "100,-10,500,-25,900",
    ),
    "hydro_stations.csv": "GENERATOR,HEAD_WATER_FROM,TAIL_WATER_TO,POWER_SYSTEM_NODE,CAPACITY,SPECIFIC_POWER,"
    "SPILLWAY_MAX_FLOW\nUpper,lake_rua,Weir,South,120,1.2,na\nLower,Weir,Mouth,South,60,0.6,30 % by the café\n",
    "hydro_arcs.csv": "ORIG,DEST,MIN_FLOW,MAX_FLOW\nMouth,Sea,20,NA\nLake_Rua,Weir,na,400\n",
    "inflows.csv": inflows({2029: 10, 2030: 60}),
    "terminal_water_value.csv": "STORED_ENERGY,VALUE\n20,90\n50,30\n",
    "thermal_stations.csv": "GENERATOR,NODE,FUEL,HEAT_RATE,CAPACITY,OMCOST,START_YEAR,START_WEEK,END_YEAR,END_WEEK\n"
    "Old,North,Coal,10,200,4,0,0,2030,52\nNew,North,gas,7,250,5,2030,52,0,0\n",
    "thermal_fuel_costs.csv": weekly(",,coal,gas,CO2\nCO2_CONTENT,,0.1,0.05,\nYEAR,WEEK,,,", "4,8,20"),
    "fixed_stations.csv": "STATION,NODE,YEAR,WEEK,peak,night\nSteam,North,all,all,30,25\n",
    "station_outages.csv": weekly("YEAR,WEEK,UPPER,Old,Steam", "20,0,5"),
    "transmission.csv": "FROM_NODE,TO_NODE,CAPACITY,LOSS_TRANCHE_1,LOSS_FRACTION_1,LOSS_TRANCHE_2,LOSS_FRACTION_2\n"
    "South,North,150,100,0.02,999,0.06\n",
    "transmission_outages.csv": weekly("YEAR,WEEK,SOUTH_TO_NORTH", "30"),
}


def changed(name: str, old: str, new: str) -> dict[str, str]:
    assert old in FILES[name]
    return {name: FILES[name].replace(old, new, 1)}


def read(folder: Path, changes: dict | None = None, **given) -> JadeSystem:
    """Write the folder with these files in place of its own, or without those that are None, and read it."""
    for name, text in (FILES | (changes or {})).items():
        if text is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_jade(folder, "winter", None, given)
