"""The report's view of market models, on the demo's synthetic system and on figures small enough to check."""

import re

import numpy as np
import polars as pl
import pytest

from tests.browser import drawn
from tpm_pipeline.contracts.market_model import results
from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.comparison import ComparedGains, ComparedSamples
from tpm_pipeline.contracts.market_model.grid import ModelOverloads
from tpm_pipeline.contracts.table import empty
from tpm_pipeline.demo.jade_folder import NATIONAL_SIZE, write_jade_folder
from tpm_pipeline.report import page
from tpm_pipeline.report.content import content
from tpm_pipeline.report.topics import market_model, modelled_investment
from tpm_pipeline.sources.jade import read_jade

from .systems import solve, summary

HOSTILE = "<img src=x>"


def synthetic_system(folder, **size):
    write_jade_folder(folder, **size)
    return read_jade(folder, "synthetic", "run.csv", {}).tables


def labelled(tables, model="m", case="base"):
    names = {"model": pl.lit(model), "scenario": pl.lit("base"), "case": pl.lit(case)}
    return {table: rows.with_columns(**names) for table, rows in tables.items()}


def scan_of(*cases):
    def scan(table):
        stored = [tables[table] for tables in cases if table in tables]
        return (pl.concat(stored) if stored else empty(table)).lazy()

    return scan


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return solve(synthetic_system(tmp_path_factory.mktemp("jade")))


@pytest.fixture(scope="module")
def shown(solved):
    return market_model.tables(scan_of(labelled(solved)))


def test_the_demo_system_converges_and_fills_every_table(solved):
    assert summary(solved)["converged"]
    assert [table for table, rows in solved.items() if rows.is_empty()] == []
    assert (
        0
        < solved[results.ModelShedding]["sequence"].n_unique()
        < solved[results.ModelCosts]["sequence"].n_unique()
    )


def test_the_national_size_is_that_of_new_zealand(tmp_path):
    system = synthetic_system(tmp_path, **NATIONAL_SIZE | {"weeks": 60})
    tables = [s.SystemLakes, s.SystemStations, s.SystemRivers, s.SystemLoads, s.SystemStages]
    assert [system[table].height for table in tables] == [7, 26, 19, 3, 60]
    assert system[s.SystemInflows]["catchment"].n_unique() == 27
    kinds = system[s.SystemPlants]["kind"].to_list()
    assert (kinds.count("thermal"), kinds.count("fixed")) == (10, 34)


def test_the_storage_fan_is_of_each_sequences_total(solved, shown):
    storage = solved[results.ModelStorage].pivot("lake", index=["stage", "sequence"], values="stored_gwh")
    totals = storage.sort("stage").drop("stage", "sequence").to_numpy().sum(axis=1)
    fan = shown["model_storage_fans"]
    for rank in market_model.PERCENTILES:
        expected = np.percentile(totals.reshape(fan.height, -1), rank, axis=1)
        assert fan[f"p{rank}"].to_numpy() == pytest.approx(expected)


def test_a_price_is_weighted_by_hours(solved, shown):
    prices = solved[results.ModelPrices].filter(zone="NORTH", stage=15).partition_by("sequence")
    expected = [np.average(blocks["price"], weights=blocks["hours"]) for blocks in prices]
    fan = shown["model_price_fans"].filter(zone="NORTH", stage=15).row(0, named=True)
    assert (fan["p50"], fan["mean"]) == pytest.approx((np.median(expected), np.mean(expected)))


def test_means_count_the_sequences_that_have_no_row(solved, shown):
    sequences = solved[results.ModelCosts]["sequence"].n_unique()
    for name, mean, rows in [
        ("model_mean_shedding", "mean_mwh", solved[results.ModelShedding]["shed_mwh"]),
        ("model_mean_spill", "mean_mwh", solved[results.ModelSpill]["spill_mwh"]),
        ("model_mean_generation", "mwh", solved[results.ModelGeneration]["generation_mwh"]),
    ]:
        assert shown[name][mean].sum() == pytest.approx(rows.sum() / sequences), name
    assert set(shown["model_stages"]["hours"]) == {168}


def test_cases_are_kept_apart(solved, shown):
    dearer = solved | {results.ModelPrices: solved[results.ModelPrices].with_columns(pl.col("price") * 2)}
    both = market_model.tables(scan_of(labelled(solved), labelled(dearer, case="counterfactual")))
    medians = shown["model_price_fans"]["p50"].to_numpy()
    assert both["model_price_fans"].filter(case="base")["p50"].to_numpy() == pytest.approx(medians)
    assert both["model_price_fans"].filter(case="counterfactual")["p50"].to_numpy() == pytest.approx(
        2 * medians
    )


def test_an_investments_gains_are_of_its_own_seed_and_a_branch_is_shown_in_its_worst_year():
    gains = pl.DataFrame({"seed": [4, 5], "year": 2030, "cost_saved": [7.0, 3.0]})
    samples = pl.DataFrame({"seed": [4, 4, 5], "gives_charges": [True, True, False]})
    overloads = pl.DataFrame(
        [("T1", 2030, True, 90.0), ("A", 2030, False, 5.0), ("A", 2031, False, 8.0)],
        ["branch", "year", "local", "overload_mwh"],
        orient="row",
    )
    tables = {ComparedGains: gains, ComparedSamples: samples, ModelOverloads: overloads}
    shown = modelled_investment.tables(scan_of(labelled(tables)))
    assert shown["model_yearly_gains"].select("cost_saved", "least_cost_saved", "seeds").rows() == [(7, 3, 2)]
    worst = shown["model_worst_overloads"].select("branch", "year", "years")
    assert worst.rows() == [("A", 2031, 2), ("T1", 2030, 1)]


def test_a_study_without_a_model_has_nothing_to_show():
    assert market_model.tables(scan_of()) == {}


def test_a_study_of_models_alone_is_drawn_and_warns_of_one_that_has_not_converged(solved, tmp_path):
    unfinished = {results.ModelPolicies: solved[results.ModelPolicies].with_columns(converged=False)}
    scan = scan_of(labelled(solved), labelled(unfinished, model="m" + HOSTILE))
    data = content(scan, [], [], []) | {"cautions": [], "bills": {"regimes": {}, "changes": []}}
    main = drawn(page.render("Models", data), tmp_path)
    assert main.count("js-plotly-plot") == 5 and "NaN" not in main
    assert main.count("has not converged") == 1 and "m&lt;img src=x&gt; / base / base has not" in main
    assert "<img src" not in re.sub(r'="[^"]*"', "", main)
