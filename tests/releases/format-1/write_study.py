"""Run by make.py under the released code: a sample of that release's synthetic demo, worked out and frozen."""

import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl

from tpm_pipeline import open_study
from tpm_pipeline.demo import investments, other_methods, rentals
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables

DAYS = [date(2021, 3, 15), date(2021, 7, 15), date(2021, 11, 15)]
SETTINGS = """# A SYNTHETIC study. The grid, the customers and every figure are invented.
title = "Synthetic study in storage format 1"

[periods.invoiced]
from = "2021-03"
to = "2021-07"
min_coverage = 0

[periods.draft]
from = "2021-07"
to = "2021-11"
min_coverage = 0

[scenarios.higher-peak]
peaks = [{ customer = "Cobalt Networks", amd_scale = 1.06 }]

[standard_methods]
min_coverage = 0

[irish_tariff]
bandwidth = 0.2
unauthorised_capacity_rate = 600
"""
INVOICED_BESIDES_PERIODS = [
    "rental_allocations",
    "regional_rental_allocations",
    "ftr_rentals",
    "investment_allocations",
    "investment_charges",
]


def write_inputs(study):
    grid = make_grid(Size())
    in_the_evening = pl.col("interval_start").dt.convert_time_zone("Pacific/Auckland").dt.hour() == 18
    branches, nodes = (rows.filter(in_the_evening) for rows in solve(grid, DAYS))
    references = reference_tables(grid)
    for topic in (investments, rentals, other_methods):
        references |= topic.reference_tables(grid, branches, nodes)
    references["meter_readings"] = references["meter_readings"].filter(day=date(2022, 2, 1))
    for name in ("model_results", "binding_constraints"):
        references[name] = references[name].filter(scenario="Reference")
    files = {f"reference/{name}.csv": rows for name, rows in references.items()}
    files["market/branch_flows.csv"] = branches.drop("from_price", "to_price")
    files["market/node_flows.csv"] = nodes
    for name, rows in files.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        rows.write_csv(study / name, datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    (study / "tpm.toml").write_text(SETTINGS, encoding="utf-8")


def run(study):
    subprocess.run([sys.executable, "-m", "tpm_pipeline", "run", study], check=True)


def freeze(study):
    heading = "[periods.invoiced]\n"
    (study / "tpm.toml").write_text(SETTINGS.replace(heading, f"{heading}frozen = true\n"), encoding="utf-8")


def write_figures(study, folder):
    """As the release itself reads them: the frozen period's tables, the rentals and the register's charges."""
    results = open_study(study)
    folder.mkdir()
    for name in results.tables:
        rows = results.table(name)
        if name in INVOICED_BESIDES_PERIODS:
            rows.write_parquet(folder / f"{name}.parquet")
        elif any(study.glob(f"store/periods/invoiced/{name}.*.parquet")):
            rows.filter(measurement_period="invoiced").write_parquet(folder / f"{name}.parquet")


if __name__ == "__main__":
    study, figures = map(Path, sys.argv[1:])
    write_inputs(study)
    run(study)
    freeze(study)
    run(study)
    write_figures(study, figures)
