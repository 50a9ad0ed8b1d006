"""Chapter 2 of the Assumptions Book as it is shipped, and its assembly with a synthetic base year and river."""

from functools import cache

import polars as pl
import pytest
from pytest import approx

from tests.helpers import edit, tpm
from tests.market_model.jade_folder import FILES
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model import base_year as y
from tpm_pipeline.contracts.market_model import book as b
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.case import of_one_case
from tpm_pipeline.contracts.market_model.expansion import ExpansionCandidates, ModelBuilds
from tpm_pipeline.contracts.market_model.nodes import ModelAssumptions, ModelledNodes
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.methods.market_model.book import (
    Plan,
    book_of,
    system_for_expansion,
    system_with_builds,
    with_placeholders,
)
from tpm_pipeline.sources.jade import read_hydro_system
from tpm_pipeline.storage.references import References, shipped_book
from tpm_pipeline.storage.study import Study

SHIPPED = {table: shipped_book(table).rows for table in b.BOOK_TABLES}
PLAN = Plan(2024, 2029, 22, 1, "reference")
NO_BUILDS = of_one_case(ModelBuilds)


def book(changes=None):
    return book_of(SHIPPED | (changes or {}), {table: name_of(table) for table in SHIPPED}, SHIPPED)


@cache
def base_year():
    blocks = pl.DataFrame(
        [{"week": w, "block": f"b{n}", "weeks": 4} for w in range(1, 53, 4) for n in range(1, 8)]
    ).with_columns(hours=8760 / 91)
    loads = pl.DataFrame(
        {"location": ["PEN0331", "TWI2201"], "island": ["NI", "SI"], "at_peak_mw": [4e3, 570]}
    )
    plants = pl.DataFrame(
        {"metered_plant": ["kaiweradowns", "creek"], "fuel": ["wind", "hydro"], "greatest_mw": [40.0, 10.0]}
    ).with_columns(location=pl.lit("GOR0331"), island=pl.lit("SI"), technology="fuel", generation_mwh=1.0)
    regions = [
        *(("wind", region) for region in SHIPPED[b.BookWindRegions]["region"]),
        ("solar", "NI"),
        ("solar", "SI"),
    ]
    shapes = pl.DataFrame(regions, schema=["technology", "region"], orient="row")
    return {
        y.BaseBlocks: blocks,
        y.BaseLoads: loads,
        y.BaseDemand: blocks.join(loads, how="cross").select(
            "week", "block", "location", load_mw="at_peak_mw"
        ),
        y.BasePlants: plants,
        y.BaseOutput: blocks.select("week", "block").join(plants, how="cross").with_columns(output_mw=4.0),
        y.BaseShapes: blocks.select("week", "block")
        .join(shapes, how="cross")
        .with_columns(capacity_factor=0.4),
    }


