"""A small synthetic investment, from its metering and the Book's tables to its customers' charges."""

import shutil

import polars as pl
import pytest

from tests.helpers import add_settings, build, edit, lookup, table, tpm, write
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.demo import modelled
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.study import reference_tables
from tpm_pipeline.storage.study import Study

SOLVING = {"model_expansion", "model_policy", "model_seed_policies", "model_simulation", "model_comparison"}
REGISTER = "investment,value,decided,commissioned,life_years,model"


def solved_by(ran):
    return SOLVING & {step for steps in ran.values() for step in steps}


def allocations(study):
    return lookup(table(study, "investment_allocations"), "customer", "allocation")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    study, grid = tmp_path_factory.mktemp("modelled"), make_grid(Size())
    modelled.write_model(study, grid)
    for name in ("customers", "regions"):
        reference_tables(grid)[name].write_csv(study / f"reference/{name}.csv")
    write(study / "tpm.toml", "[standard_methods]", "min_coverage = 0")
    build(study)
    add_settings(study, modelled.SETTINGS.replace(f"\nyears = {modelled.YEARS}", "\nyears = 1"))
    add_settings(study, f"max_iterations = 3\nfirst_sample_year = {modelled.BASE_YEAR - 1}")
    write(study / "reference/investment_register.csv", REGISTER, "Link,60000000,2024-01-01,2024-09-01,1,link")
    write(study / "reference/covered_costs.csv", "investment,pricing_year,covered_cost", "Link,2025,1000000")
    tpm("allocators", study, "Link", "--year", modelled.BASE_YEAR)
    assert solved_by(build(study)) == SOLVING
    return study


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


def test_a_wider_link_is_paid_for_by_southern_hydro_and_northern_load(built):
    assert table(built, "investment_charges")["charge"].sum() == pytest.approx(1_000_000, abs=0.005)
    npb = lookup(table(built, "investment_groups"), "group_name", "npb")
    assert npb["SI controlled_hydro"] > 0 > npb["SI non_industrial"]
    assert npb["NI non_industrial"] > 0 > npb["NI thermal_commitment"]
    assert (table(built, "compared_gains")["cost_saved"] > 0).all()
    assert set(table(built, "compared_samples")["seed"]) == {1, 2}
    assert "HVDC north" in tpm("explain", built, "Cobalt Networks", "Link")


def test_both_cases_share_one_build(built):
    earnings = table(built, "model_candidate_earnings")
    assert (
        earnings.filter(case="factual")
        .drop("case")
        .equals(earnings.filter(case="counterfactual").drop("case"))
    )


def test_a_changed_covered_cost_or_customer_solves_nothing_again(study):
    before = allocations(study)
    edit(study / "reference/covered_costs.csv", "1000000", "2000000")
    for file in ("customers", "supplied_iras"):
        edit(study / f"reference/{file}.csv", "Cobalt Networks", "Azure Networks")
    assert not solved_by(build(study))
    assert table(study, "investment_charges")["charge"].sum() == pytest.approx(2_000_000, abs=0.005)
    assert allocations(study)["Azure Networks"] == pytest.approx(before["Cobalt Networks"])


def test_another_scenario_or_sensitivity_leaves_the_others_solved(study):
    edit(study / "tpm.toml", '["reference"]', '["reference", "growth"]')
    add_settings(study, "[models.link.sensitivities.exit]\ncloses = { Anything = 2025 }")
    state = state_of(Study.open(study))
    stale = {part.key["scenario"] for part in state.model_partitions() if state.stale(part)}
    assert stale == {"growth", "growth.exit", "reference.exit"}


def test_reordering_plant_moves_no_allocation(study, built):
    files = [*study.glob("reference/book_*.csv"), study / "models/rivers/hydro_stations.csv"]
    for file in files:
        header, *rows = (line for line in file.read_text(encoding="utf-8").splitlines() if line[0] != "%")
        write(file, header, *reversed(rows))
    assert "model_expansion" in solved_by(build(study))
    assert allocations(study) == pytest.approx(allocations(built), abs=1e-12)


def test_an_investment_that_changes_nothing_is_refused(study):
    edit(study / "tpm.toml", "factual = 600", "factual = 250")
    edit(study / "tpm.toml", "seeds = 2", "seeds = 1")
    with pytest.raises(TpmError, match="changes nothing"):
        build(study)
    assert (table(study, "compared_gains")["consumers_gain"] == 0).all()


@pytest.mark.slow
def test_a_sensitivity_separate_builds_and_placeholders(study):
    (study / "reference/book_placeholders.csv").unlink()
    smelter = pl.read_csv(study / "reference/book_industrial_loads.csv")["location"].item()
    edit(study / "tpm.toml", "seeds = 2", 'seeds = 1\nbuild = "separate"\nplaceholders = true')
    add_settings(study, f"[models.link.sensitivities.exit]\ncloses = {{ {smelter} = 2025 }}")
    build(study)
    saved = table(study, "compared_gains").group_by("scenario").agg(pl.sum("cost_saved"))
    saved = lookup(saved, "scenario", "cost_saved")
    assert saved["reference.exit"] > saved["reference"] > 0
    assert set(table(study, "allocations_by_scenario")["scenario"]) == set(saved)
    assert table(study, "investment_groups")["future"].any()
    edit(study / "tpm.toml", f"{smelter} = 2025", f"{smelter} = 2026")
    state = state_of(Study.open(study))
    assert {part.key["scenario"] for part in state.model_partitions() if state.stale(part)} == {
        "reference.exit"
    }
