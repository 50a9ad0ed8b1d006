"""After any edits, a run gives what a fresh study gives."""

import random
import shutil
from datetime import date

import polars as pl
import pytest
import tomlkit
from polars.testing import assert_frame_equal

from tests.helpers import build, make_study, slow, tpm
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables
from tpm_pipeline.storage.study import Study

FIRST_MONTHS = ["2024-01", "2024-03"]  # not consecutive, like the demo's
MONTHS = ["2024-01", "2024-02", "2024-03", "2024-05"]


def write_month(study, month, seed):
    """A few hours of one day."""
    branches, nodes = solve(make_grid(Size()), [date.fromisoformat(f"{month}-10")], seed)
    sampled = pl.col("interval_start").dt.hour() % 8 == 0
    branches = branches.drop("from_price", "to_price")
    branches.filter(sampled).write_parquet(study / f"market/{month}_branch_flows.parquet")
    nodes.filter(sampled).write_parquet(study / f"market/{month}_node_flows.parquet")


def change_a_cell(study, name, column, chance, new_value):
    path = study / f"reference/{name}.csv"
    rows = pl.read_csv(path)
    rows[chance.randrange(rows.height - 2), column] = new_value(rows[column])  # the last two share a node
    rows.write_csv(path)


def change_settings(study, change):
    settings = tomlkit.parse((study / "tpm.toml").read_text(encoding="utf-8")).unwrap()
    change(settings)
    (study / "tpm.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")


def a_customer(study, chance):
    change_a_cell(study, "customers", "customer", chance, lambda _: f"New {chance.random():.3f}")


def a_revenue(study, chance):
    change_a_cell(study, "grid_assets", "annual_revenue", chance, lambda _: chance.randrange(10**6))


def a_region(study, chance):
    rows = pl.read_csv(study / "reference/regions.csv")
    rows.with_row_index().filter(pl.col("index") != chance.randrange(rows.height)).drop("index").write_csv(
        study / "reference/regions.csv"
    )
    change_a_cell(study, "regions", "region", chance, lambda regions: chance.choice(regions.to_list()))


def a_threshold(study, chance):
    lower = chance.randrange(1000, 6000)
    band = {"hhi_lower": lower, "hhi_upper": lower + 1000, "usage_threshold": chance.random() / 10}
    change_settings(study, lambda settings: settings.update(deeper_connection=band))


def a_period(study, chance):
    """One is added, moved or taken away."""
    window = {"from": chance.choice(MONTHS[:3]), "to": chance.choice(MONTHS[2:]), "min_coverage": 0}
    periods = {name: window for name in chance.choice([["p"], ["q"], ["p", "q"]])}
    change_settings(study, lambda settings: settings.update(periods=periods))


def a_month_added(study, chance):
    write_month(study, chance.choice(sorted(set(MONTHS) - set(FIRST_MONTHS))), chance.randrange(100))


def a_month_replaced(study, chance):
    write_month(study, chance.choice(FIRST_MONTHS), chance.randrange(100))


EDITS = [a_customer, a_revenue, a_region, a_threshold, a_period, a_month_added, a_month_replaced]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("finished"), MONTHS[0], MONTHS[-1])
    for month in FIRST_MONTHS:
        write_month(study, month, 1)
    for name, rows in reference_tables(make_grid(Size())).items():
        rows.write_csv(study / f"reference/{name}.csv")
    tpm("run", study)
    return study


@pytest.mark.parametrize("seed", [0, *slow(1)])
def test_random_edits(finished, tmp_path, seed):
    study, chance = shutil.copytree(finished, tmp_path / "study"), random.Random(seed)
    edits = chance.sample(EDITS, len(EDITS))
    for number, some_edits in enumerate([edits[:1], edits[1:3], edits[3:]]):
        for apply in some_edits:
            apply(study, chance)
        tpm("run", study)
        fresh = shutil.copytree(study, tmp_path / f"fresh{number}", ignore=shutil.ignore_patterns("store"))
        shutil.rmtree(fresh / "manifests")
        build(fresh)
        edited, expected = (state_of(Study.open(folder)) for folder in (study, fresh))
        assert expected.read(expected.table("benefit_based_charges")).height
        for contract in expected.maker:
            assert_frame_equal(edited.read(contract), expected.read(contract), check_exact=True)