@pytest.fixture(scope="module")
def hydro(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jade")
    limits = "YEAR,WEEK,Lake_Rua MAX_LEVEL,Lake_Rua MIN_1_LEVEL,Lake_Rua MIN_1_PENALTY\n"
    limits += "".join(f"2030,{week},{100 + week},-10,500\n" for week in range(1, 53))
    stations = FILES["hydro_stations.csv"].replace("South", "SI").replace("Lower", "Roxburgh")
    for name, text in (FILES | {"reservoir_limits.csv": limits, "hydro_stations.csv": stations}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_hydro_system(folder, "jade", {})


def in_year(tables, table, year):
    stages = tables[s.SystemStages].filter(year=year)
    return tables[table].join(stages, on="stage").join(tables[s.SystemBlocks], on=["stage", "block"])


def test_the_shipped_tables_add_up_to_the_books_totals():
    def total(table, *technologies, **equal):
        return SHIPPED[table].filter(pl.col("technology").is_in(technologies), **equal)["capacity_mw"].sum()

    assert total(b.BookPlants, "thermal", "cogeneration") == approx(2444.8)
    assert [total(b.BookPlants, each) for each in ("geothermal", "wind")] == approx([1055.1, 794.6])
    assert [total(b.BookCandidates, "hydro", island=each) for each in ("NI", "SI")] == [200, 2086]
    new = [total(b.BookCandidates, each) for each in ("geothermal", "solar", "wind")]
    assert new == approx([1037, 7740, 11270.1])


def test_demand_reaches_the_scenarios_total_with_losses_counted_once(hydro):
    tables = system_with_builds(book(), hydro, base_year(), PLAN, NO_BUILDS).tables
    for year in (2050, 2051):
        demand = in_year(tables, s.SystemDemand, year)
        others = demand.filter(load="PEN0331")
        assert (others["load_mw"] * others["hours"]).sum() == approx(53e6)
        assert demand.filter(load="TWI2201")["load_mw"].mean() == approx(570 * 1.0385)


def test_plant_water_and_the_link_follow_the_book(hydro):
    builds = pl.DataFrame({"plant": ["Puketoi"], "year": [2031], "last_year": [2032], "built_mw": [50.0]})
    plan = PLAN._replace(closes={"Huntly Unit 6": 2032})
    tables = system_with_builds(book(), hydro, base_year(), plan, builds).tables
    offers = (
        in_year(tables, s.SystemOffers, 2032).unique("plant").rows_by_key("plant", named=True, unique=True)
    )
    assert offers["Huntly Unit 5"]["cost_per_mwh"] == approx(5.2 + 7.4 * (6.89 + 0.05 * 146.85))
    names = ["Puketoi", "Kaiwera Downs (built)", "creek (metered)", "Roxburgh6_8", "Upper"]
    assert [offers[name]["available_mw"] for name in names] == approx([20, 16, 4, 120 * 0.98, 120])
    assert not {"Huntly Unit 1", "Huntly Unit 6", "Te Uku", "kaiweradowns (metered)"} & set(offers)
    assert "Puketoi" not in in_year(tables, s.SystemOffers, 2033)["plant"]
    assert set(tables[ModelledNodes].filter(new_share=1, island="NI")["node"]) >= {
        "Puketoi",
        "Te Apiti (repowering)",
    }
    assert tables[s.SystemLakeLimits].filter(stage=14)["max_mm3"].item() == 104
    assert set(tables[s.SystemContingentStorage]["penalty_per_mm3"]) == {2000}
    north = in_year(tables, s.SystemLines, 2030).filter(to_zone="NI", week=1, block="b1")
    assert north["capacity_mw"].sum() == 1400
    assert (north["capacity_mw"] * north["loss_fraction"]).sum() == approx(66, abs=0.05)  # paragraph 53


def test_the_expansion_has_seasons_and_each_candidate_from_its_earliest_year(hydro):
    tables = system_for_expansion(book(), hydro, base_year(), PLAN._replace(commits={"Motu": 2030})).tables
    blocks = tables[s.SystemBlocks].filter(pl.col("stage") <= 4)
    assert (blocks.height, blocks["hours"].sum()) == (20, approx(8760))
    first = tables[ExpansionCandidates].sort("year").unique("plant", keep="first")
    first = first.rows_by_key("plant", named=True, unique=True)
    assert [first[name]["year"] for name in ("Puketoi", "Otago_1", "Mohaka", "Motu")] == [
        2026,
        2028,
        2037,
        2030,
    ]
    assert (first["Kaiwera Downs"]["max_mw"], first["Motu"]["committed_mw"]) == (160, 80)
    assert first["Huntly OCGT"]["annuity_per_mw"] == approx(1030e3 * 0.0805864 + 4600)


def test_row_order_changes_nothing_and_edits_are_marked(hydro):
    reversed_rows = {table: rows.reverse() for table, rows in SHIPPED.items()}
    one, other = (
        system_with_builds(book(rows), hydro, base_year(), PLAN, NO_BUILDS).tables
        for rows in ({}, reversed_rows)
    )
    assert all(one[table].equals(other[table]) for table in one)
    edited = book({b.BookCarbonPrices: SHIPPED[b.BookCarbonPrices].with_columns(price_per_tonne=1.0)})
    marks = system_with_builds(edited, hydro, base_year(), PLAN, NO_BUILDS).tables[ModelAssumptions]
    assert marks.filter(assumption="Carbon prices")["whose"].to_list() == ["yours"]


def test_files_with_no_rows(hydro):
    needed = (b.BookParameters, b.BookScenarios, b.BookTechnologies)
    bare = book({table: rows.clear() for table, rows in SHIPPED.items() if table not in needed})
    tables = system_for_expansion(bare, hydro, base_year(), PLAN).tables
    assert set(tables[s.SystemPlants]["plant"]) == {
        "Upper",
        "Roxburgh",
        "creek (metered)",
        "kaiweradowns (metered)",
    }


def test_slips_are_refused(hydro):
    plants = SHIPPED[b.BookPlants].with_columns(pl.col("fuel").replace("diesel", "deisel"))
    with pytest.raises(TpmError, match=r"book_plants, row \d+: fuel 'deisel'.*Did you mean 'diesel'"):
        book({b.BookPlants: plants})
    for change in ("closes", "commits"):
        with pytest.raises(TpmError, match=f"{change} Nowhere"):
            system_for_expansion(book(), hydro, base_year(), PLAN._replace(**{change: {"Nowhere": 2030}}))


def edited(table, name, **values):
    """The shipped rows, with new values in those whose first column is this name."""
    is_named = pl.first() == name
    changes = {
        column: pl.when(is_named).then(pl.lit(value)).otherwise(column) for column, value in values.items()
    }
    return {table: SHIPPED[table].with_columns(**changes)}


def notes(hydro, changes=None, year=None):
    return "\n".join(system_with_builds(book(changes), hydro, year or base_year(), PLAN, NO_BUILDS).notes)


@pytest.mark.parametrize(
    ("table", "name", "values", "message"),
    [
        (b.BookPlants, "Kapuni", {"outage_rate": 0.5}, "Kapuni gives the output in book_cogeneration"),
        (b.BookPlants, "Kapuni", {"capacity_mw": 10.0}, "of up to 20.9 MW"),
        (b.BookCandidates, "Huntly OCGT", {"bus": "OTA220"}, "puts it at HLY220"),
        (b.BookNewPlant, "solar", {"capacity_factor": 0.25}, "only hydro takes a capacity_factor"),
        (
            b.BookPlantSites,
            "Waipori3",
            {"type": "controlled_hydro"},
            "metered as waipori are modelled as one",
        ),
    ],
)
def test_an_edit_that_would_be_overridden_is_refused(table, name, values, message):
    with pytest.raises(TpmError, match=message):
        book(edited(table, name, **values))


def test_an_edit_that_is_not_used_is_noted(hydro):
    changes = edited(b.BookPlants, "Patea", retirement_year=2035)
    changes |= edited(b.BookPlantSites, "Huntly Unit 6", location="OTA2201")
    changes |= edited(b.BookCandidateSites, "Kaiwera Downs", metered_plant="kaiwera")
    said = notes(hydro, changes)
    assert "Patea repeats its metered output or is left out" in said
    assert "Huntly Unit 6 repeats" not in said
    assert "the metered_plant of Harapaki, Kaiwera Downs," in said


def test_a_dip_in_tiwais_base_year_is_noted(hydro):
    is_cut = (pl.col("location") == "TWI2201") & (pl.col("week") == 33)
    demand = base_year()[y.BaseDemand].with_columns(load_mw=pl.when(is_cut).then(375.0).otherwise("load_mw"))
    said = notes(hydro, year=base_year() | {y.BaseDemand: demand})
    assert "TWI2201 ran at between 375 and 570 MW in the stages of 2024, and 555 MW on average" in said
    assert "TWI2201 ran" not in notes(hydro)


@pytest.mark.parametrize("retirement_year", [2025, 2040])
def test_the_load_behind_a_plants_meter_outlasts_the_plant(hydro, retirement_year):
    """Kawerau_TAM gives 90% of 25 MW, of which its meter shows 4."""
    renamed = pl.col("metered_plant").replace("creek", "kawerau")
    year = base_year() | {
        table: base_year()[table].with_columns(renamed) for table in (y.BasePlants, y.BaseOutput)
    }
    changes = edited(b.BookPlants, "Kawerau_TAM", retirement_year=retirement_year)
    assert "behind the meter: KAW0111 18.5 MW." in notes(hydro, changes, year)


def test_a_farm_whose_fuel_is_spelt_wnd_is_not_taken_for_thermal_plant(hydro):
    year = base_year() | {y.BasePlants: base_year()[y.BasePlants].with_columns(fuel=pl.lit("wnd"))}
    nodes = system_with_builds(book(), hydro, year, PLAN, NO_BUILDS).tables[ModelledNodes]
    assert nodes.filter(node="creek (metered)")["type"].item() == "wind"


def test_each_region_gets_the_placeholders_of_paragraph_189(hydro):
    before = system_with_builds(book(), hydro, base_year(), PLAN, NO_BUILDS)
    regions = {"Upper": ("PEN0331", "NI"), "Lower": ("TWI2201", "SI")}
    after = with_placeholders(before, book(), base_year(), PLAN, regions).tables
    nodes = after[ModelledNodes].filter("future")
    assert sorted(nodes.select("region", "location", "island", "type", "new_share").rows()) == [
        (region, *regions[region], group, 1.0)
        for region in ("Lower", "Upper")
        for group in ("battery", "solar", "thermal_peaker", "wind")
    ]
    offers = in_year(after, s.SystemOffers, 2032).filter(pl.col("plant").str.ends_with("in Lower)"))
    first_block = offers.filter(week=1, block="b1").sort("plant")
    assert offers.height == 4 * 91
    assert first_block["available_mw"].to_list() == approx([0.1, 0.1, 0.04, 0.04])
    assert first_block["cost_per_mwh"][1] == approx(13.8 + 9 * (40.57 + 0.07 * 146.85))
    assert after[s.SystemBatteries].height == before.tables[s.SystemBatteries].height + 2
    others = after[s.SystemOffers].filter(~pl.col("plant").is_in(nodes["node"].to_list()))
    assert others.equals(before.tables[s.SystemOffers])


def test_the_command_copies_the_files_and_keeps_edits(tmp_path):
    def rate():
        rows = References(Study.open(tmp_path)).read(b.BookParameters).rows
        return rows.filter(parameter="discount_rate")["value"].item()

    tpm("init", tmp_path)
    assert not list(tmp_path.rglob("book_*")) and rate() == 0.07
    tpm("assumptions", tmp_path)
    edit(tmp_path / "reference/book_parameters.csv", "0.07", "0.05")
    assert "Kept reference/book_parameters.csv" in tpm("assumptions", tmp_path)
    assert rate() == 0.05
    tpm("assumptions", tmp_path, "--overwrite")
    assert rate() == 0.07
