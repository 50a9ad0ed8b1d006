"""The base year and allocators from one year, on synthetic metering whose true demand is known."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.helpers import CHECKOUT, Study, lookup, state_of, table, tpm, work_out, write
from tests.market_model.test_book import PLAN, SHIPPED, book
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.datasets import MeteredVolumes, PlantGeneration, SupplyPoints
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.market_model.base_year import (
    BaseBlocks,
    BaseDemand,
    BaseLoads,
    BaseOutput,
    BasePlants,
    BaseShapes,
)
from tpm_pipeline.contracts.market_model.book import BookSolar, BookWindRegions, BookWindShapes
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import conform, empty
from tpm_pipeline.demo.metering import MeteredPlant, write_metering
from tpm_pipeline.methods.market_model.base_year import solar, wind
from tpm_pipeline.methods.market_model.base_year.allocators import draft_allocators
from tpm_pipeline.methods.market_model.base_year.islands import islands_of
from tpm_pipeline.methods.market_model.base_year.metering import metering_of_year
from tpm_pipeline.methods.market_model.base_year.readings import half_hours_of
from tpm_pipeline.methods.market_model.base_year.tables import ShapeAssumptions, base_year, locations_of
from tpm_pipeline.methods.market_model.book.base import BaseYear
from tpm_pipeline.methods.market_model.book.fleet import fleet_of
from tpm_pipeline.methods.market_model.book.plant import Inputs
from tpm_pipeline.sources.jade import read_hydro_system

STARTS = half_hours_of(2024)
RANDOM = np.random.default_rng(1)
DAILY = 1 + 0.3 * np.sin(np.arange(len(STARTS)) * 2 * np.pi / 48)
CITY, TOWN, BREEZE = 900 * DAILY, 30 * DAILY, 60 * RANDOM.beta(0.8, 1.2, len(STARTS))
SERVICE, DAM = np.full(len(STARTS), 1.0), 500 * DAILY
ISLANDS = {"CIT0331": "NI", "TWN0331": "NI", "DAM2201": "SI"}
NO_SHAPES = ShapeAssumptions(empty(BookWindRegions), empty(BookWindShapes), empty(BookSolar))
SHAPES = ShapeAssumptions(
    pl.DataFrame({"region": ["Hill", "Coast"], "island": ["NI", "SI"], "capacity_factor": [0.45, 0.9]}),
    pl.DataFrame({"region": ["Hill", "Coast"], "metered_plant": ["Breeze", "unbuilt"]}),
    pl.DataFrame({"island": "NI", "latitude": -38.0, "longitude": 175.5, "capacity_factor": 0.17}),
)


def readings(point, mw, **labels):
    return pl.DataFrame(
        {"interval_start": STARTS, "point_of_connection": point, "participant": "N", **labels, "mwh": mw / 2}
    )


def plant(name, point, mw, fuel="hydro"):
    return readings(point, mw, plant=name, fuel=fuel, technology=fuel)


EXPORT = pl.concat(
    readings(point, mw, direction="offtake")
    for point, mw in (("CIT0331", CITY), ("TWN0331", np.maximum(TOWN - BREEZE, 0)), ("DAM2201", SERVICE))
)
IMPORT = readings("TWN0331", np.maximum(BREEZE - TOWN, 0), direction="injection")
BOTH_WAYS = pl.concat([EXPORT, IMPORT])
GENERATION = pl.concat([plant("breeze", "TWN0331", BREEZE, "wind"), plant("dam", "DAM2201", DAM)])


def demand_of(metered=BOTH_WAYS, generation=GENERATION):
    metering = metering_of_year(metered, generation, 2024)
    return dict(zip(metering.export.meters["location"], metering.demand_mw, strict=True)), metering.notes


def year_of(metered=BOTH_WAYS, generation=GENERATION, shapes=SHAPES, stage_weeks=4, blocks=5):
    return base_year(metering_of_year(metered, generation, 2024), ISLANDS, shapes, 2024, stage_weeks, blocks)


def energy(tables, contract, by, column):
    rows = tables[contract].join(tables[BaseBlocks], on=["week", "block"])
    return lookup(rows.group_by(by).agg((pl.col(column) * pl.col("hours")).sum()), by, column)


def test_with_import_an_embedded_plants_load_is_measured_and_a_stations_is_left_alone():
    demand, notes = demand_of()
    assert np.allclose(demand["TWN0331"], TOWN) and np.allclose(demand["DAM2201"], SERVICE) and not notes


def test_without_import_the_load_is_estimated():
    demand, notes = demand_of(EXPORT)
    assert np.allclose(demand["TWN0331"], TOWN, rtol=0.001)
    assert (demand["TWN0331"] <= np.maximum(TOWN, BREEZE) + 1e-9).all()
    assert "is estimated" in notes[0] and "TWN0331" in notes[0]


@pytest.mark.parametrize("own_readings", [0, 5000])
def test_the_load_is_estimated_where_the_import_files_lack_its_meter(own_readings):
    station = readings("DAM2201", DAM, direction="injection")
    demand, notes = demand_of(pl.concat([EXPORT, station, IMPORT.head(own_readings)]))
    assert np.allclose(demand["TWN0331"], TOWN, rtol=0.001) and "is estimated" in notes[0]


def test_output_that_is_only_what_reached_the_grid_is_not_added():
    demand, _ = demand_of(EXPORT, plant("breeze", "TWN0331", np.maximum(BREEZE - TOWN, 0)))
    assert np.allclose(demand["TWN0331"], np.maximum(TOWN - BREEZE, 0))


def test_a_point_within_a_network_goes_to_its_plants_other_point():
    demand, notes = demand_of(
        generation=pl.concat([plant("breeze", "TWN0331", 0 * BREEZE), plant("breeze", "FAR0331", BREEZE)])
    )
    assert np.allclose(demand["TWN0331"], TOWN) and "FAR0331 has no grid meter" in notes[0]


@pytest.mark.parametrize(("stage_weeks", "blocks"), [(1, 21), (4, 5), (13, 1)])
def test_blocks_keep_energy_and_have_the_same_shares_in_every_stage(stage_weeks, blocks):
    tables = year_of(stage_weeks=stage_weeks, blocks=blocks).tables
    hours = tables[BaseBlocks]["hours"].to_numpy().reshape(52 // stage_weeks, blocks)
    assert hours.sum() == approx(8760) and hours[-1].sum() > hours[0].sum()
    assert np.ptp(hours / hours.sum(axis=1, keepdims=True), axis=0).max() < 1e-12
    loads = {"CIT0331": CITY, "TWN0331": TOWN, "DAM2201": SERVICE}
    assert energy(tables, BaseDemand, "location", "load_mw") == approx(
        {point: mw.mean() * 8760 for point, mw in loads.items()}, rel=1e-12
    )
    assert energy(tables, BaseOutput, "metered_plant", "output_mw") == approx(
        {"breeze": BREEZE.mean() * 8760, "dam": DAM.mean() * 8760}, rel=1e-12
    )
    factors = energy(tables, BaseShapes, "region", "capacity_factor")
    assert (factors["Hill"], factors["NI"]) == approx((0.45 * 8760, 0.17 * 8760))


def test_the_first_block_has_high_demand_and_little_wind():
    tables = year_of().tables
    city = tables[BaseDemand].filter(week=25, location="CIT0331").sort("block")["load_mw"]
    hill = tables[BaseShapes].filter(week=25, region="Hill").sort("block")["capacity_factor"]
    assert city.is_sorted(descending=True) and hill.is_sorted()


def test_the_order_of_rows_changes_nothing():
    shuffled = (rows.sample(fraction=1, shuffle=True, seed=1) for rows in (BOTH_WAYS, GENERATION))
    first, second = year_of().tables, year_of(*shuffled).tables
    assert all(first[contract].equals(second[contract]) for contract in first)


def test_missing_months_and_days_are_named():
    day = calendar.trading_date(pl.col("interval_start"))
    with pytest.raises(TpmError, match=r"export is missing .* 2024-03\. .*\n.*by plant .* 2024-07-04\."):
        demand_of(EXPORT.filter(day.dt.month() != 3), GENERATION.filter(day != date(2024, 7, 4)))


def test_a_few_missing_half_hours_are_left_out():
    year = year_of(generation=GENERATION.filter(pl.col("interval_start") != STARTS[100]))
    assert "1 half-hour (2024-01-03 02:00)" in year.notes[0]
    assert year.tables[BaseBlocks]["hours"].sum() == approx(8760)


def test_a_year_without_wind_or_shapes():
    tables = year_of(generation=plant("dam", "DAM2201", DAM), shapes=NO_SHAPES).tables
    assert tables[BaseShapes].is_empty() and tables[BasePlants].height == 1 and tables[BaseLoads].height == 3


def test_a_region_without_farms_borrows_and_one_out_of_reach_is_noted():
    notes = "\n".join(year_of().notes)
    assert "Wind in Coast takes the shape" in notes and "not 90.0%" in notes and "Hill" not in notes


def test_the_quadratic_of_paragraph_122():
    # The mean is 1/2 and the mean square 5/12, so a target of 0.55 gives the coefficient -0.6.
    scaled, is_reached = wind.scaled_to(np.array([0, 0.5, 1]), 0.55)
    assert is_reached and scaled == approx([0, 0.65, 1])
    scaled, is_reached = wind.scaled_to(np.array([0, 0.5, 1]), 0.7)
    assert not is_reached and scaled == approx([0, 0.75, 1])


def test_a_farm_is_measured_against_what_had_been_built():
    built = np.repeat([0, 0.25, 1], len(STARTS) // 3)
    capacity = wind.capacity_so_far((BREEZE * built)[np.newaxis])[0]
    assert capacity[[3000, 9000, 15000]] == approx([0, 15, 60], rel=0.02)


def test_the_sun_at_midwinter_in_wellington():
    day = STARTS.filter(STARTS.dt.convert_time_zone(calendar.TIME_ZONE).dt.date() == date(2024, 6, 21))
    height = solar.sun_height(day, -41.3, 174.8)
    assert np.degrees(np.arcsin(height.max())) == approx(90 - 41.3 - 23.44, abs=0.2)
    assert height.argmax() == 24 and (height > 0).sum() in (18, 19)


def test_islands_by_node_then_site_then_supply_point():
    regions = pl.DataFrame(
        {"node": ["AAA0331 X0", "BBB2201"], "region": ["LSI_HV", "Own"], "island": [None, "NI"]}
    )
    points = pl.DataFrame({"point_of_connection": ["AAA0331", "CCC0331"], "island": ["NI", "SI"]})
    expected = {"AAA0331": "SI", "BBB0331": "NI", "CCC0331": "SI"}
    assert islands_of(expected, regions, points) == expected
    with pytest.raises(TpmError, match="The island of DDD0331 is not known"):
        islands_of(["DDD0331"], regions, points)


def test_every_shipped_region_has_an_island():
    regions = pl.read_csv(CHECKOUT / "tpm_pipeline/data/nz-regions.csv")
    regions = regions.with_columns(island=pl.lit(None, pl.String))
    no_points = pl.DataFrame(schema={"point_of_connection": pl.String, "island": pl.String})
    islands = islands_of({node.split()[0] for node in regions["node"]}, regions, no_points)
    assert (islands["HAY2201"], islands["BEN2201"], islands["STK0331"]) == ("NI", "SI", "SI")


def test_allocators_are_at_the_grid_and_go_to_each_units_owner_at_the_years_end():
    customers = pl.DataFrame(
        [
            ("TWN0331", "Old Lines", date(2024, 6, 30), None),
            ("TWN0331", "Lines", None, date(2024, 7, 1)),
            ("DAM2201", "Steam Co", None, None),
            ("DAM2201 DAM0", "Dam Co", None, None),
        ],
        schema=["node", "customer", "to_date", "from_date"],
        orient="row",
    )
    generation = pl.concat(
        [GENERATION, plant("steam", "DAM2201", DAM / 10), plant("roof", "CIT0331", SERVICE)]
    )
    metering = metering_of_year(BOTH_WAYS, generation, 2024)
    draft = draft_allocators(metering, conform(Customers, customers), date(2024, 12, 31))
    assert lookup(draft.allocators, "customer", "measure", "ira") == approx(
        {
            ("Lines", "offtake"): np.maximum(TOWN - BREEZE, 0).sum() / 2,
            ("Lines", "injection"): IMPORT["mwh"].sum(),
            ("Steam Co", "offtake"): 8784,
            ("Steam Co", "injection"): DAM.sum() / 20,
            ("Dam Co", "injection"): DAM.sum() / 2,
        }
    )
    assert lookup(draft.without_customer, "location", "measure", "ira") == approx(
        {("CIT0331", "offtake"): CITY.sum() / 2, ("CIT0331", "injection"): 1}
    )


def test_a_node_that_is_split_equally_is_noted():
    customers = pl.DataFrame(
        {
            "node": ["CIT0331", "CIT0331", "TWN0331", "TWN0331"],
            "customer": ["City", "Mall", "Town", "Farm"],
            "share": [0.5, 0.5, 0.9, 0.1],
        }
    )
    metering = metering_of_year(BOTH_WAYS, GENERATION, 2024)
    draft = draft_allocators(metering, conform(Customers, customers), date(2024, 12, 31))
    (note,) = [note for note in draft.notes if "splits these nodes equally" in note]
    assert "CIT0331 (7,905,600 MWh: City and Mall)." in note


def test_from_synthetic_files_to_the_base_year_and_supplied_allocators(tmp_path):
    plants = [
        MeteredPlant("benmore", "BEN2202", "Hydro", 500),
        MeteredPlant("mill_creek", "WIL0331", "Wind", 60, embedded=True),
    ]
    write_metering(tmp_path / "market", 2023, {"PEN0331": 200, "WIL0331": 40}, plants)
    model = ['jade = "jade"', "start_year = 2028", "base_year = 2023", 'scenarios = ["reference"]']
    write(tmp_path / "tpm.toml", "[models.m]", *model, "hvdc_north_mw = { counterfactual = 1, factual = 2 }")
    write(tmp_path / "reference/customers.csv", "node,customer", "PEN0331,City", "WIL0331,Town")
    write(
        tmp_path / "reference/investment_register.csv", "investment,value,commissioned", "Link,1,2027-06-01"
    )
    supplied = tmp_path / "reference/supplied_iras.csv"
    write(supplied, "investment,location,customer,measure,ira", "Other,PEN0331,City,offtake,5")
    command = ["allocators", tmp_path, "Link", "--year", 2023]
    assert "Run `tpm run` first" in tpm(*command, fails=True)

    state = state_of(Study.open(tmp_path))
    steps = [state.maker[made] for made in (Nodes, MeteredVolumes, PlantGeneration, SupplyPoints)]
    for month in state.partitions("month"):
        work_out(state, month, steps)
    work_out(state, state.partitions("case")[0], [state.step("model_base_year")])
    gross = lookup(table(tmp_path, "base_loads"), "location", "gross_mwh")
    assert gross == approx({"PEN0331": 200 * 8760, "WIL0331": 40 * 8760}, rel=0.01)
    assert lookup(table(tmp_path, "base_plants"), "metered_plant", "island") == {
        "benmore": "SI",
        "mill_creek": "NI",
    }

    assert "BEN2202" in tpm(*command)
    drafted = supplied.read_bytes()
    assert pl.read_csv(supplied)["investment"].to_list() == ["Other", "Link", "Link", "Link"]
    assert "--overwrite" in tpm(*command, fails=True)
    tpm(*command, "--overwrite")
    assert supplied.read_bytes() == drafted


def real_year(data, dataset, **labels):
    days = pl.concat(
        pl.read_csv(path, infer_schema=False).rename(str.lower) for path in data.glob(f"emi-2024/*{dataset}*")
    )
    midnight = calendar.day_start(pl.col("trading_date").str.to_date("%Y-%m-%d"))
    days = days.with_columns(midnight=midnight, **labels).cast(dict.fromkeys(labels, pl.Categorical))
    return pl.concat(
        days.select(
            *labels,
            interval_start=pl.col("midnight") + pl.duration(minutes=30 * period),
            mwh=pl.col(f"tp{period + 1}").cast(float) / 1000,
        ).drop_nulls()
        for period in range(50)
    )


@cache
def real_metering(data):
    export = real_year(
        data, "Grid_export", point_of_connection="poc", participant="nwk_code", direction=pl.lit("offtake")
    )
    codes = {"point_of_connection": "poc_code", "participant": "nwk_code", "technology": "tech_code"}
    plant_code = pl.col("gen_code").str.to_lowercase()
    generation = real_year(data, "Generation_MD", plant=plant_code, fuel="fuel_code", **codes)
    return metering_of_year(export, generation, 2024)


def test_plant_found_embedded_in_2024_is_as_in_paragraph_65(data):
    metering = real_metering(data)
    embedded = set(metering.output.meters.filter(pl.col("embedded_mwh") > 1000)["metered_plant"])
    in_the_book = {"twf_12", "glenbrook_kilns", "te_uku", "whareroa", "norskeskog", "kinleith", "ngawha"}
    in_the_book |= {"kaimai", "mill_creek", "rotokawa", "tehuka", "highbank", "waipori", "white_hill"}
    assert embedded - in_the_book == {"kaiweradowns", "kohira", "rangitaiki", "paerau"}
    assert in_the_book <= embedded
    assert metering.export.mw.sum() < metering.demand_mw.sum() < metering.output.mw.sum()


def test_each_plant_metered_in_2024_is_placed_once(data):
    metering = real_metering(data)
    shapes = ShapeAssumptions(SHIPPED[BookWindRegions], SHIPPED[BookWindShapes], SHIPPED[BookSolar])
    one_island = dict.fromkeys(locations_of(metering), "NI")
    base = BaseYear(base_year(metering, one_island, shapes, 2024, 4, 5).tables)
    hydro = read_hydro_system(data / "market-model/jade/nz-2024", "jade", {})
    plants = fleet_of(Inputs(book(), base, PLAN), hydro).plants
    on_profiles = {plant.metered_plant for plant in plants if "(metered" in plant.name}
    modelled = {plant.metered_plant for plant in plants if "(metered" not in plant.name} - {None}
    assert not on_profiles & modelled
    assert on_profiles | modelled == {*base.metered, "matahina"}  # which EMI does not list
    # A wrong code would leave a large station on its profile, beside the Book's plant.
    assert max(plant.capacity_mw[0] for plant in plants if plant.metered_plant in on_profiles) < 70
    for plant in plants:
        if meters := base.metered.get(plant.metered_plant):
            assert plant.location in {meter["location"] for meter in meters}, plant.name
